"""One stream of video, or none yet."""

from typing import Self

from vrqoe.collectors.sample import Sample, Stream
from vrqoe.models.live.state import VIDEO

from ..timing import Spent
from .picture import Facts
from .setting import Setting
from .video import Video


class OneStream(Video):
    usual_format = "flat"

    def __init__(self, sample: Sample, setting: Setting, spent: Spent, last: Self | None) -> None:
        self.begin(sample, setting, spent, last)
        self._given: Stream = last._given if last else sample.video or Stream()
        self._stream = stream = self.completed(self._given)
        if stream.bitrate_kbps:
            self.kind = VIDEO
            self.add_layer(stream, self.coverage or 1.0, stream.width or 1)
        else:
            self.flags.append("quality_unknown")

    def facts(self) -> Facts:
        stream = self._stream
        return self.facts_of(stream.bitrate_kbps, f"{stream.width}x{stream.height}", stream.fps)


class Blank(Video):
    usual_format = "flat"

    def __init__(self, sample: Sample, setting: Setting, spent: Spent, last: Self | None) -> None:
        self.begin(sample, setting, spent, last)
        self.scale = None
