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

POINT_BYTES = _POINT.size
MAX_LATENESS_S = 10.0  # a sample that is older than this, against the last, is on another clock


def pack_chart_point(e: Estimate, ts: float) -> bytes:
    loss = e.loss
    if loss is None or e.mos is None:
        return _pack(ts, _STATE_CODES[e.state], e.stall_s, *_UNSCORED)
    video_mos = nan if e.video_mos is None else e.video_mos
    error = nan if e.mos_error is None else e.mos_error
    return _pack(ts, _STATE_CODES[e.state], e.stall_s, e.mos, video_mos, error, *astuple(loss))


def read_chart_column(points: bytes | bytearray, field: str) -> "array[float]":
    if field == "ts":
        return array("d", points)[:: POINT_BYTES // 8]
    return array("f", points)[2 + FIELDS.index(field) :: POINT_BYTES // 4]


def select_chart_points(points: bytes | bytearray, indices: Iterable[int]) -> bytearray:
    return bytearray().join([points[i * POINT_BYTES : (i + 1) * POINT_BYTES] for i in indices])


def chart_json_columns(points: bytes | bytearray) -> dict[str, list[Any]]:
    """Return a list for each field, for JSON. The encoder writes NaN as null."""
    numbers = {
        name: [round(x, 3) for x in read_chart_column(points, name)] for name in ("ts", *FIELDS)
    }
    return numbers | {"state": [STATES[int(code)] for code in numbers["state"]]}


def sparkline_mos(points: bytes | bytearray) -> list[float]:
    """Return a few values of MOS, ending with the last, for a sparkline."""
    mos = read_chart_column(points, "mos")
    return [round(x, 2) for x in mos[:: -(len(mos) // _TREND_POINTS + 1)][::-1]]
