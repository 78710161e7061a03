"""What the logs that are tables have in common."""

from collections.abc import Iterable

from ..errors import InputError, SampleError
from ..parsing.numerals import Numerals
from ..parsing.tables import Header, Rows, find_header, repeated
from .log_format import Context, Found, Items, LogFormat


class TableLog(LogFormat):
    """Takes the lines under a header. Override `merit`, `_read_header` and `_read_row`."""

    @classmethod
    def merit(cls, names: list[str], context: Context) -> float:
        """Above 0 for this format's header."""
        raise NotImplementedError

    @classmethod
    def recognise(cls, lines: list[str], unfinished: str, context: Context) -> Found | None:
        """Of two such lines in a row the better is the header, and the other names its groups."""
        first = None
        while header := find_header(lines, lambda names: cls.merit(names, context)):
            first, lines = header, lines[: max(header.place - 1, 0)]
        return first and Found(first.place, first.place + 1, first)

    def begin(self, found: Found, preview: list[str]) -> None:
        assert found.header is not None
        self._use_header(found.header, preview)

    def _use_header(self, header: Header, preview: Iterable[str] = ()) -> None:
        """Take the columns from `header`, and the way numbers are written from `preview`."""
        if name := repeated(header.names):
            raise InputError(f"two columns are named {name!r}; rename or remove one")
        self._rows, self._numerals = Rows(header, is_log=True), Numerals(header.separator)
        self._numeric = self._read_header(header.names)
        rows = Rows(header, is_log=True)
        for line in preview:
            for _, cells in rows.feed(line):
                if isinstance(cells, list):
                    self._learn(cells)

    def _learn(self, cells: list[str]) -> None:
        self._numerals.learn(cells[place] for place in self._numeric)

    def feed(self, line: str) -> Items:
        return self._items(self._rows.feed(line))

    def finish(self) -> Items:
        return self._items(self._rows.finish())

    def _read_header(self, names: list[str]) -> dict[int, str]:
        """Return the places and names of the columns that hold numbers."""
        raise NotImplementedError

    def _read_row(self, cells: list[str]) -> Items:
        raise NotImplementedError

    def _items(self, rows: Iterable[tuple[int, list[str] | SampleError]]) -> Items:
        items: Items = []
        for back, cells in rows:
            try:
                if isinstance(cells, SampleError):
                    raise cells
                self._numerals.learn(cells[place] for place in self._numeric)
                for place, name in self._numeric.items():
                    cells[place] = self._numerals.plain(cells[place], name)
                items += self._read_row(cells)
            except SampleError as error:
                error.line = self.line - back
                items.append(error)
        return items
