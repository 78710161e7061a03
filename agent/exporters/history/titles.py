"""The figures of each title in a session that plays several, such as a playlist or a kiosk."""

from collections import Counter
from collections.abc import Callable

from msgspec.structs import astuple, replace

from vrqoe.models.outputs import session_losses

from ...estimate import CAUSES, Estimate, Loss
from ...scoring.scored_sample import watched_seconds
from .records import RankingFigures

MAX_TITLES = 5000  # of one session
OTHER_TITLES = f"(titles after a session's {MAX_TITLES}th)"


class _TitlePlaybackPeriod:
    """The time from one change of title to the next. `before` is the estimate that precedes it."""

    def __init__(self, before: Estimate | None) -> None:
        self._before = self._last = before
        self._scored_s = self._mos_seconds = 0.0
        self._loss_seconds = [0.0] * len(CAUSES)
        self._tried_to_start = False

    def add(self, estimate: Estimate) -> None:
        watched_s, self._last = watched_seconds(estimate, self._last), estimate
        self._tried_to_start |= estimate.state in ("starting", "seeking", "stalled")
        if estimate.mos and estimate.loss:
            self._scored_s += watched_s
            self._mos_seconds += estimate.mos * watched_s
            for index, points in enumerate(astuple(estimate.loss)):
                self._loss_seconds[index] += points * watched_s

    def ranking_figures(self, title: str | None, is_over: bool) -> RankingFigures:
        last, before, scored_s = self._last, self._before, self._scored_s
        assert last is not None
        played_s = last.played_s - (before.played_s if before else 0.0)
        watched_s = watched_seconds(last, before)
        failed = self._tried_to_start and is_over and played_s <= 0
        figures = RankingFigures(
            title, None, watched_s, max(watched_s - played_s, 0.0), 0, int(failed)
        )
        if scored_s and not failed:
            # Where the title has no score of its own, the mean of the session's is the nearest.
            mos = self._mos_seconds / scored_s if before else last.session_mos or last.mos
            mean_loss = Loss(*(lost / scored_s for lost in self._loss_seconds))
            figures.mos = mos and min(max(mos, 1.0), 5.0)
            figures.losses = session_losses(mean_loss, figures.mos, last.model)
        return figures


class TitleTracker:
    """Follows a session's titles. It sums nothing until the title changes, as most never do."""

    def __init__(self) -> None:
        self.title: str | None = None
        self._last: Estimate | None = None  # of the whole session
        self._stretch: _TitlePlaybackPeriod | None = None  # None during the first title
        self._finished: dict[str | None, RankingFigures] = {}
        self._alerts: Counter[str | None] = Counter()

    def is_new_title(self, content: str | None) -> bool:
        return bool(content and self.title) and content != self.title

    def end_title(self, mean_loss: Callable[[], Loss | None], next_is_scored_alone: bool) -> None:
        """`mean_loss` gives the session's so far, which until now is that of its first title."""
        assert self._last is not None
        if self._stretch is None:
            figures = RankingFigures.from_estimate(self._last, mean_loss())
            figures.failed_starts = int(not self._last.played_s and bool(self._last.startup_s))
        else:
            figures = self._stretch.ranking_figures(None, is_over=True)
        figures.content = self._current_title_key()
        _merge_title_figures(self._finished, figures)
        self._stretch = _TitlePlaybackPeriod(None if next_is_scored_alone else self._last)

    def add(self, content: str | None, estimate: Estimate, alone: Estimate | None = None) -> None:
        """`alone` is the same sample's estimate in a session that began with this title."""
        self.title, self._last = content or self.title, estimate
        if self._stretch is not None:
            self._stretch.add(alone or estimate)

    def count_alert(self) -> None:
        self._alerts[self._current_title_key()] += 1

    def ranking_figures(self, gave_up: bool) -> list[RankingFigures]:
        """Return nothing for a single title. With `gave_up`, a last title still starting failed."""
        if self._stretch is None:
            return []
        titles, key = dict(self._finished), self._current_title_key()
        _merge_title_figures(
            titles, self._stretch.ranking_figures(key, gave_up or bool(self._alerts[key]))
        )
        counts = [self._alerts[title] for title in titles]
        counts[0] += self._alerts[None]  # those from before any title was named
        return [
            replace(figures, alerts=count)
            for figures, count in zip(titles.values(), counts, strict=True)
        ]

    def _current_title_key(self) -> str | None:
        has_room = self.title in self._finished or len(self._finished) < MAX_TITLES
        return self.title if has_room else OTHER_TITLES


def _merge_title_figures(titles: dict[str | None, RankingFigures], new: RankingFigures) -> None:
    """A title that is played again gets the mean of its scores, weighted by the time watched."""
    old = titles.get(new.content)
    if old is None:
        titles[new.content] = new
        return
    old_s, new_s = (part.watched_s if part.mos else 0.0 for part in (old, new))
    share = new_s / (old_s + new_s) if new_s else 0.0

    def weighted_mean(first: float | None, second: float | None) -> float:
        return (first or 0.0) + share * ((second or 0.0) - (first or 0.0))

    titles[new.content] = RankingFigures(
        new.content,
        weighted_mean(old.mos, new.mos) or None,
        old.watched_s + new.watched_s,
        old.stall_s + new.stall_s,
        0,
        old.failed_starts + new.failed_starts,
        {cause: weighted_mean(old.losses.get(cause), new.losses.get(cause)) for cause in CAUSES},
    )
