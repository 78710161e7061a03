"""Cut JSON of any size and layout into objects that each fit a line."""

import json
import re
from collections.abc import Iterator
from typing import Any

from .. import limits
from ..errors import SampleError

_UP_TO_OBJECT = re.compile(r'(?:[^"{]++|\{(?=\s*+[^"])|"(?:[^"\\\n]++|\\.?)*+["\n])*+')
_CUT_SHORT = re.compile(r'[^\s,\]}"]{0,16}')  # the start of a number, a word or an escape
_MAX_HELD = 16 << 20  # a browser's export holds each response
_MAX_TEXT = limits.LINE_BYTES // 4

# In a HAR file: the stack of calls that led to a request, and what a connection carried.
_BULKY_KEYS = ("_initiator", "_webSocketMessages", "_eventSourceMessages")

_parse_from = json.JSONDecoder(strict=False).raw_decode


class JsonObjectSplitter:
    """Yields each object as a line. For one that is too large, it yields the objects inside."""

    def __init__(self, line: int = 1) -> None:
        self._pieces: list[str] = []
        self._size = self._wanted = 0
        self._line = line  # of the first piece's start

    def feed(self, text: str, final: bool) -> Iterator[tuple[int, str | SampleError]]:
        self._pieces.append(text)
        self._size += len(text)
        if self._size < self._wanted and not final:
            return
        text, at, counted = "".join(self._pieces), 0, 0
        broken_to, retries = -1, 0
        while text.startswith("{", at := _UP_TO_OBJECT.match(text, at).end()):  # type: ignore[union-attr]
            self._line += text.count("\n", counted, at)
            if at > _MAX_TEXT:  # a fault costs as much time as there is text before it
                text, broken_to, at = text[at:], broken_to - at, 0
            counted = at
            try:
                value, end = _parse_from(text, at)
            except (ValueError, RecursionError) as error:
                fault = _json_error_position(error, text)
                is_open = (
                    not final and isinstance(error, json.JSONDecodeError) and fault == len(text)
                )
                if is_open and len(text) - at <= _MAX_HELD:
                    break
                if at > broken_to and not is_open:
                    yield self._line, SampleError("syntax", "not JSON, or cut short")
                # Objects inside it may be whole, but trying each must not take quadratic time.
                retries = retries + 1 if at <= broken_to else 0
                broken_to = max(broken_to, fault)
                at = at + 1 if retries < limits.NESTING else max(fault, at + 1)
            else:
                at = end
                yield from (
                    (self._line, line)
                    for line in _objects_as_json_lines(
                        _prune_large_json_values(value, limits.NESTING)
                    )
                )
        at = at if len(text) - at <= _MAX_HELD else len(text)
        self._line += text.count("\n", counted, at)
        self._pieces, self._size = [text[at:]], len(text) - at
        self._wanted = 2 * self._size if self._size > limits.LINE_BYTES else 0


def _json_error_position(error: Exception, text: str) -> int:
    """Return where parsing stopped, which is the end if more text could complete it."""
    if not isinstance(error, json.JSONDecodeError) or error.msg.startswith("Unterminated"):
        return len(text)
    return len(text) if _CUT_SHORT.fullmatch(text, error.pos) else error.pos


def _prune_large_json_values(value: Any, depth: int) -> Any:
    """Return the value without long texts and deep nesting, such as a response's body."""
    if isinstance(value, dict):
        kept = (pair for pair in value.items() if pair[0] not in _BULKY_KEYS)
        return (
            {key: _prune_large_json_values(item, depth - 1) for key, item in kept}
            if depth
            else None
        )
    if isinstance(value, list):
        return [_prune_large_json_values(item, depth - 1) for item in value] if depth else None
    return None if isinstance(value, str) and len(value) > _MAX_TEXT else value


def _objects_as_json_lines(value: Any) -> Iterator[str]:
    if isinstance(value, dict) and len(line := json.dumps(value)) <= limits.LINE_BYTES:
        yield line
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _objects_as_json_lines(item)
