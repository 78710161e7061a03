"""Stage 3: what was shown, completed from the last picture and the catalogue."""

from operator import attrgetter

from msgspec.structs import astuple

from vrqoe.collectors.sample import Sample

from ..knowledge import Knowledge
from .gofs import Gofs
from .grid import Grid
from .high_low import HighLow
from .picture import LASTING, Clues, Picture, Setting
from .stream import Blank, OneStream

# The field of a sample that carries each kind.
KINDS: dict[str, type[Picture]] = {"video": OneStream, "high": HighLow, "tiles": Grid, "gofs": Gofs}

_lasting = attrgetter(*LASTING)


class Pictures:
    """Those of one session."""

    def __init__(self, knowledge: Knowledge) -> None:
        self._knowledge = knowledge
        self._last: Picture | None = None
        self._told = Setting()  # by the last sample that had a picture
        self._size_assumed = False

    def of(self, sample: Sample, dropped_fps: float) -> Picture:
        knowledge, last = self._knowledge, None
        for field in KINDS:
            if getattr(sample, field):
                kind = KINDS[field]
                told = Setting(*_lasting(sample))
                self._size_assumed = "resolution_assumed" in sample.flags
                break
        else:
            kind, last = type(self._last) if self._last else Blank, self._last
            pairs = zip(_lasting(sample), astuple(self._told), strict=False)
            told = Setting(*[earlier if own is None else own for own, earlier in pairs])
        setting = told.under(knowledge.content_of(told.content)) if knowledge.contents else told
        picture = self._last = kind(Clues(sample, setting, dropped_fps, knowledge), last)
        if last is None and picture.scale:
            self._told = picture.lasting(told)
        if self._size_assumed:
            picture.flags.append("resolution_assumed")
        return picture
