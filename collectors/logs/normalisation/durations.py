"""Infer how long each row lasts, from the spacing of `ts` and from a stall that it leaves out."""

import statistics

from ... import limits
from ...errors import SampleError
from ...parsing.decode import LongStallError
from .rows import (
    LOOKAHEAD_ROWS,
    LOOKAHEAD_STEPS,
    UNSTATED_DURATION,
    LearnedLogDefaults,
    PendingLogRow,
)

JITTER = 0.1  # of the period
_SAME_PERIOD = 1.5  # steps within this factor of one another are one spacing
_MAX_PERIOD_S = 60.0
_RUNNING_TOTAL_ROWS = 8


class DurationInference:
    """Infers one session's durations. Rows without one wait until their spacing is known."""

    def __init__(self, defaults: LearnedLogDefaults) -> None:
        self.period_s, self.is_known = 1.0, False
        self._defaults = defaults
        self._waiting: list[PendingLogRow] = []
        self._steps_s: list[float] = []  # seconds a row, since the last that fitted the period
        self._rows_in_step = 0
        self._shares_ts = False  # the clock is coarser than the rows
        self._last_stall_s: float | None = None
        self._same_stalls = 0

    @property
    def is_idle(self) -> bool:
        is_busy = self._waiting or self._steps_s or self._rows_in_step or self._last_stall_s
        return self.period_s == 1 and not is_busy

    def add_row(self, row: PendingLogRow, follows: bool) -> None:
        """Take the next row. `follows` says that no row is known to be missing before it."""
        sample, step_s = row.sample, row.step_s
        if sample.duration_s is not UNSTATED_DURATION or sample.ts is None:
            self._set_duration(row)
            return
        self._waiting.append(row)
        # Many players log less while paused, and a row with a stall may be longer by it.
        is_usual = sample.state not in ("paused", "ended") and not _row_stall_s(row)
        if step_s is not None and step_s >= 0 and follows and is_usual:
            self._rows_in_step += 1
            if step_s:
                self._steps_s.append(step_s / self._rows_in_step)
                self._rows_in_step = 0
        if self.is_known and self._steps_s and abs(self._steps_s[-1] / self.period_s - 1) <= JITTER:
            self._steps_s.clear()
        if len(self._steps_s) >= LOOKAHEAD_STEPS:
            self._learn_sample_period()
        if (self.is_known and not self._steps_s) or len(self._waiting) >= LOOKAHEAD_ROWS:
            self.release_pending_rows(final=False)

    def release_pending_rows(self, final: bool) -> None:
        if not self.is_known and self._waiting and len(self._steps_s) >= (1 if final else 3):
            self._learn_sample_period()
        for row in self._waiting:
            self._set_duration(row)
        self._waiting.clear()

    def _learn_sample_period(self) -> None:
        steps_s, self._steps_s, self.is_known = self._steps_s, [], True
        alike = _time_steps_near_period(statistics.median_low(steps_s), steps_s)
        period_s = statistics.fmean(alike)
        spread_s = max(abs(step - period_s) for step in alike)
        is_usual = abs(period_s / self._defaults.period_s - 1) <= JITTER
        is_steady = len(alike) >= max(0.6 * len(steps_s), 2 - is_usual)
        first = self._waiting[0]
        if is_steady and abs(period_s - 1) <= JITTER + spread_s:
            self.period_s = 1.0
        elif is_steady and 0.001 <= period_s <= _MAX_PERIOD_S:
            self.period_s = self._defaults.period_s = round(period_s, 3)
            self._shares_ts = self._shares_ts or any(row.step_s == 0 for row in self._waiting)
            message = f"there is no duration_s, so it is taken from ts: {period_s:.3g} s a row"
            self._defaults.warn("spacing", first, message)
        elif len(_time_steps_near_period(self.period_s, steps_s)) * 2 < len(steps_s):
            message = (
                f"there is no duration_s, and ts steps by {min(steps_s):.3g} to "
                f"{max(steps_s):.3g} s. Each row counts as {self.period_s:g} s; "
                "if that is wrong, add duration_s"
            )
            self._defaults.warn("unsteady", first, message)

    def _set_duration(self, row: PendingLogRow) -> None:
        sample, step_s = row.sample, row.step_s
        row.settled = True
        usual_s = duration_s = sample.duration_s
        if duration_s is UNSTATED_DURATION and self.period_s != 1 and sample.ts is not None:
            usual_s = duration_s = self.period_s
            if step_s is not None and 0 <= step_s <= usual_s * _SAME_PERIOD and not self._shares_ts:
                duration_s = round(step_s, 6)
        stall_s = _row_stall_s(row)
        if stall_s and not sample.gofs:
            if stall_s > duration_s + 0.005:
                whole_s = self._duration_with_long_stall(row, usual_s, stall_s)
                if whole_s is None:
                    detail = (
                        f"longer than `duration_s`, which is {duration_s:g}; duration_s is wall "
                        "time, so add the stall to it. A running total of stalls will not do"
                    )
                    row.item = SampleError("invalid", detail, "stall_s", row.line)
                    return
                duration_s = whole_s
            elif self._duration_omits_stall(row, usual_s, stall_s):
                duration_s = min(usual_s + stall_s, limits.DURATION_S)
            if duration_s > usual_s and sample.duration_s is not UNSTATED_DURATION:
                self._defaults.durations_omit_stalls = True
                message = "duration_s leaves out stall_s, so from here on the two are added"
                self._defaults.warn("stall", row, message)
        sample.duration_s, sample.stall_s, row.item = duration_s, stall_s, sample
        self._warn_if_stall_is_cumulative(
            row, stall_s if stall_s and stall_s < duration_s else None
        )

    def _warn_if_stall_is_cumulative(self, row: PendingLogRow, stall_s: float | None) -> None:
        """Warn if `stall_s` is the same in row after row, since real stalls differ in length."""
        self._same_stalls = self._same_stalls + 1 if stall_s == self._last_stall_s else 1
        self._last_stall_s = stall_s
        if stall_s and self._same_stalls == _RUNNING_TOTAL_ROWS:
            message = (
                f"stall_s is {stall_s:g} in row after row, and each is scored as a new stall. "
                "If it is a running total, log only what each row adds"
            )
            self._defaults.warn("total", row, message)

    def _duration_with_long_stall(
        self, row: PendingLogRow, usual_s: float, stall_s: float
    ) -> float | None:
        """Return the duration with the stall added, or None if the clock has no room for it."""
        sample = row.sample
        whole_s = min(stall_s + usual_s * (sample.state == "playing"), limits.DURATION_S)
        if row.step_s is None:
            return whole_s if usual_s is not UNSTATED_DURATION else None
        has_room = row.step_s >= stall_s * (1 - JITTER)
        return min(max(row.step_s, stall_s), whole_s) if has_room else None

    def _duration_omits_stall(self, row: PendingLogRow, usual_s: float, stall_s: float) -> bool:
        if row.sample.state != "playing":
            return False
        if self._defaults.durations_omit_stalls:
            return row.step_s is None or row.step_s > usual_s + stall_s / 2
        # In rows of a second, or with a stall of a whole row, jitter or a lost row would look so.
        is_plain = usual_s > _SAME_PERIOD and 0.5 <= stall_s != usual_s
        return is_plain and abs((row.step_s or 0) - usual_s - stall_s) <= stall_s * JITTER


def _row_stall_s(row: PendingLogRow) -> float | None:
    return row.item.stall_s if isinstance(row.item, LongStallError) else row.sample.stall_s


def _time_steps_near_period(period_s: float, steps_s: list[float]) -> list[float]:
    return [step for step in steps_s if period_s / _SAME_PERIOD <= step <= period_s * _SAME_PERIOD]
