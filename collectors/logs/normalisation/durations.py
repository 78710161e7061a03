"""How long each row lasts: from the spacing of `ts`, and with a stall that it leaves out."""

import statistics

from ... import limits
from ...errors import SampleError
from ...parsing.decode import LongStallError
from .rows import MOST_ROWS, STEPS, UNSTATED, LogDefaults, PendingRow

JITTER = 0.1  # of the period
_ALIKE = 1.5  # steps within this factor of one another are one spacing
_LONGEST_PERIOD_S = 60.0
_SAME_STALLS = 8


class DurationInference:
    """For one session. Rows that state no `duration_s` wait while their spacing is in doubt."""

    def __init__(self, habits: LogDefaults) -> None:
        self.period_s, self.is_known = 1.0, False
        self._habits = habits
        self._waiting: list[PendingRow] = []
        self._paces: list[float] = []  # seconds a row, since the last that fitted the period
        self._rows_in_step = 0
        self._shares_ts = False  # the clock is coarser than the rows
        self._last_stall_s: float | None = None
        self._same_stalls = 0

    @property
    def is_calm(self) -> bool:
        is_busy = self._waiting or self._paces or self._rows_in_step or self._last_stall_s
        return self.period_s == 1 and not is_busy

    def take(self, row: PendingRow, follows: bool) -> None:
        """`follows` says that no row is known to be missing before this one."""
        sample, step_s = row.sample, row.step_s
        if sample.duration_s is not UNSTATED or sample.ts is None:
            self._settle(row)
            return
        self._waiting.append(row)
        # Many players log less while paused, and a row with a stall may be longer by it.
        is_usual = sample.state not in ("paused", "ended") and not _stall_s(row)
        if step_s is not None and step_s >= 0 and follows and is_usual:
            self._rows_in_step += 1
            if step_s:
                self._paces.append(step_s / self._rows_in_step)
                self._rows_in_step = 0
        if self.is_known and self._paces and abs(self._paces[-1] / self.period_s - 1) <= JITTER:
            self._paces.clear()
        if len(self._paces) >= STEPS:
            self._learn()
        if (self.is_known and not self._paces) or len(self._waiting) >= MOST_ROWS:
            self.release(final=False)

    def release(self, final: bool) -> None:
        if not self.is_known and self._waiting and len(self._paces) >= (1 if final else 3):
            self._learn()
        for row in self._waiting:
            self._settle(row)
        self._waiting.clear()

    def _learn(self) -> None:
        paces, self._paces, self.is_known = self._paces, [], True
        alike = _near(statistics.median_low(paces), paces)
        period_s = statistics.fmean(alike)
        spread_s = max(abs(pace - period_s) for pace in alike)
        is_usual = abs(period_s / self._habits.period_s - 1) <= JITTER
        is_steady = len(alike) >= max(0.6 * len(paces), 2 - is_usual)
        first = self._waiting[0]
        if is_steady and abs(period_s - 1) <= JITTER + spread_s:
            self.period_s = 1.0
        elif is_steady and 0.001 <= period_s <= _LONGEST_PERIOD_S:
            self.period_s = self._habits.period_s = round(period_s, 3)
            self._shares_ts = self._shares_ts or any(row.step_s == 0 for row in self._waiting)
            message = f"there is no duration_s, so it is taken from ts: {period_s:.3g} s a row"
            self._habits.warn("spacing", first, message)
        elif len(_near(self.period_s, paces)) * 2 < len(paces):
            message = (
                f"there is no duration_s, and ts steps by {min(paces):.3g} to {max(paces):.3g} s. "
                f"Each row counts as {self.period_s:g} s; if that is wrong, add duration_s"
            )
            self._habits.warn("unsteady", first, message)

    def _settle(self, row: PendingRow) -> None:
        sample, step_s = row.sample, row.step_s
        row.settled = True
        usual_s = duration_s = sample.duration_s
        if duration_s is UNSTATED and self.period_s != 1 and sample.ts is not None:
            usual_s = duration_s = self.period_s
            if step_s is not None and 0 <= step_s <= usual_s * _ALIKE and not self._shares_ts:
                duration_s = round(step_s, 6)
        stall_s = _stall_s(row)
        if stall_s and not sample.gofs:
            if stall_s > duration_s + 0.005:
                whole_s = self._with_long_stall(row, usual_s, stall_s)
                if whole_s is None:
                    detail = (
                        f"longer than `duration_s`, which is {duration_s:g}; duration_s is wall "
                        "time, so add the stall to it. A running total of stalls will not do"
                    )
                    row.item = SampleError("invalid", detail, "stall_s", row.line)
                    return
                duration_s = whole_s
            elif self._omits_stall(row, usual_s, stall_s):
                duration_s = min(usual_s + stall_s, limits.DURATION_S)
            if duration_s > usual_s and sample.duration_s is not UNSTATED:
                self._habits.durations_omit_stalls = True
                message = "duration_s leaves out stall_s, so from here on the two are added"
                self._habits.warn("stall", row, message)
        sample.duration_s, sample.stall_s, row.item = duration_s, stall_s, sample
        self._check_for_total(row, stall_s if stall_s and stall_s < duration_s else None)

    def _check_for_total(self, row: PendingRow, stall_s: float | None) -> None:
        """Real stalls differ in length. A running total stays as it is."""
        self._same_stalls = self._same_stalls + 1 if stall_s == self._last_stall_s else 1
        self._last_stall_s = stall_s
        if stall_s and self._same_stalls == _SAME_STALLS:
            message = (
                f"stall_s is {stall_s:g} in row after row, and each is scored as a new stall. "
                "If it is a running total, log only what each row adds"
            )
            self._habits.warn("total", row, message)

    def _with_long_stall(self, row: PendingRow, usual_s: float, stall_s: float) -> float | None:
        """None unless the clock has room for it, or a segment's length is stated and no clock."""
        sample = row.sample
        whole_s = min(stall_s + usual_s * (sample.state == "playing"), limits.DURATION_S)
        if row.step_s is None:
            return whole_s if usual_s is not UNSTATED else None
        has_room = row.step_s >= stall_s * (1 - JITTER)
        return min(max(row.step_s, stall_s), whole_s) if has_room else None

    def _omits_stall(self, row: PendingRow, usual_s: float, stall_s: float) -> bool:
        if row.sample.state != "playing":
            return False
        if self._habits.durations_omit_stalls:
            return row.step_s is None or row.step_s > usual_s + stall_s / 2
        # In rows of a second, or with a stall of a whole row, jitter or a lost row would look so.
        is_plain = usual_s > _ALIKE and 0.5 <= stall_s != usual_s
        return is_plain and abs((row.step_s or 0) - usual_s - stall_s) <= stall_s * JITTER


def _stall_s(row: PendingRow) -> float | None:
    return row.item.stall_s if isinstance(row.item, LongStallError) else row.sample.stall_s


def _near(period_s: float, paces: list[float]) -> list[float]:
    return [pace for pace in paces if period_s / _ALIKE <= pace <= period_s * _ALIKE]
