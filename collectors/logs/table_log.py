"""What the logs that are tables have in common."""

from collections.abc import Iterable

from ..errors import SampleError
from ..parsing.numerals import NumberNormaliser
from ..parsing.tables import (
    CsvRowSplitter,
    TableHeader,
    check_unique_column_names,
    find_table_header,
)
from .log_format import FormatMatch, LogContext, LogFormat, SamplesOrErrors


class TableLog(LogFormat):
    """Reads a table. Override `header_match_score`, `_read_header` and `_read_row`."""

    @classmethod
    def header_match_score(cls, names: list[str], context: LogContext) -> float:
        """Return how well `names` fit this format's header; 0 if they do not."""
        raise NotImplementedError

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        """Find the header. Of two adjacent candidates, the better one is it."""
        first = None
        while header := find_table_header(
            lines, lambda names: cls.header_match_score(names, context)
        ):
            first, lines = header, lines[: max(header.place - 1, 0)]
        return first and FormatMatch(first.place, first.place + 1, first)

    def prepare_from_preview(self, found: FormatMatch, preview: list[str]) -> None:
        assert found.header is not None
        self._use_header(found.header, preview)

    def _use_header(self, header: TableHeader, preview: Iterable[str] = ()) -> None:
        """Take the columns from `header`, and the way numbers are written from `preview`."""
        check_unique_column_names(header.names)
        self._rows = CsvRowSplitter(header, is_log=True)
        self._numerals = NumberNormaliser(header.separator)
        self._numeric = self._read_header(header.names)
        rows = CsvRowSplitter(header, is_log=True)
        for line in preview:
            for _, cells in rows.feed(line):
                if isinstance(cells, list):
                    self._learn_cell_formats(cells)

    def _learn_cell_formats(self, cells: list[str]) -> None:
        self._numerals.learn_number_format(cells[place] for place in self._numeric)

    def feed(self, line: str) -> SamplesOrErrors:
        return self._read_rows(self._rows.feed(line))

    def finish(self) -> SamplesOrErrors:
        return self._read_rows(self._rows.finish())

    def _read_header(self, names: list[str]) -> dict[int, str]:
        """Return the places and names of the columns that hold numbers."""
        raise NotImplementedError

    def _read_row(self, cells: list[str]) -> SamplesOrErrors:
        raise NotImplementedError

    def _read_rows(self, rows: Iterable[tuple[int, list[str] | SampleError]]) -> SamplesOrErrors:
        items: SamplesOrErrors = []
        for back, cells in rows:
            try:
                if isinstance(cells, SampleError):
                    raise cells
                self._numerals.normalise_row(cells, self._numeric)
                items += self._read_row(cells)
            except SampleError as error:
                error.line = self.line - back
                items.append(error)
        return items
