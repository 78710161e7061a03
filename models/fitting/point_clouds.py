"""Fit the models of point clouds: Li's from PCPSNR, and our curves from metadata."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..coefficients import DEFAULT, CoefficientFile
from ..common import Floats
from ..equations import cloud_metadata, pointcloud
from .fitter import (
    CoefficientFitter,
    build_rating_fit_problem,
    hold_unvaried_coefficients,
    merge_solutions,
    non_nan_values,
    to_coefficient_set,
)
from .solver import FitSolution, Values

# By input. The frame rate's power is shared, and comes from the first curve whose rows vary it.
CURVES = {
    "qp": (
        *("qp_half", "qp_top", "qp_power", "qp_distance"),
        *("geometry_half", "geometry_power", "qp_assumed_distance", "qp_close_up"),
    ),
    "frame_kbit": ("half_kbit", "bits_top", "bits_power", "bits_distance"),
    "points": ("half_points", "points_power"),
}
_STILL_WEIGHT = 0.7  # of a row without a frame rate, since the agent scores clouds that move
_COEFFICIENTS_BY_INPUT = {
    "fps": "fps_power",
    "distance": "qp_distance qp_close_up bits_distance",
    "geometry_qp": "geometry_half geometry_power",
}


class PcpsnrRating(NamedTuple):
    """`stall_s` and `switch` are totals over a clip of `pointcloud.CLIP_S`."""

    content: str
    pcpsnr: float
    stall_s: float
    switch: float
    mos: float


def fit_pcpsnr_model(fitter: CoefficientFitter, rows: Sequence[PcpsnrRating]) -> CoefficientFile:
    def predict_ratings(values: Values) -> Floats:
        c, score = pointcloud.Coefficients(**values), pointcloud.unclamped_mos
        return np.array([score(c, row.pcpsnr, row.stall_s, row.switch) for row in rows])

    inputs = {name: non_nan_values(rows, name) for name in ("pcpsnr", "stall_s", "switch")}
    problem = build_rating_fit_problem(
        "pointcloud", fitter.start.set_with_provenance("pointcloud").values, rows, predict_ratings
    )
    problem.free = "constant", "pcpsnr", "stall", "switch"
    problem.held = hold_unvaried_coefficients(inputs, {"stall_s": "stall", "switch": "switch"})
    return fitter.fit_single_set("pointcloud", problem, inputs, "Ratings of 10 s clips.")


class PointCloudMetadataRating(NamedTuple):
    """An input that is unknown, or that says nothing for the codec, is NaN."""

    content: str
    qp: float
    geometry_qp: float
    frame_kbit: float
    points: float
    distance: float
    fps: float
    mos: float
    study: str = ""  # the name of its file
    kept_share: float = 1.0  # of the picture's score above 1, after a logged session's stalls


def fit_metadata_curves(
    fitter: CoefficientFitter, rows: Sequence[PointCloudMetadataRating]
) -> CoefficientFile:
    """Fit each curve to the rows that have its input."""
    start = fitter.start.set_with_provenance("cloud_metadata")
    parts: dict[str, FitSolution] = {}
    for name in CURVES:
        having = [row for row in rows if not math.isnan(getattr(row, name))]
        so_far = merge_solutions(start.values, parts)
        if having and (part := _fit_curve(fitter, name, having, so_far)):
            parts[name] = part
    inputs = {
        name: non_nan_values(rows, name) for name in cloud_metadata.PointCloudRatedRanges._fields
    }
    entry = to_coefficient_set(merge_solutions(start.values, parts), start, inputs)
    entry.ranges = start.ranges | entry.ranges  # a curve that is not fitted keeps its own
    sets = {DEFAULT: entry} if parts else {}
    return fitter.build_file("cloud_metadata", "any", sets, "Ratings of single point clouds.")


def predict_cloud_mos(
    c: cloud_metadata.Coefficients, curve: str, row: PointCloudMetadataRating
) -> float:
    if curve == "qp":
        quality = cloud_metadata.cloud_mos_from_qp(c, row.qp, row.geometry_qp, row.distance)
    elif curve == "frame_kbit":
        quality = cloud_metadata.cloud_mos_from_bits(c, row.frame_kbit, row.distance)
    else:
        quality = cloud_metadata.cloud_mos_from_points(c, row.points)
    return cloud_metadata.lower_mos_for_frame_rate(c, quality, row.fps)


def _fit_curve(
    fitter: CoefficientFitter,
    curve: str,
    rows: Sequence[PointCloudMetadataRating],
    so_far: FitSolution,
) -> FitSolution | None:
    # Many contents share each condition, which need be scored only once.
    inputs_of = attrgetter(curve, "geometry_qp", "distance", "fps")
    keys = [repr(inputs_of(row)) for row in rows]
    _, firsts, condition = np.unique(keys, return_index=True, return_inverse=True)
    kept_share = np.array([row.kept_share for row in rows])

    def predict_ratings(values: Values) -> Floats:
        c = cloud_metadata.Coefficients(**values)
        scores = np.array([predict_cloud_mos(c, curve, rows[first]) for first in firsts])
        return np.asarray(1 + kept_share * (scores[condition] - 1))

    problem = build_rating_fit_problem("cloud_metadata", so_far.values, rows, predict_ratings)
    problem.free = [*CURVES[curve], *{"fps_power"}.difference(so_far.fitted)]
    if curve == "qp" and len({row.study for row in rows}) > 1:
        problem.studies = [row.study for row in rows]  # a grid of two QPs makes very many rows
        problem.weights = np.array([_STILL_WEIGHT if math.isnan(r.fps) else 1.0 for r in rows])
    inputs = {name: non_nan_values(rows, name) for name in _COEFFICIENTS_BY_INPUT}
    held = hold_unvaried_coefficients(inputs, _COEFFICIENTS_BY_INPUT)
    if len(inputs["distance"]) in (0, len(rows)):
        held["qp_assumed_distance"] = "it needs rows both with and without a distance"
    problem.held = {name: why for name, why in held.items() if name in problem.free}
    return fitter.solve(curve, problem)
