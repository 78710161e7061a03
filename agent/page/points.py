"""A chart's points, packed: 56 bytes each, where the estimates would take a kilobyte."""

import struct
from array import array
from math import nan
from typing import Any, get_args

from msgspec.structs import astuple

from vrqoe.collectors.sample import State

from ..estimate import CAUSES, Estimate

_FIELDS = ("state", "stall_s", "mos", "video_mos", *CAUSES)
_POINT = struct.Struct(f"=d{len(_FIELDS)}f")  # the time, and then the fields
_pack = _POINT.pack
_STATES: tuple[State, ...] = get_args(State)
_STATE_CODES = {state: float(code) for code, state in enumerate(_STATES)}
_UNSCORED = (nan,) * (2 + len(CAUSES))
_TREND_POINTS = 30

SIZE = _POINT.size


def pack(e: Estimate) -> bytes:
    loss = e.loss
    if loss is None:
        return _pack(e.ts, _STATE_CODES[e.state], e.stall_s, *_UNSCORED)
    video_mos = nan if e.video_mos is None else e.video_mos
    return _pack(e.ts, _STATE_CODES[e.state], e.stall_s, e.mos, video_mos, *astuple(loss))


def column(points: bytes | bytearray, field: str) -> "array[float]":
    if field == "ts":
        return array("d", points)[:: SIZE // 8]
    return array("f", points)[2 + _FIELDS.index(field) :: SIZE // 4]


def columns(points: bytes | bytearray) -> dict[str, list[Any]]:
    """A list for each field, for JSON. The encoder writes NaN as null."""
    numbers = {field: [round(x, 3) for x in column(points, field)] for field in ("ts", *_FIELDS)}
    return numbers | {"state": [_STATES[int(code)] for code in numbers["state"]]}


def trend(points: bytes | bytearray) -> list[float]:
    """A few values of MOS, for a sparkline. It ends on the last."""
    mos = column(points, "mos")
    return [round(x, 2) for x in mos[:: -(len(mos) // _TREND_POINTS + 1)][::-1]]
