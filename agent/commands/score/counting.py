"""Score what a reader gives, and say afterwards whether the result can be trusted."""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.logs.log_format import NumberedSamples
from vrqoe.collectors.sample import Sample

from ...estimate import Summary

if TYPE_CHECKING:
    from ...sessions.scorer import Scorer

_MAX_ERRORS_SHOWN, _MAX_ALIKE_SHOWN = 100, 10
_NO_MOS = (
    "no row has a picture to score, so there is no MOS. One stream needs video.bitrate_kbps, "
    "video.width and video.height (or resolution); --column THEIRS=OURS reads other names"
)
_MOSTLY_REPEATS = (
    "{} of {} rows repeat a seq that their session has passed, and are left out. "
    "If they are other playbacks, give each its own player or session"
)


class CountingScorer:
    def __init__(self, scorer: "Scorer", show: Callable[[SampleError], object]) -> None:
        self.scored = self.sessions = self.line = 0
        self.rejected: Counter[str] = Counter()
        self.coefficient_files: set[str] = set()  # the user's own, where a session used them
        self.understood = self._has_mos = False
        self._scorer, self._show = scorer, show
        self._shown: Counter[str] = Counter()
        scorer.on_summary.append(self._count_session)
        scorer.dispatcher.raises = True  # a closed pipe or a full disk must stop the command

    def score(self, items: NumberedSamples) -> None:
        score = self._scorer.score
        for self.line, item in items:
            try:
                if isinstance(item, SampleError):
                    raise item
                score(item)
            except SampleError as error:
                self._count_rejected_sample(error)
            else:
                self.scored += 1
                if not self.understood:
                    self.understood = item != Sample()

    def describe_counts(self) -> str:
        reasons = ", ".join(f"{count} {reason}" for reason, count in self.rejected.items())
        return f"{self.scored} scored, {self.rejected.total()} rejected ({reasons})"

    def no_result_warning(self) -> str | None:
        """Return a warning if valid rows gave no useful result. Call it after the scorer closes."""
        repeats = self.rejected["repeat"]
        if repeats >= max(self.scored, 2):
            return _MOSTLY_REPEATS.format(repeats, self.scored + self.rejected.total())
        return None if self._has_mos else _NO_MOS

    def _count_rejected_sample(self, error: SampleError) -> None:
        error.line = error.line or self.line
        self.rejected[error.reason] += 1
        shown = self._shown
        is_new = shown.total() < _MAX_ERRORS_SHOWN and shown[error.detail] < _MAX_ALIKE_SHOWN
        if is_new and error.reason != "repeat":
            shown[error.detail] += 1
            self._show(error)

    def _count_session(self, summary: Summary) -> None:
        self.sessions += 1
        self.coefficient_files.update(summary.coefficients or ())
        self._has_mos = self._has_mos or summary.min_mos is not None
