"""Read the sheets of a workbook as logs."""

import logging
from typing import TYPE_CHECKING, BinaryIO

from ..errors import InputError
from ..parsing.sheets import SIGNATURES as SIGNATURES
from ..parsing.sheets import read_workbook_sheets, sheet_as_csv_chunks
from ..parsing.tables import HEADER_LINES
from ..sample import Sample
from .formats import detect_log_format
from .log_format import LogContext, NumberedSamples
from .reader import LogReader

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

log = logging.getLogger(__name__)


def read_binary_log(stream: BinaryIO, context: LogContext) -> NumberedSamples:
    """Read each sheet that holds a log. Of several, each names the `session` that a row lacks."""
    sheets = [
        sheet for sheet in read_workbook_sheets(stream) if _sheet_contains_log(sheet, context)
    ]
    if not sheets:
        raise InputError("no sheet has a header with columns such as video.bitrate_kbps")
    for sheet in sheets:
        reader = LogReader(context, waits=True)
        for line, item in reader.read(line.encode() for line in sheet_as_csv_chunks(sheet)):
            if len(sheets) > 1 and isinstance(item, Sample):
                item.session = item.session or sheet.name[:128] or None
            elif len(sheets) > 1:
                item.detail += f" (in the sheet {sheet.name!r})"  # type: ignore[union-attr]
            yield line, item


def _sheet_contains_log(sheet: "CalamineSheet", context: LogContext) -> bool:
    lines = next(sheet_as_csv_chunks(sheet)).split("\n")[:HEADER_LINES]
    if not (found := detect_log_format(lines, "", context)):
        log.info("%s: leaving out the sheet %r, which has no samples", context.source, sheet.name)
    return found is not None
