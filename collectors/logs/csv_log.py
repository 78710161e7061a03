"""Samples as CSV: `high.bitrate_kbps`, `tiles.0.width`, or a whole part as JSON in a cell."""

import re

from .. import limits
from ..errors import SampleError
from ..parsing.row_plans import TableDecoder
from ..parsing.tables import duplicate_column_name, find_table_header
from .log_format import LogContext, SamplesOrErrors
from .table_log import TableLog

_HOLDS_A_VALUE = re.compile(r'(?:^|[,;\t|])[ "]*+(?:[{\[]|[\d.]++"?(?:$|[,;\t|]))')
_STREAMS = ("video", "high", "low", "remote")


class CsvLog(TableLog):
    needs_normalising = True

    @classmethod
    def header_match_score(cls, names: list[str], context: LogContext) -> float:
        """Score a header by the fields that it names. One alone, as in `Player,a`, is a title."""
        if len(names) > limits.TILES * 16:
            return 0
        columns = filter(None, map(context.decoder.naming.column, set(names)))
        depth = sum(
            1 if column.bare and column.path[1] != "bitrate_kbps" else len(column.path)
            for column in columns
        )
        return depth if depth > 1 else 0

    def skip_old_line(self, line: str) -> None:
        self._adopt_if_header(line)

    def feed(self, line: str) -> SamplesOrErrors:
        items = super().feed(line)
        if items and isinstance(items[-1], SampleError) and self._adopt_if_header(line):
            items.pop()
        return items

    def _adopt_if_header(self, line: str) -> bool:
        """Take `line` as the header if it is one: a restarted player may log other columns."""
        if _HOLDS_A_VALUE.search(line):
            return False
        header = find_table_header(
            [line], lambda names: self.header_match_score(names, self.context)
        )
        if header is None or duplicate_column_name(header.names):
            return False
        self._use_header(header)
        return True

    def _read_header(self, names: list[str]) -> dict[int, str]:
        self._table = TableDecoder(names, self.context.decoder)
        self._ts_index, numeric = None, {}
        for place, name in enumerate(names):
            column = self.context.decoder.naming.column(name)
            if column is None or not column.is_number:
                continue
            numeric[place], field = name, column.path[-1]
            if field == "ts":
                self._ts_index = place
            elif field in ("width", "height") or (
                field == "bitrate_kbps" and column.path[0] in _STREAMS and column.factor <= 1
            ):
                self._numerals.large.add(name)
        return numeric

    def _learn_cell_formats(self, cells: list[str]) -> None:
        super()._learn_cell_formats(cells)
        if self._ts_index is not None:
            self.context.decoder.times.learn_date_order(cells[self._ts_index])

    def _read_row(self, cells: list[str]) -> SamplesOrErrors:
        return [self._table.decode(cells)]
