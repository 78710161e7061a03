"""A sharp tile that follows the viewer, over a background of the whole sphere."""

from typing import Self

from vrqoe.collectors.sample import Stream
from vrqoe.models.live.state import HIGH_LOW

from .picture import DEFAULT_SPHERE, Clues, Facts
from .video import Video


class HighLow(Video):
    def __init__(self, clues: Clues, last: Self | None) -> None:
        self.begin(clues, "360")
        sample, setting = clues.sample, clues.setting
        self._given: tuple[Stream, Stream] = (
            last._given if last else (sample.high or Stream(), sample.low or Stream())
        )
        self._high = high = self.completed(self._given[0])
        self._low = low = self.completed(self._given[1])
        if high.bitrate_kbps and low.bitrate_kbps:
            self.kind, self.model = HIGH_LOW, "tile_b" if setting.delay_s is None else "tile_a"
            sphere, whole = setting.sphere or DEFAULT_SPHERE, self.coverage or 1.0
            cut = (high.width or 1) * (high.height or 1) / (sphere.width * sphere.height)
            self.add_layer(high, cut * whole if cut < 1 else whole, sphere.width)
            self.add_layer(low, whole, low.width or 1)
        else:
            self.flags.append("quality_unknown")

    def facts(self) -> Facts:
        kbps = (self._high.bitrate_kbps or 0) + (self._low.bitrate_kbps or 0)
        sphere = self.setting.sphere or DEFAULT_SPHERE
        return self.facts_of(kbps, f"{sphere.width}x{sphere.height}", self._high.fps)
