"""From JSON, or from a row of a table, to a `Sample` or an error that names the field.

Clean JSON takes one pass of msgspec. Anything else is parsed, tidied and validated again.
"""

import json
import logging
import re
import types
import typing
from collections.abc import Callable
from typing import Any

import msgspec

from .. import limits
from ..errors import Reason, SampleError, suggestion
from ..once import Once
from ..sample import Part, Sample, Stream
from .tidy import tidy

log = logging.getLogger(__name__)

_OWN_FIELDS = 64
_PLAIN_NAME = re.compile(r"[\w@$. -]{1,64}", re.ASCII)
_PLACE = re.compile(r"\[\d+\]")
_MESSAGE = re.compile(r"(?P<detail>.*?)(?: - at `\$\.?(?P<path>[^`]*)`)?", re.DOTALL)
_OWN_FIELD = re.compile(r"([a-z_.]+): (.*)")


def _refusing_unknown_fields(kind: Any, but: tuple[str, ...] = ()) -> Any:
    """`kind`, with each struct in it swapped for an equal subclass that refuses unknown fields.

    Decoding into that is how a mistyped field is noticed at no cost to clean input.
    """
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Annotated:
        return typing.Annotated[_refusing_unknown_fields(arguments[0], but), arguments[1]]
    if origin is list:
        return types.GenericAlias(list, _refusing_unknown_fields(arguments[0], but))
    if origin in (typing.Union, types.UnionType):
        return typing.Union[tuple(_refusing_unknown_fields(a, but) for a in arguments)]  # noqa: UP007
    if not (isinstance(kind, type) and issubclass(kind, Part)):
        return kind
    fields = [
        (field.name, _refusing_unknown_fields(field.type, but), field.default)
        for field in msgspec.structs.fields(kind)
    ]
    tolerated = [name for name in but if name.strip().lower() not in kind.__struct_fields__]
    renamed = {f"other_{place}": name for place, name in enumerate(tolerated)}
    fields += [(name, msgspec.Raw, None) for name in renamed]

    def equals(self: Part, other: object) -> bool:
        values = msgspec.structs.astuple
        return isinstance(other, kind) and values(self) == values(other)

    return msgspec.defstruct(
        kind.__name__,
        fields,
        bases=(kind,),
        namespace={"__eq__": equals, "__ne__": lambda self, other: not equals(self, other)},
        rename=renamed or None,
        forbid_unknown_fields=True,
    )


_decode_clean = msgspec.json.Decoder(_refusing_unknown_fields(Sample)).decode
_decode_known_fields = msgspec.json.Decoder(Sample).decode


class SampleDecoder:
    """Decodes samples, and logs each unknown field once."""

    def __init__(self) -> None:
        self._unknown_field = Once(most=256)
        # A player that adds fields of its own to every sample should not pay for tidying each.
        self._own_fields: tuple[str, ...] = ()
        self._check_own: Callable[[bytes | str], object] | None = None

    def from_json(self, data: bytes | str) -> Sample:
        if len(data) > limits.LINE_BYTES:
            raise SampleError("limit", f"longer than {limits.LINE_BYTES} bytes")
        try:
            sample: Sample = _decode_clean(data)
            return sample
        except (ValueError, RecursionError):
            check_nesting(data)
        if self._own_fields:
            if self._check_own is None:
                kind = _refusing_unknown_fields(Sample, but=self._own_fields)
                self._check_own = msgspec.json.Decoder(kind).decode
            try:
                self._check_own(data)
                return _decode_known_fields(data)
            except ValueError:
                pass
        return self.from_value(parse_json(data))

    def from_value(self, value: Any) -> Sample:
        """`value` is parsed JSON, in which any number may be text."""
        if not isinstance(value, dict):
            raise SampleError("syntax", "expected a JSON object")
        try:
            fields = tidy(value, Sample, self._report_unknown)
            return msgspec.convert(_without_blank_picture(fields), Sample)
        except msgspec.ValidationError as error:
            raise explain(error) from None

    def _report_unknown(self, path: str, name: str, known: tuple[str, ...]) -> None:
        own = self._own_fields
        if name not in own and len(own) < _OWN_FIELDS and _PLAIN_NAME.fullmatch(name):
            self._own_fields, self._check_own = (*own, name), None
        name = name[: limits.NAME_LENGTH]
        field = _PLACE.sub("", path) + name
        if self._unknown_field.due(field):
            if not path:  # a bare `bitrate` was most likely meant for the one stream
                known += tuple(f"video.{inner}" for inner in Stream.__struct_fields__)
            log.warning("ignoring the unknown field %r%s", field, suggestion(name, known))


def _without_blank_picture(fields: dict[str, Any]) -> dict[str, Any]:
    """Players give a bitrate of 0 when nothing plays. The state is worth keeping all the same."""
    if fields.get("state", "playing") != "playing":
        for names in (("video",), ("high", "low")):
            streams = [fields.get(name) for name in names]
            if any(
                isinstance(stream, dict) and stream.get("bitrate_kbps") == 0 for stream in streams
            ):
                return {name: value for name, value in fields.items() if name not in names}
    return fields


_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)


def check_nesting(data: bytes | str) -> None:
    data = data.encode(errors="replace") if isinstance(data, str) else data
    if data.count(b"{") + data.count(b"[") <= limits.NESTING:
        return
    depth = 0
    for token in _STRING_OR_BRACKET.findall(data):
        depth += (token in b"[{") - (token in b"]}")
        if depth > limits.NESTING:
            raise SampleError("limit", f"nested more than {limits.NESTING} deep")


def parse_json(data: bytes | str) -> Any:
    """Parse text that has passed `check_nesting`."""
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


def explain(error: msgspec.ValidationError) -> SampleError:
    """Split msgspec's message into field, reason and detail."""
    match = _MESSAGE.fullmatch(str(error))
    assert match is not None  # every part of the pattern is optional
    detail, field = match["detail"][:200], match["path"] or None
    if detail.startswith("Object missing required field"):
        field, detail = ".".join(filter(None, (field, detail.split("`")[1]))), "missing"
    elif field is None and (own := _OWN_FIELD.fullmatch(detail)):
        field, detail = own.groups()
    reason: Reason = "invalid"
    if detail.startswith("missing"):
        reason = "missing"
    elif "of length <=" in detail or (field == "duration_s" and "<=" in detail):
        reason = "limit"
    return SampleError(reason, detail[0].lower() + detail[1:], field)
