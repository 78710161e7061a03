"""The log of a Quest headset, as `adb logcat`, Android Studio or Unity saves it."""

import json
import logging
import re

from .. import limits
from ..errors import InputError, SampleError
from ..parsing.json_records import JsonObjectSplitter
from ..players import logcat
from ..players.quest import STATISTICS_LINE, QuestSampler
from ..players.readings import get_nested_value, number_in_range
from ..sample import LATEST_TS
from .log_format import FormatMatch, LogContext, LogFormat, NumberedSamples, SamplesOrErrors

log = logging.getLogger(__name__)

_VRAPI_LINE = re.compile(r"\b[VDIWEF][ /]VrApi\b|" + STATISTICS_LINE.pattern)
_PICO_LINE = re.compile(r"\bPxrMetric\b|\bFPS=[\d/.]+, ?MTP=")
_STUDIO_EXPORT = re.compile(r'\s*\{[\s\S]*?"(?:logcatMessages|physicalDevice|emulatorDevice)"\s*:')
_LOGCAT_LINE = re.compile(
    r"(?:\d{4}-)?\d\d-\d\d \d\d:\d\d:\d\d\.\d+ +(?:\d+ +\d+ [VDIWEF] |[VDIWEF]/)"
)
_MAX_REMEMBERED_LINES = 20_000  # more seconds than the headset's own buffer holds
_EARLIEST_TS = 1e9  # a smaller number counts from the headset's start
_PICO_NOT_READ = (
    "this is a Pico's log (PxrMetric), which vrqoe does not read; only a Quest's is read. "
    "An app on a Pico can send samples itself, as docs/players.md shows"
)
_NO_STATISTICS = "no line has VrApi's FPS=; run `adb logcat -s VrApi` while an app is in view"


class QuestLog(LogFormat):
    """Each sample has its line's own time, so the old lines that logcat starts with stay old."""

    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        self._sampler = QuestSampler("quest")
        self._heading = ""  # `-v long` puts time and process on a line of their own
        self._now = 0.0
        self._is_fed = self._has_statistics = False
        self._pids_this_second: set[str | None] = set()  # for lines that have no time
        self._logged_at: float | None = None
        self._seen: dict[int, None] = {}  # each run of logcat begins with old lines again

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        for place, line in enumerate(map(logcat.strip_ansi_colour, lines)):
            is_logcat = _VRAPI_LINE.search(line) or _LOGCAT_LINE.match(line)
            if (is_logcat or _PICO_LINE.search(line)) and not line.lstrip().startswith(("{", '"')):
                return FormatMatch(place)
        return None

    def feed(self, line: str) -> SamplesOrErrors:
        line = logcat.strip_ansi_colour(line).strip()
        if line.startswith("[") and line.endswith("]"):
            self._heading = line
            return []
        start = self._heading if line.startswith(("FPS=", "ASW=")) else line
        logged_at, pid = logcat.logcat_line_time(start), logcat.logcat_line_pid(start)
        if logged_at is None and not self._has_statistics and STATISTICS_LINE.search(line):
            self._warn_of_unread_time(logcat.logcat_line_prefix(start))
        return self._feed_logcat_message(line, logged_at, pid, logcat.logcat_line_package(start))

    def _feed_logcat_message(
        self, text: str, logged_at: float | None, pid: str | None, package: str | None
    ) -> SamplesOrErrors:
        if not self._has_statistics and _PICO_LINE.search(text):
            raise InputError(_PICO_NOT_READ)
        has_statistics = bool(STATISTICS_LINE.search(text))
        self._is_fed, self._has_statistics = True, self._has_statistics or has_statistics
        if logged_at is not None:
            if has_statistics and self._is_repeated_message((logged_at, pid, text)):
                return [*self._sampler.flush(), SampleError("repeat", "this line came before")]
            self._now += max(logged_at - (self._logged_at or logged_at), 0.0)
            self._logged_at = logged_at
        elif has_statistics:
            if pid in self._pids_this_second or len(self._pids_this_second) > 1:
                self._now, self._pids_this_second = self._now + 1, set()
            self._pids_this_second.add(pid)
        ts = logged_at if logged_at and _EARLIEST_TS < logged_at < LATEST_TS else None
        try:
            samples = self._sampler.feed_message(text, pid, self._now, ts, package)
        except SampleError as error:
            return [error]
        return [*samples, *self._sampler.flush_due_samples(self._now)]

    def _warn_of_unread_time(self, prefix: str) -> None:
        if re.search(r"\d\d:\d\d:\d\d", prefix):
            message = "%s: cannot read the time in %r, so each line counts as the next second; %s"
            log.warning(message, self.context.source, prefix, "save the log with `adb logcat`")

    def flush_due_samples(self, quiet_s: float) -> SamplesOrErrors:
        return [*self._sampler.flush_due_samples(self._now + quiet_s)]

    def finish(self) -> SamplesOrErrors:
        if self._is_fed and not self._has_statistics:
            return [SampleError("missing", _NO_STATISTICS)]
        return [*self._sampler.flush()]

    def _is_repeated_message(self, message: tuple[float, str | None, str]) -> bool:
        if len(self._seen) > _MAX_REMEMBERED_LINES:
            self._seen = dict.fromkeys(list(self._seen)[_MAX_REMEMBERED_LINES // 2 :])
        before = len(self._seen)
        self._seen[hash(message)] = None
        return len(self._seen) == before


class AndroidStudioLogcatExport(QuestLog):
    """The `.logcat` file that Android Studio exports: one JSON document with a list of messages."""

    by_line = False

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        start = "\n".join([*lines, partial])[: limits.LINE_BYTES]
        return FormatMatch(0) if _STUDIO_EXPORT.match(start) else None

    def prepare_from_preview(self, found: FormatMatch, preview: list[str]) -> None:
        self._objects = JsonObjectSplitter(self.line + 1)

    def read_text(self, text: str, final: bool) -> NumberedSamples:
        for line, found in self._objects.feed(text, final):
            if isinstance(found, SampleError):
                yield line, found
                continue
            value = json.loads(found)  # the whole document if it is small, or else one message
            messages = value.get("logcatMessages")
            for message in messages if isinstance(messages, list) else [value]:
                yield from ((line, item) for item in self._feed_exported_message(message))

    def _feed_exported_message(self, message: object) -> SamplesOrErrors:
        text, header = get_nested_value(message, "message"), get_nested_value(message, "header")
        if not isinstance(text, str):
            return []
        seconds = number_in_range(get_nested_value(header, "timestamp", "seconds"), 0, LATEST_TS)
        nanos = number_in_range(get_nested_value(header, "timestamp", "nanos"), 0, 1e9) or 0
        pid = number_in_range(get_nested_value(header, "pid"), 1, 1e9)
        package = get_nested_value(header, "applicationId")
        return self._feed_logcat_message(
            text,
            seconds and seconds + nanos / 1e9,
            f"{pid:.0f}" if pid else None,
            package
            if isinstance(package, str) and logcat.is_android_package_name(package)
            else None,
        )
