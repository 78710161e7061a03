"""The picture that a sample showed, completed from the last picture and the catalogue."""

from typing import Any

from msgspec.structs import replace

from vrqoe.collectors.sample import Sample

from ..timing import IntervalBreakdown
from .gofs import PointCloudPicture
from .grid import TileGridPicture
from .high_low import TileOverBackgroundPicture
from .picture import Picture
from .remote import RemoteRenderedPicture
from .video import SingleStreamPicture, UnknownPicture
from .viewing_context import (
    StreamMetadata,
    ViewingContext,
    ViewingContextCache,
    stream_metadata_tuple,
)

PICTURE_CLASS_BY_FIELD: tuple[tuple[str, type[Picture]], ...] = (
    ("video", SingleStreamPicture),
    ("high", TileOverBackgroundPicture),
    ("tiles", TileGridPicture),
    ("gofs", PointCloudPicture),
    ("remote", RemoteRenderedPicture),
)


class PictureTracker:
    """Makes the pictures of one session, and carries over what a sample leaves out."""

    def __init__(self, contexts: ViewingContextCache) -> None:
        self._contexts = contexts
        self._kind: type[Picture] = UnknownPicture
        self._last: Picture | None = None
        self._last_metadata: tuple[Any, ...] = StreamMetadata()  # of the last sample with a picture
        self._size_assumed = False
        self._context: ViewingContext
        self._context_metadata: tuple[Any, ...] = ()

    def picture_for_sample(self, sample: Sample, interval: IntervalBreakdown) -> Picture:
        metadata, last = stream_metadata_tuple(sample), self._last
        for field, kind in PICTURE_CLASS_BY_FIELD:  # noqa: B007
            if getattr(sample, field):
                self._last_metadata = metadata
                self._size_assumed = "resolution_assumed" in sample.flags
                break
        else:
            kind = self._kind
            self._last_metadata = (last and last.metadata_to_carry_over()) or self._last_metadata
            pairs = zip(metadata, self._last_metadata, strict=True)
            metadata = tuple(earlier if own is None else own for own, earlier in pairs)
        if kind is not self._kind or metadata != self._context_metadata:
            self._kind, self._context_metadata = kind, metadata
            self._context = self._contexts.get_or_create(
                StreamMetadata(*metadata), kind.usual_format, kind.is_video
            )
        if kind is SingleStreamPicture and self._context.scale == "remote":
            kind = RemoteRenderedPicture
        picture = kind.from_sample(
            sample, self._context, interval, last if type(last) is kind else None
        )
        if self._size_assumed:
            picture = replace(picture, flags=(*picture.flags, "resolution_assumed"))
        self._last = picture
        return picture
