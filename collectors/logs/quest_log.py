"""The log of a Quest headset, as `adb logcat` writes it."""

import contextlib
import re
import time
from datetime import datetime

from ..errors import SampleError
from ..players import logcat
from ..players.quest import STATISTICS_LINE, QuestSampler
from ..sample import LATEST_TS
from .log_format import FormatMatch, LogContext, LogFormat, SamplesOrErrors

_VRAPI_LINE = re.compile(r"\b[VDIWEF][ /]VrApi\b|" + STATISTICS_LINE.pattern)
_LOGCAT_LINE = re.compile(
    r"(?:\d{4}-)?\d\d-\d\d \d\d:\d\d:\d\d\.\d+ +(?:\d+ +\d+ [VDIWEF] |[VDIWEF]/)"
)
_TIME = re.compile(
    r"[\[ ]{0,20}(?:(\d{4}-)?(\d\d-\d\d \d\d:\d\d:\d\d\.\d+)(?: ([+-]\d{4}))?|(\d{1,11}\.\d+) )",
    re.ASCII,
)
_MAX_REMEMBERED_LINES = 20_000  # more seconds than the headset's own buffer holds
_EARLIEST_TS = 1e9  # a smaller number counts from the headset's start
_CLOCKS_DIFFER_S = 2 * 86_400
_NO_STATISTICS = "no line has VrApi's FPS=; run `adb logcat -s VrApi` while an app is in view"


class QuestLog(LogFormat):
    """Each sample has its line's own time, so the old lines that logcat starts with stay old."""

    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        self._sampler = QuestSampler("quest")
        self._heading = ""  # `-v long` puts time and process on a line of their own
        self._now = 0.0
        self._lacks_statistics: bool | None = None  # None until a line is fed
        self._logged_at: float | None = None
        self._seen: dict[int, None] = {}  # each run of logcat begins with old lines again

    @classmethod
    def recognise(cls, lines: list[str], partial: str, context: LogContext) -> FormatMatch | None:
        for place, line in enumerate(map(logcat.without_colour, lines)):
            if not line.lstrip().startswith("{") and (
                _VRAPI_LINE.search(line) or _LOGCAT_LINE.match(line)
            ):
                return FormatMatch(place)
        return None

    def feed(self, line: str) -> SamplesOrErrors:
        line = logcat.without_colour(line).strip()
        if line.startswith("[") and line.endswith("]"):
            self._heading = line
            return []
        has_statistics = bool(STATISTICS_LINE.search(line))
        self._lacks_statistics = self._lacks_statistics is not False and not has_statistics
        start = self._heading if line.startswith(("FPS=", "ASW=")) else line
        logged_at = _time_of(start)
        if logged_at is not None and has_statistics and self._is_repeat(start + line):
            return [*self._sampler.flush(), SampleError("repeat", "this line came before")]
        if logged_at is not None:
            self._now += max(logged_at - (self._logged_at or logged_at), 0.0)
            self._logged_at = logged_at
        elif has_statistics:
            self._now += 1.0
        ts = logged_at if logged_at and _EARLIEST_TS < logged_at < LATEST_TS else None
        try:
            samples = self._sampler.feed_message(line, logcat.pid_of(start), self._now, ts)
        except SampleError as error:
            return [error]
        return [*samples, *self._sampler.tick(self._now)]

    def tick(self, quiet_s: float) -> SamplesOrErrors:
        return [*self._sampler.tick(self._now + quiet_s)]

    def finish(self) -> SamplesOrErrors:
        if self._lacks_statistics:
            return [SampleError("missing", _NO_STATISTICS)]
        return [*self._sampler.flush()]

    def _is_repeat(self, line: str) -> bool:
        if len(self._seen) > _MAX_REMEMBERED_LINES:
            self._seen = dict.fromkeys(list(self._seen)[_MAX_REMEMBERED_LINES // 2 :])
        before = len(self._seen)
        self._seen[hash(line)] = None
        return len(self._seen) == before


def _time_of(line: str) -> float | None:
    """Without a zone it is this host's. Without a year it is the last such day."""
    found = _TIME.match(line)
    if found is None:
        return None
    year, moment, zone, seconds = found.groups("")
    if seconds:
        return float(seconds)
    latest = time.time() + _CLOCKS_DIFFER_S
    this_year = time.localtime(latest).tm_year
    for guess in [year] if year else (f"{this_year - back}-" for back in range(5)):
        with contextlib.suppress(ValueError, OverflowError, OSError):
            ts = datetime.fromisoformat(guess + moment + zone).timestamp()
            if year or ts <= latest:
                return ts
    return None
