"""Every playback that a collector hears of: the order of reports, and the limits on state."""

import functools
import heapq
from collections import OrderedDict
from collections.abc import Callable
from math import inf
from typing import NamedTuple
from urllib.parse import parse_qsl

from msgspec.structs import astuple, replace

from ...errors import SampleError
from ...parsing.decode import SampleDecoder
from ...sample import LATEST_TS, Sample
from .playback import LONGEST_SILENCE_S, CmcdPlayback
from .report import CmcdReport, digest

MOST_PLAYBACKS = 10_000
RETRY_S = 5.0  # how long reports wait for a missing `sn`
SETTLE_S = 1.0  # how long they wait when nothing says whether one is missing
_MOST_HELD = 256  # for one playback
_MOST_HELD_IN_ALL = 50_000
_MOST_RECENT = 16
_LABELS = ("player", "format", "stereo", "display", "content")

_NO_SID = (
    "CMCD reports lack `sid`, so players at one address cannot be told apart; "
    "in dash.js, list sid, sn and br in the target's `enabledKeys`"
)
_UNIX_S = 1.5e6, 2.5e6  # what a time of these years becomes, if its seconds are taken for ms
_IN_SECONDS = "CMCD's `ts` should be in milliseconds, but is plainly in seconds, and is read so"
_SPARSE_S = 5.0
_SPARSE = (
    "a CMCD player was silent during a stall, which can only grow as reports arrive; "
    "give its target the event `t` with an interval of 1"
)


@functools.lru_cache(maxsize=256)
def labels_of(query: str) -> tuple[Sample, tuple[str, ...]]:
    """What a query string says of the samples, and what is wrong with it."""
    given, faults = _checked(tuple(parse_qsl(query)), "an argument of the CMCD address")
    return replace(Sample(player="browser"), **given), faults


@functools.lru_cache(maxsize=256)
def _checked(
    labels: tuple[tuple[str, str], ...], source: str
) -> tuple[dict[str, str], tuple[str, ...]]:
    given, faults = {}, []
    decode = SampleDecoder().from_value
    for name, value in labels:
        if name in _LABELS:
            try:
                given[name] = getattr(decode({name: value}), name)
            except SampleError as error:
                faults.append(f"ignoring {source}: {error}")
    return given, tuple(faults)


class _QueuedReport(NamedTuple):
    place: float  # `sn`, or else the time
    turn: int  # settles ties
    ts: float
    arrival: float
    report: CmcdReport


class _ReportQueue:
    def __init__(self, playback: CmcdPlayback) -> None:
        self.playback = playback
        self.held: list[_QueuedReport] = []
        self.next_sn: int | None = None
        self.heard_at = 0.0
        self.latest_ts = -inf  # of the reports that were applied
        self.lead_s: float | None = None  # of the player's clock over that of `wall`
        self.sends_events = False
        self.recent: tuple[int, ...] = ()  # hashes of events that have a `ts` and no `sn`


class CmcdPlaybackRegistry:
    """`now` is any steady clock in seconds: the host's, or a log's."""

    def __init__(
        self, emit: Callable[[Sample | SampleError], None], warn: Callable[[str], None]
    ) -> None:
        self._emit, self._warn = emit, warn
        self._entries: OrderedDict[tuple[str, str], _ReportQueue] = (
            OrderedDict()
        )  # longest unheard first
        self._unsettled: dict[_ReportQueue, None] = {}
        self._held = self._count = 0

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, report: CmcdReport, labels: Sample, client: str, wall: float, now: float) -> None:
        """`client` stands in for a missing `sid`, and `wall` for a missing `ts`."""
        if report.sid is None:
            self._warn(_NO_SID)
        if report.ts is not None and _UNIX_S[0] < report.ts < _UNIX_S[1]:
            self._warn(_IN_SECONDS)
            report.ts = round(report.ts * 1000, 3)
        entry = self._entry(labels, report.sid or f"no-sid-{digest(client)}")
        entry.heard_at = now
        self._unsettled[entry] = None
        if report.event is None and entry.sends_events:
            return  # the same playback again, with a counter and perhaps a clock of its own
        if report.event is not None and not entry.sends_events:
            self._release(entry, inf)
            entry.sends_events = True
        if report.ts is not None and (entry.lead_s is None or not report.is_request):
            entry.lead_s = report.ts - wall
        ts = wall + (entry.lead_s or 0.0) if report.ts is None else report.ts
        ts = min(max(ts, 0.0), LATEST_TS)

        if report.event is None:
            report.sn = None  # it also counts requests to other servers
        if report.sn is not None and self._counts_anew(entry, report):
            self._release(entry, inf)
            entry.playback.end()
            entry.next_sn = None
        self._count += 1
        self._held += 1
        place = ts if report.sn is None else report.sn
        heapq.heappush(entry.held, _QueuedReport(place, self._count, ts, now, report))
        crowded = len(entry.held) > _MOST_HELD or self._held > _MOST_HELD_IN_ALL
        self._release(entry, inf if crowded else now)

    def tick(self, now: float) -> None:
        """Stop waiting for what has not come, and forget playbacks that are long silent."""
        for entry in list(self._unsettled):
            self._release(entry, now)
            if not entry.held and abs(now - entry.heard_at) > SETTLE_S:
                self._settle(entry)
        while self._entries:
            if now - next(iter(self._entries.values())).heard_at <= LONGEST_SILENCE_S:
                break
            self._settle(self._entries.popitem(last=False)[1])

    def slept(self, length_s: float) -> None:
        """The host has woken. `now` must not have counted its sleep."""
        for entry in self._entries.values():
            self._release(entry, inf)
            entry.playback.slept(length_s)

    def finish(self) -> None:
        for entry in list(self._unsettled):
            self._settle(entry)

    def _entry(self, labels: Sample, session: str) -> _ReportQueue:
        key = labels.player, session
        if key in self._entries:
            self._entries.move_to_end(key)
        else:
            if len(self._entries) >= MOST_PLAYBACKS:
                self._settle(self._entries.popitem(last=False)[1])
            self._entries[key] = _ReportQueue(
                CmcdPlayback(replace(labels, session=session), self._emit)
            )
        return self._entries[key]

    @staticmethod
    def _counts_anew(entry: _ReportQueue, report: CmcdReport) -> bool:
        """A reloaded page that keeps its `sid` has an old `sn` and, unlike a retry, a new `ts`."""
        if entry.next_sn is None or report.sn is None or report.ts is None:
            return False
        margin_s = 0.0 if report.sn == 0 else RETRY_S
        return report.sn < entry.next_sn and report.ts > entry.latest_ts + margin_s

    def _settle(self, entry: _ReportQueue) -> None:
        self._release(entry, inf)
        entry.playback.timeline.flush()
        self._unsettled.pop(entry, None)

    def _release(self, entry: _ReportQueue, now: float) -> None:
        while entry.held:
            first = entry.held[0]
            sn, expected = first.report.sn, entry.next_sn
            if sn is None or sn > (expected or 0):
                wait_s = SETTLE_S if sn is None or expected is None else RETRY_S
                if abs(now - first.arrival) < wait_s:
                    return
            heapq.heappop(entry.held)
            self._held -= 1
            self._apply(entry, first.report, first.ts)

    def _apply(self, entry: _ReportQueue, report: CmcdReport, ts: float) -> None:
        if report.sn is None:
            late = not report.is_request and 0 < entry.latest_ts - ts < LONGEST_SILENCE_S
            if report.event is not None and report.ts is not None:  # a retry repeats its `bsd`
                mark = hash(astuple(report))
                late = late or mark in entry.recent
                entry.recent = (*entry.recent[-_MOST_RECENT:], mark)
        else:
            late = report.sn < (entry.next_sn or 0)
        if late:
            field = "ts" if report.sn is None else "sn"
            self._emit(SampleError("repeat", "a CMCD report came again, or too late", field))
            return
        if report.sn is not None:
            if entry.next_sn is not None and report.sn > entry.next_sn:
                entry.playback.timeline.mark_gap()
            entry.next_sn = report.sn + 1
        if report.event is not None:
            if entry.playback.timeline.state == "stalled" and ts - entry.latest_ts > _SPARSE_S:
                self._warn(_SPARSE)
            entry.latest_ts = max(ts, entry.latest_ts) if report.is_request else ts
        if report.labels:
            given, faults = _checked(report.labels, "a custom key of CMCD")
            timeline = entry.playback.timeline
            timeline.labels = replace(timeline.labels, **given)
            for fault in faults:
                self._warn(fault)
        entry.playback.apply(report, ts)
