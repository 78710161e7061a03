"""Stage 3: what was shown, completed from the last picture and the catalogue."""

from typing import Any

from msgspec.structs import replace

from vrqoe.collectors.sample import Sample

from ..timing import IntervalBreakdown
from .gofs import PointCloudPicture
from .grid import TileGridPicture
from .high_low import HighLowPicture
from .picture import Picture
from .remote import RemotePicture
from .stream import SingleStreamPicture, UnknownPicture
from .viewing_context import StreamMetadata, ViewingContext, ViewingContextCache, told_by

# The field of a sample that carries each kind.
KINDS: tuple[tuple[str, type[Picture]], ...] = (
    ("video", SingleStreamPicture),
    ("high", HighLowPicture),
    ("tiles", TileGridPicture),
    ("gofs", PointCloudPicture),
    ("remote", RemotePicture),
)


class PictureTracker:
    """Those of one session."""

    def __init__(self, settings: ViewingContextCache) -> None:
        self._settings = settings
        self._kind: type[Picture] = UnknownPicture
        self._last: Picture | None = None
        self._told: tuple[Any, ...] = StreamMetadata()  # by the last sample that had a picture
        self._size_assumed = False
        self._setting: ViewingContext
        self._setting_for: tuple[Any, ...] = ()

    def of(self, sample: Sample, interval: IntervalBreakdown) -> Picture:
        told, last = told_by(sample), self._last
        for field, kind in KINDS:  # noqa: B007
            if getattr(sample, field):
                self._told, self._size_assumed = told, "resolution_assumed" in sample.flags
                break
        else:
            kind, self._told = self._kind, (last and last.lasting_metadata()) or self._told
            pairs = zip(told, self._told, strict=True)
            told = tuple(earlier if own is None else own for own, earlier in pairs)
        if kind is not self._kind or told != self._setting_for:
            self._kind, self._setting_for = kind, told
            self._setting = self._settings.of(
                StreamMetadata(*told), kind.usual_format, kind.is_video
            )
        if kind is SingleStreamPicture and self._setting.scale == "remote":
            kind = RemotePicture
        picture = kind.of(sample, self._setting, interval, last if type(last) is kind else None)
        if self._size_assumed:
            picture = replace(picture, flags=(*picture.flags, "resolution_assumed"))
        self._last = picture
        return picture
