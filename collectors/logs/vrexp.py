"""The per-tile logs of the VR-EXP player: a row for each tile of each 1 s segment."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from .. import limits
from ..errors import InputError, SampleError
from ..sample import Sample, Tile
from .log_format import LogContext, SamplesOrErrors
from .table_log import TableLog

_REQUIRED_COLUMNS = ("zone", "tile_no", "seg_no", "reso", "elapsed")
_NUMERIC_COLUMNS = ("tile_no", "seg_no", "elapsed", "buf_lev")
_ZONES = {"z1": 1, "z2": 2, "z3": 3}
# Published with the logs: each level's width, height and kbit/s over the whole sphere.
_LEVELS = {"720": (1280, 720, 1800.0), "1080": (1920, 1080, 2700.0), "4k": (3840, 2160, 6000.0)}
_CODEC, _FPS, _SEGMENT_S = "hevc", 30.0, 1.0
_GRID_COLUMNS = 8  # the log does not give the grid, and only a tile's area counts
_COMPLETE_AFTER_S = 5.0  # of quiet; a segment is otherwise complete when the next begins
_MAX_NUMBER = 1e9


@dataclass
class _VrExpSegment:
    number: int
    elapsed_s: float  # when its download began
    stall_s: float
    buffer_s: float
    levels: dict[tuple[int, float], str] = field(default_factory=dict)  # by zone and tile
    reported: bool = False


class VrExpLog(TableLog):
    """Gives one sample for each segment. The logged start-up, of microseconds, is left out."""

    _segment: _VrExpSegment | None = None

    @classmethod
    def header_match_score(cls, names: list[str], context: LogContext) -> float:
        """Even a header that lacks a column is this player's."""
        found = sum(name in names for name in _REQUIRED_COLUMNS)
        return found if found >= len(_REQUIRED_COLUMNS) - 1 else 0

    def flush_due_samples(self, quiet_s: float) -> SamplesOrErrors:
        return self._finish_segment() if quiet_s >= _COMPLETE_AFTER_S else []

    def finish(self) -> SamplesOrErrors:
        return super().finish() + self._finish_segment()

    def _read_header(self, names: list[str]) -> dict[int, str]:
        if missing := [name for name in _REQUIRED_COLUMNS if name not in names]:
            raise InputError(f"this VR-EXP log has no column {missing[0].capitalize()!r}")
        self._names = names
        return {place: name for place, name in enumerate(names) if name in _NUMERIC_COLUMNS}

    def _read_row(self, cells: list[str]) -> SamplesOrErrors:
        row = dict(zip(self._names, cells, strict=True))
        zone, level = (
            _ZONES[_parse_choice_cell(row, "zone", _ZONES)],
            _parse_choice_cell(row, "reso", _LEVELS),
        )
        tile, number = _parse_numeric_cell(row, "tile_no"), int(_parse_numeric_cell(row, "seg_no"))
        items: SamplesOrErrors = []
        segment = self._segment
        if segment is None or number != segment.number:
            following = _start_next_segment(segment, number, row)
            items = self._finish_segment()
            if segment is not None and number < segment.number:
                items.append(Sample(state="ended", duration_s=0.0))
            segment = self._segment = following
        if len(segment.levels) >= limits.TILES:
            raise SampleError("limit", f"a segment has over {limits.TILES} tiles", "Tile_no")
        segment.levels[zone, tile] = level
        return items

    def _finish_segment(self) -> SamplesOrErrors:
        segment = self._segment
        if segment is None or segment.reported:
            return []
        segment.reported = True
        if segment.stall_s + _SEGMENT_S > limits.DURATION_S:
            return [SampleError("limit", f"a stall of over {limits.DURATION_S} s", "Elapsed")]
        count = len(segment.levels)
        sample = Sample(
            seq=segment.number,
            duration_s=segment.stall_s + _SEGMENT_S,
            stall_s=segment.stall_s,
            format="360",
            codec=_CODEC,
            fps=_FPS,
            buffer_s=min(segment.buffer_s, limits.DURATION_S),
            tiles=[
                _tile_at_quality_level(level, zone, count)
                for (zone, _), level in segment.levels.items()
            ],
        )
        return [sample]


def _start_next_segment(
    last: _VrExpSegment | None, number: int, row: dict[str, str]
) -> _VrExpSegment:
    """Start a segment by the player's buffer rule, which reproduces its summary's stall total."""
    elapsed_s = _parse_numeric_cell(row, "elapsed")
    if last is None or (number < last.number and elapsed_s < last.elapsed_s):
        under_way = number > 1 and row.get("buf_lev")
        return _VrExpSegment(
            number, elapsed_s, 0.0, _parse_numeric_cell(row, "buf_lev") if under_way else _SEGMENT_S
        )
    if number < last.number or elapsed_s <= last.elapsed_s:
        detail = (
            f"segment {number} at {elapsed_s:g} s cannot follow "
            f"segment {last.number} at {last.elapsed_s:g} s; keep the rows in the order logged"
        )
        raise SampleError("invalid", detail, "Seg_no")
    unlogged_s = (number - last.number - 1) * _SEGMENT_S
    left_s = last.buffer_s + unlogged_s - (elapsed_s - last.elapsed_s)
    return _VrExpSegment(number, elapsed_s, max(0.0, -left_s), max(0.0, left_s) + _SEGMENT_S)


def _tile_at_quality_level(level: str, zone: int, count: int) -> Tile:
    """Return a tile whose share follows its rounded size, so that any count sums to the level."""
    sphere_width, sphere_height, sphere_kbps = _LEVELS[level]
    width, height = sphere_width // _GRID_COLUMNS, round(sphere_height * _GRID_COLUMNS / count)
    share = width * height / (sphere_width * sphere_height)
    return Tile(sphere_kbps * share, width, height, zone=zone, share=share)


def _parse_choice_cell(row: dict[str, str], name: str, options: Collection[str]) -> str:
    value = row[name].lower().removesuffix(".0")
    if value not in options:
        detail = f"{row[name][:40]!r} is not one of {', '.join(options).upper()}"
        raise SampleError("invalid", detail, name.capitalize())
    return value


def _parse_numeric_cell(row: dict[str, str], name: str) -> float:
    try:
        value = float(row[name])
    except ValueError:
        value = math.nan
    if not 0 <= value <= _MAX_NUMBER:
        detail = f"{row[name][:40]!r} is not a number from 0 to {_MAX_NUMBER:g}"
        raise SampleError("invalid", detail, name.capitalize())
    return value
