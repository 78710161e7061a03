"""Write tables as Parquet. Estimates wait in a temporary file, to which any process can add."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, BinaryIO

import msgspec

from ..estimate import Estimate
from .columns import Batch
from .writers import EstimateWriter

_GROUP_ROWS = 20_000
_SIZE_BYTES = 4


class ParquetWriter(EstimateWriter):
    """Each batch waits as MessagePack, after its size."""

    is_buffered = True

    def write_buffered_output(self, to: BinaryIO, sessions: int) -> None:
        write_parquet(self.columns.types, self._read_buffered_batches(), to)

    def _encode_rows(self, rows: list[Estimate], labels: list[Mapping[str, str]]) -> bytes:
        packed = msgspec.msgpack.encode(self.columns.cells_by_column(rows, labels))
        return len(packed).to_bytes(_SIZE_BYTES) + packed

    def _read_buffered_batches(self) -> Iterator[Batch]:
        while size := self.out.read(_SIZE_BYTES):
            yield msgspec.msgpack.decode(self.out.read(int.from_bytes(size)))


def write_parquet(types: Mapping[str, type], batches: Iterable[Batch], to: BinaryIO) -> None:
    """Write a file whose columns have these `types`, in row groups of a fixed size."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    arrow_types = {int: pa.int64(), float: pa.float64(), bool: pa.bool_(), str: pa.string()}
    schema = pa.schema([(name, arrow_types[kind]) for name, kind in types.items()])
    # Measured numbers seldom repeat, so a dictionary of them would only cost time.
    repeating = [name for name, kind in types.items() if kind is str]
    with pq.ParquetWriter(to, schema, use_dictionary=repeating) as writer:
        group: list[list[Any]] = [[] for _ in types]
        for batch in itertools.chain(batches, [None]):
            for cells, more in zip(group, batch or (), strict=False):
                cells.extend(more)
            while len(group[0]) >= (_GROUP_ROWS if batch else 1):
                writer.write_table(pa.table([c[:_GROUP_ROWS] for c in group], schema=schema))
                group = [cells[_GROUP_ROWS:] for cells in group]
