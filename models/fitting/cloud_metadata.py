"""Fit the curves that score point clouds without PCPSNR: each to the rows that have its input."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coefficients import DEFAULT, CoefficientFile, limits
from ..common import Floats
from ..equations import cloud_metadata
from .fitter import Fitter, hold_unless_varied, merge_solutions, to_coefficient_set
from .solver import FitProblem, FitSolution, Values

# By input. The frame rate's power is shared, and comes from the first curve whose rows vary it.
CURVES = {
    "qp": ("qp_half", "qp_top", "qp_power", "qp_distance"),
    "frame_kbit": ("half_kbit", "bits_top", "bits_power", "bits_distance"),
    "points": ("half_points", "points_power"),
}


class CloudMetadataRating(NamedTuple):
    """An input that is unknown, or that says nothing for the codec, is NaN."""

    content: str
    qp: float
    frame_kbit: float
    points: float
    distance: float
    fps: float
    mos: float


def fit(fitter: Fitter, rows: Sequence[CloudMetadataRating]) -> CoefficientFile:
    start = fitter.start.entry("cloud_metadata")
    parts: dict[str, FitSolution] = {}
    for name in CURVES:
        having = [row for row in rows if not math.isnan(getattr(row, name))]
        if having and (
            part := _fit_curve(fitter, name, having, merge_solutions(start.values, parts))
        ):
            parts[name] = part
    sets = {}
    if parts:
        inputs = {
            name: _known_values(rows, name) for name in cloud_metadata.CloudRatedRanges._fields
        }
        sets[DEFAULT] = entry = to_coefficient_set(
            merge_solutions(start.values, parts), start, inputs
        )
        entry.ranges = start.ranges | entry.ranges  # a curve that is not fitted keeps its own
    return fitter.file("cloud_metadata", "any", sets, "Ratings of point clouds of one figure.")


def score(c: cloud_metadata.Coefficients, curve: str, row: CloudMetadataRating) -> float:
    if curve == "qp":
        quality = cloud_metadata.from_qp(c, row.qp, row.distance)
    elif curve == "frame_kbit":
        quality = cloud_metadata.from_bits(c, row.frame_kbit, row.distance)
    else:
        quality = cloud_metadata.from_points(c, row.points)
    return cloud_metadata.at_frame_rate(c, quality, row.fps)


def _fit_curve(
    fitter: Fitter, curve: str, rows: Sequence[CloudMetadataRating], so_far: FitSolution
) -> FitSolution | None:
    def predict(values: Values) -> Floats:
        c = cloud_metadata.Coefficients(**values)
        return np.array([score(c, curve, row) for row in rows])

    free = [*CURVES[curve], *{"fps_power"}.difference(so_far.fitted)]
    held = hold_unless_varied("fps", _known_values(rows, "fps") or [0.0], "fps_power")
    held |= hold_unless_varied(
        "distance", _known_values(rows, "distance") or [0.0], "qp_distance", "bits_distance"
    )
    problem = FitProblem(
        predict,
        np.array([row.mos for row in rows]),
        [row.content for row in rows],
        so_far.values,
        limits("cloud_metadata"),
        free,
        {name: why for name, why in held.items() if name in free},
    )
    return fitter.solve(curve, problem)


def _known_values(rows: Sequence[CloudMetadataRating], name: str) -> list[float]:
    return [value for row in rows if not math.isnan(value := getattr(row, name))]
