"""What all fits share: the starting values, and the record of where each value is from."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from .. import coefficients
from ..coefficients import DEFAULT, CoefficientFile, Coefficients, CoefficientSet, Origin, Scope
from ..errors import ModelError
from .solver import (
    ROWS_PER_COEFFICIENT,
    FitProblem,
    FitSolution,
    Predictor,
    Values,
    fit_and_cross_validate,
)

Inputs: TypeAlias = Mapping[str, Sequence[float]]  # the values that each input took, by its name

_MIN_VARIATION = 1.1  # 29.97 and 30 frames a second are one condition


@dataclass
class CoefficientFitter:
    start: Coefficients = field(default_factory=Coefficients)
    hold: Collection[str] = ()
    step: Callable[[], object] = lambda: None  # called for each content left out
    notes: list[str] = field(default_factory=list)  # what the user should know of the fits so far
    setbacks: list[str] = field(default_factory=list)  # the parts that got worse on unseen content

    def solve(self, name: str, problem: FitProblem) -> FitSolution | None:
        """Solve the problem and add notes under `name`. Return None if nothing was fitted."""
        if len(problem.observed) < ROWS_PER_COEFFICIENT:
            self.notes.append(f"{name}: not fitted; it needs at least {ROWS_PER_COEFFICIENT} rows")
            return None
        solution = fit_and_cross_validate(self.hold_user_fixed_coefficients(problem), self.step)
        self.note_held_coefficients(name, solution)
        if not solution.fitted:
            return None
        self.warn_if_accuracy_unknown_or_worse(name, solution.accuracy)
        return solution

    def hold_user_fixed_coefficients(self, problem: FitProblem) -> FitProblem:
        asked = {held: "as asked" for held in problem.free if held in self.hold}
        return replace(problem, held=problem.held | asked)

    def note_held_coefficients(self, name: str, solution: FitSolution) -> None:
        self.notes += [
            f"{name}: {sentence}" for sentence in _describe_held_coefficients(solution.held)
        ]

    def warn_if_accuracy_unknown_or_worse(
        self, name: str, accuracy: Mapping[str, float | None]
    ) -> None:
        unseen, before = accuracy["rmse"], accuracy["starting_rmse"]
        if unseen is None:
            self.notes.append(
                f"{name}: accuracy on unseen content is unknown; it needs a `content` column "
                "with at least two sources"
            )
        elif before is not None and round(unseen, 3) > round(before, 3):
            self.setbacks.append(f"{name}: RMSE {unseen:.3f} against {before:.3f}")

    def build_file(
        self, model: str, scope: Scope, sets: dict[str, CoefficientSet], method: str
    ) -> CoefficientFile:
        if not sets:
            raise ModelError(f"nothing could be fitted ({'; '.join(self.notes)})")
        method += " Least squares; pcc, srcc and rmse leave one content out."
        file = CoefficientFile(coefficients.VERSION, model, scope, sets, method=method)
        coefficients.validate_coefficient_file(file)
        return file

    def fit_single_set(
        self, model: str, problem: FitProblem, inputs: Inputs, method: str
    ) -> CoefficientFile:
        """Fit a model that has only the default set, and return its file."""
        start = self.start.merged_file(model).sets.get(
            DEFAULT, CoefficientSet(problem.start, "inferred")
        )
        solution = self.solve(model, problem)
        sets = {DEFAULT: to_coefficient_set(solution, start, inputs)} if solution else {}
        return self.build_file(model, "any", sets, method)


def build_rating_fit_problem(
    model: str, start: Values, rows: Sequence[Any], predict: Predictor
) -> FitProblem:
    """The problem of predicting each row's `mos`. The caller then sets `free` and `held`."""
    observed, contents = np.array([row.mos for row in rows]), [row.content for row in rows]
    return FitProblem(predict, observed, contents, start, coefficients.coefficient_limits(model))


def non_nan_values(rows: Sequence[Any], name: str) -> list[float]:
    return [value for row in rows if not math.isnan(value := getattr(row, name))]


def to_coefficient_set(
    solution: FitSolution, start: CoefficientSet, inputs: Inputs
) -> CoefficientSet:
    """Return the set that replaces `start`. Its rated ranges are the span of `inputs`."""

    def coefficient_origin(name: str) -> Origin:
        if name in solution.fitted:
            return "fitted"
        # A value that was fitted to other data is only inferred to hold for this.
        return "published" if start.origin_of(name) == "published" else "inferred"

    held = {name: why for name, why in solution.held.items() if name in start.values}
    return CoefficientSet(
        {name: solution.values[name] for name in start.values},
        {name: coefficient_origin(name) for name in start.values},
        {name: (float(min(got)), float(max(got))) for name, got in inputs.items() if len(got)},
        solution.accuracy,
        " ".join(f"{sentence.capitalize()}." for sentence in _describe_held_coefficients(held)),
    )


def merge_solutions(start: Values, parts: Mapping[str, FitSolution]) -> FitSolution:
    """Join the fits of parts of one set. Each accuracy gets a prefix, as in `part.rmse`."""
    fitted = {name: part.values[name] for part in parts.values() for name in part.fitted}
    held = {n: why for part in parts.values() for n, why in part.held.items() if n not in fitted}
    accuracy = {f"{n}.{k}": v for n, part in parts.items() for k, v in part.accuracy.items()}
    return FitSolution(start | fitted, list(fitted), held, accuracy)


def hold_unvaried_coefficients(inputs: Inputs, names_by_input: Mapping[str, str]) -> dict[str, str]:
    """Hold the coefficients of each constant input, since they would absorb other effects."""
    return {
        name: f"{column} does not vary"
        for column, names in names_by_input.items()
        if max(inputs[column], default=0) <= _MIN_VARIATION * min(inputs[column], default=0)
        for name in names.split()
    }


def _describe_held_coefficients(reasons: dict[str, str]) -> list[str]:
    return [
        f"held {', '.join(name for name in reasons if reasons[name] == reason)} ({reason})"
        for reason in dict.fromkeys(reasons.values())
    ]
