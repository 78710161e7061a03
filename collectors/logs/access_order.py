"""CDNs deliver lines in any order, and queries give the newest first."""

import contextlib
import itertools
from collections.abc import Callable
from typing import Generic, TypeVar

from ..errors import SampleError
from .access_lines import AccessLineParser

_Item = TypeVar("_Item")

_MAX_SORTED = 200_000
_JITTER_S = 1.0  # playbacks put so much right themselves
_MAX_LATENESS_S = 60.0
_DISORDER_WARNING = (
    "the access log steps back in time, so stalls or play may be missed or made up; "
    "sort it by time, and merge the logs of several servers"
)


class RequestSorter(Generic[_Item]):
    """Passes items on as they come, unless the log's first lines show that it needs sorting."""

    def __init__(self, deliver: Callable[[_Item], None], warn: Callable[[str], None]) -> None:
        self._deliver, self._warn = deliver, warn
        self._held: list[tuple[float, _Item]] | None = None
        self._latest = 0.0  # end of a request

    def begin(self, preview: list[str]) -> None:
        reader, ends = AccessLineParser(), []
        for line in preview:
            with contextlib.suppress(SampleError):
                ends += [r.wall + (r.taken_s or 0.0) for r in reader.requests(line) if r.wall]
        steps = [after - before for before, after in itertools.pairwise(ends)]
        if steps and (min(steps) < -_JITTER_S or min(steps) < max(steps) <= 0):
            self._held = self._held or []

    def add(self, item: _Item, began: float, ended: float | None) -> None:
        """`ended` is None if the time is not the server's."""
        if self._held is not None:
            self._held.append((began, item))
            if len(self._held) >= _MAX_SORTED:
                self.flush()
                self._warn(_DISORDER_WARNING)
            return
        if ended is not None:
            is_late = self._latest - ended > _MAX_LATENESS_S
            self._latest = ended if is_late else max(self._latest, ended)
            if is_late:
                self._warn(_DISORDER_WARNING)
        self._deliver(item)

    def flush(self) -> None:
        """Play what was held. Later lines are taken as they come."""
        held, self._held = self._held or [], None
        if held and held[0][0] > held[-1][0]:
            held.reverse()  # newest first, also within one second
        for _, item in sorted(held, key=lambda entry: entry[0]):
            self._deliver(item)
