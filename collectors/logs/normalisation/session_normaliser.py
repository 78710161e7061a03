"""The rows of one session, through their stages: the opening, restarts, then durations."""

import math
import zlib

import msgspec

from ...sample import Sample
from . import first_rows
from .durations import JITTER, DurationInference
from .rows import MOST_ROWS, STEPS, UNIX_TS, UNSTATED, LogDefaults, PendingRow
from .sorting import RowSorter

_STEP_BACK_S = 2.0  # less is jitter
_RUN = 3  # fewer rows together may be those of another player with the same name
_LARGEST_SEQ = 2**63 - 1
_SHORTEST_S, _LONGEST_S = 1 - JITTER, 1 + JITTER


class SessionNormaliser:
    def __init__(self, habits: LogDefaults, sorter: RowSorter | None) -> None:
        self.heard = True
        self._habits, self._sorter, self._durations = habits, sorter, DurationInference(habits)
        self._is_calm = False
        self._ts, self._seq, self._is_over = math.nan, -1, False  # of the last row in order
        self._rows = 0

        self._opening: list[PendingRow] = []
        self._positions: list[float] | None = []  # `ts`, or else `seq`; None once they have told
        self._steps, self._has_no_clock = 0, False
        self._unit, self._disorder, self._position = "seconds", "", 0.0
        self._bitrate_checked = False

        self._prints: dict[int, int] = {}  # of this playback's first rows, by `seq`
        self._repeats: list[PendingRow] = []  # that may yet prove to be a new playback
        self._repeating_seq: int | None = None
        self._differs = False
        self._seq_shift = 0

    def passes(self, sample: Sample) -> bool:
        """Take `sample` if it needs no mending. Nearly every row of a clean log ends here."""
        self.heard = True
        if not self._is_calm or sample.stall_s or sample.state == "ended":
            return False
        ts, seq = sample.ts, sample.seq
        if seq is not None and seq <= self._seq:
            return False
        if ts is not None:
            if sample.duration_s is UNSTATED:
                if not _SHORTEST_S <= ts - self._ts <= _LONGEST_S:
                    return False
            elif not ts >= self._ts:  # which may be NaN
                return False
            self._ts = ts
        if seq is not None:
            self._seq = seq
        return True

    def take(self, row: PendingRow) -> None:
        sample = row.sample
        self._rows += 1
        if not self._bitrate_checked:
            doubt = first_rows.bitrate_doubt(sample) if sample.state == "playing" else None
            self._bitrate_checked = doubt is not None or self._rows > MOST_ROWS
            if doubt:
                self._habits.warn("bitrate", row, doubt)
        position = sample.seq if sample.ts is None else sample.ts
        if self._positions is None or not (self._positions or position is not None):
            self._place(row)
        else:
            self._opening.append(row)
            if not self._positions:
                self._has_no_clock = sample.ts is None
            if position is not None and (sample.ts is None) == self._has_no_clock:
                self._steps += bool(self._positions) and position != self._positions[-1]
                self._positions.append(position)
            if self._steps >= STEPS or self._rows >= MOST_ROWS:
                self._open(final=True)
        self._check_calm(sample)

    def release(self, final: bool) -> None:
        self._open(final)
        self._pass_repeats()
        self._durations.release(final)
        self._is_calm = False

    def _check_calm(self, sample: Sample) -> None:
        self._is_calm = (
            self._bitrate_checked
            and not (self._positions or self._disorder or self._is_over or self._seq_shift)
            and self._unit == "seconds"
            and self._repeating_seq is None
            and not (sample.seq is not None and self._wants_print(sample))
            and self._durations.is_calm
        )

    def _open(self, final: bool) -> None:
        rows, self._opening, positions = self._opening, [], self._positions
        if rows and positions:
            first = rows[0]
            if self._sorter is not None and final and len(rows) >= len(positions):
                self._disorder = first_rows.disorder(positions) or ""
            if self._disorder:
                self._habits.warn("order", first, f"the rows are {self._disorder}, and are sorted")
            elif not self._has_no_clock:
                usual, duration_s = self._habits.clock_unit, first.sample.duration_s
                self._unit = first_rows.clock_unit(positions, duration_s, usual)
                durations_s = [row.sample.duration_s for row in rows]
                if doubt := first_rows.duration_doubt(positions, durations_s):
                    self._habits.warn("duration", first, doubt)
            if self._unit != "seconds":
                self._habits.clock_unit = self._unit
                self._habits.warn("unit", first, f"ts steps as if in {self._unit}, and is read so")
            self._positions = None if final else positions
        for row in rows:
            self._place(row)

    def _place(self, row: PendingRow) -> None:
        sample = row.sample
        if self._disorder:
            self._set_aside(row)
            return
        if sample.ts is not None:
            sample.ts = first_rows.in_seconds(sample.ts, self._unit)
        seq = sample.seq
        # The scorer itself sees a restart by a later time, or after the end of a nameless session.
        is_new = (sample.ts or -1) > self._ts or (
            self._is_over and sample.ts is None and sample.session is None
        )
        if seq is not None and seq <= self._seq and not is_new:
            self._doubt(row, seq)
        else:
            self._pass_repeats()
            self._go_on(row)

    def _set_aside(self, row: PendingRow) -> None:
        assert self._sorter is not None
        sample, is_reversed = row.sample, self._disorder == "newest first"
        position = sample.seq if self._has_no_clock else sample.ts
        self._position = self._position if position is None else position
        # A count that may start again is no key, but the reverse of the rows is.
        is_count = is_reversed and self._position < UNIX_TS
        self._sorter.add(row, None if is_count else self._position, is_reversed)

    def _doubt(self, row: PendingRow, seq: int) -> None:
        """A retry repeats rows exactly. A restart counts from the beginning, and then differs.

        The scorer sees that too, but by then it has refused the rows that did not differ.
        """
        first_seq = min(self._prints, default=0)
        if self._repeating_seq is None or seq <= self._repeating_seq:
            self._pass_repeats()
            is_from_start = seq <= first_seq + 1 and self._seq > seq + 1
            self._repeating_seq, self._differs = seq if is_from_start else None, False
        self._repeats.append(row)
        if self._repeating_seq is not None:
            self._repeating_seq, known = seq, self._prints.get(seq)
            self._differs |= (
                seq < first_seq - STEPS if known is None else known != _print(row.sample)
            )
            if self._differs and len(self._repeats) >= _RUN:
                self._restart()
        if self._repeating_seq is None or len(self._repeats) >= MOST_ROWS:
            self._pass_repeats()

    def _pass_repeats(self) -> None:
        """For the scorer to judge."""
        for row in self._repeats:
            self._shift(row.sample)
            self._durations.take(row, follows=False)
        self._repeats, self._repeating_seq = [], None

    def _restart(self) -> None:
        rows, self._repeats, self._repeating_seq = self._repeats, [], None
        if not self._is_over:
            names = rows[0].sample.player, rows[0].sample.session
            ts = None if math.isnan(self._ts) else self._ts
            rows[0].ending = Sample(*names, ts=ts, duration_s=0.0, state="ended")
        self._seq_shift += self._seq + 1  # or the scorer would take them for repeats too
        self._ts, self._seq, self._prints = math.nan, -1, {}
        for row in rows:
            self._go_on(row)

    def _go_on(self, row: PendingRow) -> None:
        sample = row.sample
        follows = sample.seq is None or self._seq < 0 or sample.seq == self._seq + 1
        if sample.ts is not None:
            if not (math.isnan(self._ts) or self._is_over):
                row.step_s = sample.ts - self._ts
            self._ts = sample.ts
        if row.step_s is not None and row.step_s < -_STEP_BACK_S:
            message = (
                f"ts steps back by {-row.step_s:.6g} s. The rows are scored in the order logged, "
                "as one playback; if another begins here, give it its own session"
            )
            self._habits.warn("back", row, message)
            row.step_s = None
        if sample.seq is not None:
            if sample.seq <= self._seq:
                self._prints = {}
            if self._wants_print(sample):
                self._prints[sample.seq] = _print(sample)
            self._seq = sample.seq
        self._is_over = sample.state == "ended"
        self._shift(sample)
        self._durations.take(row, follows)

    def _wants_print(self, sample: Sample) -> bool:
        """Two playbacks differ at once in Unix time, but by their uptime may agree for long."""
        return len(self._prints) < (MOST_ROWS if (sample.ts or 0) < UNIX_TS else 2)

    def _shift(self, sample: Sample) -> None:
        if sample.seq is not None:
            sample.seq = min(sample.seq + self._seq_shift, _LARGEST_SEQ)


def _print(sample: Sample) -> int:
    return zlib.crc32(msgspec.msgpack.encode(sample))
