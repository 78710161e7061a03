"""Read the CSV that the OVR Metrics Tool records on a Quest: a row a second."""

import re
from pathlib import PurePath

from .. import limits
from ..errors import InputError, SampleError
from ..players.quest import PAUSED_AFTER_S
from ..players.quest_frames import QuestAppSampler, QuestFrameStats
from ..players.readings import number_in_range, parse_cell_in_range
from ..sample import Device
from .log_format import LogContext, SamplesOrErrors
from .table_log import TableLog

_PLAYER = "quest"
_TIME, _FPS = "time_stamp", "average_frame_rate"
_PREDICTION, _GPU_TIME = "average_prediction", "app_gpu_time"
_TIME_UNITS = "microseconds", "milliseconds"  # a column's unit differs between versions
_FRAME_COLUMNS = (
    _FPS,
    "display_refresh_rate",
    "stale_frame_count",
    "stale_frames_consecutive",
    "spacewarped_frames_per_second",
    *(f"{name}_{unit}" for name in (_PREDICTION, _GPU_TIME) for unit in _TIME_UNITS),
)
# The tool names a file after the app, perhaps its activity, and the time of its launch.
_RECORDING_NAME = re.compile(r"([^#]+)(?:#.*)?-\d{8}_\d{6}")
_TIME_THEN_EMPTY_CELLS = re.compile(r"\d*(,+)")
_GAP_MS = 3000


class OvrMetricsLog(TableLog):
    """Each recording is a session, named after its file.

    The eye buffer's size is left out: without a bitrate, it tells little of the picture.
    """

    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        path = PurePath(self.context.source.encode(errors="replace").decode())
        name = re.sub(r"(?:\.(?:csv|txt|tsv|xlsx|gz))+$", "", path.name, flags=re.IGNORECASE)
        named_by_tool = _RECORDING_NAME.fullmatch(name)
        self._name = (path.parent / name).as_posix()  # two headsets' files may have one name
        self._app = named_by_tool and named_by_tool[1][: limits.NAME_LENGTH]
        self._recordings, self._is_recording = 0, False
        self._last_ms: float | None = None
        self._sampler = self._begin_recording()

    @classmethod
    def header_match_score(cls, names: list[str], context: LogContext) -> float:
        found = sum(name in names for name in _FRAME_COLUMNS)
        return found if found + (_TIME in names) >= 2 else 0

    def feed(self, line: str) -> SamplesOrErrors:
        """Pass over a marker whose text, which the app chose, may hold commas or quotes."""
        stamp_only = _TIME_THEN_EMPTY_CELLS.match(line)
        is_marker = stamp_only and len(stamp_only[1]) >= len(self._names) - 1
        return [] if is_marker else super().feed(line)

    def _read_header(self, names: list[str]) -> dict[int, str]:
        if _FPS not in names:
            raise InputError(f"this OVR Metrics file has no column {_FPS!r}")
        self._names = names
        return {place: name for place, name in enumerate(names) if name in (_TIME, *_FRAME_COLUMNS)}

    def _read_row(self, cells: list[str]) -> SamplesOrErrors:
        row = dict(zip(self._names, cells, strict=True))
        if not any(row.get(name) for name in _FRAME_COLUMNS):
            return []  # any other marker
        stats, device, at_ms = (
            _frame_stats_from_row(row),
            _device_from_row(row),
            parse_cell_in_range(row, _TIME, 0, 1e13),
        )
        naming = self.context.decoder.naming
        chosen_cells = {name: row[name] for name in naming.chosen if name in row}
        chosen = naming.fields_of_row(chosen_cells, lambda _: None)
        items: SamplesOrErrors = []
        if at_ms is not None and self._last_ms is not None:
            if at_ms < self._last_ms - _GAP_MS:  # another recording, joined on or rotated in
                items.append(self._sampler.state_change_sample("ended"))
                self._sampler = self._begin_recording()
            elif at_ms > self._last_ms + _GAP_MS:
                self._sampler.record_time_gap()
        self._last_ms, self._is_recording = at_ms, True
        sample = self._sampler.sample_for_second(stats)
        sample.content, sample.device, sample.labels = self._app, device, chosen.get("labels")
        return [*items, sample]

    def flush_due_samples(self, quiet_s: float) -> SamplesOrErrors:
        """The tool writes no rows while the headset is put down."""
        if self._is_recording and quiet_s > PAUSED_AFTER_S:
            self._is_recording = False
            return [self._sampler.state_change_sample("paused")]
        return []

    def _begin_recording(self) -> QuestAppSampler:
        self._recordings += 1
        name = _PLAYER if self.context.source in ("", "-", "standard input") else self._name
        suffix = f"-{self._recordings}" if self._recordings > 1 else ""
        return QuestAppSampler(_PLAYER, (name + suffix)[-limits.NAME_LENGTH :], from_launch=True)


def _frame_stats_from_row(row: dict[str, str]) -> QuestFrameStats:
    fps = parse_cell_in_range(row, _FPS, 0, 1000)
    if fps is None:
        raise SampleError("invalid", "not a number from 0 to 1000", _FPS)
    return QuestFrameStats(
        fps,
        parse_cell_in_range(row, "display_refresh_rate", 1, 1000),
        stale_count=parse_cell_in_range(row, "stale_frame_count", 0, 1e6),
        stale_run=parse_cell_in_range(row, "stale_frames_consecutive", 0, 1e6),
        prediction_ms=_time_cell_ms(row, _PREDICTION),
        render_ms=_time_cell_ms(row, _GPU_TIME),
        app_spacewarp=bool(parse_cell_in_range(row, "spacewarped_frames_per_second", 0, 1000)),
    )


def _time_cell_ms(row: dict[str, str], name: str) -> float | None:
    """Return a time in milliseconds, from the column of either unit."""
    microseconds = parse_cell_in_range(row, f"{name}_microseconds", 0, 1e7)
    if microseconds is None:
        return parse_cell_in_range(row, f"{name}_milliseconds", 0, 1e4)
    if not microseconds.is_integer():
        detail = "not a whole number; save the file with no thousands separator"
        raise SampleError("invalid", detail, f"{name}_microseconds")
    return microseconds / 1000


def _device_from_row(row: dict[str, str]) -> Device | None:
    """A cell that is no number is unknown here, and so is a 0, which the tool writes at first."""
    percent = number_in_range(row.get("battery_level_percentage", "").rstrip("%"), 1, 100)
    celsius = row.get("battery_temperature_celcius") or row.get("battery_temperature_celsius")
    power_level = number_in_range(row.get("power_level_state"), 0, 9)
    device = Device(
        battery_ratio=percent and percent / 100,
        temperature_c=number_in_range(celsius, 1, 150),
        throttled=None if power_level is None else power_level > 0,
    )
    return None if device == Device() else device
