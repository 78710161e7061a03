"""Numbers as spreadsheets write them: decimal commas, and marks between thousands."""

import logging
import re
from collections.abc import Iterable, Mapping

from ..errors import SampleError

log = logging.getLogger(__name__)

_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


class NumberNormaliser:
    """Learns from a file's other numbers whether its `1,234` is about one or about a thousand."""

    def __init__(self, separator: str) -> None:
        self._separator = separator
        self._decimal_marks: set[str] = set()
        self._group_marks: set[str] = set()
        self.large: set[str] = set()  # columns in which nothing under 100 is to be expected
        self._likely_group_marks: set[str] = set()  # as those columns alone have shown

    def learn_number_format(self, cells: Iterable[str]) -> None:
        for cell in cells:
            if cell.isdecimal() or _AMBIGUOUS.fullmatch(cell):
                continue
            if match := _DECIMAL.fullmatch(cell):
                self._decimal_marks.add(match[1])
            elif (match := _GROUPED.fullmatch(cell)) and (match[2] or match[1] == ","):
                self._group_marks.add(match[1])
                self._decimal_marks.add(match[2] or ".")

    def normalise_row(self, cells: list[str], names_by_place: Mapping[int, str]) -> None:
        """Learn from the cells at these places, and then normalise the number in each."""
        marked = [at for at in names_by_place if cells[at] and not cells[at].isdecimal()]
        if "." in self._decimal_marks:  # then a number such as 1.5 is plain, and teaches nothing
            marked = [at for at in marked if not cells[at].replace(".", "", 1).isdecimal()]
        if marked:
            self.learn_number_format([cells[at] for at in marked])
            for at in marked:
                cells[at] = self.normalise_number(cells[at], names_by_place[at])

    def normalise_number(self, cell: str, column: str) -> str:
        """Return `cell` with a decimal point and no other mark, or unchanged if not a number."""
        if cell.isdecimal():
            return cell
        if match := _AMBIGUOUS.fullmatch(cell):
            return cell.replace(match[1], "." * self._is_decimal_mark(match[1], cell, column))
        if _DECIMAL.fullmatch(cell):
            return cell.replace(",", ".")
        match = _GROUPED.fullmatch(cell)
        # Without decimal commas about, 10.100.200.100 is an address.
        is_number = self.large and "." not in self._decimal_marks
        if match and (match[1] != "." or match[2] or "," in self._decimal_marks or is_number):
            return cell.replace(match[1], "").replace(",", ".")
        return cell

    def _is_decimal_mark(self, mark: str, cell: str, column: str) -> bool:
        if mark in self._decimal_marks:
            return True
        if mark in self._group_marks:
            return False
        # Where commas part the cells, a point is decimal: 4.500 is then in the wrong unit.
        if column in self.large and (mark, self._separator) != (".", ","):
            if mark not in self._likely_group_marks and cell.index(mark) < 3:
                self._likely_group_marks.add(mark)
                log.warning("%s: reading %r as %s", column, cell, cell.replace(mark, ""))
            if mark in self._likely_group_marks or self._decimal_marks:
                return False
        if not self._decimal_marks and (mark == "." or self._separator == ";"):
            return True
        if self._decimal_marks and mark == "," and self._separator != ";":
            return False
        raise SampleError(
            "invalid",
            f"{cell!r} could be {cell.replace(mark, '.')} or {cell.replace(mark, '')}; "
            "save the file with one decimal mark and no thousands separator",
            column,
        )
