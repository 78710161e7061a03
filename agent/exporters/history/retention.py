"""The clock by which sessions expire. A step of the system's clock does not move it."""

import time

from msgspec import Struct

DAY_S = 86_400
MAX_UPDATE_INTERVAL_S = 3600.0  # the caller updates the clock at least this often

_JITTER_S = 5.0
_MAX_BELIEVED_JUMP_S = 4 * DAY_S  # a host that is off over a long weekend
_CONFIRM_AFTER_S = 3600.0


class RetentionClock(Struct):
    """Counts the time that the agent sees pass on the monotonic clock. It is saved in the history.

    Time that passed unseen, while the agent was off or the host asleep, looks the same as a step of
    the system's clock. Such a jump counts only after the system's clock has run on from it for an
    hour, and a jump of more than four days never counts. So any error keeps sessions for longer.
    """

    now: float
    system_ts: float  # the system's clock at the last update
    unconfirmed_s: float = 0.0
    steady_s: float = 0.0  # seen to pass since the last jump

    def update(self, elapsed_s: float) -> None:
        """`elapsed_s` is by the monotonic clock, and is 0 at the agent's start."""
        if elapsed_s > 2 * MAX_UPDATE_INTERVAL_S:  # on Windows that clock runs on during sleep
            elapsed_s = 0.0
        system_ts = time.time()
        jump_s, self.system_ts = system_ts - self.system_ts - elapsed_s, system_ts
        self.now += elapsed_s
        self.steady_s += elapsed_s
        if abs(jump_s) > _JITTER_S:
            self.steady_s = 0.0
            if abs(jump_s) <= _MAX_BELIEVED_JUMP_S:
                self.unconfirmed_s = max(self.unconfirmed_s + jump_s, 0.0)
        elif self.steady_s >= _CONFIRM_AFTER_S:
            self.now += self.unconfirmed_s
            self.unconfirmed_s = 0.0

    def reading_for_age(self, age_s: float) -> int:
        """Return the reading for something this old, which confirming a jump will not age."""
        return round(self.now + self.unconfirmed_s - age_s)
