"""Fast access to numpy records for kernels that run as plain Python.

Reading a field of a `np.record` takes microseconds. These views read the same memory about ten
times as fast, so a session can change engines between two samples. Numbers come back as numpy's
own, which divide by zero as compiled code does.
"""

import functools
from typing import Any

import numpy as np

_WORD_BYTES = 8  # the size of every field: see `records.record_dtype`


def as_record_view(value: Any) -> Any:
    """Return a view of a record or of an array of records. Anything else is returned as it is."""
    if not isinstance(value, np.ndarray | np.void) or value.dtype.names is None:
        return value
    floats, integers = np.frombuffer(value, np.float64), np.frombuffer(value, np.int64)
    view_class = _record_view_class(value.dtype)
    if isinstance(value, np.void):
        return view_class(floats, integers, 0)
    return RecordArrayView(view_class, floats, integers, len(value))


class RecordView:
    """One record, which starts at word `_start` of a buffer. A subclass names its fields."""

    WORDS = 0

    def __init__(self, floats: Any, integers: Any, start: int) -> None:
        self._floats, self._integers, self._start = floats, integers, start

    def raw_words(self) -> Any:
        return self._integers[self._start : self._start + self.WORDS]


class RecordArrayView:
    """An array of records."""

    def __init__(self, view_class: type[RecordView], floats: Any, integers: Any, size: int) -> None:
        self._view_class, self._floats, self._integers = view_class, floats, integers
        self._indices = range(size)

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: int) -> RecordView:
        start = self._indices[index] * self._view_class.WORDS
        return self._view_class(self._floats, self._integers, start)

    def __setitem__(self, index: int, record: RecordView) -> None:
        self[index].raw_words()[:] = record.raw_words()


@functools.cache
def _record_view_class(dtype: np.dtype[Any]) -> type[RecordView]:
    fields = {
        name: _record_field_property(kind, offset // _WORD_BYTES)
        for name, (kind, offset, *_) in (dtype.fields or {}).items()
    }
    return type("RecordView", (RecordView,), {"WORDS": dtype.itemsize // _WORD_BYTES, **fields})


def _record_field_property(dtype: np.dtype[Any], word: int) -> property:
    if dtype.names:
        inner = _record_view_class(dtype)

        def get_record(view: RecordView) -> RecordView:
            return inner(view._floats, view._integers, view._start + word)

        def set_record(view: RecordView, record: RecordView) -> None:
            get_record(view).raw_words()[:] = record.raw_words()

        return property(get_record, set_record)
    if dtype.shape:
        end = word + dtype.shape[0]
        return property(lambda view: view._floats[view._start + word : view._start + end])

    def set_float(view: RecordView, value: float) -> None:
        view._floats[view._start + word] = value

    def set_integer(view: RecordView, value: int) -> None:
        view._integers[view._start + word] = value

    if dtype.kind == "f":
        return property(lambda view: view._floats[view._start + word], set_float)
    return property(lambda view: view._integers[view._start + word], set_integer)
