"""What lasts as long as a picture does. It seldom changes, so it is worked out once."""

from math import nan
from typing import Literal, NamedTuple, TypeAlias

from msgspec.structs import replace

from vrqoe.collectors.sample import Audio, Display, Format, Size, Stereo
from vrqoe.models.coefficients import displays
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import qstar

from ...catalogue import Content
from ...estimate import Flag
from ..codecs import audio_codec
from ..knowledge import Knowledge

Scale: TypeAlias = Literal["flat", "sphere", "cloud", "remote"]  # their scores do not mix

DEFAULT_CODEC, DEFAULT_FPS = "h264", 30.0
DEFAULT_SPHERE = Size(7680, 3840)

_ANY_AAC = Audio(1).codec  # what a sample says when it names no codec


class Told(NamedTuple):
    """The lasting fields of a sample."""

    format: Format | None = None
    content: str | None = None
    codec: str | None = None
    fps: float | None = None
    display: str | Display | None = None
    audio: Audio | None = None
    sphere: Size | None = None
    stereo: Stereo | None = None

    def under(self, entry: Content) -> "Told":
        """With what the catalogue adds."""
        known = {name: getattr(self, name) or getattr(entry, name) for name in _CATALOGUED}
        if self.audio and entry.audio and self.audio.codec == _ANY_AAC:
            known["audio"] = replace(self.audio, codec=entry.audio.codec)
        return self._replace(**known)


_CATALOGUED = [name for name in Told._fields if name in Content.__struct_fields__]


class Setting:
    def __init__(self, told: Told, usual: Format, known: Knowledge) -> None:
        self.known = known
        self.entry = entry = known.content_of(told.content) if known.contents else None
        self.told = told = told.under(entry) if entry else told
        self.content, self.codec, self.fps = told.content, told.codec, told.fps
        self.format = told.format or usual
        self.coverage = coverage = COVERAGE[self.format]
        self.flags: list[Flag] = []  # for video

        self._sound = 0, nan
        if told.audio and not coverage:
            codec, rated = audio_codec(told.audio.codec)
            self._sound = codec, told.audio.bitrate_kbps
            if not rated:
                self.flags.append("extrapolated")
        screen = None
        if told.display and not (screen := known.screen_named(told.display)):
            self.flags.append("display_assumed")
        usual_screen = displays.IMMERSIVE_DEFAULT if coverage else displays.FLAT_DEFAULT
        self.screen = screen or known.screen or usual_screen
        features = entry.features.for_model() if entry and entry.features else None
        self.viewing = self.viewing_of(features)

    def viewing_of(self, features: qstar.Features | None) -> tuple[float, ...]:
        """In the order of `state.Viewing`."""
        return (*self._sound, *qstar.sensitivities(self.known.qstar, features), *self.screen)
