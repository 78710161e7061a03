"""A sharp tile that follows the viewer, over a background of the whole sphere."""

from math import inf
from typing import Self

from vrqoe.collectors.sample import Sample, Stream
from vrqoe.models.live.engine import Engine, Window
from vrqoe.models.live.state import HIGH_LOW, NO_PICTURE

from ..timing import Spent
from .delay import Chase
from .picture import Facts
from .setting import Setting
from .video import Video, completed


class HighLow(Video):
    usual_format = "360"

    given: tuple[Stream, Stream, float | None]
    high: Stream
    low: Stream
    delay_s: float | None
    chase: Chase | None

    @classmethod
    def of(cls, sample: Sample, setting: Setting, spent: Spent, last: Self | None) -> Self:
        if sample.high and sample.low:
            high, low, delay_s = given = sample.high, sample.low, sample.delay_s
        else:
            assert last is not None
            high, low, delay_s = given = last.given
            delay_s = delay_s if sample.delay_s is None else sample.delay_s
        chase = last.chase if last else None
        if sample.gaze and (aim := sample.aim or (chase.aim if chase else None)):
            reach_deg = 180 * setting.coverage * (high.width or inf) / setting.sphere.width
            chase = (chase or Chase()).after(sample.gaze, aim, reach_deg, spent.media_s)
        if chase and delay_s is None:
            delay_s = chase.delay_s
        flags = setting.flags
        if setting.entry or not (
            high.width and low.width and high.bitrate_kbps and low.bitrate_kbps
        ):
            (high, low), flags = completed(setting, high, low)
        return cls(setting, flags, spent.dropped_fps, given, high, low, delay_s, chase)

    def advance(self, engine: Engine, window: Window, spent: Spent) -> None:
        high, low, kind = self.high, self.low, NO_PICTURE
        if high.bitrate_kbps and low.bitrate_kbps:
            sphere, whole, kind = self.setting.sphere, self.setting.coverage or 1.0, HIGH_LOW
            cut = (high.width or 1) * (high.height or 1) / (sphere.width * sphere.height)
            self.put_layer(engine, 0, high, cut * whole if cut < 1 else whole, sphere.width)
            self.put_layer(engine, 1, low, whole, low.width or 1)
        self.play(engine, window, kind, 2, self.delay_s)

    def facts(self) -> Facts:
        kbps = (self.high.bitrate_kbps or 0) + (self.low.bitrate_kbps or 0)
        size = f"{self.setting.sphere.width}x{self.setting.sphere.height}"
        return self.facts_of(self.high, kbps, size)._replace(delay_s=self.delay_s)
