"""A row that waits for later rows, and the defaults that a log's earlier sessions have shown."""

import logging

from ...errors import SampleError
from ...log_rate_limiter import LogRateLimiter
from ...parsing.decode import LongStallError
from ...sample import Sample

log = logging.getLogger(__name__)

LOOKAHEAD_STEPS = 8  # from row to row: enough to know a session's order, clock and spacing
LOOKAHEAD_ROWS = 600  # to wait for them, since a clock in minutes steps once in sixty rows
MIN_UNIX_TS = 1e8  # less is the time since something began

# A decoder puts the default itself in a field that was left out, and a new 1.0 in one that was not.
UNSTATED_DURATION = Sample().duration_s


class PendingLogRow:
    __slots__ = ("awaits_sorting", "ending", "item", "line", "settled", "step_s")

    def __init__(self, line: int, item: Sample | SampleError) -> None:
        self.line, self.item = line, item
        self.settled = False
        self.awaits_sorting = False  # in `RowSorter`
        self.ending: Sample | None = None  # ends the playback before this row's
        self.step_s: float | None = None  # since the session's last row

    @property
    def sample(self) -> Sample:
        sample = self.item.sample if isinstance(self.item, LongStallError) else self.item
        assert isinstance(sample, Sample)  # other errors belong to no session
        return sample


class LearnedLogDefaults:
    """What earlier sessions showed of a log, for a session that is too short to show it."""

    def __init__(self, source: str) -> None:
        self.period_s = 1.0
        self.clock_unit = "seconds"
        self.durations_omit_stalls = False
        self._prefix, self._limiter = f"{source}: " if source else "", LogRateLimiter()

    def warn(self, kind: str, row: PendingLogRow, message: str) -> None:
        if self._limiter.should_log(kind):
            log.warning("%sline %d: %s", self._prefix, row.line, message)
