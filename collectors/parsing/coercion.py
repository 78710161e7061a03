"""Bring values as people write them into the types that a struct declares."""

import functools
import math
import re
from collections.abc import Callable
from typing import Any, TypeAlias

from msgspec import inspect

from ..errors import SampleError

# It is called with the path, the name, and the names that are known there.
UnknownFieldHandler: TypeAlias = Callable[[str, str, tuple[str, ...]], None]

_NUMBER = re.compile(r"[+-]?(\d{1,30}(\.\d*)?|\.\d+)([eE][+-]?\d{1,3})?")
_TRUTH_BY_WORD = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_type_info = functools.cache(inspect.type_info)


def coerce_to_type(value: Any, kind: Any, unknown: UnknownFieldHandler) -> Any:
    """Return `value` ready for `msgspec.convert`, which refuses what could not be coerced."""
    return _coerce_value(value, _type_info(kind), "", unknown)


def _coerce_value(value: Any, kind: inspect.Type, path: str, unknown: UnknownFieldHandler) -> Any:
    if isinstance(kind, inspect.UnionType):
        structs = [option for option in kind.types if isinstance(option, inspect.StructType)]
        kind = structs[0] if structs and isinstance(value, dict) else kind.types[0]
    if isinstance(kind, inspect.StructType) and isinstance(value, dict):
        return _coerce_struct(value, kind, path, unknown)
    if isinstance(kind, inspect.CollectionType) and isinstance(value, list):
        return [
            _coerce_value(item, kind.item_type, f"{path[:-1]}[{place}].", unknown)
            for place, item in enumerate(value)
        ]
    if isinstance(kind, inspect.DictType) and isinstance(value, dict):
        return {
            key: _coerce_value(item, kind.value_type, f"{path}{key}.", unknown)
            for key, item in value.items()
        }
    return _coerce_scalar(value, kind, path[:-1])


def _coerce_struct(
    value: dict[str, Any], kind: inspect.StructType, path: str, unknown: UnknownFieldHandler
) -> dict[str, Any]:
    fields = {field.name: field.type for field in kind.fields}
    coerced = {}
    for key, item in value.items():
        name = key.strip().lower()
        if name not in fields or key.endswith("Bps"):  # `bitrate_kBps` is in bytes
            unknown(path, key, tuple(fields))
        elif item is not None and item != "":
            coerced[name] = _coerce_value(item, fields[name], f"{path}{name}.", unknown)
    return coerced


def _coerce_scalar(value: Any, kind: inspect.Type, field: str) -> Any:
    if isinstance(value, str) and not value.isascii():
        value = value.encode(errors="replace").decode()  # JSON can hold half a surrogate pair
    if isinstance(kind, inspect.FloatType | inspect.IntType):
        return _parse_number(value, isinstance(kind, inspect.IntType), field)
    if isinstance(kind, inspect.LiteralType) and type(value) in (str, int, float):
        wanted = str(value).strip().lower().removesuffix(".0")  # a spreadsheet's 360.0
        for option in kind.values:
            if str(option) == wanted:
                return option
        options = ", ".join(map(str, kind.values))
        raise SampleError("invalid", f"{wanted[:40]!r} is not one of {options}", field)
    if isinstance(kind, inspect.StrType) and type(value) is int:
        return str(value)
    if isinstance(kind, inspect.BoolType) and isinstance(value, str):
        return _TRUTH_BY_WORD.get(value.strip().lower(), value)
    return value


def _parse_number(value: Any, whole: bool, field: str) -> Any:
    if isinstance(value, str) and _NUMBER.fullmatch(text := value.strip()):
        value = int(text) if text.lstrip("+-").isdecimal() else float(text)
    unusable = isinstance(value, str) or (type(value) is float and not math.isfinite(value))
    if unusable and field:  # a bare value has no field to blame, and is left to the caller
        raise SampleError("invalid", f"{str(value)[:40]!r} is not a number", field)
    return int(value) if whole and type(value) is float and value.is_integer() else value
