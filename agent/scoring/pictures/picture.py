"""What every kind of picture has."""

from typing import Any, ClassVar, NamedTuple, Self

from vrqoe.collectors.sample import Format, Sample
from vrqoe.models.live.engine import Engine, Window

from ...estimate import Flag
from ..timing import Spent
from .setting import Scale, Setting


class Facts(NamedTuple):
    """A picture in a few plain numbers, for gauges and for the evidence in alerts."""

    bitrate_kbps: float | None = None  # of all streams together
    resolution: str | None = None  # of the whole picture, at the density that the viewer sees
    fps: float | None = None  # less dropped frames
    delay_s: float | None = None


class Picture:
    """What one sample showed. It never changes after its stage, so another thread may read it."""

    usual_format: ClassVar[Format]
    setting: Setting
    format: Format
    scale: Scale | None
    model: str
    flags: list[Flag]  # what had to be assumed
    tile_count: int | None = None
    # Seconds of work for each second of media.
    download_load: float | None = None
    decode_load: float | None = None

    def __init__(self, sample: Sample, setting: Setting, spent: Spent, last: Self | None) -> None:
        """`last` is given when the sample has no picture of its own, and that one stays."""
        raise NotImplementedError

    def advance(self, engine: Engine, window: Window, spent: Spent) -> None:
        """Stage 4: fill the engine's inputs and call one kernel."""
        raise NotImplementedError

    def lasting(self, told: tuple[Any, ...]) -> tuple[Any, ...]:
        """What holds for later samples that have no picture."""
        return told

    def facts(self) -> Facts:
        return Facts()
