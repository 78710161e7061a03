"""Normalise one session's rows in stages: checks of the first rows, restarts, then durations."""

import math
import zlib

import msgspec

from ...restarts import is_repeated_sample
from ...sample import Sample
from . import first_rows
from .durations import JITTER, DurationInference
from .rows import (
    LOOKAHEAD_ROWS,
    LOOKAHEAD_STEPS,
    MIN_UNIX_TS,
    UNSTATED_DURATION,
    LearnedLogDefaults,
    PendingLogRow,
)
from .sorting import RowSorter

_STEP_BACK_S = 2.0  # less is jitter
_MIN_RESTART_ROWS = 3  # fewer rows together may be those of another player with the same name
_MAX_SEQ = 2**63 - 1
_SHORTEST_S, _LONGEST_S = 1 - JITTER, 1 + JITTER


class SessionNormaliser:
    def __init__(self, defaults: LearnedLogDefaults, sorter: RowSorter | None) -> None:
        self.is_recent = True
        self._defaults, self._sorter, self._warn = defaults, sorter, defaults.warn
        self._durations = DurationInference(defaults)
        self._is_idle = False
        self._ts, self._seq, self._is_over = math.nan, -1, False  # of the last row in order
        self._rows = 0

        self._first_rows: list[PendingLogRow] = []
        self._positions: list[float] | None = []  # `ts`, or else `seq`; None once they have told
        self._steps, self._has_no_clock = 0, False
        self._unit, self._disorder, self._position = "seconds", "", 0.0
        self._bitrate_checked = False

        self._digests: dict[int, int] = {}  # of this playback's first rows, by `seq`
        self._repeats: list[PendingLogRow] = []  # that may yet prove to be a new playback
        self._repeating_seq: int | None = None
        self._differs = False
        self._seq_offset = 0

    def accept_if_clean(self, sample: Sample) -> bool:
        """Take `sample` and return True if it needs no correction, as nearly every row does."""
        self.is_recent = True
        if not self._is_idle or sample.stall_s or sample.state == "ended":
            return False
        ts, seq = sample.ts, sample.seq
        if seq is not None and seq <= self._seq:
            return False
        if ts is not None:
            if sample.duration_s is UNSTATED_DURATION:
                if not _SHORTEST_S <= ts - self._ts <= _LONGEST_S:
                    return False
            elif not ts >= self._ts:  # which may be NaN
                return False
            self._ts = ts
        if seq is not None:
            self._seq = seq
        return True

    def add_row(self, row: PendingLogRow) -> None:
        sample = row.sample
        self._rows += 1
        if not self._bitrate_checked:
            warning = first_rows.bitrate_unit_warning(sample) if sample.state == "playing" else None
            self._bitrate_checked = warning is not None or self._rows > LOOKAHEAD_ROWS
            if warning:
                self._warn("bitrate", row, warning)
        position = sample.seq if sample.ts is None else sample.ts
        if self._positions is None or not (self._positions or position is not None):
            self._check_order(row)
        else:
            self._first_rows.append(row)
            if not self._positions:
                self._has_no_clock = sample.ts is None
            if position is not None and (sample.ts is None) == self._has_no_clock:
                self._steps += bool(self._positions) and position != self._positions[-1]
                self._positions.append(position)
            if self._steps >= LOOKAHEAD_STEPS or self._rows >= LOOKAHEAD_ROWS:
                self._infer_order_and_time_unit(final=True)
        self._update_is_idle(sample)

    def release_pending_rows(self, final: bool) -> None:
        self._infer_order_and_time_unit(final)
        self._release_possible_repeats()
        self._durations.release_pending_rows(final)
        self._is_idle = False

    def _update_is_idle(self, sample: Sample) -> None:
        self._is_idle = (
            self._bitrate_checked
            and not (self._positions or self._disorder or self._is_over or self._seq_offset)
            and self._unit == "seconds"
            and self._repeating_seq is None
            and not (sample.seq is not None and self._needs_row_checksum(sample))
            and self._durations.is_idle
        )

    def _infer_order_and_time_unit(self, final: bool) -> None:
        rows, self._first_rows, positions = self._first_rows, [], self._positions
        if rows and positions:
            first = rows[0]
            if self._sorter is not None and final and len(rows) >= len(positions):
                self._disorder = first_rows.describe_row_order_problem(positions) or ""
            if self._disorder:
                self._warn("order", first, f"the rows are {self._disorder}, and are sorted")
            elif not self._has_no_clock:
                usual, duration_s = self._defaults.clock_unit, first.sample.duration_s
                self._unit = first_rows.infer_timestamp_unit(positions, duration_s, usual)
                durations_s = [row.sample.duration_s for row in rows]
                if warning := first_rows.duration_unit_warning(positions, durations_s):
                    self._warn("duration", first, warning)
            if self._unit != "seconds":
                self._defaults.clock_unit = self._unit
                self._warn("unit", first, f"ts steps as if in {self._unit}, and is read so")
            self._positions = None if final else positions
        for row in rows:
            self._check_order(row)

    def _check_order(self, row: PendingLogRow) -> None:
        sample = row.sample
        if self._disorder:
            self._send_to_sorter(row)
            return
        if sample.ts is not None:
            sample.ts = first_rows.timestamp_in_seconds(sample.ts, self._unit)
        seq = sample.seq
        first_seq = next(iter(self._digests), 0)
        if seq is not None and is_repeated_sample(
            sample, first_seq, self._seq, self._ts, self._is_over
        ):
            self._hold_possible_repeat(row, seq, first_seq)
        else:
            self._release_possible_repeats()
            self._accept_in_order(row)

    def _send_to_sorter(self, row: PendingLogRow) -> None:
        assert self._sorter is not None
        sample, is_reversed = row.sample, self._disorder == "newest first"
        position = sample.seq if self._has_no_clock else sample.ts
        self._position = self._position if position is None else position
        # A count that may start again is no key, but the reverse of the rows is.
        is_count = is_reversed and self._position < MIN_UNIX_TS
        self._sorter.add(row, None if is_count else self._position, is_reversed)

    def _hold_possible_repeat(self, row: PendingLogRow, seq: int, first_seq: int) -> None:
        """A retry repeats rows exactly. A restart counts from the beginning, and then differs.

        The scorer sees that too, but by then it has refused the rows that did not differ.
        """
        if self._repeating_seq is None or seq <= self._repeating_seq:
            self._release_possible_repeats()
            is_from_start = seq <= first_seq + 1 and self._seq > seq + 1
            self._repeating_seq, self._differs = seq if is_from_start else None, False
        self._repeats.append(row)
        if self._repeating_seq is not None:
            self._repeating_seq, known = seq, self._digests.get(seq)
            self._differs |= (
                seq < first_seq - LOOKAHEAD_STEPS
                if known is None
                else known != _sample_checksum(row.sample)
            )
            if self._differs and len(self._repeats) >= _MIN_RESTART_ROWS:
                self._start_new_playback()
        if self._repeating_seq is None or len(self._repeats) >= LOOKAHEAD_ROWS:
            self._release_possible_repeats()

    def _release_possible_repeats(self) -> None:
        """Pass on the rows that were held as possible repeats, for the scorer to judge."""
        for row in self._repeats:
            self._apply_seq_offset(row.sample)
            self._durations.add_row(row, follows=False)
        self._repeats, self._repeating_seq = [], None

    def _start_new_playback(self) -> None:
        rows, self._repeats, self._repeating_seq = self._repeats, [], None
        if not self._is_over:
            names = rows[0].sample.player, rows[0].sample.session
            ts = None if math.isnan(self._ts) else self._ts
            rows[0].ending = Sample(*names, ts=ts, duration_s=0.0, state="ended")
        self._seq_offset += self._seq + 1  # or the scorer would take them for repeats too
        self._ts, self._seq, self._digests = math.nan, -1, {}
        for row in rows:
            self._accept_in_order(row)

    def _accept_in_order(self, row: PendingLogRow) -> None:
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
            self._warn("back", row, message)
            row.step_s = None
        if sample.seq is not None:
            if sample.seq <= self._seq:
                self._digests = {}
            if self._needs_row_checksum(sample):
                self._digests[sample.seq] = _sample_checksum(sample)
            self._seq = sample.seq
        self._is_over = sample.state == "ended"
        self._apply_seq_offset(sample)
        self._durations.add_row(row, follows)

    def _needs_row_checksum(self, sample: Sample) -> bool:
        """Return whether to remember this row. Playbacks timed by uptime may agree for long."""
        return len(self._digests) < (LOOKAHEAD_ROWS if (sample.ts or 0) < MIN_UNIX_TS else 2)

    def _apply_seq_offset(self, sample: Sample) -> None:
        if sample.seq is not None:
            sample.seq = min(sample.seq + self._seq_offset, _MAX_SEQ)


def _sample_checksum(sample: Sample) -> int:
    return zlib.crc32(msgspec.msgpack.encode(sample))
