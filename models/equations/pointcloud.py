"""Li et al. 2021: the MOS of a streamed point cloud.

The linear model is published. The stall and switch sums are inferred from the paper's prose.
"""

from typing import NamedTuple

from ..common import clip_mos
from ..jit import jit_compilable

CLIP_S = 10  # the sums are totals over a clip of this length


class Coefficients(NamedTuple):
    constant: float
    pcpsnr: float
    stall: float
    switch: float


@jit_compilable
def gof_stall_seconds(download_s: float, decode_s: float, playable_s: float) -> float:
    """The wait for a GoF. In the paper, one GoF's length is all that can play meanwhile."""
    return max(0.0, download_s + decode_s - playable_s)


@jit_compilable
def is_slower_than_real_time(download_load: float, decode_load: float) -> bool:
    """Whether GoFs arrive late. Each load is the seconds of work for one second of media."""
    return gof_stall_seconds(download_load, decode_load, 1.0) > 0


@jit_compilable
def gof_switch_magnitude(level: float, previous_level: float, closeness: float) -> float:
    """`closeness` sums diagonal / distance over the visible tiles."""
    return abs(level - previous_level) * closeness


@jit_compilable
def unclamped_mos(c: Coefficients, pcpsnr: float, stall_s: float, switch: float) -> float:
    return c.constant + c.pcpsnr * pcpsnr - c.stall * stall_s - c.switch * switch


@jit_compilable
def point_cloud_mos(c: Coefficients, pcpsnr: float, stall_s: float, switch: float) -> float:
    return clip_mos(unclamped_mos(c, pcpsnr, stall_s, switch))
