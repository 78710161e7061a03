"""Tell a log's format from its first lines."""

import re
from typing import Literal, NamedTuple

from ..parsing.json_values import spans_lines
from ..parsing.tables import Header, find_header
from . import access_log, csv_log, vrexp

# Not `ts` or `session`: a web server's log in JSON has those too.
_SAMPLE_KEY = re.compile(
    r'"(?:player|state|duration_s|stall_s|video|high|tiles|gofs)"\s*:', re.IGNORECASE
)


class Detected(NamedTuple):
    kind: Literal["lines", "values", "access", "csv", "vrexp"]
    place: int  # of its first line, from 0
    header: Header | None = None


def detect(lines: list[str], unfinished: str = "") -> Detected | None:
    """The earliest line that shows a format decides. `unfinished` is the start of the next."""
    found = _json(lines, unfinished)
    if header := _first_header(lines[: found.place] if found else lines):
        found = Detected("vrexp" if vrexp.merit(header.names) else "csv", header.place, header)
    if access_log.recognises(lines[: found.place + 1] if found else lines):
        return Detected("access", 0)
    return found


def _json(lines: list[str], unfinished: str) -> Detected | None:
    for place, (line, following) in enumerate(zip(lines, [*lines[1:], unfinished], strict=False)):
        if spans_lines(line, following):
            return Detected("values", place)
        line_text = line.strip()
        if line_text.startswith("{") and line_text.endswith("}") and _SAMPLE_KEY.search(line):
            return Detected("lines", place)
    # An array may be all on one line, and of any length.
    if len(unfinished.strip()) > 1 and spans_lines(unfinished, ""):
        return Detected("values", len(lines))
    return None


def _first_header(lines: list[str]) -> Header | None:
    """Of two such lines in a row the better is the header, and the other names its groups."""
    first = None
    while header := find_header(lines, lambda names: vrexp.merit(names) or csv_log.merit(names)):
        first, lines = header, lines[: max(header.place - 1, 0)]
    return first
