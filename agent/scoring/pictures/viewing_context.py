"""A stream's format, display and catalogue entry. They seldom change, so are worked out once."""

import functools
import logging
from math import nan
from typing import Any, Literal, NamedTuple, TypeAlias

import msgspec

from vrqoe.collectors.players.codec_names import unknown_codec_warning
from vrqoe.collectors.sample import Audio, Display, Format, Sample, Size, Stereo, Stream
from vrqoe.models.coefficients import displays
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import qstar
from vrqoe.models.live import state

from ...catalogue import CatalogueEntry
from ...estimate import Flag
from ..codecs import audio_codec_number, video_codec_family
from ..model_resources import ModelResources

log = logging.getLogger(__name__)

Scale: TypeAlias = Literal["flat", "sphere", "cloud", "remote"]  # their scores do not mix

DEFAULT_CODEC, DEFAULT_FPS = "h264", 30.0
DEFAULT_SPHERE = Size(7680, 3840)

_EYES = {"mono": (1, 1), "side_by_side": (2, 1), "top_bottom": (1, 2)}  # across and down
_ASPECT_TOLERANCE = 0.02
MAX_CACHED_CONTEXTS = 1000


class StreamMetadata(NamedTuple):
    """The fields of a sample that also hold for later samples without a picture."""

    format: Format | None = None
    content: str | None = None
    codec: str | None = None
    fps: float | None = None
    display: str | Display | None = None
    audio: Audio | None = None
    sphere: Size | None = None
    stereo: Stereo | None = None

    def with_catalogue_defaults(self, entry: CatalogueEntry) -> "StreamMetadata":
        fields = {name: getattr(self, name) or getattr(entry, name) for name in _CATALOGUE_FIELDS}
        fields["audio"] = entry.complete_audio(self.audio)
        return self._replace(**fields)


def stream_metadata_tuple(s: Sample) -> tuple[Any, ...]:
    """Return the fields of `StreamMetadata` as a plain tuple, which is quicker to make."""
    return s.format, s.content, s.codec, s.fps, s.display, s.audio, s.sphere, s.stereo


_CATALOGUE_FIELDS = [
    name for name in StreamMetadata._fields if name in CatalogueEntry.__struct_fields__
]


class ViewingContext:
    def __init__(
        self, metadata: StreamMetadata, usual: Format, is_video: bool, resources: ModelResources
    ) -> None:
        self.resources = resources
        codec_warning = is_video and metadata.codec and unknown_codec_warning(metadata.codec)
        if codec_warning and resources.warning_limiter.should_log(metadata.codec):
            log.warning("%s", codec_warning)
        self.catalogue_entry = entry = (
            resources.catalogue_entry_for(metadata.content) if resources.contents else None
        )
        self.metadata = metadata = metadata.with_catalogue_defaults(entry) if entry else metadata
        self.content, self.codec, self.fps = metadata.content, metadata.codec, metadata.fps
        self.format = (metadata.format or usual) if is_video else usual
        self.coefficient_names = resources.coefficient_file_names(self.format) or None
        self.coverage = coverage = COVERAGE[self.format]
        self.scale: Scale = "sphere" if coverage else "flat"
        if self.format == "remote" or not is_video:
            self.scale = "remote" if self.format == "remote" else "cloud"

        # The rest is for video.
        self.layer_codec = kernel_codec_number(metadata.codec or DEFAULT_CODEC)
        self.sphere = metadata.sphere or DEFAULT_SPHERE
        self.flags: tuple[Flag, ...] = ()
        self._audio = 0, nan
        if metadata.audio and not coverage:
            codec, rated = audio_codec_number(metadata.audio.codec)
            self._audio = codec, metadata.audio.bitrate_kbps
            if resources.by_papers and not rated:
                self.flags += ("extrapolated",)
        screen = None
        if metadata.display and not (screen := resources.screen_or_warn_unknown(metadata.display)):
            self.flags += ("display_assumed",)
        usual_screen = displays.IMMERSIVE_DEFAULT if coverage else displays.FLAT_DEFAULT
        self.screen = screen or resources.screen or usual_screen
        self.eyes = _EYES[metadata.stereo or "mono"]
        self.viewing = self.kernel_viewing_input(
            entry.features.to_qstar_features() if entry and entry.features else None
        )

    def kernel_viewing_input(self, features: qstar.ContentFeatures | None) -> tuple[float, ...]:
        """Return the fields of `state.ViewingConditionsInput`, in order."""
        alphas = qstar.content_sensitivities(self.resources.qstar_by_format[self.format], features)
        return (*self._audio, *alphas, *self.eyes, *self.screen)

    def warn_if_possibly_spherical(self, stream: Stream, player: str) -> None:
        """Warn of a stream that is taken as flat for want of a `format`, and may not be."""
        across, down = self.eyes
        aspect = (stream.width or 1) * down / ((stream.height or 1) * across)
        if self.screen.headset or abs(aspect - 2) < _ASPECT_TOLERANCE:
            why = "is on a headset" if self.screen.headset else "has the 2:1 shape of a sphere"
            if self.resources.warning_limiter.should_log(why):
                log.warning(
                    "the video of %r %s, and is scored as flat. Give `format` (360, 180 or flat) "
                    "in its samples or in the catalogue: a sphere scores far lower",
                    player,
                    why,
                )


class ViewingContextCache:
    """Keeps each `ViewingContext`, since most sessions share a few."""

    def __init__(self, resources: ModelResources) -> None:
        self._resources = resources
        self._contexts: dict[bytes, ViewingContext] = {}

    def get_or_create(
        self, metadata: StreamMetadata, usual: Format, is_video: bool
    ) -> ViewingContext:
        key = msgspec.msgpack.encode((metadata, usual, is_video))
        if key not in self._contexts:
            if len(self._contexts) >= MAX_CACHED_CONTEXTS:
                self._contexts.clear()
            self._contexts[key] = ViewingContext(metadata, usual, is_video, self._resources)
        return self._contexts[key]


@functools.lru_cache(maxsize=256)
def kernel_codec_number(name: str) -> int:
    family = video_codec_family(name)
    if not family.known:
        return state.OTHER_CODEC
    return state.VVC if family.number == state.AV1 and family.qp_as_h264 else family.number
