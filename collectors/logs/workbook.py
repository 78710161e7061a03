"""Spreadsheets: each sheet is read as the CSV that it would be saved as."""

import csv
import io
import itertools
import logging
from collections.abc import Iterator
from datetime import timedelta
from typing import TYPE_CHECKING, Any, BinaryIO

from ..errors import InputError
from ..parsing.tables import HEADER_LINES
from ..sample import Sample
from .formats import detect
from .log_format import LogContext, NumberedSamples
from .reader import LogReader

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

log = logging.getLogger(__name__)

SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # .xlsx, .xlsb and .ods; .xls


def read(stream: BinaryIO, context: LogContext) -> NumberedSamples:
    """Read each sheet that holds a log. Of several, each names the `session` that a row lacks."""
    sheets = [sheet for sheet in _read_sheets(stream) if _holds_a_log(sheet, context)]
    if not sheets:
        raise InputError("no sheet has a header with columns such as video.bitrate_kbps")
    for sheet in sheets:
        reader = LogReader(context, waits=True)
        for line, item in reader.read(line.encode() for line in _csv_batches(sheet)):
            if len(sheets) > 1 and isinstance(item, Sample):
                item.session = item.session or sheet.name[:128] or None
            elif len(sheets) > 1:
                item.detail += f" (in the sheet {sheet.name!r})"  # type: ignore[union-attr]
            yield line, item


def _read_sheets(stream: BinaryIO) -> list["CalamineSheet"]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    try:
        book = CalamineWorkbook.from_filelike(stream)
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        return [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        detail = (
            f"not a workbook that can be read ({str(error)[:100]}); unpack it, or save it as CSV"
        )
        raise InputError(detail) from None


def _holds_a_log(sheet: "CalamineSheet", context: LogContext) -> bool:
    lines = next(_csv_batches(sheet)).split("\n")[:HEADER_LINES]
    if not (found := detect(lines, "", context)):
        log.info("%s: leaving out the sheet %r, which has no samples", context.source, sheet.name)
    return found is not None


def _csv_batches(sheet: "CalamineSheet") -> Iterator[str]:
    rows = sheet.iter_rows()
    while batch := list(itertools.islice(rows, 10 * HEADER_LINES)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_cell_text, row) for row in batch)
        yield text.getvalue()


def _cell_text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    return " ".join(str(cell).splitlines())
