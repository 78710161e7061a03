"""Least squares that frees only what the data can determine, and tests it on unseen content."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from ..common import Floats
from .agreement import agreement

Values: TypeAlias = dict[str, float]

ROWS_PER_COEFFICIENT = 3
MOST_FOLDS = 30

# A step of 1 multiplies a coefficient of fixed sign by e, and moves any other by its own size.
_FARTHEST_FACTOR = 1e6
_PRIOR_STEPS = 3.0  # a weak prior on the start: it settles directions in which the error is flat
_LEAST_NOISE = 0.01  # no ratings are more exact than this
_PROBE_STEP = 1e-4
_DIGITS = 6


@dataclass
class FitProblem:
    predict: Callable[[Values], Floats]  # for every row, not clamped to `scale`
    observed: Floats
    contents: Sequence[str]
    start: Values
    limits: Mapping[str, tuple[float, float]]
    free: Sequence[str]  # of two that the data cannot tell apart, the earlier is fitted
    held: dict[str, str] = field(default_factory=dict)  # why, for those of `free` that are not
    scale: tuple[float, float] = (1.0, 5.0)
    worth: Floats | None = None  # how many independent ratings each row counts as; otherwise 1
    least_step: float = 0.0  # for coefficients whose being near 0 says nothing of their size


class FitSolution(NamedTuple):
    values: Values
    fitted: list[str]
    held: dict[str, str]  # the reason for each
    accuracy: dict[str, float | None]


def solve(problem: FitProblem, step: Callable[[], object] = lambda: None) -> FitSolution:
    """Fit all rows, then repeat the whole procedure without each content. `step` marks progress."""
    observed, contents = problem.observed, list(dict.fromkeys(problem.contents))
    values, fitted, held, _ = fit_all(problem)

    def scored(values: Values) -> Floats:
        return np.clip(problem.predict(values), *problem.scale)

    predicted = None
    if len(contents) > 1:
        fold_of = deal(contents, MOST_FOLDS)
        folds = np.array([fold_of[content] for content in problem.contents])
        predicted = np.empty(len(observed))
        for fold in np.unique(folds):
            step()
            left_out = folds == fold
            predicted[left_out] = scored(_fit(problem, ~left_out)[0])[left_out]
    accuracy = figures(observed, predicted, scored(values), scored(problem.start), len(contents))
    return FitSolution(values, fitted, held, accuracy)


def figures(
    observed: Floats, unseen: Floats | None, trained: Floats, starting: Floats, contents: int
) -> dict[str, float | None]:
    """What a file records of a fit, from three predictions of each row."""
    accuracy: dict[str, float | None] = dict.fromkeys(("pcc", "srcc", "rmse"))
    if unseen is not None:
        accuracy = agreement(unseen, observed)._asdict()
    accuracy |= {
        "training_rmse": agreement(trained, observed).rmse,
        "starting_rmse": agreement(starting, observed).rmse,
        "rows": len(observed),
        "contents": contents,
    }
    return {name: value and round(value, 4) for name, value in accuracy.items()}


def fit_all(problem: FitProblem) -> FitSolution:
    """Fit all rows, and measure nothing."""
    return FitSolution(*_fit(problem, np.ones(len(problem.observed), bool)), {})


def deal(contents: Iterable[str], folds: int) -> dict[str, int]:
    """The fold of each content."""
    return {content: place % folds for place, content in enumerate(dict.fromkeys(contents))}


def _fit(problem: FitProblem, rows: NDArray[np.bool_]) -> tuple[Values, list[str], dict[str, str]]:
    held = dict(problem.held)
    wanted = [name for name in problem.free if name not in held]
    most = int(rows.sum()) // ROWS_PER_COEFFICIENT
    space = _ScaledCoefficients(problem, wanted, rows)
    steps = space.best(_LEAST_NOISE)
    error = space.errors(steps)
    noise = max(math.sqrt(error @ error / max(space.worth.sum() - len(wanted), 1)), _LEAST_NOISE)

    # A coefficient is determined if its standard error, given those before it, is under one step.
    # Either end will do: one that the fit drives to zero has no effect there, but had at the start.
    fitted: list[int] = []
    slopes = space.slopes(np.zeros(len(wanted))), space.slopes(steps)
    for place, name in enumerate(wanted):
        if max(_own_effect(slope, place, fitted) for slope in slopes) < noise:
            held[name] = "not determined by this data"
        elif len(fitted) >= most:
            held[name] = f"too few rows; each coefficient needs {ROWS_PER_COEFFICIENT}"
        else:
            fitted.append(place)
    space = _ScaledCoefficients(problem, [wanted[place] for place in fitted], rows)
    found = space.values(space.best(noise))
    rounded = {name: float(f"{found[name]:.{_DIGITS}g}") for name in space.names}
    return found | rounded, space.names, held


def _own_effect(slopes: Floats, place: int, others: list[int]) -> float:
    """How far a step moves the predictions in a way that the other coefficients cannot."""
    column, basis = slopes[:, place], slopes[:, others]
    if others:
        column = column - basis @ np.linalg.lstsq(basis, column, rcond=1e-7)[0]
    return float(np.linalg.norm(column))


class _ScaledCoefficients:
    """Coefficients as steps from their starting values, which differ by orders of magnitude."""

    def __init__(self, problem: FitProblem, names: list[str], rows: NDArray[np.bool_]) -> None:
        self.names, self._problem, self._rows = names, problem, rows
        self._start = np.array([problem.start[name] for name in names])
        self.worth = np.ones(int(rows.sum())) if problem.worth is None else problem.worth[rows]
        sizes = np.maximum(np.abs(self._start), problem.least_step)
        self._unit = np.where(sizes == 0, 1.0, sizes)
        self._limits = np.array([problem.limits[name] for name in names]).reshape(-1, 2).T
        self._by_factor = self._limits[0] * self._limits[1] > 0

    def values(self, steps: Floats) -> Values:
        moved = self._start + steps * self._unit
        moved[self._by_factor] = self._start[self._by_factor] * np.exp(steps[self._by_factor])
        moved = np.clip(moved, *self._limits)
        return self._problem.start | dict(zip(self.names, moved.tolist(), strict=True))

    def errors(self, steps: Floats) -> Floats:
        predicted = self._problem.predict(self.values(steps))[self._rows]
        observed = self._problem.observed[self._rows]
        # Clamping every row would leave no slope to follow from a start that is off the scale.
        exact = np.clip(predicted, *self._problem.scale) == observed
        return np.where(exact, 0.0, predicted - observed) * np.sqrt(self.worth)

    def slopes(self, steps: Floats) -> Floats:
        slopes = np.empty((int(self._rows.sum()), len(steps)))
        for place, probe in enumerate(np.eye(len(steps)) * _PROBE_STEP):
            change = self.errors(steps + probe) - self.errors(steps - probe)
            slopes[:, place] = change / (2 * _PROBE_STEP)
        return slopes

    def best(self, noise: float) -> Floats:
        if not self.names:
            return np.zeros(0)
        bounds = (self._limits - self._start) / self._unit
        factors = self._limits[:, self._by_factor] / self._start[self._by_factor]
        factors = np.clip(factors, 1 / _FARTHEST_FACTOR, _FARTHEST_FACTOR)
        bounds[:, self._by_factor] = np.sort(np.log(factors), axis=0)
        # SciPy sizes its first move by the starting point, so it cannot start from zero.
        result = least_squares(
            lambda x: np.concatenate((self.errors(x - 1), (x - 1) * noise / _PRIOR_STEPS)),
            np.ones(len(self.names)),
            bounds=np.where(np.abs(bounds) > 1e6, np.copysign(np.inf, bounds), bounds + 1),
            ftol=1e-7,
            max_nfev=200,
        )
        steps: Floats = result.x - 1
        return steps
