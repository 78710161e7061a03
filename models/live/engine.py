"""The Python face of the live kernels: input buffers, a session's state, and the calls."""

import functools
import math
import struct
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

from ..coefficients import DEFAULT, Coefficients, CoefficientSet, Scope
from ..common import CODECS
from ..equations import multiscreen, p1203, perceive, pointcloud, qstar, tile
from ..outputs import SCORES, Loss
from ..records import dtype_of, records, struct_format
from . import cloud, state, video

BaseModel: TypeAlias = Literal["y", "p1203"]

STALL_HORIZON_S = 30.0

_NO_ZONES = records(state.ZoneSums, 0)
_ANY_VALUE = (0.0, math.inf)


class Window:
    """All that the kernels remember of a session. Its size is fixed by the window's length."""

    __slots__ = ("cloud", "seconds", "stalls", "totals", "zones")

    def __init__(self, window_s: int) -> None:
        self.totals = records(state.Totals, 1)
        self.seconds = records(state.Second, window_s)
        self.restart()

    def restart(self) -> None:
        """Empty the window and keep the session's totals: two scales of score do not mix."""
        totals: Any = self.totals
        totals["position_s"] = totals["last_stall_at_s"] = totals["frozen_s"] = 0.0
        totals["window_startup_s"] = 0.0
        totals["level"] = totals["pcpsnr"] = math.nan
        # One more, for a stall at the very start of the next second.
        self.stalls = records(state.Stalls, max(len(self.seconds), pointcloud.CLIP_S) + 1)
        self.cloud = records(state.CloudSecond, pointcloud.CLIP_S)
        self.zones = _NO_ZONES

    def track_zones(self) -> None:
        if self.zones is _NO_ZONES:
            self.zones = records(state.ZoneSums, (1 + len(self.seconds)) * perceive.ZONES)


class Engine:
    """Runs the kernels, for one thread. Fill the inputs with `put_*`, advance, then `read`.

    `put_*` and `read_*` take and give values in the order of the fields in `state`.
    """

    def __init__(
        self, coefficients: Coefficients, base: BaseModel, window_s: int, capacity: int
    ) -> None:
        """`capacity` is the most layers or GoFs that a sample can have."""
        desk: Any = records(state.Desk, 1)
        desk["settings"] = _settings(coefficients, window_s)
        layers: Any = records(state.Layer, capacity)
        gofs = records(state.Gof, capacity)

        self.put_interval = _writer(state.Interval, desk["interval"])
        self.put_scene = _writer(state.Scene, desk["scene"])
        self.viewing: tuple[float, ...] = ()
        self._put_viewing = _writer(state.Viewing, desk["scene"]["viewing"])
        self.put_layer = _Writers(state.Layer, layers)
        self.put_placing = _Writers(state.Placing, layers["placing"])
        self.put_gof = _Writers(state.Gof, gofs)
        self._read_result = _reader(state.Result, desk["out"]["result"])
        self._read_loss = _reader(Loss, desk["out"]["loss"])
        scores = desk["out"]["scores"].view(np.float64)
        self._scores = scores.data
        self.read_playout = _reader(state.Playout, desk["out"]["playout"])

        # Records travel as arrays of one: numba takes 2 µs to unpack a bare record.
        idle, bases = Window(window_s), _bases(coefficients, base)
        compiled_video = video.advance.compiled_for(
            desk, scores, bases, layers, idle.totals, idle.seconds, idle.stalls, idle.zones
        )
        compiled_cloud = cloud.advance.compiled_for(
            desk, scores, gofs, 0, 0.0, 0.0, 0.0, idle.totals, idle.cloud, idle.stalls
        )
        self._advance_video = functools.partial(compiled_video, desk, scores, bases, layers)
        self._advance_cloud = functools.partial(compiled_cloud, desk, scores, gofs)

    def put_viewing(self, viewing: tuple[float, ...]) -> None:
        self.viewing = viewing
        self._put_viewing(*viewing)

    def read(self) -> tuple[state.Result, Loss | None, dict[str, float]]:
        """Without a picture to score, there is no loss."""
        result = state.Result(*self._read_result())
        scores, values = {}, self._scores
        for place, name in _places_of(result.known_scores):
            scores[name] = values[place]
        if math.isnan(result.mos):
            return result, None, scores
        losses = self._read_loss()
        return result, Loss(*(losses if "remote" in scores else losses[:-1])), scores

    def advance_video(self, window: Window) -> None:
        self._advance_video(window.totals, window.seconds, window.stalls, window.zones)

    def advance_cloud(
        self, window: Window, gofs: int, seek_s: float, download_load: float, decode_load: float
    ) -> None:
        self._advance_cloud(
            gofs, seek_s, download_load, decode_load, window.totals, window.cloud, window.stalls
        )


@functools.cache
def _places_of(known: int) -> tuple[tuple[int, str], ...]:
    return tuple((place, name) for place, name in enumerate(SCORES) if known >> place & 1)


class _Writers(dict[int, Callable[..., None]]):
    """One for each record of an array, made when first used: most samples need one or two."""

    def __init__(self, layout: type, array: Any) -> None:
        self._layout, self._array = layout, array

    def __missing__(self, index: int) -> Callable[..., None]:
        return self.setdefault(index, _writer(self._layout, self._array[index : index + 1]))


def _writer(layout: type, record: Any) -> Callable[..., None]:
    return functools.partial(_struct(layout).pack_into, record.view(np.uint8).data, 0)


def _reader(layout: type, record: Any) -> Callable[[], tuple[Any, ...]]:
    return functools.partial(_struct(layout).unpack_from, record.view(np.uint8).data)


@functools.cache
def _struct(layout: type) -> struct.Struct:
    return struct.Struct(struct_format(layout))


def _fill(layout: type, rows: list[dict[str, Any]]) -> Any:
    dtype = dtype_of(layout)
    return np.array([tuple(row[name] for name in dtype.names or ()) for row in rows], dtype)


def _range(entry: CoefficientSet, name: str, lowest: str, highest: str) -> dict[str, float]:
    return dict(zip((lowest, highest), entry.ranges.get(name, _ANY_VALUE), strict=True))


def _settings(coefficients: Coefficients, window_s: int) -> Any:
    weights = coefficients.file("tile").sets[DEFAULT]
    screens = coefficients.file("multiscreen").sets["wr_psnr"]
    row = {
        "window_s": window_s,
        "stall_horizon_s": STALL_HORIZON_S,
        "tile": coefficients.get(tile.Weights),
        "qstar": coefficients.get(qstar.Coefficients),
        "perceive": coefficients.get(perceive.Coefficients),
        "pointcloud": coefficients.get(pointcloud.Coefficients),
        **{
            f"wr_{metric}": coefficients.get(multiscreen.Coefficients, f"wr_{metric}")
            for metric in multiscreen.METRICS
        },
        **_range(weights, "delay_s", "shortest_delay_s", "longest_delay_s"),
        **_range(weights, "share", "smallest_share", "largest_share"),
        **_range(screens, "angle_deg", "narrowest_deg", "widest_deg"),
    }
    return _fill(state.Settings, [row])


def _bases(coefficients: Coefficients, sphere_base: BaseModel) -> list[state.Base]:
    """One entry for each codec on flat video, then one for each on a sphere."""
    scopes: dict[Scope, BaseModel] = {"flat": "p1203", "sphere": sphere_base}
    rows = []
    for scope, model in scopes.items():
        file = coefficients.file(model, scope)
        for codec in CODECS:
            entry = file.sets.get(codec) or next(iter(file.sets.values()))
            rows.append(
                {
                    "y": coefficients.get(tile.YCoefficients, codec, scope),
                    "p1203": coefficients.get(p1203.Coefficients, codec, scope),
                    "use_p1203": model == "p1203",
                    "scale_by_share": file.scale_by_share,
                    "rated": codec in file.sets,
                    **_range(entry, "bitrate_kbps", "lowest_kbps", "highest_kbps"),
                    **_range(entry, "pixels", "fewest_pixels", "most_pixels"),
                    **_range(entry, "fps", "lowest_fps", "highest_fps"),
                }
            )
    bases: list[state.Base] = _fill(state.Base, rows)
    return bases
