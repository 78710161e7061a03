"""Fit Li's model to ratings of streamed point clouds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coefficients import DEFAULT, CoefficientFile, limits
from ..common import Floats
from ..equations import pointcloud
from .fitter import Fitter, hold_unless_varied, to_coefficient_set
from .solver import FitProblem, Values


class PcpsnrRating(NamedTuple):
    """`stall_s` and `switch` are totals over a clip of `pointcloud.CLIP_S`."""

    content: str
    pcpsnr: float
    stall_s: float
    switch: float
    mos: float


def fit(fitter: Fitter, rows: Sequence[PcpsnrRating]) -> CoefficientFile:
    contents, pcpsnr, stall_s, switch, mos = zip(*rows, strict=True)
    start = fitter.start.entry("pointcloud")

    def predict(values: Values) -> Floats:
        c = pointcloud.Coefficients(**values)
        return np.array(
            [pointcloud.unclamped_score(c, r.pcpsnr, r.stall_s, r.switch) for r in rows]
        )

    problem = FitProblem(
        predict,
        np.array(mos),
        contents,
        start.values,
        limits("pointcloud"),
        ("constant", "pcpsnr", "stall", "switch"),
        hold_unless_varied("stall_s", stall_s, "stall")
        | hold_unless_varied("switch", switch, "switch"),
    )
    sets = {}
    if solution := fitter.solve("pointcloud", problem):
        inputs = {"pcpsnr": pcpsnr, "stall_s": stall_s, "switch": switch}
        sets[DEFAULT] = to_coefficient_set(solution, start, inputs)
    return fitter.file("pointcloud", "any", sets, "Ratings of 10 s clips.")
