"""Excel and OpenDocument workbooks. Each sheet is read as the CSV that it would be saved as."""

import csv
import io
import itertools
import os
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from ..errors import InputError

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # .xlsx, .xlsb and .ods; .xls
_BATCH_ROWS = 1000


def read_sheets_as_csv(path: Path) -> list[str]:
    """Return each sheet of a small workbook as CSV, or nothing if the file is no workbook."""
    if not os.path.isfile(path):  # noqa: PTH113 (it never raises; a pipe can be read only once)
        return []
    try:
        with path.open("rb") as file:
            is_workbook = file.read(4).startswith(SIGNATURES)
            file.seek(0)
            return (
                ["".join(sheet_as_csv_chunks(s)) for s in read_workbook_sheets(file)]
                if is_workbook
                else []
            )
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None


def read_workbook_sheets(stream: BinaryIO) -> list["CalamineSheet"]:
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


def sheet_as_csv_chunks(sheet: "CalamineSheet") -> Iterator[str]:
    rows = sheet.iter_rows()
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            map(_sheet_cell_as_text, row) for row in batch
        )
        yield text.getvalue()


def _sheet_cell_as_text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    return " ".join(str(cell).splitlines())
