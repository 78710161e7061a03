"""Packed numpy records, declared as annotated classes so that kernels use their fields by name."""

from typing import Any, NewType, TypeVar, get_type_hints

import numpy as np

from .outputs import CAUSES

T = TypeVar("T")

ByCause = NewType("ByCause", list[float])

# Eight bytes each, since numpy does not align a nested record after a shorter field.
_SCALARS: dict[Any, Any] = {float: "f8", int: "i8", bool: "i8", ByCause: ("f8", len(CAUSES))}
_dtypes: dict[type, np.dtype[Any]] = {}


def record_dtype(layout: type) -> np.dtype[Any]:
    if layout not in _dtypes:
        fields = [
            (name, _SCALARS.get(kind) or record_dtype(kind))
            for name, kind in get_type_hints(layout).items()
        ]
        # np.record gives attribute access when the kernels run as plain Python.
        _dtypes[layout] = np.dtype((np.record, np.dtype(fields, align=True)), align=True)
    return _dtypes[layout]


def zeroed_record_array(layout: type[T], count: int) -> list[T]:
    """Return a zeroed array of records. It is typed as a list, which is how the kernels use it."""
    dtype = record_dtype(layout)
    # `np.zeros` would give up the interpreter's lock, and a busy agent waits long to get it back.
    array: Any = np.ndarray(count, dtype, bytearray(count * dtype.itemsize))
    return array  # type: ignore[no-any-return]


def struct_format(layout: type) -> str:
    """Return the `struct` format of a record's own fields. Packing is faster than assignment.

    Nested records are left out, so they must come last.
    """
    codes = {float: "d", int: "q", bool: "q"}
    return "".join(codes.get(kind, "") for kind in get_type_hints(layout).values())
