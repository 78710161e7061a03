"""Display presets. docs/models.md gives the source of each."""

import re
from typing import NamedTuple

from ..equations.multiscreen import viewing_angle


class Screen(NamedTuple):
    """The area that video fills: for a headset, one eye's panel."""

    width: float
    height: float
    angle_deg: float  # horizontal
    headset: bool = False
    handheld: bool = False


def screen_at_distance(
    width: float, height: float, distance_heights: float, handheld: bool
) -> Screen:
    return Screen(width, height, viewing_angle(width, height, distance_heights), False, handheld)


PRESETS = {
    # Barman, Vanam and Reznik, Table III
    "uhdtv": screen_at_distance(3840, 2160, 1.5, handheld=False),
    "hdtv": screen_at_distance(1920, 1080, 3.0, handheld=False),
    "mobile": screen_at_distance(1920, 1080, 3.67, handheld=True),
    # One eye's panel and one eye's rendered field of view. Makers quote the view of both eyes.
    "vive": Screen(1080, 1200, 101.0, headset=True),
    "vive_pro": Screen(1440, 1600, 99.0, headset=True),
    "index": Screen(1440, 1600, 97.0, headset=True),
    "quest2": Screen(1832, 1920, 97.0, headset=True),
    "quest3": Screen(2064, 2208, 94.0, headset=True),
}
FLAT_DEFAULT = PRESETS["hdtv"]
IMMERSIVE_DEFAULT = PRESETS["vive_pro"]  # the headset of Urata's tests


def _normalised_display_name(name: str) -> str:
    return re.sub(r"^(htc|valve|meta|oculus)|[\W_]", "", name.strip().lower())


_BY_NORMALISED_NAME = {_normalised_display_name(name): screen for name, screen in PRESETS.items()}


def find_display_preset(name: str) -> Screen | None:
    """Find a preset however it is spelt: `quest3`, `quest-3`, `Meta Quest 3`."""
    return _BY_NORMALISED_NAME.get(_normalised_display_name(name))
