"""Fit the two base models, P.1203's video score and the Y-model, to ratings of single streams."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ..coefficients import CoefficientFile, Scope
from ..common import CODECS, SPHERE_PIXELS, Floats
from ..equations import p1203, tile
from ..jit import JitKernel, kernel
from .fitter import (
    CoefficientFitter,
    build_rating_fit_problem,
    hold_unvaried_coefficients,
    to_coefficient_set,
)
from .solver import Values

BaseModel: TypeAlias = Literal["y", "p1203"]

# a1 to a3 are left out: q2 and q3 can make any change in a1 and a2, and nearly any in a3.
FREE = {
    "y": ("v2", "v6", "v1", "v4", "v3", "v7", "v5"),
    "p1203": ("q1", "q2", "u1", "q3", "u2", "t1", "t2", "t3", "a4"),
}
_COEFFICIENTS_BY_INPUT = {
    "y": {"bitrate_kbps": "v1 v6", "pixels": "v4 v5", "fps": "v3 v7"},
    "p1203": {"bitrate_kbps": "q2 q3 a4"},
}


class RatedStream(NamedTuple):
    """A whole picture, as a base model takes it."""

    codec: int  # a position in CODECS
    bitrate_kbps: float
    pixels: float
    fps: float
    display_pixels: float = SPHERE_PIXELS
    handheld: bool = False

    def as_whole_sphere(self, share: float) -> "RatedStream":
        """Return the whole sphere that has the density of this `share` of one."""
        return self._replace(bitrate_kbps=self.bitrate_kbps / share, pixels=self.pixels / share)


class StreamRating(NamedTuple):
    content: str
    stream: RatedStream
    mos: float


def fit_base_video_model(
    fitter: CoefficientFitter, model: BaseModel, scope: Scope, rows: Sequence[StreamRating]
) -> CoefficientFile:
    """Fit one set of coefficients for each codec in `rows`."""
    sets = {}
    for codec in dict.fromkeys(row.stream.codec for row in rows):
        name, own = CODECS[codec], [row for row in rows if row.stream.codec == codec]
        start, streams = (
            fitter.start.set_with_provenance(model, name, scope),
            [row.stream for row in own],
        )
        problem = build_rating_fit_problem(model, start.values, own, batch_scorer(model, streams))
        problem.free, problem.held = FREE[model], coefficients_to_hold(model, streams)
        if solution := fitter.solve(name, problem):
            sets[name] = to_coefficient_set(solution, start, stream_input_columns(streams))
    return fitter.build_file(model, scope, sets, "Ratings of single streams.")


def stream_input_columns(streams: Sequence[RatedStream]) -> dict[str, Sequence[float]]:
    """Return the values of each input whose rated range a coefficient file records."""
    return {n: [getattr(s, n) for s in streams] for n in ("bitrate_kbps", "pixels", "fps")}


def coefficients_to_hold(model: BaseModel, streams: Sequence[RatedStream]) -> dict[str, str]:
    return hold_unvaried_coefficients(stream_input_columns(streams), _COEFFICIENTS_BY_INPUT[model])


def batch_scorer(model: BaseModel, streams: Sequence[RatedStream]) -> Callable[[Values], Floats]:
    """Return a compiled function from coefficients, extra ones ignored, to all the scores."""
    layout, scores = _COMPILED[model]
    table = np.array(streams, dtype=float)
    compiled = scores.compile_for_arguments(layout(*[1.0] * len(layout._fields)), table)
    return lambda values: compiled(layout(*[float(values[f]) for f in layout._fields]), table)


@kernel
def _y_model_scores(c: tile.YModelCoefficients, streams: Floats) -> Floats:
    scores = np.empty(len(streams))
    for row in range(len(streams)):
        _, kbps, pixels, fps, _, _ = streams[row]
        scores[row] = tile.y_model_mos(c, kbps, pixels, fps)
    return scores


@kernel
def _p1203_scores(c: p1203.Coefficients, streams: Floats) -> Floats:
    scores = np.empty(len(streams))
    for row in range(len(streams)):
        codec, kbps, pixels, fps, display, handheld = streams[row]
        scores[row] = p1203.video_score(c, kbps, pixels, fps, display, int(codec), handheld > 0)
    return scores


_COMPILED: dict[str, tuple[Any, JitKernel[..., Floats]]] = {
    "y": (tile.YModelCoefficients, _y_model_scores),
    "p1203": (p1203.Coefficients, _p1203_scores),
}
