"""One stream of video, or none yet."""

from typing import Self

from vrqoe.collectors.sample import Sample, Stream
from vrqoe.models.live.engine import Engine, Window
from vrqoe.models.live.state import NO_PICTURE, VIDEO

from ..timing import Spent
from .picture import Facts
from .setting import Setting
from .video import Video, completed


class OneStream(Video):
    usual_format = "flat"

    given: Stream
    stream: Stream

    @classmethod
    def of(cls, sample: Sample, setting: Setting, spent: Spent, last: Self | None) -> Self:
        stream = given = sample.video or (last.given if last else Stream())
        flags = setting.flags
        if setting.entry or not (given.width and given.bitrate_kbps):
            (stream,), flags = completed(setting, given)
        if setting.told.format is None:
            setting.doubt_flatness(stream, sample.player)
        return cls(setting, flags, spent.dropped_fps, given, stream)

    def advance(self, engine: Engine, window: Window, spent: Spent) -> None:
        stream = self.stream
        if stream.bitrate_kbps:
            self.put_layer(engine, 0, stream, self.setting.coverage or 1.0, stream.width or 1)
        self.play(engine, window, VIDEO if stream.bitrate_kbps else NO_PICTURE, 1, None)

    def facts(self) -> Facts:
        stream = self.stream
        return self.facts_of(stream, stream.bitrate_kbps, f"{stream.width}x{stream.height}")


class Blank(Video):
    usual_format = "flat"

    @classmethod
    def of(cls, sample: Sample, setting: Setting, spent: Spent, last: Self | None) -> Self:
        return cls(setting, setting.flags, 0.0)

    def advance(self, engine: Engine, window: Window, spent: Spent) -> None:
        self.play(engine, window, NO_PICTURE, 0, None)
