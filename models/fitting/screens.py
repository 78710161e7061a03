"""Fit the multiscreen models: ratings from a distortion figure and the viewing setup."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..coefficients import CoefficientFile, CoefficientSet
from ..coefficients.displays import Screen
from ..common import Floats
from ..equations import multiscreen
from .fitter import (
    CoefficientFitter,
    build_rating_fit_problem,
    to_coefficient_set,
)
from .solver import Values


class MultiscreenRating(NamedTuple):
    content: str
    distortions: Mapping[str, float]  # by the names of METRICS
    width: float  # of the video across the viewing angle
    screen: Screen
    mos: float


def fit_multiscreen_models(
    fitter: CoefficientFitter, rows: Sequence[MultiscreenRating], upscaled: bool
) -> CoefficientFile:
    """Fit the WR+ and plain models of each metric, or its x model if it is `upscaled`."""
    sets = {}
    for metric in multiscreen.METRICS:
        if measured := [row for row in rows if metric in row.distortions]:
            for prefix in ("x_",) if upscaled else ("wr_", ""):
                if entry := _fit_model_for_metric(fitter, prefix, metric, measured):
                    sets[prefix + metric] = entry
    return fitter.build_file("multiscreen", "any", sets, "Ratings against distortion.")


def viewing_quality(width: float, screen: Screen) -> float:
    cycles = multiscreen.angular_resolution(width, screen.width, screen.angle_deg, screen.headset)
    return multiscreen.viewing_quality(screen.angle_deg, cycles)


def _fit_model_for_metric(
    fitter: CoefficientFitter, prefix: str, metric: str, rows: Sequence[MultiscreenRating]
) -> CoefficientSet | None:
    start = fitter.start.set_with_provenance("multiscreen", prefix + metric)
    conditions = [(r.distortions[metric], viewing_quality(r.width, r.screen)) for r in rows]

    def predict_ratings(values: Values) -> Floats:
        c = multiscreen.Coefficients(**values)
        return np.array([multiscreen.unclamped_mos(c, *pair) for pair in conditions])

    free = ["alpha", "beta"]
    inputs = {metric: [distortion for distortion, _ in conditions]}
    if prefix == "wr_":
        free += ["delta", "gamma"]
        inputs["angle_deg"] = [row.screen.angle_deg for row in rows]
    if start.values["epsilon"]:
        free += ["zeta", "epsilon"]
    problem = build_rating_fit_problem("multiscreen", start.values, rows, predict_ratings)
    problem.free = free
    solution = fitter.solve(prefix + metric, problem)
    return to_coefficient_set(solution, start, inputs) if solution else None
