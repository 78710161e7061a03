"""A sharp tile that follows the viewer, over a background of the whole sphere."""

from typing import Self

from vrqoe.collectors.sample import Sample, Stream
from vrqoe.models.live.state import HIGH_LOW

from ..timing import Spent
from .picture import Facts
from .setting import DEFAULT_SPHERE, Setting
from .video import Video


class HighLow(Video):
    usual_format = "360"

    def __init__(self, sample: Sample, setting: Setting, spent: Spent, last: Self | None) -> None:
        self.begin(sample, setting, spent, last)
        self._given: tuple[Stream, Stream] = (
            last._given if last else (sample.high or Stream(), sample.low or Stream())
        )
        high, low = self._given
        if setting.entry or not (high.width and low.width):
            high, low = self.completed(high), self.completed(low)
        self._high, self._low = high, low
        if high.bitrate_kbps and low.bitrate_kbps:
            self.kind, self.model = HIGH_LOW, "tile_b" if self.delay_s is None else "tile_a"
            sphere, whole = setting.told.sphere or DEFAULT_SPHERE, self.coverage or 1.0
            cut = (high.width or 1) * (high.height or 1) / (sphere.width * sphere.height)
            self.add_layer(high, cut * whole if cut < 1 else whole, sphere.width)
            self.add_layer(low, whole, low.width or 1)
        else:
            self.flags.append("quality_unknown")

    def facts(self) -> Facts:
        kbps = (self._high.bitrate_kbps or 0) + (self._low.bitrate_kbps or 0)
        sphere = self.setting.told.sphere or DEFAULT_SPHERE
        return self.facts_of(kbps, f"{sphere.width}x{sphere.height}", self._high.fps)
