"""Compare groups of sessions, such as a study's conditions: the mean MOS and its interval."""

import functools
import math
import re
from collections.abc import Iterable, Sequence
from operator import attrgetter, itemgetter
from statistics import NormalDist
from typing import Any

from msgspec import Struct

from vrqoe.collectors.parsing.fields import normalised_column_name
from vrqoe.models.outputs import avoidable_losses, session_losses

from ..estimate import CAUSES, Cause, Estimate, Summary, is_failed_start
from ..scoring.scored_sample import watched_seconds

CONFIDENCE = 0.95
SUMMARY_FIELDS = ("player", "session", "content", "host", "format")  # these can name a group too

_MAX_EXACT_DEGREES = 300  # above this, the expansion is exact to nine digits
_ALL_POINTS = 4.0
_BISECTIONS = 52


class SessionGroup(Struct):
    """The sessions that share their labels. Each counts once in `mos`, however long it was."""

    labels: dict[str, str | None]
    sessions: int
    mos: float | None
    mos_low: float | None  # the ends of the confidence interval, which needs two sessions
    mos_high: float | None
    stall_ratio: float | None  # of the time that all of them were watched
    cause: Cause | None
    unscored: int  # sessions that have no MOS or never started, and so are not in the mean
    coefficients: str | None  # the user's own coefficient files that scored any of them


_FIGURES: dict[str, type] = {
    "sessions": int,
    **dict.fromkeys(("mos", "mos_low", "mos_high", "stall_ratio"), float),
    "cause": str,
    "unscored": int,
}


def summarise_session_groups(summaries: Iterable[Summary], by: Sequence[str]) -> list[SessionGroup]:
    """Return one group for each combination of the labels `by`, sorted by their values."""
    groups: dict[tuple[str | None, ...], _SessionGroupSums] = {}
    for summary in summaries:
        values = tuple(session_label_value(summary, name) for name in by)
        if values not in groups:
            groups[values] = _SessionGroupSums()
        groups[values].add(summary)
    ordered = sorted(groups, key=lambda key: [(v is None, natural_sort_key(v or "")) for v in key])
    return [
        groups[values].to_session_group(dict(zip(by, values, strict=True))) for values in ordered
    ]


def session_group_table(
    groups: Sequence[SessionGroup], by: Sequence[str]
) -> tuple[dict[str, type], list[list[Any]]]:
    """Return the name and type of each column, and the rows. The labels come first."""
    figures = _FIGURES | ({"coefficients": str} if any(g.coefficients for g in groups) else {})
    labels = {f"labels.{name}" if name in figures else name: str for name in by}
    rows = [[*group.labels.values(), *attrgetter(*figures)(group)] for group in groups]
    return labels | figures, rows


def costliest_cause(estimate: Estimate) -> tuple[Cause, float] | None:
    """Return the cause that costs an estimate or a whole session most, and its points."""
    losses = losses_by_cause(estimate)
    return max(losses.items(), key=itemgetter(1)) if any(losses.values()) else None


def losses_by_cause(estimate: Estimate) -> dict[Cause, float]:
    """Return the points that an estimate or a whole session could have gained from each cause."""
    if isinstance(estimate, Summary):
        if is_failed_start(estimate):
            return {"startup": _ALL_POINTS}
        if estimate.mean_loss:
            return session_losses(estimate.mean_loss, estimate.session_mos, estimate.model)
    return avoidable_losses(estimate.loss, estimate.model) if estimate.loss else {}


def session_label_value(summary: Summary, name: str) -> str | None:
    """Return the session's label `name` or `labels.NAME`, or else its field of that name."""
    labels, wanted = summary.labels or {}, name.removeprefix("labels.")
    if wanted in labels:
        return labels[wanted] or None
    wanted = normalised_column_name(wanted)
    for key, value in labels.items():
        if normalised_column_name(key) == wanted:
            return value or None
    return getattr(summary, wanted) if normalised_column_name(name) in SUMMARY_FIELDS else None


def natural_sort_key(text: str) -> str:
    """Return a key by which p2 sorts before p10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text) + "\0" + text


def margin_of_error(count: int, variance: float) -> float | None:
    """Return half the width of Student's interval for a mean, given the sample variance."""
    return (
        student_t_quantile(count - 1) * math.sqrt(max(variance, 0) / count) if count > 1 else None
    )


@functools.lru_cache(maxsize=1024)
def student_t_quantile(degrees: int) -> float:
    """Return the t that Student's distribution stays within with probability `CONFIDENCE`.

    The formulas are 26.7.3 to 26.7.5 of Abramowitz and Stegun. `vrqoe run` has no SciPy.
    """
    if degrees > _MAX_EXACT_DEGREES:
        z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
        terms = (
            z,
            (z**3 + z) / 4,
            (5 * z**5 + 16 * z**3 + 3 * z) / 96,
            (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        )
        return sum(term / float(degrees) ** power for power, term in enumerate(terms))
    low, high = 0.0, math.pi / 2
    for _ in range(_BISECTIONS):
        angle = (low + high) / 2
        is_short = _student_t_probability(angle, degrees) < CONFIDENCE
        low, high = (angle, high) if is_short else (low, angle)
    return math.sqrt(degrees) * math.tan(low)


def _student_t_probability(angle: float, degrees: int) -> float:
    """Return the probability that |t| is under √degrees · tan(angle)."""
    is_odd, cosine = degrees % 2, math.cos(angle)
    total, term = 0.0, cosine if is_odd else 1.0
    for power in range(is_odd, degrees - 1, 2):
        total += term
        term *= cosine * cosine * (power + 1) / (power + 2)
    return (angle + math.sin(angle) * total) * 2 / math.pi if is_odd else math.sin(angle) * total


class _SessionGroupSums:
    """Running sums over a group's sessions. The variance is kept by Welford's method."""

    def __init__(self) -> None:
        self._sessions = self._scored = 0
        self._mean = self._squares = self._stall_s = self._watched_s = 0.0
        self._loss_seconds = dict.fromkeys(CAUSES, 0.0)
        self._coefficient_files: set[str] = set()

    def add(self, summary: Summary) -> None:
        self._sessions += 1
        self._coefficient_files.update(summary.coefficients or ())
        self._stall_s += summary.stall_s
        watched_s = watched_seconds(summary)
        self._watched_s += watched_s
        if (mos := summary.session_mos or summary.mos) and not is_failed_start(summary):
            self._scored += 1
            step = mos - self._mean
            self._mean += step / self._scored
            self._squares += step * (mos - self._mean)
        for cause, points in losses_by_cause(summary).items():
            self._loss_seconds[cause] += points * (watched_s or summary.startup_s)

    def to_session_group(self, labels: dict[str, str | None]) -> SessionGroup:
        margin = margin_of_error(self._scored, self._squares / max(self._scored - 1, 1))
        cause, loss_seconds = max(self._loss_seconds.items(), key=itemgetter(1))
        return SessionGroup(
            labels,
            self._sessions,
            mos=self._mean if self._scored else None,
            mos_low=None if margin is None else self._mean - margin,
            mos_high=None if margin is None else self._mean + margin,
            stall_ratio=self._stall_s / self._watched_s if self._watched_s else None,
            cause=cause if loss_seconds else None,
            unscored=self._sessions - self._scored,
            coefficients=" | ".join(sorted(self._coefficient_files)) or None,
        )
