"""What the logs that are tables have in common."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

from ..errors import InputError, SampleError
from ..parsing.numerals import Numerals
from ..parsing.tables import Header, Rows, repeated
from ..sample import Sample

Items: TypeAlias = list[Sample | SampleError]


class TableLog:
    """Takes the lines under a header. `line_now` gives the number of the line being fed."""

    def __init__(self, line_now: Callable[[], int]) -> None:
        self._line_now = line_now

    def begin(self, header: Header, preview: Iterable[str] = ()) -> None:
        """Take the columns from `header`, and the way numbers are written from `preview`."""
        if name := repeated(header.names):
            raise InputError(f"two columns are named {name!r}; rename or remove one")
        self._rows, self._numerals = Rows(header, is_log=True), Numerals(header.separator)
        self._numeric = self._read_header(header.names)
        rows = Rows(header, is_log=True)
        for line in preview:
            for _, cells in rows.feed(line):
                if isinstance(cells, list):
                    self._numerals.learn(cells[place] for place in self._numeric)

    def feed(self, line: str) -> Items:
        return self._items(self._rows.feed(line))

    def tick(self, quiet_s: float) -> Items:
        return []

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
                error.line = self._line_now() - back
                items.append(error)
        return items
