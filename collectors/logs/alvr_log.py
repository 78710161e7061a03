"""Read ALVR's saved events: whole messages as JSON Lines, or the frames as a table."""

import re

from ..errors import InputError, SampleError
from ..players.alvr import AlvrSampler
from ..players.alvr_events import AlvrBitrateTarget, AlvrFrameEvent, decode_alvr_event
from ..players.readings import TimeOfDayClock, parse_cell_in_range
from .json_log import strip_text_before_json
from .log_format import FormatMatch, LogContext, LogFormat, SamplesOrErrors
from .table_log import TableLog

_PLAYER = "alvr"
EVENT = re.compile(r'"event_type"\s*:\s*\{\s*"(?:id|data)"\s*:')
# A line of the text log is a time, then a kind of event, or a level and one of ALVR's messages.
_TEXT_LOG_LINE = re.compile(
    r"[\s>\[]{0,20}(?:\d\d:\d\d:\d\d\.\d+\s+\[?)?"
    r"(?:(?:GRAPH|STATS|SESSION|TRACKING|HAPTICS)\]|(?:DEBUG|INFO|WARN|ERROR)\]?\s+"
    r"(?:#\{ ?\"id\"|Render Target: \d|Initial socket buffer size|Latency is too high"
    r"|Client disconnected\. (?:Cause|Timeout)|[^{]{0,200}\.client\.alvr))"
)
_TIME = re.compile(r"(\d\d):(\d\d):(\d\d(?:\.\d{1,9})?)")
_STAGES = ("total_pipeline_latency_s", "game_time_s", "encoder_s", "network_s", "decoder_s")
_SUMMARY_IDS = ("StatisticsSummary", "Statistics")  # these have a `client_fps` too
_TARGETS = ("requested_bps", "requested_bitrate_bps")
_TEXT_ONLY = (
    "this is ALVR's text log, which has no statistics for each frame; with ALVR 20 or later, "
    "record a session with `vrqoe run --alvr --record FILE`"
)
_ONLY_SUMMARIES = (
    "has no GraphStatistics, and a summary tells of one frame only; "
    "save every event, or use `vrqoe run --alvr --record FILE`"
)
_HALF_OF_FORK = (
    "looks like a log of NeSt-VR, a fork of ALVR, but needs both its GraphStatistics and its "
    "GraphNetworkStatistics; save every event"
)


class AlvrLog(LogFormat):
    """ALVR's events, one a line. Their times have no date, so the samples have no `ts`."""

    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        self._sampler, self._clock = AlvrSampler(_PLAYER), TimeOfDayClock()
        self._why_no_stream: str | None = None  # what to say if the log gives no frame

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        for place, line in enumerate(lines):
            if EVENT.search(line):
                return FormatMatch(place, place)
            if _TEXT_LOG_LINE.match(line):
                return FormatMatch(place)
        return None

    def prepare_from_preview(self, found: FormatMatch, preview: list[str]) -> None:
        if not any(map(EVENT.search, preview)):
            raise InputError(_TEXT_ONLY)

    def feed(self, line: str) -> SamplesOrErrors:
        if not line.strip():
            return []
        try:
            timestamp, event = decode_alvr_event(strip_text_before_json(line))
            if '"frame_index"' in line:
                self._why_no_stream = _HALF_OF_FORK
            elif '"Statistics' in line:
                self._why_no_stream = self._why_no_stream or _ONLY_SUMMARIES
            if found := _TIME.search(timestamp):
                self._clock.advance_to(3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]))
            return [*self._sampler.feed_event(event, self._clock.now)]
        except SampleError as error:
            return [error]

    def skip_old_line(self, line: str) -> None:
        if '"Session"' in line and EVENT.search(line):
            self.feed(line)

    def flush_due_samples(self, quiet_s: float) -> SamplesOrErrors:
        return [*self._sampler.flush_due_samples(self._clock.now + quiet_s)]

    def finish(self) -> SamplesOrErrors:
        if self._why_no_stream and not self._sampler.stream_count:
            return [SampleError("missing", self._why_no_stream)]
        return [*self._sampler.close(source_lost=self._sampler.has_timed_out)]


class AlvrFrameTable(TableLog):
    """A row for each `GraphStatistics`, with any of its fields beside `client_fps`."""

    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        self._sampler = AlvrSampler(_PLAYER)

    @classmethod
    def header_match_score(cls, names: list[str], context: LogContext) -> float:
        fields = {name.rpartition(".")[2] for name in names}
        return len(fields.intersection(_STAGES)) if "client_fps" in fields else 0

    def finish(self) -> SamplesOrErrors:
        return [*super().finish(), *self._sampler.close()]

    def _read_header(self, names: list[str]) -> dict[int, str]:
        self._names = [name.rpartition(".")[2] for name in names]
        wanted = ("client_fps", "server_fps", *_STAGES, *_TARGETS)
        return {place: name for place, name in enumerate(self._names) if name in wanted}

    def _read_row(self, cells: list[str]) -> SamplesOrErrors:
        row = dict(zip(self._names, cells, strict=True))
        if row.get("id") in _SUMMARY_IDS or not any(row.get(n) for n in ("client_fps", *_STAGES)):
            return []  # another event, in a table of them all
        frame = AlvrFrameEvent(parse_cell_in_range(row, "client_fps", 0, 1e9) or 0.0)
        for name in ("server_fps", *_STAGES):
            setattr(frame, name, parse_cell_in_range(row, name, 0, 1e9))
        frame.bitrate_directives = AlvrBitrateTarget(
            *(parse_cell_in_range(row, name, 0, 1e12) for name in _TARGETS)
        )
        return [*self._sampler.feed_event(frame, 0.0)]
