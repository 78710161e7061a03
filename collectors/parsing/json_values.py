"""Parse JSON with care, and cut arrays and pretty-printed streams into their objects."""

import json
import re
from collections.abc import Iterator
from typing import Any

from .. import limits
from ..errors import SampleError
from ..sample import Gof, Sample, Tile

_BETWEEN_VALUES = re.compile(r"[\s,\[\]\ufeff\0]*")
_UNFINISHED = re.compile(r'[^\s,\]}"]{0,16}')  # the start of a number, a word or an escape
_PART_FIELDS = {*Tile.__struct_fields__, *Gof.__struct_fields__} - {*Sample.__struct_fields__}
# After a fault, quotes and brackets cannot be trusted. The next sample is the next object that
# is neither a field's value nor a tile or GoF.
_NEXT_SAMPLE = re.compile(
    rf'[,}}\n][ \t]*+(\{{)(?=\s{{0,99}}+"(?!(?:{"|".join(sorted(_PART_FIELDS))})")[^"\n]{{0,64}}")'
)
_NEXT_SAMPLE_LENGTH = 256
_MAX_RETRIES = 8  # how often one stretch is parsed again, so that no input takes quadratic time

_parse_from = json.JSONDecoder().raw_decode


class JsonValueSplitter:
    """Yields the text of each element with its line. A broken one is yielded like any other."""

    def __init__(self, line: int = 1) -> None:
        self._text = ""
        self._line = line  # of the text's start
        self._is_resynchronising = False
        self._furthest_fault = self._retries = 0

    def feed(self, text: str, final: bool = False) -> Iterator[tuple[int, str]]:
        text, at, counted = self._text + text, 0, 0
        while True:
            if self._is_resynchronising:
                if not (found := _NEXT_SAMPLE.search(text, at)):
                    at = max(at, len(text) - _NEXT_SAMPLE_LENGTH)
                    break
                at, self._is_resynchronising = found.start(1), False
            at = _BETWEEN_VALUES.match(text, at).end()  # type: ignore[union-attr]
            if at == len(text) or (end := self._end_of_value(text, at, final)) is None:
                break
            self._line += text.count("\n", counted, at)
            yield self._line, text[at:end]
            counted, at = at, self._resume_position(at) if self._is_resynchronising else end
        self._line += text.count("\n", counted, at)
        self._furthest_fault -= at
        self._text = text[at:]

    def skip_text(self, text: str) -> None:
        """Pass over `text`, and go on with the first sample that begins after it."""
        text = self._text + text
        self._text = text[len(text.rstrip()) - 1 :][-_NEXT_SAMPLE_LENGTH:]
        self._is_resynchronising = True
        self._line += text.count("\n") - self._text.count("\n")

    def _end_of_value(self, text: str, start: int, final: bool) -> int | None:
        """Return where the value at `start` ends, or None if more text is needed to tell."""
        fault = start
        try:
            end: int = _parse_from(text, start)[1]
            if text[start] == "{" or text[end : end + 1] in (",", "]", "\n"):
                return end
            unfinished = bool(_UNFINISHED.fullmatch(text, end))
        except json.JSONDecodeError as error:
            in_string = error.msg.startswith("Unterminated string")
            fault = len(text) if in_string else error.pos
            unfinished = bool(_UNFINISHED.fullmatch(text, fault))
        except (RecursionError, ValueError):  # nested too deep, or a number of endless digits
            fault, unfinished = min(start + limits.LINE_BYTES, len(text)), False
        if unfinished and not final and len(text) - start <= limits.LINE_BYTES:
            return None
        self._is_resynchronising = True
        self._retries = self._retries + 1 if start < self._furthest_fault else 0
        self._furthest_fault = max(self._furthest_fault, fault)
        following = _NEXT_SAMPLE.search(text, start, fault + _NEXT_SAMPLE_LENGTH)
        return following.start(1) if following else fault + _NEXT_SAMPLE_LENGTH

    def _resume_position(self, start: int) -> int:
        """Return where to search next. A truncated sample swallows those after it, so go back."""
        return start if self._retries < _MAX_RETRIES else max(start, self._furthest_fault - 1)


def is_multiline_json(line: str, following: str) -> bool:
    """Return whether JSON that begins with these two lines has other than one value a line."""
    line = line.strip()
    if line.startswith("["):
        return line == "[" or bool(re.match(r'\[\s*[\]{]|\[[^\]]*?,\s*\{\s*"', line))
    if not line.startswith("{"):
        return False
    try:
        return line[_parse_from(line)[1] :].lstrip().startswith((",", "{"))
    except (ValueError, RecursionError):
        return line == "{" or following.startswith((" ", "\t", '"', "}", ","))


_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)


def check_json_depth(data: bytes | str) -> None:
    data = data.encode(errors="replace") if isinstance(data, str) else data
    if data.count(b"{") + data.count(b"[") <= limits.NESTING:
        return
    depth = 0
    for token in _STRING_OR_BRACKET.findall(data):
        depth += (token in b"[{") - (token in b"]}")
        if depth > limits.NESTING:
            raise SampleError("limit", f"nested more than {limits.NESTING} deep")


def parse_json(data: bytes | str) -> Any:
    """Parse text that has passed `check_json_depth`."""
    # The standard parser takes NaN and Infinity, so that validation can name their field.
    try:
        text = data.decode() if isinstance(data, bytes) else data
        return json.loads(text.lstrip("\ufeff\0"))  # left by joining files, and by a power cut
    except UnicodeDecodeError:
        raise SampleError("syntax", "not UTF-8 text") from None
    except json.JSONDecodeError as error:
        where = f"column {error.colno}" + f" of its line {error.lineno}" * (error.lineno > 1)
        what = error.msg.removesuffix(" at")
        raise SampleError("syntax", f"not JSON: {what} at {where}") from None
    except ValueError:
        raise SampleError("syntax", "not JSON: a number has too many digits") from None
