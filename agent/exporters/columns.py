"""Estimates and summaries as the columns of a table, for CSV, Parquet and data frames.

A field that is added to `Estimate` or `Summary` gets its columns from its type, at the end.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any, TypeAlias, get_args

from msgspec import inspect

from vrqoe.models.outputs import SCORES

from ..estimate import Estimate, Stage, Summary
from ..sessions.groups import costliest_cause

Batch: TypeAlias = list[list[Any]]  # the cells of some rows, column by column

BATCH_ROWS = 1000

# These keep their places, and the labels follow them.
_RELEASED_COLUMNS = """
    v host player session seq ts state format mos video_mos session_mos model stall_count stall_s
    startup_s played_s frozen_s decode_load download_load loss.coding loss.resolution
    loss.frame_rate loss.viewport loss.switching loss.stalling loss.decoding loss.startup
    scores.p1203 scores.y scores.tile_a scores.tile_b scores.tile_c scores.qstar scores.wr_psnr
    scores.wr_ssim scores.wr_vif scores.wr_vmaf scores.perceive scores.pointcloud flags
    loss.latency scores.unified scores.remote scores.cloud_metadata mos_error content waiting_s
    latency_ms stages_ms.render stages_ms.encode stages_ms.network stages_ms.decode
    reason started_ts samples min_mos max_mos stall_ratio alerts mean_loss.coding
    mean_loss.resolution mean_loss.frame_rate mean_loss.viewport mean_loss.switching
    mean_loss.stalling mean_loss.decoding mean_loss.startup mean_loss.latency
"""
_SHORT_COLUMNS = {
    Estimate: "ts host player name session content state mos cause stall_count stall_s flags",
    Summary: """started_ts host player name session content contents session_mos min_mos cause
        played_s stall_count stall_s stall_ratio startup_s alerts flags""",
}
# The keys of the fields that are dictionaries. PERCEIVE's lists are in JSON only.
_KEYS_BY_FIELD: dict[str, Iterable[str]] = {
    "scores": SCORES,
    "stages_ms": get_args(Stage),
    "observed": (),
    "predicted": (),
    "labels": (),
}
_CELL_TYPES = {inspect.IntType: int, inspect.FloatType: float, inspect.BoolType: bool}


class EstimateColumns:
    """`types` has each column's name, in order, with `int`, `float`, `bool` or `str`."""

    def __init__(
        self, kind: type[Estimate], labels: Iterable[str] = (), short: bool = False
    ) -> None:
        own, self._list_fields = _column_types_and_list_fields(kind)
        known = own | {"cause": str}
        first = (_SHORT_COLUMNS[kind] if short else _RELEASED_COLUMNS).split()
        self.types = {name: known[name] for name in first if name in known}
        self.types |= {f"labels.{name}": str for name in labels}
        if not short:
            self.types |= own

    def cells_by_column(
        self, rows: Sequence[Estimate], labels: Sequence[Mapping[str, str] | None]
    ) -> Batch:
        """Return the cells of `rows`, each of which has its `labels`."""
        values_by_field: dict[str, list[Any]] = {"labels": list(labels)}
        if "cause" in self.types:
            values_by_field["cause"] = [loss and loss[0] for loss in map(costliest_cause, rows)]
        batch = []
        for name in self.types:
            field, _, part = name.partition(".")
            if field not in values_by_field:
                values_by_field[field] = list(map(attrgetter(field), rows))
            batch.append(self._column_cells(field, part, values_by_field[field]))
        return batch

    def _column_cells(self, field: str, part: str, values: list[Any]) -> list[Any]:
        if field in self._list_fields:
            join = (" " if field == "flags" else " | ").join
            return [None if items is None else join(items) for items in values]
        if not part:
            return values
        if not any(values):
            return [None] * len(values)
        if field in _KEYS_BY_FIELD:
            return [value.get(part) if value else None for value in values]
        return [getattr(value, part, None) for value in values]


def summary_table(
    summaries: Iterable[Summary], labels: Iterable[str] | None = None, short: bool = False
) -> tuple[EstimateColumns, Iterator[Batch]]:
    """Return the columns and the cells of a table of sessions.

    Given the names of the `labels`, it streams. Otherwise it holds the sessions to find them.
    """
    if labels is None:
        summaries = list(summaries)
        labels = label_names(summaries)
    columns, rest = EstimateColumns(Summary, labels, short), iter(summaries)
    batches = iter(lambda: list(itertools.islice(rest, BATCH_ROWS)), [])
    return columns, (
        columns.cells_by_column(rows, [row.labels for row in rows]) for rows in batches
    )


def label_names(summaries: Iterable[Summary], first: Iterable[str] = ()) -> list[str]:
    """Return `first`, and then each other label that a session has."""
    found = (name for summary in summaries for name in summary.labels or ())
    return list(dict.fromkeys(itertools.chain(first, found)))


@functools.cache
def _column_types_and_list_fields(kind: type[Estimate]) -> tuple[dict[str, type], set[str]]:
    """Return the type of each column, and the names of the fields that are lists of text."""
    described = inspect.type_info(kind)
    assert isinstance(described, inspect.StructType)
    types: dict[str, type] = {}
    lists = set()
    for field in described.fields:
        field_type = _unwrap_optional_type(field.type)
        if field.name in _KEYS_BY_FIELD:
            types |= {f"{field.name}.{key}": float for key in _KEYS_BY_FIELD[field.name]}
        elif isinstance(field_type, inspect.StructType):
            types |= {
                f"{field.name}.{p.name}": _column_python_type(p.type) for p in field_type.fields
            }
        else:
            types[field.name] = _column_python_type(field_type)
            if isinstance(field_type, inspect.CollectionType):
                lists.add(field.name)
    return types, lists


def _unwrap_optional_type(kind: inspect.Type) -> inspect.Type:
    return kind.types[0] if isinstance(kind, inspect.UnionType) else kind


def _column_python_type(kind: inspect.Type) -> type:
    return _CELL_TYPES.get(type(_unwrap_optional_type(kind)), str)
