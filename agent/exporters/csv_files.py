"""Write tables as CSV, either for programs or for a person to open in a spreadsheet."""

import codecs
import itertools
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from ..estimate import Summary
from ..logs import escape_unprintable
from .columns import BATCH_ROWS, summary_table

_UNIX_TS_RANGE = 1e8, 3e10  # a smaller `ts` is the time since the log began
_FORMULA_STARTS = ("=", "+", "-", "@")
_SCORE_COLUMN = re.compile(r"(?:\w+_)?mos(?:_\w+)?|(?:mean_)?loss\..*")
_SCORE_DECIMALS, _OTHER_DECIMALS = 2, 4


@dataclass(frozen=True)
class CsvStyle:
    """How a CSV file is written. The default is for programs, and has every digit.

    For a spreadsheet it has a byte-order mark, local dates and rounded figures. Where the
    delimiter is a semicolon, those have decimal commas.
    """

    for_spreadsheet: bool = False
    delimiter: str = ","
    short: bool = False  # estimates and summaries have only their main columns

    def encode_table(self, header: Iterable[str], rows: Iterable[Sequence[Any]]) -> Iterator[bytes]:
        """Yield a whole file in pieces, without holding all of its rows."""
        names, rows = list(header), iter(rows)
        yield self.encode_header(names)
        while batch := list(itertools.islice(rows, BATCH_ROWS)):
            yield self.encode_columns(names, zip(*batch, strict=True))

    def encode_header(self, names: Iterable[str]) -> bytes:
        line = self.delimiter.join(map(self._escape_and_quote_text, names)) + "\r\n"
        return codecs.BOM_UTF8 * self.for_spreadsheet + line.encode()

    def encode_columns(self, names: Iterable[str], columns: Iterable[Sequence[Any]]) -> bytes:
        """Return the lines of one or more rows. Formatting by column is several times as fast."""
        texts = itertools.starmap(self._format_column, zip(names, columns, strict=True))
        lines = map(self.delimiter.join, zip(*texts, strict=True))
        return "\r\n".join([*lines, ""]).encode()

    def _format_column(self, name: str, cells: Sequence[Any]) -> Iterable[str]:
        if cells[0] is None and cells.count(None) == len(cells):
            return itertools.repeat("", len(cells))
        if not (self.for_spreadsheet or isinstance(cells[0], str)):
            # JSON spells numbers as Python does, apart from very small and very large ones.
            text = msgspec.json.encode(cells).decode()[1:-1]
            if not ('"' in text or "e" in text or "0.0000" in text):
                return text.replace("null", "").split(",")
        formatted = {cell: self._format_cell(name, cell) for cell in set(cells)}
        return map(formatted.__getitem__, cells)

    def _format_cell(self, name: str, cell: Any) -> str:
        if isinstance(cell, str):
            return self._escape_and_quote_text(cell)
        if not (self.for_spreadsheet and isinstance(cell, float)):
            return "" if cell is None else str(cell)
        if (name == "ts" or name.endswith("_ts")) and (date := format_local_time(cell)):
            return date
        decimals = _SCORE_DECIMALS if _SCORE_COLUMN.fullmatch(name) else _OTHER_DECIMALS
        text = f"{cell:z.{decimals}f}".rstrip("0").removesuffix(".")
        return text.replace(".", ",") if self.delimiter == ";" else text

    def _escape_and_quote_text(self, text: str) -> str:
        text = escape_spreadsheet_formula(text)
        if self.for_spreadsheet:
            # A spreadsheet that expects the other delimiter starts a cell there, even in quotes.
            others = ",;".replace(self.delimiter, "")
            text = re.sub(rf'(?<=[{others}])(?=[\s"]*+[=+\-@])', "'", text)
        needs_quotes = self.delimiter in text or '"' in text
        if needs_quotes or (self.for_spreadsheet and ("," in text or ";" in text)):
            return '"' + text.replace('"', '""') + '"'
        return text


PLAIN_CSV = CsvStyle()


def summaries_csv(
    summaries: Iterable[Summary], style: CsvStyle, labels: Sequence[str] | None = None
) -> Iterator[bytes]:
    """Yield a CSV file of sessions in pieces. It streams if the `labels` are named."""
    columns, batches = summary_table(summaries, labels, style.short)
    yield style.encode_header(columns.types)
    for batch in batches:
        yield style.encode_columns(columns.types, batch)


def escape_spreadsheet_formula(cell: Any) -> Any:
    """Return text on one line, and marked so that a spreadsheet does not run it as a formula."""
    if isinstance(cell, str):
        cell = escape_unprintable(cell)
        return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell
    return cell


def format_local_time(ts: float) -> str:
    """Return the date and time to the second, or nothing if `ts` is not Unix time."""
    is_unix_time = _UNIX_TS_RANGE[0] < ts < _UNIX_TS_RANGE[1]
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(ts)) if is_unix_time else ""
