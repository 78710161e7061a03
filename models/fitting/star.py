"""Fit the two models of size, frame rate and quantiser: Q-STAR+ to ratings, R-STAR to bitrates."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ..coefficients import DEFAULT, CoefficientFile, coefficient_limits
from ..common import Floats
from ..equations import qstar, rstar
from .fitter import (
    CoefficientFitter,
    hold_unvaried_coefficients,
)
from .solver import FitProblem, Values

# size_offset is left out: any change in it can be made with αs and size_per_qp.
_QSTAR_FREE = ("alpha_q", "alpha_s", "alpha_t", "beta_q", "beta_s", "beta_t", "size_per_qp")
_MATRIX = tuple(f"{row}_{term}" for term in ("constant", "dfd", "motion", "gabor") for row in "qst")


class MeasuredEncoding(NamedTuple):
    content: str
    qp: float
    pixels: float
    fps: float
    measured: float  # the MOS, or the bitrate in kbit/s


def fit_qstar_quality_model(
    fitter: CoefficientFitter,
    rows: Sequence[MeasuredEncoding],
    full_pixels: float,
    features: Mapping[str, qstar.ContentFeatures],
) -> CoefficientFile:
    """Fit Q-STAR+, with ratings and predictions relative to their content's best encoding."""
    contents, qps, pixels, rates, mos = zip(*rows, strict=True)
    start = fitter.start.set_with_provenance("qstar")

    def predict_qstar_quality(values: Values) -> Floats:
        c = qstar.Coefficients(**values)
        alphas = {
            name: qstar.content_sensitivities(c, features.get(name)) for name in set(contents)
        }
        return np.array(
            [
                qstar.relative_quality(c, *alphas[r.content], r.qp, r.pixels / full_pixels, r.fps)
                for r in rows
            ]
        )

    # Ratios are capped at 1, so several encodings can be best: their mean is the steadier anchor.
    groups, expected = (
        np.unique(contents, return_inverse=True)[1],
        predict_qstar_quality(start.values),
    )
    highest = np.zeros(groups.max() + 1)
    np.maximum.at(highest, groups, expected)
    best = expected == highest[groups]

    def relative_to_best_encoding(scores: Floats) -> Floats:
        anchors = np.bincount(groups, scores * best) / np.bincount(groups, best)
        return np.asarray(scores / anchors[groups])

    known = [name in features for name in contents]
    problem = FitProblem(
        lambda values: relative_to_best_encoding(predict_qstar_quality(values)),
        relative_to_best_encoding(np.array(mos)),
        contents,
        start.values,
        coefficient_limits("qstar"),
        (*(_MATRIX if any(known) else ()), *_QSTAR_FREE[3 if all(known) else 0 :]),
        scale=(0.0, math.inf),
    )
    method = "Ratings, relative to each content's best encoding."
    inputs = {"qp": qps, "pixels": pixels, "fps": rates}
    return fitter.fit_single_set("qstar", problem, inputs, method)


def fit_rstar_bitrate_model(
    fitter: CoefficientFitter, rows: Sequence[MeasuredEncoding], full_pixels: float
) -> CoefficientFile:
    """Fit R-STAR to the logarithms of the bitrates, which span orders of magnitude."""
    contents, qps, pixels, rates, kbps = zip(*rows, strict=True)
    known = fitter.start.merged_file("rstar").sets
    means = {
        f: round(fmean(s.values[f] for s in known.values()), 3) for f in coefficient_limits("rstar")
    }
    start = known[DEFAULT].values if DEFAULT in known else means

    def predict_log_kbps(values: Values) -> Floats:
        c = rstar.Coefficients(**values)
        return np.log(
            [rstar.predict_bitrate_kbps(c, r.qp, r.pixels / full_pixels, r.fps) for r in rows]
        )

    problem = FitProblem(
        predict_log_kbps, np.log(kbps), contents, start, coefficient_limits("rstar")
    )
    problem.free, problem.scale = ("max_kbps", "a", "c", "b"), (-math.inf, math.inf)
    varied = {"qp": list(map(qstar.quantiser_step, qps)), "fps": rates, "the frame size": pixels}
    problem.held = hold_unvaried_coefficients(
        varied, {"qp": "a", "fps": "b", "the frame size": "c"}
    )
    method = f"Natural logarithms of bitrates; the full frame has {full_pixels:.0f} pixels."
    inputs = {"qp": qps, "pixels": pixels, "fps": rates}
    return fitter.fit_single_set("rstar", problem, inputs, method)
