"""Decode JSON, or a row of a table, into a `Sample` or an error that names the field.

Clean JSON takes one pass of msgspec. Anything else is parsed, coerced and validated again.
"""

import contextlib
import logging
import re
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from .. import limits
from ..errors import RejectionReason, SampleError
from ..log_rate_limiter import LogRateLimiter
from ..sample import Sample, SampleStructBase
from .coercion import coerce_to_type
from .columns import field_for_column, spelling_hint
from .fields import ColumnMapping, normalised_column_name
from .json_values import check_json_depth, parse_json
from .times import TimestampParser

log = logging.getLogger(__name__)

_MAX_CUSTOM_FIELDS = 64
_PLAIN_NAME = re.compile(r"[\w@$. -]{1,64}", re.ASCII)
_LIST_INDEX = re.compile(r"\[\d+\]")
_MSGSPEC_MESSAGE = re.compile(r"(?P<detail>.*?)(?: - at `\$\.?(?P<path>[^`]*)`)?", re.DOTALL)
_FIELD_PREFIX = re.compile(r"([a-z_.]+): (.*)")


def _strict_struct_type(kind: Any, but: tuple[str, ...] = ()) -> Any:
    """Return `kind` with each struct swapped for an equal subclass that refuses unknown fields.

    Decoding into that is how a mistyped field is noticed at no cost to clean input.
    """
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Annotated:
        return typing.Annotated[_strict_struct_type(arguments[0], but), arguments[1]]
    if origin is list:
        return types.GenericAlias(list, _strict_struct_type(arguments[0], but))
    if origin in (typing.Union, types.UnionType):
        return typing.Union[tuple(_strict_struct_type(a, but) for a in arguments)]  # noqa: UP007
    if not (isinstance(kind, type) and issubclass(kind, SampleStructBase)):
        return kind
    fields = [
        (field.name, _strict_struct_type(field.type, but), field.default)
        for field in msgspec.structs.fields(kind)
    ]
    tolerated = [name for name in but if name.strip().lower() not in kind.__struct_fields__]
    renamed = {f"other_{place}": name for place, name in enumerate(tolerated)}
    fields += [(name, msgspec.Raw, None) for name in renamed]

    def has_equal_fields(self: SampleStructBase, other: object) -> bool:
        values = msgspec.structs.astuple
        return isinstance(other, kind) and values(self) == values(other)

    return msgspec.defstruct(
        kind.__name__,
        fields,
        bases=(kind,),
        namespace={
            "__eq__": has_equal_fields,
            "__ne__": lambda self, other: not has_equal_fields(self, other),
        },
        rename=renamed or None,
        forbid_unknown_fields=True,
    )


_STRICT_SAMPLE = _strict_struct_type(Sample)
_decode_strict = msgspec.json.Decoder(_STRICT_SAMPLE).decode
_decode_known_fields = msgspec.json.Decoder(Sample).decode


class LongStallError(SampleError):
    """A row whose stall is longer than its duration. `sample` is the row without the stall."""

    def __init__(self, sample: Sample, stall_s: float) -> None:
        detail = f"longer than `duration_s`, which is {sample.duration_s:g}; add the stall to it"
        super().__init__("invalid", detail, "stall_s")
        self.sample, self.stall_s = sample, stall_s


class SampleDecoder:
    """Decodes samples, and logs each unknown field once."""

    def __init__(self, naming: ColumnMapping | None = None) -> None:
        self.naming, self.times = naming or ColumnMapping(), TimestampParser()
        # Valid JSON has only a sample's fields, so a chosen name matters only if it is one.
        chosen = {name.partition(".")[0] for name in self.naming.chosen}
        self._can_decode_directly = chosen.isdisjoint(Sample.__struct_fields__)
        self._unknown_field_limiter = LogRateLimiter(most=256)
        # A player that adds fields of its own to every sample should not pay for coercing each.
        self.custom_fields: tuple[str, ...] = ()
        self._check_with_custom_fields: Callable[[bytes | str], object] | None = None

    def from_json(self, data: bytes | str) -> Sample:
        if len(data) > limits.LINE_BYTES:
            raise SampleError("limit", f"longer than {limits.LINE_BYTES} bytes")
        if self._can_decode_directly:
            try:
                sample: Sample = _decode_strict(data)
                return sample
            except (ValueError, RecursionError):
                pass
        check_json_depth(data)
        if self.custom_fields and not self.naming.chosen:
            if self._check_with_custom_fields is None:
                kind = _strict_struct_type(Sample, but=self.custom_fields)
                self._check_with_custom_fields = msgspec.json.Decoder(kind).decode
            try:
                self._check_with_custom_fields(data)
                return _decode_known_fields(data)
            except ValueError:
                pass
        return self.from_value(parse_json(data))

    def from_clean_lines(self, lines: list[str]) -> list[Sample] | None:
        """Decode many lines in one call. Return None unless every line is a valid sample."""
        if self._can_decode_directly and max(map(len, lines), default=0) <= limits.LINE_BYTES:
            with contextlib.suppress(ValueError, RecursionError):
                return list(map(_decode_strict, lines))
        return None

    def from_value(self, value: Any) -> Sample:
        """Decode parsed JSON, in which any number may be text."""
        if not isinstance(value, dict):
            raise SampleError("syntax", "expected a JSON object")
        return self._from_fields(self.naming.fields_of_object(value, self._report_unknown_name))

    def from_row(self, row: Mapping[str, Any]) -> Sample:
        """Decode a row of a table, whose keys are normalised column names."""
        fields = self.naming.fields_of_row(row, self._report_unknown_name)
        if not fields:
            raise SampleError("missing", "the row has none of a sample's fields")
        try:
            return sample_from_exact_fields(fields)
        except ValueError:
            return self._from_fields(fields)

    def _from_fields(self, fields: dict[str, Any]) -> Sample:
        if fields.get("ts"):
            fields = fields | {"ts": self.times.unix_seconds(fields["ts"])}
        fields = _drop_zero_bitrate_picture(
            coerce_to_type(fields, Sample, self._report_unknown_field)
        )
        try:
            return msgspec.convert(fields, Sample)
        except msgspec.ValidationError as error:
            refusal = to_sample_error(error)
        if refusal.field == "stall_s" and refusal.detail.startswith("longer than"):
            stall_s = fields.pop("stall_s")
            raise LongStallError(msgspec.convert(fields, Sample), float(stall_s))
        raise refusal

    def _report_unknown_name(self, name: str) -> None:
        self._report_unknown_field("", name, Sample.__struct_fields__)

    def _report_unknown_field(self, path: str, name: str, known: tuple[str, ...]) -> None:
        own, plain = self.custom_fields, normalised_column_name(name)
        has_room = name not in own and len(own) < _MAX_CUSTOM_FIELDS
        # A name that resolves may be of use in the next sample.
        if has_room and _PLAIN_NAME.fullmatch(name) and not field_for_column(plain):
            self.custom_fields, self._check_with_custom_fields = (*own, name), None
        field = _LIST_INDEX.sub("", path) + name[: limits.NAME_LENGTH]
        if self._unknown_field_limiter.should_log(field):
            log.warning("ignoring the unknown field %r%s", field, spelling_hint(plain, known))


def sample_from_exact_fields(fields: dict[str, Any]) -> Sample:
    """Raise `ValueError` unless every field is known and valid. Numbers may be text."""
    sample: Sample = msgspec.convert(fields, _STRICT_SAMPLE, strict=False)
    return sample


def _drop_zero_bitrate_picture(fields: dict[str, Any]) -> dict[str, Any]:
    """Drop a picture whose bitrate is 0, as players report it while nothing plays."""
    if fields.get("state", "playing") != "playing":
        for names in (("video",), ("high", "low")):
            streams = [fields.get(name) for name in names]
            if any(
                isinstance(stream, dict) and stream.get("bitrate_kbps") == 0 for stream in streams
            ):
                return {name: value for name, value in fields.items() if name not in names}
    return fields


def to_sample_error(error: msgspec.ValidationError) -> SampleError:
    """Split msgspec's message into field, reason and detail."""
    match = _MSGSPEC_MESSAGE.fullmatch(str(error))
    assert match is not None  # every part of the pattern is optional
    detail, field = match["detail"][:200], match["path"] or None
    if detail.startswith("Object missing required field"):
        field, detail = ".".join(filter(None, (field, detail.split("`")[1]))), "missing"
    elif field is None and (own := _FIELD_PREFIX.fullmatch(detail)):
        field, detail = own.groups()
    reason: RejectionReason = "invalid"
    if detail.startswith("missing"):
        reason = "missing"
    elif "of length <=" in detail or (field == "duration_s" and "<=" in detail):
        reason = "limit"
    return SampleError(reason, detail[0].lower() + detail[1:], field)
