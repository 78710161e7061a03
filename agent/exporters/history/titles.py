"""Each title's part in a session that plays several, so that the last is not blamed for all."""

from collections import Counter

from msgspec import Struct, field
from msgspec.structs import astuple

from ...alerts.alert import Alert
from ...estimate import CAUSES, Estimate, Loss, Summary
from .records import RankingFigures

_MAX_TITLES = 100  # of one session; later ones count as unnamed


class _TitleSums(Struct):
    watched_s: float = 0.0
    stall_s: float = 0.0
    scored_s: float = 0.0
    mos_seconds: float = 0.0
    lost: list[float] = field(default_factory=lambda: [0.0] * len(CAUSES))  # points x seconds


class TitleTracker:
    """Nothing is summed until the title changes, which in most sessions it never does."""

    def __init__(self) -> None:
        self._last: Estimate | None = None
        self._title: str | None = None
        self._sums: dict[str | None, _TitleSums] = {}
        self._alerts: Counter[str | None] = Counter()

    def add(self, estimate: Estimate) -> None:
        last, self._last = self._last, estimate
        before, self._title = self._title, estimate.content or self._title
        if last is None or (not self._sums and before in (None, self._title)):
            return
        if not self._sums:
            so_far_s = last.played_s + last.stall_s
            mos = last.session_mos or 0.0
            self._sums[before] = _TitleSums(
                so_far_s, last.stall_s, so_far_s * bool(mos), so_far_s * mos
            )
        if self._title not in self._sums and len(self._sums) >= _MAX_TITLES:
            self._title = None
        sums = self._sums.get(self._title) or self._sums.setdefault(self._title, _TitleSums())
        stall_s = max(estimate.stall_s - last.stall_s, 0.0)
        watched_s = max(estimate.played_s - last.played_s, 0.0) + stall_s
        sums.watched_s += watched_s
        sums.stall_s += stall_s
        if estimate.mos and estimate.loss:
            sums.scored_s += watched_s
            sums.mos_seconds += estimate.mos * watched_s
            for place, points in enumerate(astuple(estimate.loss)):
                sums.lost[place] += points * watched_s

    def add_alert(self, alert: Alert) -> None:
        self._alerts[self._title] += alert.status == "firing"

    def parts(self, summary: Summary) -> list[RankingFigures]:
        """There are none for one title. The first has the losses and alerts that no other had."""
        parts = [
            RankingFigures(
                title,
                sums.mos_seconds / sums.scored_s if sums.scored_s else None,
                sums.watched_s,
                sums.stall_s,
                self._alerts[title],
                Loss(*(lost / sums.scored_s for lost in sums.lost)) if sums.scored_s else None,
            )
            for title, sums in self._sums.items()
        ]
        if parts:
            first, (its, *others) = parts[0], self._sums.values()
            first.alerts = max(summary.alerts - sum(part.alerts for part in parts[1:]), 0)
            if summary.mean_loss and its.scored_s:
                scored_s = sum(sums.scored_s for sums in self._sums.values())
                rest = (
                    mean * scored_s - sum(sums.lost[place] for sums in others)
                    for place, mean in enumerate(astuple(summary.mean_loss))
                )
                first.loss = Loss(*(min(max(lost / its.scored_s, 0.0), 4.0) for lost in rest))
        return parts
