"""What lasts as long as a picture does. It seldom changes, so it is worked out once."""

import functools
import logging
from math import nan
from typing import Any, Literal, NamedTuple, TypeAlias

import msgspec

from vrqoe.collectors.sample import Audio, Display, Format, Sample, Size, Stereo, Stream
from vrqoe.models.coefficients import displays
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import qstar
from vrqoe.models.live import state

from ...catalogue import CatalogueEntry
from ...estimate import Flag
from ..codecs import audio_codec, video_family
from ..model_resources import ModelResources

log = logging.getLogger(__name__)

Scale: TypeAlias = Literal["flat", "sphere", "cloud", "remote"]  # their scores do not mix

DEFAULT_CODEC, DEFAULT_FPS = "h264", 30.0
DEFAULT_SPHERE = Size(7680, 3840)

_EYES = {"mono": (1, 1), "side_by_side": (2, 1), "top_bottom": (1, 2)}  # across and down
_SAME_ASPECT = 0.02
_MOST_SETTINGS = 1000


class StreamMetadata(NamedTuple):
    """The lasting fields of a sample."""

    format: Format | None = None
    content: str | None = None
    codec: str | None = None
    fps: float | None = None
    display: str | Display | None = None
    audio: Audio | None = None
    sphere: Size | None = None
    stereo: Stereo | None = None

    def under(self, entry: CatalogueEntry) -> "StreamMetadata":
        """With what the catalogue adds."""
        known = {name: getattr(self, name) or getattr(entry, name) for name in _CATALOGUED}
        known["audio"] = entry.complete_audio(self.audio)
        return self._replace(**known)


def told_by(s: Sample) -> tuple[Any, ...]:
    """In the order of `Told`. A plain tuple, since it is made for every sample."""
    return s.format, s.content, s.codec, s.fps, s.display, s.audio, s.sphere, s.stereo


_CATALOGUED = [name for name in StreamMetadata._fields if name in CatalogueEntry.__struct_fields__]


class ViewingContext:
    def __init__(
        self, told: StreamMetadata, usual: Format, is_video: bool, known: ModelResources
    ) -> None:
        self.resources = known
        self.catalogue_entry = entry = known.content_of(told.content) if known.contents else None
        self.metadata = told = told.under(entry) if entry else told
        self.content, self.codec, self.fps = told.content, told.codec, told.fps
        self.format = (told.format or usual) if is_video else usual
        self.coverage = coverage = COVERAGE[self.format]
        self.scale: Scale = "sphere" if coverage else "flat"
        if self.format == "remote" or not is_video:
            self.scale = "remote" if self.format == "remote" else "cloud"

        # The rest is for video.
        self.layer_codec = layer_codec(told.codec or DEFAULT_CODEC)
        self.sphere = told.sphere or DEFAULT_SPHERE
        self.flags: tuple[Flag, ...] = ()
        self._sound = 0, nan
        if told.audio and not coverage:
            codec, rated = audio_codec(told.audio.codec)
            self._sound = codec, told.audio.bitrate_kbps
            if known.by_papers and not rated:
                self.flags += ("extrapolated",)
        screen = None
        if told.display and not (screen := known.screen_named(told.display)):
            self.flags += ("display_assumed",)
        usual_screen = displays.IMMERSIVE_DEFAULT if coverage else displays.FLAT_DEFAULT
        self.screen = screen or known.screen or usual_screen
        self.eyes = _EYES[told.stereo or "mono"]
        self.viewing = self.viewing_input(
            entry.features.for_model() if entry and entry.features else None
        )

    def viewing_input(self, features: qstar.ContentFeatures | None) -> tuple[float, ...]:
        """In the order of `state.Viewing`."""
        alphas = qstar.sensitivities(self.resources.qstar, features)
        return (*self._sound, *alphas, *self.eyes, *self.screen)

    def doubt_flatness(self, stream: Stream, player: str) -> None:
        """Warn of a stream that is taken as flat for want of a `format`, and may not be."""
        across, down = self.eyes
        aspect = (stream.width or 1) * down / ((stream.height or 1) * across)
        if self.screen.headset or abs(aspect - 2) < _SAME_ASPECT:
            why = "is on a headset" if self.screen.headset else "has the 2:1 shape of a sphere"
            if self.resources.warning_limiter.should_log(why):
                log.warning(
                    "the video of %r %s, and is scored as flat. Give `format` (360, 180 or flat) "
                    "in its samples or in the catalogue: a sphere scores far lower",
                    player,
                    why,
                )


class ViewingContextCache:
    """Sessions mostly share a few."""

    def __init__(self, known: ModelResources) -> None:
        self._known = known
        self._made: dict[bytes, ViewingContext] = {}

    def of(self, told: StreamMetadata, usual: Format, is_video: bool) -> ViewingContext:
        key = msgspec.msgpack.encode((told, usual, is_video))
        if key not in self._made:
            if len(self._made) >= _MOST_SETTINGS:
                self._made.clear()
            self._made[key] = ViewingContext(told, usual, is_video, self._known)
        return self._made[key]


@functools.lru_cache(maxsize=256)
def layer_codec(name: str) -> int:
    family = video_family(name)
    if not family.known:
        return state.OTHER_CODEC
    return state.VVC if family.number == state.AV1 and family.qp_as_h264 else family.number
