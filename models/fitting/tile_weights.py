"""Fit the tile weights: to ratings of high and low streams, or to viewport coverage."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ..coefficients import DEFAULT, CoefficientFile, coefficient_limits
from ..common import CODECS, Floats
from ..equations import tile
from ..errors import ModelError
from . import video
from .fitter import (
    CoefficientFitter,
    build_rating_fit_problem,
    hold_unvaried_coefficients,
    to_coefficient_set,
)
from .solver import FitProblem, FitSolution, Values


class HighLowStreamRating(NamedTuple):
    content: str
    high: video.RatedStream
    low: video.RatedStream
    share: float  # the part of the sphere that `high` covers
    delay_s: float
    mos: float


class ViewportCoverage(NamedTuple):
    source: str  # of the head movement
    share: float
    delay_s: float
    coverage: float  # the mean part of the viewport that lies inside the sharp tile


def fit_tile_weights_to_coverage(
    fitter: CoefficientFitter, rows: Sequence[ViewportCoverage]
) -> CoefficientFile:
    """Take ω to be the part of the viewport that is sharp."""
    sources, shares, delays, coverage = zip(*rows, strict=True)
    predict, start = (
        _viewport_weight_predictor(shares, delays),
        fitter.start.set_with_provenance("tile").values,
    )
    problem = FitProblem(
        predict, np.array(coverage), sources, start, coefficient_limits("tile"), scale=(0, 1)
    )
    problem.free, problem.held = ("w2", "w1", "w3"), _tile_weights_to_hold(shares, delays)
    method = "Viewport coverage, which is geometry and not ratings; a content is a source of gaze."
    model_a = fitter.solve("Model A", problem)
    return _build_tile_weights_file(
        fitter, problem, model_a, lambda _, weight: weight, shares, delays, method
    )


def fit_tile_weights_to_ratings(
    fitter: CoefficientFitter,
    rows: Sequence[HighLowStreamRating],
    base: video.BaseModel,
    refit_base: bool,
    scaled: bool,
) -> list[CoefficientFile]:
    """Return the file of weights, and the base model's file if `refit_base` asks for it.

    `scaled` scores the sharp tile as the whole sphere of the same density.
    """
    _, highs, lows, shares, delays, _ = zip(*rows, strict=True)
    streams = [*(map(video.RatedStream.as_whole_sphere, highs, shares) if scaled else highs), *lows]
    codecs = np.array([stream.codec for stream in streams])
    starts = {
        c: fitter.start.set_with_provenance(base, CODECS[c], "sphere") for c in set(codecs.tolist())
    }
    if refit_base and len(starts) > 1:
        raise ModelError("the base model is refitted for one codec at a time: split the table")
    score, weights = video.batch_scorer(base, streams), _viewport_weight_predictor(shares, delays)
    fixed = np.select([codecs == c for c in starts], [score(s.values) for s in starts.values()])

    def predict_blended_mos(values: Values, weight: Floats) -> Floats:
        high, low = np.split(score(values) if refit_base else fixed, 2)
        return _blend(weight, high, low)

    start = fitter.start.set_with_provenance("tile").values | starts[codecs[0]].values
    problem = build_rating_fit_problem(
        "tile", start, rows, lambda values: predict_blended_mos(values, weights(values))
    )
    problem.free, problem.held = ("w2", "w1", "w3"), _tile_weights_to_hold(shares, delays)
    if refit_base:
        problem.limits = coefficient_limits("tile") | coefficient_limits(base)
        problem.free = (*problem.free, *video.FREE[base])
        problem.held |= video.coefficients_to_hold(base, streams)
    method = f"Ratings of a sharp tile over a background, on the base model `{base}`."
    model_a = fitter.solve("Model A", problem)
    files = [
        _build_tile_weights_file(
            fitter, problem, model_a, predict_blended_mos, shares, delays, method
        )
    ]
    if refit_base and model_a:
        entry = to_coefficient_set(model_a, starts[codecs[0]], video.stream_input_columns(streams))
        file = fitter.build_file(base, "sphere", {CODECS[codecs[0]]: entry}, method)
        files.append(replace(file, scale_by_share=scaled))
    return files


_blend: Callable[..., Floats] = tile.blend_high_and_low_mos  # type: ignore[assignment]  # it works on arrays too


def _viewport_weight_predictor(
    shares: Sequence[float], delays: Sequence[float]
) -> Callable[[Values], Floats]:
    conditions, places = np.unique(np.array([shares, delays]).T, axis=0, return_inverse=True)
    distinct = conditions.tolist()

    def predict_sharp_tile_weights(values: Values) -> Floats:
        c = tile.TileWeights(*(values[name] for name in tile.TileWeights._fields))
        return np.array([tile.sharp_tile_weight(c, *pair) for pair in distinct])[places.ravel()]

    return predict_sharp_tile_weights


def _tile_weights_to_hold(shares: Sequence[float], delays: Sequence[float]) -> dict[str, str]:
    inputs = {"the tile's size": shares, "delay_s": delays}
    return hold_unvaried_coefficients(inputs, {"the tile's size": "w1", "delay_s": "w3"})


def _build_tile_weights_file(
    fitter: CoefficientFitter,
    problem: FitProblem,
    model_a: FitSolution | None,
    blended: Callable[[Values, Floats], Floats],
    shares: Sequence[float],
    delays: Sequence[float],
    method: str,
) -> CoefficientFile:
    """Add Model B's one weight to Model A's fit."""
    if model_a is None:
        return fitter.build_file("tile", "any", {}, method)
    constant = dataclasses.replace(problem, start=model_a.values, free=("wc",), held={})
    constant.predict = lambda values: blended(values, np.full(len(shares), values["wc"]))
    both = model_a
    if model_b := fitter.solve("Model B", constant):
        accuracy = model_a.accuracy | {"model_b_training_rmse": model_b.accuracy["training_rmse"]}
        both = FitSolution(model_b.values, [*model_a.fitted, "wc"], model_a.held, accuracy)
    inputs = {"delay_s": delays, "share": shares}
    entry = to_coefficient_set(both, fitter.start.set_with_provenance("tile"), inputs)
    return fitter.build_file("tile", "any", {DEFAULT: entry}, method)
