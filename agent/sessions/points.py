"""A chart's points, packed: 64 bytes each, where the estimates would take a kilobyte."""

import struct
from array import array
from collections.abc import Iterable
from math import nan
from typing import Any, get_args

from msgspec.structs import astuple

from vrqoe.collectors.sample import State

from ..estimate import CAUSES, Estimate

FIELDS = ("state", "stall_s", "mos", "video_mos", "mos_error", *CAUSES)
_POINT = struct.Struct(f"d{len(FIELDS)}f0d")  # the time, the fields, and padding to a whole double
_pack = _POINT.pack
STATES: tuple[State, ...] = get_args(State)
_STATE_CODES = {state: float(code) for code, state in enumerate(STATES)}
_UNSCORED = (nan,) * (3 + len(CAUSES))
_TREND_POINTS = 30

SIZE = _POINT.size
LATE_S = 10.0  # a sample that is older than this, against the last, is on another clock


def pack(e: Estimate, ts: float) -> bytes:
    loss = e.loss
    if loss is None or e.mos is None:
        return _pack(ts, _STATE_CODES[e.state], e.stall_s, *_UNSCORED)
    video_mos = nan if e.video_mos is None else e.video_mos
    error = nan if e.mos_error is None else e.mos_error
    return _pack(ts, _STATE_CODES[e.state], e.stall_s, e.mos, video_mos, error, *astuple(loss))


def column(points: bytes | bytearray, field: str) -> "array[float]":
    if field == "ts":
        return array("d", points)[:: SIZE // 8]
    return array("f", points)[2 + FIELDS.index(field) :: SIZE // 4]


def chosen(points: bytes | bytearray, indices: Iterable[int]) -> bytearray:
    return bytearray().join([points[i * SIZE : (i + 1) * SIZE] for i in indices])


def columns(points: bytes | bytearray) -> dict[str, list[Any]]:
    """A list for each field, for JSON. The encoder writes NaN as null."""
    numbers = {field: [round(x, 3) for x in column(points, field)] for field in ("ts", *FIELDS)}
    return numbers | {"state": [STATES[int(code)] for code in numbers["state"]]}


def trend(points: bytes | bytearray) -> list[float]:
    """A few values of MOS, for a sparkline. It ends on the last."""
    mos = column(points, "mos")
    return [round(x, 2) for x in mos[:: -(len(mos) // _TREND_POINTS + 1)][::-1]]
