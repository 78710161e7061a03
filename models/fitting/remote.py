"""Fit the model of remote rendering."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coefficients import DEFAULT, CoefficientFile, limits
from ..common import Floats
from ..equations import remote
from .fitter import Fitter, hold_unless_varied, to_coefficient_set
from .solver import FitProblem, Values

_COEFFICIENTS_BY_INPUT = {
    "bitrate_kbps": ("half_kbps", "bitrate_power"),
    "pixels": ("megapixels",),
    "fps": ("half_fps", "fps_power"),
    "latency_ms": ("half_delay_ms", "delay_power"),
}


class RemoteRating(NamedTuple):
    """An input that is unknown is NaN."""

    content: str
    bitrate_kbps: float
    pixels: float
    fps: float
    latency_ms: float
    mos: float


def fit(fitter: Fitter, rows: Sequence[RemoteRating]) -> CoefficientFile:
    start = fitter.start.entry("remote")

    def predict(values: Values) -> Floats:
        c = remote.Coefficients(**values)
        return np.array(
            [remote.quality(c, r.bitrate_kbps, r.pixels, r.fps, r.latency_ms) for r in rows]
        )

    inputs = {}
    held: dict[str, str] = {}
    for name, coefficients in _COEFFICIENTS_BY_INPUT.items():
        inputs[name] = [getattr(row, name) for row in rows if not math.isnan(getattr(row, name))]
        held |= hold_unless_varied(name, inputs[name] or [0.0], *coefficients)
    free = [name for names in _COEFFICIENTS_BY_INPUT.values() for name in names]
    observed, contents = np.array([row.mos for row in rows]), [row.content for row in rows]
    problem = FitProblem(predict, observed, contents, start.values, limits("remote"), free, held)
    sets = {}
    if solution := fitter.solve("remote", problem):
        sets[DEFAULT] = to_coefficient_set(solution, start, inputs)
    return fitter.file("remote", "any", sets, "Ratings of remotely rendered play.")
