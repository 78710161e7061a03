"""VR2Gather's statistics, in a file of their own or among the lines of Unity's log."""

from ..errors import SampleError
from ..players.vr2gather import STATISTICS_LINE, Vr2GatherSampler
from .log_format import FormatMatch, LogContext, LogFormat, SamplesOrErrors

_NO_REMOTE_PARTICIPANT = (
    "no remote person's opening lines (PointCloudPipelineOther) are in this log, so their "
    "renderers cannot be told from the user's own; keep the log from its start"
)


class Vr2GatherLog(LogFormat):
    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        self._sampler = Vr2GatherSampler()
        self._running = False  # old lines may be those of a program that has gone

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        for place, line in enumerate(lines):
            if not line.lstrip().startswith("{") and STATISTICS_LINE.search(line):
                return FormatMatch(place)
        return None

    def feed(self, line: str) -> SamplesOrErrors:
        self._running = True
        return self._sampler.feed_line(line)

    def skip_old_line(self, line: str) -> None:
        """Learn from an old line who is present, and give no sample."""
        self._sampler.feed_line(line)

    def flush_due_samples(self, quiet_s: float) -> SamplesOrErrors:
        return [*self._sampler.flush_due_samples(quiet_s)] if self._running else []

    def finish(self) -> SamplesOrErrors:
        if self._running and not self._sampler.has_remote_participant:
            return [SampleError("missing", _NO_REMOTE_PARTICIPANT)]
        return [*self._sampler.close()] if self._running else []
