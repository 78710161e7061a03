"""Stage 3: what was shown, completed from the last picture and the catalogue."""

from operator import attrgetter
from typing import Any

from vrqoe.collectors.sample import Sample

from ..knowledge import Knowledge
from ..timing import Spent
from .gofs import Gofs
from .grid import Grid
from .high_low import HighLow
from .picture import Picture
from .setting import Setting, Told
from .stream import Blank, OneStream

# The field of a sample that carries each kind.
KINDS: tuple[tuple[str, type[Picture]], ...] = (
    ("video", OneStream),
    ("high", HighLow),
    ("tiles", Grid),
    ("gofs", Gofs),
)

_told_by = attrgetter(*Told._fields)


class Pictures:
    """Those of one session."""

    def __init__(self, knowledge: Knowledge) -> None:
        self._knowledge = knowledge
        self._kind: type[Picture] = Blank
        self._last: Picture | None = None
        self._told: tuple[Any, ...] = Told()  # by the last sample that had a picture
        self._size_assumed = False
        self._setting: Setting
        self._setting_of: object = None

    def of(self, sample: Sample, spent: Spent) -> Picture:
        told, last = _told_by(sample), None
        for field, kind in KINDS:
            if getattr(sample, field):
                self._kind, self._told = kind, told
                self._size_assumed = "resolution_assumed" in sample.flags
                break
        else:
            kind, last = self._kind, self._last
            if last is not None:
                self._told = last.lasting(self._told)
            pairs = zip(told, self._told, strict=True)
            told = tuple(earlier if own is None else own for own, earlier in pairs)
        if (kind, told) != self._setting_of:
            self._setting = Setting(Told(*told), kind.usual_format, self._knowledge)
            self._setting_of = kind, told
        picture = self._last = kind(sample, self._setting, spent, last)
        if self._size_assumed:
            picture.flags.append("resolution_assumed")
        return picture
