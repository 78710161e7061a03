"""Tables as people and spreadsheets save them."""

import csv
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from .. import limits
from ..errors import InputError, SampleError, did_you_mean_hint
from .numerals import NumberNormaliser
from .sheets import read_sheets_as_csv
from .text import read_text

log = logging.getLogger(__name__)

HEADER_LINES = 100  # how far down a header is looked for

_SEPARATORS = ",;\t|"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_BYTES_PER_SECOND = re.compile(r"(?<![A-Za-z])([kKM]?)B(?:ps|[/_]s(?:ec)?)(?![A-Za-z])")
_PADDING = " \t\n\xa0\u3000\u200b\ufeff\0\x1a"
_TOTALS_ROW = re.compile(r"(grand |sub)?totals?:?|sum:?|average:?", re.IGNORECASE)
_MAX_LINES_IN_A_ROW = 1000


SplitRows: TypeAlias = Iterator[tuple[int, list[str] | SampleError]]  # with how many lines back


class TableRow(NamedTuple):
    line: int
    cells: dict[str, str]  # by lower-case column name; trimmed; numbers have a decimal point


class TableHeader(NamedTuple):
    place: int  # among the lines that were searched, from 0
    separator: str
    names: list[str]  # empty for a column that has none


def to_column_name(text: str) -> str:
    """Return a header's text as a column name: `Bitrate (kbps)` becomes `bitrate_kbps`.

    Capitals are lost, so `MBps` and `kB/s` are first spelt out as bytes.
    """
    text = _BYTES_PER_SECOND.sub(r"\1bytes_s", unicodedata.normalize("NFKC", text))
    words = re.sub(r"(?:[^\w.]|_)+", "_", text.lower())
    return re.sub(r"_?\._?", ".", words).strip("_")


def _split_cells(text: str, separator: str, strict: bool = False) -> list[str] | None:
    """Return a row's cells: None if a quote is still open, and no cells if it is malformed."""
    if '"' not in text:
        cells = text.split(separator)
    else:
        # The reader asks for the second line only from inside a quote.
        reader = csv.reader([text, ""], delimiter=separator, skipinitialspace=True, strict=strict)
        try:
            cells = next(reader)
        except csv.Error:
            cells = []
        if reader.line_num > 1:
            return None
    cells = [cell.strip(_PADDING) for cell in cells]
    if text.isascii():
        return cells
    # Names that look alike must be alike, or one content would count as two.
    return [unicodedata.normalize("NFC", cell).replace("\xa0", " ") for cell in cells]


def find_table_header(
    lines: Sequence[str], header_match_score: Callable[[list[str]], float]
) -> TableHeader | None:
    """Return the first line, and its separator, whose names have the highest score above 0."""
    best, most, separators = None, 0.0, _SEPARATORS
    for place, line in enumerate(lines[:HEADER_LINES]):
        if (stated := _SEPARATOR_LINE.fullmatch(line)) and stated[1] != '"':
            separators = stated[1]
            continue
        for separator in separators:
            if separator in line or separator == separators[0]:
                names = [to_column_name(cell) for cell in _split_cells(line, separator) or ()]
                if (found := header_match_score(names)) > most:
                    best, most = TableHeader(place, separator, names), found
    return best


class CsvRowSplitter:
    """Splits the lines under a header into cells.

    A log is written by a program that can be cut short, so there a short row is an error, and an
    open quote gives way to the next line that is a whole row.
    """

    def __init__(self, header: TableHeader, is_log: bool = False) -> None:
        self._separator, self._names, self._is_log = header.separator, header.names, is_log
        self._width = max((at for at, name in enumerate(header.names, 1) if name), default=0)
        self._held: list[str] = []
        self._held_size = 0

    def feed(self, line: str) -> SplitRows:
        """Yield each row that this line settles, and how many lines back it began."""
        cells = _split_cells(line, self._separator)
        if self._held:
            back, joined = len(self._held), None
            if '"' in line.replace('""', ""):
                joined = _split_cells("\n".join([*self._held, line]), self._separator, strict=True)
            whole_row = self._is_log and len(cells or ()) >= max(self._width, 2)
            if joined and (len(joined) >= self._width or not whole_row):
                self._held = []
                yield from self._check_row(joined, back)
                return
            too_long = back >= _MAX_LINES_IN_A_ROW or self._held_size > limits.LINE_BYTES
            if whole_row or too_long or joined == []:
                yield from ((ago + 1, error) for ago, error in self.finish())
            else:
                cells = None
        if cells is None:
            self._held_size = len(line) + (self._held_size if self._held else 0)
            self._held.append(line)
        else:
            yield from self._check_row(cells, 0)

    def finish(self) -> Iterator[tuple[int, SampleError]]:
        held, self._held = self._held, []
        if held:
            yield len(held) - 1, SampleError("syntax", "a quote is not closed")

    def _check_row(self, cells: list[str], back: int) -> SplitRows:
        if not cells:
            yield back, SampleError("limit", f"a cell is over {csv.field_size_limit()} characters")
        if not any(cells):
            return
        count, width = len(cells), len(self._names)
        if any(cells[width:]) or (count < self._width and self._is_log):
            hint = "; a comma in a value needs quotes" * (count > width and self._separator == ",")
            detail = f"the header has {width} cells, and this row {count}{hint}"
            yield back, SampleError("syntax", detail)
            return
        if count != width:
            cells = cells[:width] + [""] * (width - count)
        if _TOTALS_ROW.fullmatch(cells[0]):
            log.warning("leaving out the row %r, which sums up others", cells[0])
        elif not self._repeats_header(cells):
            yield back, cells

    def _repeats_header(self, cells: list[str]) -> bool:
        pairs = zip(cells, self._names, strict=True)
        return not any(map(str.isdecimal, cells)) and all(to_column_name(c) == n for c, n in pairs)


def duplicate_column_name(names: list[str]) -> str | None:
    """Return a name that two columns have, if there is one."""
    return next((name for name, count in Counter(names).items() if name and count > 1), None)


def check_unique_column_names(names: list[str], where: str = "") -> None:
    if name := duplicate_column_name(names):
        raise InputError(f"{where}two columns are named {name!r}; rename or remove one")


def read_table(path: Path, required: Collection[str]) -> list[TableRow]:
    """Return the rows of a small CSV file or workbook whose header has every `required` column."""
    lines, header = _read_table_lines_and_header(path, required)
    splitter, numerals = CsvRowSplitter(header), NumberNormaliser(header.separator)
    found = [
        (number - back, cells)
        for number, line in enumerate(lines[header.place + 1 :], header.place + 2)
        for back, cells in splitter.feed(line)
    ]
    found += [(len(lines) - back, error) for back, error in splitter.finish()]
    for _, cells in found:
        if isinstance(cells, list):
            numerals.learn_number_format(cells)
    rows = []
    for number, cells in found:
        try:
            if isinstance(cells, SampleError):
                raise cells
            named = zip(header.names, cells, strict=True)
            values = {name: numerals.normalise_number(cell, name) for name, cell in named if name}
            rows.append(TableRow(number, values))
        except SampleError as error:
            raise InputError(f"{path}: line {number}: {error}") from None
    return rows


def _read_table_lines_and_header(
    path: Path, required: Collection[str]
) -> tuple[list[str], TableHeader]:
    """Of a workbook's sheets, read the first that has the `required` columns."""
    errors = []
    for text in read_sheets_as_csv(path) or [read_text(path)]:
        lines = text.split("\n")
        try:
            return lines, _find_required_header(required, lines, path)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _find_required_header(required: Collection[str], lines: list[str], path: Path) -> TableHeader:
    def header_match_score(names: list[str]) -> float:
        """Required names count most; then, a header has more words than any other row."""
        words = sum(name[:1].isalpha() for name in names)
        return sum(name in names for name in required) + words / (words + 1)

    header = find_table_header(lines, header_match_score)
    if header is None:
        raise InputError(f"{path}: no header row naming {', '.join(required) or 'the columns'}")
    where, names = f"{path}: line {header.place + 1}", [name for name in header.names if name]
    for name in required:
        if name not in names:
            hint = did_you_mean_hint(name, set(names).difference(required))
            hint = hint.replace("did you mean", "should that be the name of")
            raise InputError(f"{where}: no column {name!r} among {', '.join(names)[:300]}{hint}")
    check_unique_column_names(names, f"{where}: ")
    return header
