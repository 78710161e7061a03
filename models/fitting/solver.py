"""Least squares that frees only what the data can determine, and tests it on unseen content."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import least_squares

from ..common import Floats
from .agreement import measure_prediction_accuracy

Values: TypeAlias = dict[str, float]
Predictor: TypeAlias = Callable[[Values], Floats]  # from coefficients to a score for each row

ROWS_PER_COEFFICIENT = 3
MAX_FOLDS = 30

# A step of 1 multiplies a coefficient of fixed sign by e, and moves any other by its own size.
_MAX_FACTOR = 1e6
_PRIOR_STEPS = 3.0  # a weak prior on the start: it settles directions in which the error is flat
_MIN_NOISE = 0.01  # no ratings are more exact than this
_PROBE_STEP = 1e-4
_DIGITS = 6
_STUDY_WEIGHT = 100  # independent ratings: a study's rows share its viewers, screen and scenes


@dataclass
class FitProblem:
    predict: Predictor  # not clamped to `scale`
    observed: Floats
    contents: Sequence[str]
    start: Values
    limits: Mapping[str, tuple[float, float]]
    free: Sequence[str] = ()  # of two that the data cannot tell apart, the earlier is fitted
    held: dict[str, str] = field(default_factory=dict)  # why, for those of `free` that are not
    scale: tuple[float, float] = (1.0, 5.0)
    weights: Floats | None = None  # how many independent ratings each row counts as; otherwise 1
    min_step: float = 0.0  # for coefficients whose being near 0 says nothing of their size
    studies: Sequence[str] = ()  # each row's, where studies are to weigh the same


class FitSolution(NamedTuple):
    values: Values
    fitted: list[str]
    held: dict[str, str]  # the reason for each
    accuracy: dict[str, float | None]


def fit_and_cross_validate(
    problem: FitProblem, step: Callable[[], object] = lambda: None
) -> FitSolution:
    """Fit all rows, then repeat the whole procedure without each content. `step` marks progress."""
    observed, contents = problem.observed, list(dict.fromkeys(problem.contents))
    values, fitted, held, _ = fit_without_validation(problem)

    def clipped_predictions(values: Values) -> Floats:
        return np.clip(problem.predict(values), *problem.scale)

    predicted = None
    if len(contents) > 1:
        fold_of = assign_folds(contents, MAX_FOLDS)
        folds = np.array([fold_of[content] for content in problem.contents])
        predicted = np.empty(len(observed))
        for fold in np.unique(folds):
            step()
            left_out = folds == fold
            predicted[left_out] = clipped_predictions(
                fit_without_validation(problem, ~left_out).values
            )[left_out]
    trained, starting = clipped_predictions(values), clipped_predictions(problem.start)
    accuracy = accuracy_figures(observed, predicted, trained, starting, len(contents))
    for study in dict.fromkeys(problem.studies):
        own = np.array(problem.studies) == study
        unseen = None if predicted is None else predicted[own]
        count = len(set(np.array(problem.contents)[own]))
        figures = accuracy_figures(observed[own], unseen, trained[own], starting[own], count)
        accuracy |= {f"{study}.{name}": value for name, value in figures.items()}
    return FitSolution(values, fitted, held, accuracy)


def accuracy_figures(
    observed: Floats, unseen: Floats | None, trained: Floats, starting: Floats, contents: int
) -> dict[str, float | None]:
    """Return a file's `accuracy`, from each row's left-out, fitted and starting prediction."""
    accuracy: dict[str, float | None] = dict.fromkeys(("pcc", "srcc", "rmse"))
    if unseen is not None:
        accuracy = measure_prediction_accuracy(unseen, observed)._asdict()
    accuracy |= {
        "training_rmse": measure_prediction_accuracy(trained, observed).rmse,
        "starting_rmse": measure_prediction_accuracy(starting, observed).rmse,
        "rows": len(observed),
        "contents": contents,
    }
    return {name: value and round(value, 4) for name, value in accuracy.items()}


def equal_study_weights(study_of_row: ArrayLike, max_weight: float = 3.0) -> Floats:
    """Return each row's weight, so that studies weigh the same unless they are tiny."""
    _, studies, rows = np.unique(study_of_row, return_inverse=True, return_counts=True)
    weights: Floats = np.minimum(_STUDY_WEIGHT / rows[studies], max_weight)
    return weights * min(1.0, len(weights) / max(weights.sum(), 1.0))


def assign_folds(contents: Iterable[str], folds: int) -> dict[str, int]:
    """Return the number of the cross-validation fold of each content."""
    return {content: place % folds for place, content in enumerate(dict.fromkeys(contents))}


def fit_without_validation(
    problem: FitProblem, rows: NDArray[np.bool_] | None = None
) -> FitSolution:
    """Fit these rows, or all of them, without measuring the accuracy."""
    rows = np.ones(len(problem.observed), bool) if rows is None else rows
    held = dict(problem.held)
    wanted = [name for name in problem.free if name not in held]
    max_coefficients = int(rows.sum()) // ROWS_PER_COEFFICIENT
    space = _ScaledCoefficients(problem, wanted, rows)
    steps = space.optimal_steps(_MIN_NOISE)
    error = space.weighted_residuals(steps)
    noise = max(math.sqrt(error @ error / max(space.weights.sum() - len(wanted), 1)), _MIN_NOISE)

    # A coefficient is determined if its standard error, given those before it, is under one step.
    # Either end will do: one that the fit drives to zero has no effect there, but had at the start.
    fitted: list[int] = []
    jacobian = space.jacobian(np.zeros(len(wanted))), space.jacobian(steps)
    for place, name in enumerate(wanted):
        if max(_independent_coefficient_effect(slope, place, fitted) for slope in jacobian) < noise:
            held[name] = "not determined by this data"
        elif len(fitted) >= max_coefficients:
            held[name] = f"too few rows; each coefficient needs {ROWS_PER_COEFFICIENT}"
        else:
            fitted.append(place)
    space = _ScaledCoefficients(problem, [wanted[place] for place in fitted], rows)
    found = space.values_from_steps(space.optimal_steps(noise))
    rounded = {name: float(f"{found[name]:.{_DIGITS}g}") for name in space.names}
    return FitSolution(found | rounded, space.names, held, {})


def _independent_coefficient_effect(jacobian: Floats, place: int, others: list[int]) -> float:
    """How far a step moves the predictions in a way that the other coefficients cannot."""
    column, basis = jacobian[:, place], jacobian[:, others]
    if others:
        column = column - basis @ np.linalg.lstsq(basis, column, rcond=1e-7)[0]
    return float(np.linalg.norm(column))


class _ScaledCoefficients:
    """Coefficients as steps from their starting values, which differ by orders of magnitude."""

    def __init__(self, problem: FitProblem, names: list[str], rows: NDArray[np.bool_]) -> None:
        self.names, self._problem, self._rows = names, problem, rows
        self._start = np.array([problem.start[name] for name in names])
        self.weights = np.ones(rows.sum()) if problem.weights is None else problem.weights[rows]
        if problem.studies:
            self.weights *= equal_study_weights(np.array(problem.studies)[rows], max_weight=2.0)
        sizes = np.maximum(np.abs(self._start), problem.min_step)
        self._unit = np.where(sizes == 0, 1.0, sizes)
        self._limits = np.array([problem.limits[name] for name in names]).reshape(-1, 2).T
        self._by_factor = self._limits[0] * self._limits[1] > 0

    def values_from_steps(self, steps: Floats) -> Values:
        moved = self._start + steps * self._unit
        moved[self._by_factor] = self._start[self._by_factor] * np.exp(steps[self._by_factor])
        moved = np.clip(moved, *self._limits)
        return self._problem.start | dict(zip(self.names, moved.tolist(), strict=True))

    def weighted_residuals(self, steps: Floats) -> Floats:
        predicted = self._problem.predict(self.values_from_steps(steps))[self._rows]
        observed = self._problem.observed[self._rows]
        # Clamping every row would leave no slope to follow from a start that is off the scale.
        exact = np.clip(predicted, *self._problem.scale) == observed
        return np.where(exact, 0.0, predicted - observed) * np.sqrt(self.weights)

    def jacobian(self, steps: Floats) -> Floats:
        jacobian = np.empty((int(self._rows.sum()), len(steps)))
        for place, probe in enumerate(np.eye(len(steps)) * _PROBE_STEP):
            change = self.weighted_residuals(steps + probe) - self.weighted_residuals(steps - probe)
            jacobian[:, place] = change / (2 * _PROBE_STEP)
        return jacobian

    def optimal_steps(self, noise: float) -> Floats:
        if not self.names:
            return np.zeros(0)
        bounds = (self._limits - self._start) / self._unit
        factors = self._limits[:, self._by_factor] / self._start[self._by_factor]
        factors = np.clip(factors, 1 / _MAX_FACTOR, _MAX_FACTOR)
        bounds[:, self._by_factor] = np.sort(np.log(factors), axis=0)
        # SciPy sizes its first move by the starting point, so it cannot start from zero.
        result = least_squares(
            lambda x: np.concatenate(
                (self.weighted_residuals(x - 1), (x - 1) * noise / _PRIOR_STEPS)
            ),
            np.ones(len(self.names)),
            bounds=np.where(np.abs(bounds) > 1e6, np.copysign(np.inf, bounds), bounds + 1),
            ftol=1e-7,
            max_nfev=200,
        )
        steps: Floats = result.x - 1
        return steps
