"""da Costa Filho et al. 2018, PERCEIVE stage 2: a quality index over three zones of the sphere."""

from typing import NamedTuple

from ..jit import jit_compilable

ZONES = 3
CENTRE_TILES, BORDER_TILES = 1, 8  # zones 1 and 2; the rest is zone 3


class Coefficients(NamedTuple):
    stall: float
    switch: float
    startup: float
    zone1: float
    zone2: float
    zone3: float


@jit_compilable
def viewport_zone_weight(c: Coefficients, zone: int) -> float:
    """`zone` counts from 0, the centre of the viewport."""
    return (c.zone1, c.zone2, c.zone3)[zone]


@jit_compilable
def viewport_zone_quality(
    c: Coefficients, megabits: float, change_mbps: float, stall_s: float, startup_s: float
) -> float:
    """φ of one zone.

    `megabits` sums the whole-sphere rate of each tile's level over the zone's tiles and the
    seconds; `change_mbps` sums the absolute changes of that rate.
    """
    return megabits - c.stall * stall_s - c.switch * change_mbps - c.startup * startup_s
