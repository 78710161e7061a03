"""Estimates and summaries as the rows of a table, for CSV, Parquet and data frames."""

from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import Any, get_args

from msgspec import inspect

from vrqoe.models.outputs import SCORES

from ..estimate import CAUSES, Estimate, Stage, Summary

# These keep their places. Any other column follows them.
_RELEASED_COLUMNS = """
    v host player session seq ts state format mos video_mos session_mos model stall_count stall_s
    startup_s played_s frozen_s decode_load download_load loss.coding loss.resolution
    loss.frame_rate loss.viewport loss.switching loss.stalling loss.decoding loss.startup
    scores.p1203 scores.y scores.tile_a scores.tile_b scores.tile_c scores.qstar scores.wr_psnr
    scores.wr_ssim scores.wr_vif scores.wr_vmaf scores.perceive scores.pointcloud flags
"""
# The fields that take a column for each of their parts. PERCEIVE's lists are in JSON only.
_NESTED_COLUMNS: dict[str, Iterable[str]] = {
    "loss": CAUSES,
    "mean_loss": CAUSES,
    "scores": SCORES,
    "stages_ms": get_args(Stage),
    "observed": (),
    "predicted": (),
    "labels": (),
}


class EstimateColumns:
    """`types` has each column's name, in order, with `int`, `float` or `str`."""

    def __init__(self, kind: type[Estimate], labels: Iterable[str] = ()) -> None:
        self.types: dict[str, type] = dict.fromkeys(_RELEASED_COLUMNS.split(), float)
        described = inspect.type_info(kind)
        assert isinstance(described, inspect.StructType)
        for field in described.fields:
            if field.name in _NESTED_COLUMNS:
                self.types |= {
                    f"{field.name}.{part}": float for part in _NESTED_COLUMNS[field.name]
                }
            else:
                self.types[field.name] = _column_type(field.type)
        self._cells = [_cell_getter(name) for name in self.types]
        self._labels = list(labels)
        self.types |= {f"labels.{name}": str for name in self._labels}

    def row(self, estimate: Estimate, labels: Mapping[str, str] | None) -> list[Any]:
        cells = [cell(estimate) for cell in self._cells]
        return [*cells, *map((labels or {}).get, self._labels)]


def summary_table(
    summaries: list[Summary], labels: Iterable[str] = ()
) -> tuple[EstimateColumns, Iterable[list[Any]]]:
    """Return the columns and rows of summaries, with a column for each label that any has."""
    found = (name for summary in summaries for name in summary.labels or ())
    columns = EstimateColumns(Summary, dict.fromkeys([*labels, *found]))
    return columns, (columns.row(summary, summary.labels) for summary in summaries)


def _column_type(kind: inspect.Type) -> type:
    if isinstance(kind, inspect.UnionType):
        return _column_type(kind.types[0])
    return {inspect.IntType: int, inspect.FloatType: float}.get(type(kind), str)


def _cell_getter(column: str) -> Callable[[Estimate], Any]:
    field, _, part = column.partition(".")
    if field == "flags":
        return lambda row: " ".join(row.flags)
    if field.endswith("loss"):
        return lambda row: getattr(getattr(row, field), part, None)
    return (lambda row: (getattr(row, field) or {}).get(part)) if part else attrgetter(field)
