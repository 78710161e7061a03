"""The CSV that the OVR Metrics Tool records on a Quest: a row a second."""

from ..errors import InputError, SampleError
from ..players.quest import QuestFrameStats
from ..players.readings import cell_number
from .log_format import LogContext, SamplesOrErrors
from .table_log import TableLog

_TIME, _FPS = "time_stamp", "average_frame_rate"
_OPTIONAL = (
    "display_refresh_rate",
    "stale_frames_consecutive",
    "average_prediction_milliseconds",
    "app_gpu_time_microseconds",
    "spacewarped_frames_per_second",
)
_GAP_MS = 3000


class OvrMetricsLog(TableLog):
    """The eye buffer's size is left out: without a bitrate, it tells little of the picture."""

    _last_ms: float | None = None

    @classmethod
    def merit(cls, names: list[str], context: LogContext) -> float:
        found = sum(name in names for name in (_FPS, *_OPTIONAL))
        return found if found + (_TIME in names) >= 2 else 0

    def _read_header(self, names: list[str]) -> dict[int, str]:
        if _FPS not in names:
            raise InputError(f"this OVR Metrics file has no column {_FPS!r}")
        self._names = names
        return {at: name for at, name in enumerate(names) if name in (_TIME, _FPS, *_OPTIONAL)}

    def _read_row(self, cells: list[str]) -> SamplesOrErrors:
        row = dict(zip(self._names, cells, strict=True))
        fps = cell_number(row, _FPS, 0, 1000)
        if fps is None:
            raise SampleError("invalid", "not a number from 0 to 1000", _FPS)
        render_us = cell_number(row, "app_gpu_time_microseconds", 0, 1e7)
        if render_us and not render_us.is_integer():
            detail = "not a whole number; save the file with no thousands separator"
            raise SampleError("invalid", detail, "app_gpu_time_microseconds")
        second = QuestFrameStats(
            fps,
            cell_number(row, "display_refresh_rate", 1, 1000),
            stale_run=cell_number(row, "stale_frames_consecutive", 0, 1e6),
            prediction_ms=cell_number(row, "average_prediction_milliseconds", 0, 1e4),
            render_ms=render_us and render_us / 1000,
            spacewarp=bool(cell_number(row, "spacewarped_frames_per_second", 0, 1000)),
        )
        sample, at_ms = second.sample("quest", None, None), cell_number(row, _TIME, 0, 1e13)
        if at_ms is not None and self._last_ms is not None and at_ms - self._last_ms > _GAP_MS:
            sample.flags = ("gap",)
        self._last_ms = at_ms
        return [sample]
