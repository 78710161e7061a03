"""Rows as a Parquet file. Estimates wait as JSON, to which any process can add."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO

import msgspec

from ..estimate import Estimate
from .columns import EstimateColumns
from .terminal import EstimateWriter

_GROUP_ROWS = 20_000


class ParquetWriter(EstimateWriter):
    is_buffered = True

    def write(self, estimate: Estimate, labels: Mapping[str, str] | None = None) -> None:
        self.out.write(msgspec.json.encode(self.columns.row(estimate, labels)) + b"\n")

    def deliver(self, to: BinaryIO, sessions: int) -> None:
        write_parquet(self.columns, map(msgspec.json.decode, self.out), to)


def write_parquet(columns: EstimateColumns, rows: Iterable[list[Any]], to: BinaryIO) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    types = {int: pa.int64(), float: pa.float64(), str: pa.string()}
    schema = pa.schema([(name, types[kind]) for name, kind in columns.types.items()])
    rows = iter(rows)
    with pq.ParquetWriter(to, schema) as writer:
        while group := list(itertools.islice(rows, _GROUP_ROWS)):
            writer.write_table(pa.table(list(map(list, zip(*group, strict=True))), schema=schema))
