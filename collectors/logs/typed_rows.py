"""Samples as rows whose cells have types: Parquet files and data frames."""

import decimal
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, time, timedelta
from pathlib import PurePath
from typing import Any, BinaryIO
from urllib.parse import unquote

from .. import limits
from ..errors import InputError, SampleError
from ..parsing.fields import normalised_name
from ..parsing.tables import check_unique_names
from .log_format import LogContext, NumberedSamples
from .normalisation import LogNormaliser

SIGNATURES = (b"PAR1",)
_BATCH_ROWS = 2000


def read(stream: BinaryIO, context: LogContext) -> NumberedSamples:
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

        def rows() -> Iterator[tuple[Any, ...]]:
            for batch in file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                columns = [
                    (cells.cast(times[name], safe=False) if name in times else cells).to_pylist()
                    for name, cells in zip(batch.schema.names, batch.columns, strict=True)
                ]
                yield from ((*row, *common.values()) for row in zip(*columns, strict=True))

        yield from read_rows([*names, *common], rows(), context)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"this Parquet file is damaged: {str(error)[:200]}") from None


def read_rows(
    names: Iterable[object], rows: Iterable[Iterable[Any]], context: LogContext
) -> NumberedSamples:
    """Decode rows of typed cells. A row's line is its number, from 1."""
    plain = [normalised_name(str(name)) for name in names]
    check_unique_names(plain)

    def samples() -> NumberedSamples:
        for line, row in enumerate(rows, 1):
            try:
                cells = dict(zip(plain, map(_as_json_value, row), strict=True))
                if any(cell is not None for cell in cells.values()):
                    yield line, context.decoder.from_row(cells)
            except SampleError as error:
                yield line, error

    normaliser = LogNormaliser(context.source, may_sort=True)
    yield from normaliser.feed(samples())
    yield from normaliser.release(final=True)


def _as_json_value(cell: Any, depth: int = 0) -> Any:
    """Return a cell as the value that JSON would hold. NaN is how pandas writes an empty cell."""
    if isinstance(cell, float):
        return float(cell) if cell == cell else None
    if cell is None or isinstance(cell, int):
        return cell
    if isinstance(cell, str | bytes):
        return (cell if isinstance(cell, str) else cell.decode(errors="replace")).strip()
    if depth > limits.NESTING:
        raise SampleError("limit", f"nested more than {limits.NESTING} deep")
    if (
        isinstance(cell, list)
        and cell
        and all(type(item) is tuple and len(item) == 2 for item in cell)
    ):
        cell = {str(key): item for key, item in cell}  # Arrow's map
    if isinstance(cell, Mapping):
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
