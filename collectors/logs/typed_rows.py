"""Samples as rows whose cells have types: Parquet files and data frames."""

import decimal
import itertools
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, time, timedelta
from pathlib import PurePath
from typing import Any, BinaryIO
from urllib.parse import unquote

from .. import limits
from ..errors import InputError, SampleError
from ..parsing.fields import normalised_column_name
from ..parsing.row_plans import TableDecoder
from ..parsing.tables import check_unique_column_names
from .log_format import LogContext, NumberedSamples
from .normalisation import LogNormaliser

SIGNATURES = (b"PAR1",)
_BATCH_ROWS = 1000


def read_binary_log(stream: BinaryIO, context: LogContext) -> NumberedSamples:
    """Read Parquet. A folder such as `player=a` gives a column, as Spark and Dask write them."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    folders = (part.partition("=") for part in PurePath(context.source).parts[:-1])
    common = {name: unquote(value) for name, is_column, value in folders if is_column}
    try:
        file = pq.ParquetFile(stream)
        # pandas saves its index, and Python's times have no nanoseconds.
        fields = [f for f in file.schema_arrow if not f.name.startswith("__index_level_")]
        times = {
            f.name: pa.timestamp("us", f.type.tz) for f in fields if pa.types.is_timestamp(f.type)
        }
        common = {k: v for k, v in common.items() if k not in file.schema_arrow.names}
        names = [field.name for field in fields]

        def parquet_column_batches() -> Iterator[list[list[Any]]]:
            rows_read = 0
            for batch in file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                columns = [
                    (cells.cast(times[name], safe=False) if name in times else cells).to_pylist()
                    for name, cells in zip(batch.schema.names, batch.columns, strict=True)
                ]
                rows_read += len(batch)
                context.on_progress(rows_read / max(file.metadata.num_rows, rows_read, 1))
                yield columns + [[value] * len(batch) for value in common.values()]

        yield from decode_column_batches([*names, *common], parquet_column_batches(), context)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"this Parquet file is damaged: {str(error)[:200]}") from None


def decode_column_batches(
    names: Iterable[object], batches: Iterable[list[list[Any]]], context: LogContext
) -> NumberedSamples:
    """Decode batches of typed cells, given column by column. A row's line is its number, from 1."""
    plain = [normalised_column_name(str(name)) for name in names]
    check_unique_column_names(plain)
    decode, empty = TableDecoder(plain, context.decoder).decode, (None,) * len(plain)

    def decoded_samples() -> NumberedSamples:
        rows = (zip(*map(_as_json_values, columns), strict=True) for columns in batches)
        for line, cells in enumerate(itertools.chain.from_iterable(rows), 1):
            try:
                if cells != empty:
                    yield line, decode(cells)
            except SampleError as error:
                yield line, error

    normaliser = LogNormaliser(context.source, may_sort=True)
    yield from normaliser.feed(decoded_samples())
    yield from normaliser.release_pending_rows(final=True)


def _as_json_values(cells: list[Any]) -> list[Any]:
    """Convert a column. One that holds a single simple type needs no call for each cell."""
    types = set(map(type, cells)) - {type(None)}
    if types <= {int, bool, float}:
        return [cell if cell == cell else None for cell in cells] if float in types else cells
    if types == {str}:
        return [cell and cell.strip() for cell in cells]
    return list(map(_as_json_value, cells))


def _as_json_value(cell: Any, depth: int = 0) -> Any:
    """Return a cell as the value that JSON would hold. NaN is how pandas writes an empty cell."""
    if isinstance(cell, float):
        return float(cell) if cell == cell else None
    if cell is None or isinstance(cell, int):
        return cell
    if isinstance(cell, str | bytes):
        return (cell if isinstance(cell, str) else cell.decode(errors="replace")).strip()
    if depth > limits.NESTING:
        return "..."  # no field is nested this deep
    if (
        isinstance(cell, list)
        and cell
        and all(type(item) is tuple and len(item) == 2 for item in cell)
    ):
        cell = {str(key): item for key, item in cell}  # Arrow's map
    if isinstance(cell, dict | Mapping):
        items = ((str(key), _as_json_value(item, depth + 1)) for key, item in cell.items())
        return {key: item for key, item in items if item is not None} or None
    if isinstance(cell, list | tuple):
        return [_as_json_value(item, depth + 1) for item in cell] or None
    if isinstance(cell, timedelta | decimal.Decimal):
        return cell.total_seconds() if isinstance(cell, timedelta) else float(cell)
    if isinstance(cell, date | time):
        return cell.isoformat()
    is_numpy = hasattr(cell, "tolist")
    return _as_json_value(cell.tolist(), depth + 1) if is_numpy else str(cell)
