"""Requests or ALVR's events that were saved as one JSON text: an array, indented, or an export."""

import re

from .. import limits
from ..errors import SampleError
from ..parsing.fields import normalised_column_name
from ..parsing.json_records import JsonObjectSplitter
from ..parsing.tables import HEADER_LINES
from .access_fields import is_access_log_header
from .access_log import AccessLog
from .alvr_log import EVENT, AlvrLog
from .json_log import MultilineJsonLog
from .log_format import FormatMatch, LogContext, LogFormat, NumberedSamples
from .tile_log import TileAccessLog, read_manifest_tilings

_KEY = re.compile(r'"([^"\\\n]{1,64})\\*"\s*:')
_SAMPLE_KEY = re.compile(
    r"player|duration_s|stall_s|video|high|tiles|gofs|.*bitrate_[km]?bps|fps|i13"
)
_REQUEST_MARK = re.compile(r'CMCD(?:=|%3D|-)|\\"GET /|"startedDateTime"', re.IGNORECASE)
_HAR_START = re.compile(
    r'\s*\{\s*"log"\s*:\s*\{\s*"(version|creator|browser|pages|entries|comment|_\w+)"'
    r'|\s*\[\s*\{\s*"(startedDateTime|pageref|_connectionId|_initiator)"'  # its entries alone
)
_BATCH_START = re.compile(r"\s*\{[^\[]*\[\s*\{")


class JsonRecordsLog(LogFormat):
    """Passes each record, as one line of JSON, to the format that reads such lines."""

    by_line = False

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        if _HAR_START.match("\n".join([*lines[:5], partial])):  # its first entry may be of any size
            return FormatMatch(0)
        first = lines[0] if lines else partial
        is_long = len(first) >= limits.LINE_BYTES and _BATCH_START.match(first)
        found = (
            FormatMatch(0)
            if is_long
            else MultilineJsonLog.match_first_lines(lines, partial, context)
        )
        if found is None:
            return None
        start = "\n".join([*lines, partial][found.place :])[: limits.LINE_BYTES]
        if EVENT.search(start):
            return found
        keys = list(dict.fromkeys(_KEY.findall(start)))
        chosen = context.decoder.naming.chosen
        if any(
            name in chosen or _SAMPLE_KEY.fullmatch(name)
            for name in map(normalised_column_name, keys)
        ):
            return None
        return found if is_access_log_header(keys) or _REQUEST_MARK.search(start) else None

    def prepare_from_preview(self, found: FormatMatch, preview: list[str]) -> None:
        self._records = JsonObjectSplitter(self.line + 1)
        self._format: LogFormat | None = None

    def read_text(self, text: str, final: bool) -> NumberedSamples:
        records = list(self._records.feed(text, final))
        if self._format is None and (lines := [r for _, r in records if isinstance(r, str)]):
            self._format = self._line_format_for(lines[:HEADER_LINES])
        for self.line, record in records:
            if isinstance(record, SampleError):
                yield self.line, record
            elif self._format is not None:
                yield from self._format.read([record], self.line)
        if final and self._format is not None:
            yield from ((self.line, item) for item in self._format.finish())

    def _line_format_for(self, lines: list[str]) -> LogFormat:
        kind: type[LogFormat] = TileAccessLog if read_manifest_tilings(self.context) else AccessLog
        chosen = (AlvrLog if EVENT.search(lines[0]) else kind)(self.context)
        chosen.prepare_from_preview(FormatMatch(0), lines)
        return chosen
