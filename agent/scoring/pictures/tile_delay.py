"""The tile delay, measured from gazes: how late the sharp picture follows the head."""

from typing import NamedTuple, Self

from vrqoe.collectors.sample import Gaze
from vrqoe.models.equations import viewport

_MAX_GAZES_KEPT = 300  # samples


class GridDelayTracker(NamedTuple):
    """A grid's delay: how long the centre of the view last waited for a tile of the best level."""

    delay_s: float | None = None
    waited_s: float = 0.0
    sharp: frozenset[int] | None = None

    def updated(self, centre: int, sharp: frozenset[int], media_s: float) -> Self:
        """`centre` is the index of the tile that is looked at, and `sharp` those of the best."""
        if centre not in sharp:
            waited_s = self.waited_s + media_s
            return type(self)(max(self.delay_s or 0.0, waited_s), waited_s, sharp)
        just_arrived = self.waited_s or (self.sharp is not None and centre not in self.sharp)
        return type(self)(self.waited_s if just_arrived else self.delay_s, 0.0, sharp)


class TileDelayTracker(NamedTuple):
    """The delay of `high`: when it last moved, for how long its new aim had been the nearer one."""

    delay_s: float | None = None
    aim: Gaze | None = None
    gazes: tuple[tuple[Gaze, float], ...] = ()  # each gaze under this aim with its seconds

    def updated(self, gaze: Gaze, aim: Gaze, reach_deg: float, media_s: float) -> Self:
        """`reach_deg` is from the centre of `high` to its edge."""
        delay_s, gazes = self.delay_s, self.gazes
        if self.aim is not None and aim != self.aim:
            delay_s = 0.0
            for earlier, seconds in reversed(gazes):
                if _angle_deg(earlier, aim) >= _angle_deg(earlier, self.aim):
                    break
                delay_s += seconds
            # It may move again before it has caught up, and the wait for that has begun.
            gazes = tuple(step for step in gazes if _angle_deg(step[0], aim) > reach_deg)
        gazes = (*gazes[-_MAX_GAZES_KEPT:], (gaze, media_s))
        outside_s = 0.0  # a tile that never comes must count too
        for earlier, seconds in reversed(gazes):
            if _angle_deg(earlier, aim) <= reach_deg:
                break
            outside_s += seconds
        return type(self)(max(delay_s or 0.0, outside_s) if outside_s else delay_s, aim, gazes)


def _angle_deg(one: Gaze, other: Gaze) -> float:
    return viewport.angle_between((one.yaw_deg, one.pitch_deg), (other.yaw_deg, other.pitch_deg))
