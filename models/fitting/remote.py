"""Fit the model of remote rendering."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coefficients import CoefficientFile
from ..common import Floats
from ..equations import remote
from .fitter import (
    CoefficientFitter,
    build_rating_fit_problem,
    hold_unvaried_coefficients,
    non_nan_values,
)
from .solver import Values

_COEFFICIENTS_BY_INPUT = {
    "bitrate_kbps": "half_kbps bitrate_power",
    "pixels": "megapixels",
    "fps": "half_fps fps_power",
    "latency_ms": "half_delay_ms delay_power",
}


class RemoteRenderingRating(NamedTuple):
    """An input that is unknown is NaN."""

    content: str
    bitrate_kbps: float
    pixels: float
    fps: float
    latency_ms: float
    mos: float
    kept_share: float = 1.0  # of the picture's score above 1, after a logged session's stalls


def predict_remote_rating(c: remote.Coefficients, row: RemoteRenderingRating) -> float:
    quality = remote.remote_rendering_mos(c, row.bitrate_kbps, row.pixels, row.fps, row.latency_ms)
    return 1 + row.kept_share * (quality - 1)


def fit_remote_rendering_model(
    fitter: CoefficientFitter, rows: Sequence[RemoteRenderingRating]
) -> CoefficientFile:
    def predict_ratings(values: Values) -> Floats:
        c = remote.Coefficients(**values)
        return np.array([predict_remote_rating(c, row) for row in rows])

    inputs = {name: non_nan_values(rows, name) for name in _COEFFICIENTS_BY_INPUT}
    problem = build_rating_fit_problem(
        "remote", fitter.start.set_with_provenance("remote").values, rows, predict_ratings
    )
    problem.free = " ".join(_COEFFICIENTS_BY_INPUT.values()).split()
    problem.held = hold_unvaried_coefficients(inputs, _COEFFICIENTS_BY_INPUT)
    return fitter.fit_single_set("remote", problem, inputs, "Ratings of remotely rendered play.")
