"""Fit the model of remote rendering."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coefficients import CoefficientFile
from ..common import Floats
from ..equations import remote
from .fitter import Fitter, hold_unless_varied, known_values, rating_problem
from .solver import Values

_COEFFICIENTS_BY_INPUT = {
    "bitrate_kbps": "half_kbps bitrate_power",
    "pixels": "megapixels",
    "fps": "half_fps fps_power",
    "latency_ms": "half_delay_ms delay_power",
}


class RemoteRating(NamedTuple):
    """An input that is unknown is NaN."""

    content: str
    bitrate_kbps: float
    pixels: float
    fps: float
    latency_ms: float
    mos: float
    kept_share: float = 1.0  # of the picture's score above 1, after a logged session's stalls


def score(c: remote.Coefficients, row: RemoteRating) -> float:
    quality = remote.quality(c, row.bitrate_kbps, row.pixels, row.fps, row.latency_ms)
    return 1 + row.kept_share * (quality - 1)


def fit(fitter: Fitter, rows: Sequence[RemoteRating]) -> CoefficientFile:
    def predict(values: Values) -> Floats:
        c = remote.Coefficients(**values)
        return np.array([score(c, row) for row in rows])

    inputs = {name: known_values(rows, name) for name in _COEFFICIENTS_BY_INPUT}
    problem = rating_problem("remote", fitter.start.entry("remote").values, rows, predict)
    problem.free = " ".join(_COEFFICIENTS_BY_INPUT.values()).split()
    problem.held = hold_unless_varied(inputs, _COEFFICIENTS_BY_INPUT)
    return fitter.fit_single_set("remote", problem, inputs, "Ratings of remotely rendered play.")
