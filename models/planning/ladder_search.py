"""The best ladder under either objective of Barman, Vanam and Reznik, section I-A.

A rung adds to every score and takes from every bitrate allowance, by amounts that depend only on
the rung below. So a ladder is a path, and we want the path whose least score is greatest among
those that overdraw no allowance. Branch and bound finds it.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..common import Floats
from .ladder import STARVED_MOS, LadderProblem

Objective: TypeAlias = Literal["mean", "worst_gap"]
OBJECTIVES: tuple[Objective, ...] = ("mean", "worst_gap")

MAX_VISITS = 300_000
_TIE_BREAK = 1e-6  # of ladders with the same worst gap, prefer the better mean
_ROUNDING = 1e-11
_BOUND_ITERATIONS = 150
_NO_RUNG = -1


class LadderSearchResult(NamedTuple):
    ladder: list[int]  # columns of the problem
    shortfall: float  # the most by which another ladder may beat it; 0 unless the search stopped


class _LadderGraph(NamedTuple):
    """Ladders as paths. A vector of totals holds the scores, then the allowances left."""

    start: Floats  # the totals of no ladder
    steps: Floats  # the change in them, by (rung below, rung)
    allowed: NDArray[np.bool_]  # by (rung below, rung)
    scores: int

    def objective_value(self, totals: Floats) -> Floats:
        within = (totals[..., self.scores :] >= -_ROUNDING).all(axis=-1)
        return np.where(within, totals[..., : self.scores].min(axis=-1), -np.inf)


def best_ladder(
    problem: LadderProblem,
    max_rungs: int,
    objective: Objective,
    on_visit: Callable[[], object] = int,
) -> LadderSearchResult | None:
    """Return None if every stream exceeds a limit. `on_visit` hears of each partial ladder."""
    paths = _build_ladder_graph(problem, objective)
    weights, to_go = _ladder_score_upper_bounds(paths, max_rungs)
    best: list[int] = []
    best_value = unexplored = -math.inf
    visits = 0

    def search_longer_ladders(ladder: list[int], totals: Floats) -> None:
        nonlocal best, best_value, unexplored, visits
        visits += 1
        on_visit()
        last, left = ladder[-1] if ladder else _NO_RUNG, max_rungs - len(ladder) - 1
        after = totals + paths.steps[last]
        values = np.where(paths.allowed[last], paths.objective_value(after), -np.inf)
        if values.max() > best_value + _ROUNDING:
            best, best_value = [*ladder, int(values.argmax())], values.max()
        if not left:
            return
        rungs = np.flatnonzero(values > -np.inf)  # a further rung never lowers a bitrate
        bounds = (after[rungs] @ weights + to_go[left, rungs]).min(axis=1)
        for place in np.argsort(-bounds):
            if bounds[place] <= best_value + _ROUNDING:
                break
            if visits >= MAX_VISITS:
                unexplored = max(unexplored, bounds[place])
                break
            search_longer_ladders([*ladder, int(rungs[place])], after[rungs[place]])

    search_longer_ladders([], paths.start)
    if not best:
        return None
    return LadderSearchResult(
        _drop_useless_ladder_rungs(paths, best, best_value), max(unexplored - best_value, 0.0)
    )


def _drop_useless_ladder_rungs(paths: _LadderGraph, ladder: list[int], value: float) -> list[int]:
    for rung in ladder[::-1]:
        if shorter := [other for other in ladder if other != rung]:
            totals = paths.start + paths.steps[[_NO_RUNG, *shorter[:-1]], shorter].sum(axis=0)
            if paths.objective_value(totals) >= value - _ROUNDING:
                ladder = shorter
    return ladder


def _build_ladder_graph(problem: LadderProblem, objective: Objective) -> _LadderGraph:
    kbps, quality, reach = problem.bitrates_kbps, problem.quality.T, problem.reach.T
    quality_below = np.vstack([quality, np.full(len(problem.shares), STARVED_MOS)])
    more_mos = reach * (quality - quality_below[:, None])
    rise_kbps = kbps - np.append(kbps, 0.0)[:, None]
    more_kbps = reach * rise_kbps[:, :, None]
    more_kbps[_NO_RUNG] = kbps[:, None]  # the lowest rung is loaded whatever the bandwidth
    spent = (more_kbps / problem.limits_kbps)[:, :, np.isfinite(problem.limits_kbps)]
    to_scores = problem.shares[:, None]
    if objective == "worst_gap":  # each score is 1 − gap
        to_scores = np.diag(1 / problem.ceilings) + _TIE_BREAK * to_scores
    start = np.append(STARVED_MOS * to_scores.sum(axis=0), np.ones(spent.shape[2]))
    return _LadderGraph(
        start, np.dstack([more_mos @ to_scores, -spent]), rise_kbps > 0, len(to_scores.T)
    )


def _ladder_score_upper_bounds(paths: _LadderGraph, max_rungs: int) -> tuple[Floats, Floats]:
    """Columns of weights, and for each the most that n more rungs can add above each rung.

    A mean of the scores plus any multiple of the allowances bounds the objective from above, and
    its best path is found exactly. Subgradient descent looks for weights that bound it tightly.
    """
    start, steps, allowed, scores = paths
    weights = np.append(np.full(scores, 1 / scores), np.zeros(len(start) - scores))
    every_weights, every_to_go = [], []
    for turn in range(_BOUND_ITERATIONS):
        gains = np.where(allowed, steps @ weights, -np.inf)
        to_go = np.zeros((max_rungs + 1, len(gains)))
        for left in range(max_rungs):
            to_go[left + 1] = (gains + to_go[left, :-1]).max(axis=1, initial=0.0)
        every_weights.append(weights)
        every_to_go.append(to_go)

        slope, last = start.copy(), _NO_RUNG
        for left in reversed(range(max_rungs)):
            if to_go[left + 1, last] > 0:
                rung = int((gains[last] + to_go[left, :-1]).argmax())
                slope, last = slope + steps[last, rung], rung
        slope[:scores] -= slope[:scores].mean()
        slope[(weights == 0) & (slope > 0)] = 0
        if not slope.any():
            break
        weights = np.maximum(weights - 0.4 * 0.96**turn * slope / np.linalg.norm(slope), 0)
        weights[:scores] /= weights[:scores].sum()
    return np.stack(every_weights, axis=-1), np.stack(every_to_go, axis=-1)
