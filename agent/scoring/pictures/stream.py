"""One stream of video, or none yet."""

from typing import Self

from vrqoe.collectors.sample import Stream
from vrqoe.models.live.state import VIDEO

from .picture import Clues, Facts
from .video import Video


class OneStream(Video):
    def __init__(self, clues: Clues, last: Self | None) -> None:
        self.begin(clues, "flat")
        self._given: Stream = last._given if last else clues.sample.video or Stream()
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
    def __init__(self, clues: Clues, last: Self | None) -> None:
        self.begin(clues, "flat")
        self.scale = None
