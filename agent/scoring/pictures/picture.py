"""What every kind of picture has."""

from typing import Literal, NamedTuple, Self, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from vrqoe.collectors.sample import Audio, Display, Format, Sample, Size
from vrqoe.models.live.engine import Engine, Window

from ...catalogue import Content
from ...estimate import Flag
from ..knowledge import Knowledge
from ..timing import Spent

Scale: TypeAlias = Literal["flat", "sphere", "cloud"]  # whose scores do not mix in a window

DEFAULT_CODEC, DEFAULT_FPS = "h264", 30.0
DEFAULT_SPHERE = Size(7680, 3840)


class Setting(Struct, gc=False):
    """The fields of a sample that last as long as its picture, and its entry in the catalogue."""

    format: Format | None = None
    content: str | None = None
    codec: str | None = None
    fps: float | None = None
    display: str | Display | None = None
    audio: Audio | None = None
    delay_s: float | None = None
    sphere: Size | None = None
    entry: Content | None = None

    def under(self, entry: Content | None) -> Self:
        """With what the catalogue adds."""
        if entry is None:
            return self
        known = {name: getattr(self, name) or getattr(entry, name) for name in _CATALOGUED}
        return replace(self, entry=entry, **known)


LASTING = Setting.__struct_fields__[:-1]
_CATALOGUED = [name for name in LASTING if name in Content.__struct_fields__]


class Clues(Struct, gc=False):
    """What a picture is made from."""

    sample: Sample
    setting: Setting
    dropped_fps: float
    known: Knowledge


class Facts(NamedTuple):
    """A picture in a few plain numbers, for gauges and for the evidence in alerts."""

    bitrate_kbps: float | None = None  # of all streams together
    resolution: str | None = None  # of the whole picture, at the density that the viewer sees
    fps: float | None = None  # less dropped frames
    delay_s: float | None = None


class Picture:
    """What one sample showed. It never changes after its stage, so another thread may read it."""

    setting: Setting
    format: Format
    scale: Scale | None
    model: str
    flags: list[Flag]  # what had to be assumed
    tile_count: int | None = None
    # Seconds of work for each second of media.
    download_load: float | None = None
    decode_load: float | None = None

    def __init__(self, clues: Clues, last: Self | None) -> None:
        """`last` is given when the sample has no picture of its own, and that one stays."""
        raise NotImplementedError

    def advance(self, engine: Engine, window: Window, spent: Spent) -> None:
        """Stage 4: fill the engine's inputs and call one kernel."""
        raise NotImplementedError

    def lasting(self, told: Setting) -> Setting:
        """What holds for later samples that have no picture."""
        return told

    def facts(self) -> Facts:
        return Facts()
