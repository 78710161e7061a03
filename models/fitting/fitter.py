"""What all fits share: the starting values, and the record of where each value is from."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..coefficients import (
    VERSION,
    CoefficientFile,
    Coefficients,
    CoefficientSet,
    Origin,
    Scope,
    check,
)
from ..errors import ModelError
from .solver import ROWS_PER_COEFFICIENT, FitProblem, FitSolution, Values, solve

_MIN_VARIATION = 1.1  # 29.97 and 30 frames a second are one condition


@dataclass
class Fitter:
    start: Coefficients = field(default_factory=Coefficients)
    hold: Collection[str] = ()
    step: Callable[[], object] = lambda: None  # called for each content left out
    notes: list[str] = field(default_factory=list)  # what the user should know of the fits so far

    def solve(self, name: str, problem: FitProblem) -> FitSolution | None:
        """None if nothing could be fitted. `name` is for the notes."""
        if len(problem.observed) < ROWS_PER_COEFFICIENT:
            self.notes.append(f"{name}: not fitted; it needs at least {ROWS_PER_COEFFICIENT} rows")
            return None
        solution = solve(self.with_user_holds(problem), self.step)
        self.note_held(name, solution)
        if not solution.fitted:
            return None
        self.note_accuracy(name, solution.accuracy)
        return solution

    def with_user_holds(self, problem: FitProblem) -> FitProblem:
        asked = {held: "as asked" for held in problem.free if held in self.hold}
        return replace(problem, held=problem.held | asked)

    def note_held(self, name: str, solution: FitSolution) -> None:
        self.notes += [f"{name}: {sentence}" for sentence in _describe_held(solution.held)]

    def note_accuracy(self, name: str, accuracy: Mapping[str, float | None]) -> None:
        unseen, before = accuracy["rmse"], accuracy["starting_rmse"]
        if unseen is None:
            self.notes.append(
                f"{name}: accuracy on unseen content is unknown; it needs a `content` column "
                "with at least two sources"
            )
        elif before is not None and unseen > before:
            self.notes.append(
                f"{name}: on unseen content the fit (RMSE {unseen:.3f}) does not beat the "
                f"starting values ({before:.3f}), so you may do better without this file"
            )

    def file(
        self, model: str, scope: Scope, sets: dict[str, CoefficientSet], method: str
    ) -> CoefficientFile:
        if not sets:
            raise ModelError(f"nothing could be fitted ({'; '.join(self.notes)})")
        method += " Least squares; pcc, srcc and rmse leave one content out."
        file = CoefficientFile(VERSION, model, scope, sets, method=method)
        check(file)
        return file


def to_coefficient_set(
    solution: FitSolution, start: CoefficientSet, inputs: Mapping[str, Sequence[float]]
) -> CoefficientSet:
    """The part of a solution that replaces `start`, valid over the span of `inputs`."""

    def origin(name: str) -> Origin:
        if name in solution.fitted:
            return "fitted"
        # A value that was fitted to other data is only inferred to hold for this.
        return "published" if start.origin_of(name) == "published" else "inferred"

    held = {name: why for name, why in solution.held.items() if name in start.values}
    return CoefficientSet(
        {name: solution.values[name] for name in start.values},
        {name: origin(name) for name in start.values},
        {
            name: (float(min(values)), float(max(values)))
            for name, values in inputs.items()
            if len(values)
        },
        solution.accuracy,
        " ".join(f"{sentence.capitalize()}." for sentence in _describe_held(held)),
    )


def merge_solutions(start: Values, parts: Mapping[str, FitSolution]) -> FitSolution:
    """One solution from fits of parts of a set. A part's figures are named as `part.rmse`."""
    fitted = {name: part.values[name] for part in parts.values() for name in part.fitted}
    held = {n: why for part in parts.values() for n, why in part.held.items() if n not in fitted}
    accuracy = {f"{n}.{k}": v for n, part in parts.items() for k, v in part.accuracy.items()}
    return FitSolution(start | fitted, list(fitted), held, accuracy)


def hold_unless_varied(column: str, values: Sequence[float], *names: str) -> dict[str, str]:
    """Hold `names` if their input is constant: they would absorb effects that are not its own."""
    if max(values) > _MIN_VARIATION * min(values):
        return {}
    return dict.fromkeys(names, f"{column} does not vary")


def _describe_held(reasons: dict[str, str]) -> list[str]:
    return [
        f"held {', '.join(name for name in reasons if reasons[name] == reason)} ({reason})"
        for reason in dict.fromkeys(reasons.values())
    ]
