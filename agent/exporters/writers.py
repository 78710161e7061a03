"""Write the estimates of `vrqoe score` as they come, as JSON Lines or as CSV."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, BinaryIO

import msgspec

from vrqoe.collectors.sample import Sample

from ..estimate import Estimate
from ..exporter import Exporter
from .columns import BATCH_ROWS, EstimateColumns
from .csv_files import PLAIN_CSV, CsvStyle

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

_encoder = msgspec.json.Encoder()


class EstimateWriter(Exporter):
    """Writes the estimates of one log to `out`, each with those of its labels that are named."""

    is_buffered = False  # `out` is then a temporary file, for `write_buffered_output`
    batch_rows = BATCH_ROWS

    def __init__(
        self, out: BinaryIO, labels: Sequence[str] = (), file: str = "", style: CsvStyle = PLAIN_CSV
    ) -> None:
        self.out, self._label_names, self._file, self._style = out, labels, file, style
        self._rows: list[Estimate] = []
        self._labels: list[Mapping[str, str]] = []  # of each row, if any are named

    @functools.cached_property
    def columns(self) -> EstimateColumns:
        return EstimateColumns(Estimate, self._label_names, self._style.short)

    def write_header(self) -> None:
        """Write the header, once, before the first log."""

    def attach(self, scorer: "Scorer") -> None:
        if not self._label_names:
            scorer.on_estimate.append(self.write)
            return
        common = {"file": self._file} if self._file else {}

        def write_with_labels(sample: Sample, estimate: Estimate) -> None:
            self._labels.append(common | (sample.labels or {}))
            self.write(estimate)

        scorer.on_sample.append(write_with_labels)

    def write(self, estimate: Estimate) -> None:
        self._rows.append(estimate)
        if len(self._rows) >= self.batch_rows:
            self.flush()

    def flush(self) -> None:
        """Write out what is held, before each read of a log (a pipe may block) and at its end."""
        rows, labels, self._rows, self._labels = self._rows, self._labels, [], []
        if rows:
            self.out.write(self._encode_rows(rows, labels or [{}] * len(rows)))
        self.out.flush()

    def write_buffered_output(self, to: BinaryIO, sessions: int) -> None:
        """Copy the result to `to` after the last log, if the writer `is_buffered`."""

    def _encode_rows(self, rows: list[Estimate], labels: list[Mapping[str, str]]) -> bytes:
        raise NotImplementedError


class JsonLinesWriter(EstimateWriter):
    batch_rows = 64  # it has no work for each column, and few rows stay in the processor's cache

    def _encode_rows(self, rows: list[Estimate], labels: list[Mapping[str, str]]) -> bytes:
        return _encoder.encode_lines(
            map(_estimate_with_labels, rows, labels) if any(labels) else rows
        )


def _estimate_with_labels(estimate: Estimate, labels: Mapping[str, str]) -> Estimate | msgspec.Raw:
    if not labels:
        return estimate
    encode = _encoder.encode
    return msgspec.Raw(b'%s,"labels":%s}' % (encode(estimate)[:-1], encode(labels)))


class CsvWriter(EstimateWriter):
    def write_header(self) -> None:
        self.out.write(self._style.encode_header(self.columns.types))

    def _encode_rows(self, rows: list[Estimate], labels: list[Mapping[str, str]]) -> bytes:
        return self._style.encode_columns(
            self.columns.types, self.columns.cells_by_column(rows, labels)
        )
