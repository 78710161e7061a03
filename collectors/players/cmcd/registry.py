"""The CMCD playbacks of one input: it puts each one's reports in order, and bounds their state."""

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
from .playback import MAX_SILENCE_S, CmcdPlayback
from .report import CmcdReport, short_hash

MAX_PLAYBACKS = 10_000
RETRY_S = 5.0  # how long reports wait for a missing `sn`
SETTLE_S = 1.0  # how long they wait when nothing says whether one is missing
_MAX_QUEUED = 256  # for one playback
_MAX_QUEUED_IN_ALL = 50_000
_MAX_RECENT_HASHES = 16
_LABELS = ("player", "format", "stereo", "display", "content")

_NO_SID_WARNING = (
    "CMCD reports lack `sid`, so players at one address cannot be told apart; "
    "in dash.js, list sid, sn and br in the target's `enabledKeys`"
)
_SECONDS_READ_AS_MS = 1.5e6, 2.5e6  # the range of today's Unix times, divided by 1000
_SECONDS_WARNING = "CMCD's `ts` should be in milliseconds, but is plainly in seconds, and read so"
_SPARSE_S = 5.0
_SPARSE_WARNING = (
    "a CMCD player was silent during a stall, which can only grow as reports arrive; "
    "give its target the event `t` with an interval of 1"
)


@functools.lru_cache(maxsize=256)
def labels_from_query(query: str) -> tuple[Sample, tuple[str, ...]]:
    """Return a sample with the fields that a query string sets, and a warning for each bad one."""
    given, faults = _validate_labels(tuple(parse_qsl(query)), "an argument of the CMCD address")
    return replace(Sample(player="browser"), **given), faults


@functools.lru_cache(maxsize=256)
def _validate_labels(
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


class _QueuedCmcdReport(NamedTuple):
    order: float  # `sn`, or else the time
    arrival_number: int  # settles ties
    ts: float
    arrival: float
    report: CmcdReport


class _CmcdReportQueue:
    def __init__(self, playback: CmcdPlayback) -> None:
        self.playback = playback
        self.reports: list[_QueuedCmcdReport] = []
        self.next_sn: int | None = None
        self.heard_at = 0.0
        self.latest_ts = -inf  # of the reports that were applied
        self.lead_s: float | None = None  # of the player's clock over that of `wall`
        self.sends_events = False
        self.recent: tuple[int, ...] = ()  # hashes of events that have a `ts` and no `sn`


class CmcdPlaybackRegistry:
    """Routes reports to playbacks. `now` is a steady clock in seconds: the host's or a log's."""

    def __init__(
        self, emit: Callable[[Sample | SampleError], None], warn: Callable[[str], None]
    ) -> None:
        self._emit, self._warn = emit, warn
        self._queues = OrderedDict[tuple[str, str], _CmcdReportQueue]()  # the longest silent first
        self._unflushed: dict[_CmcdReportQueue, None] = {}
        self._queued_count = self._count = 0

    def __len__(self) -> int:
        return len(self._queues)

    def add(self, report: CmcdReport, labels: Sample, client: str, wall: float, now: float) -> None:
        """`client` stands in for a missing `sid`, and `wall` for a missing `ts`."""
        if report.sid is None:
            self._warn(_NO_SID_WARNING)
        if report.ts is not None and _SECONDS_READ_AS_MS[0] < report.ts < _SECONDS_READ_AS_MS[1]:
            self._warn(_SECONDS_WARNING)
            report.ts = round(report.ts * 1000, 3)
        queue = self._queue_for_session(labels, report.sid or f"no-sid-{short_hash(client)}")
        queue.heard_at = now
        self._unflushed[queue] = None
        if report.event is None and queue.sends_events:
            return  # the same playback again, with a counter and perhaps a clock of its own
        if report.event is not None and not queue.sends_events:
            self._apply_due_reports(queue, inf)
            queue.sends_events = True
        if report.ts is not None and (queue.lead_s is None or not report.is_request):
            queue.lead_s = report.ts - wall
        ts = wall + (queue.lead_s or 0.0) if report.ts is None else report.ts
        ts = min(max(ts, 0.0), LATEST_TS)

        if report.event is None:
            report.sn = None  # it also counts requests to other servers
        if report.sn is not None and self._restarts_numbering(queue, report):
            self._apply_due_reports(queue, inf)
            queue.playback.end()
            queue.next_sn = None
        self._count += 1
        self._queued_count += 1
        order = ts if report.sn is None else report.sn
        heapq.heappush(queue.reports, _QueuedCmcdReport(order, self._count, ts, now, report))
        crowded = len(queue.reports) > _MAX_QUEUED or self._queued_count > _MAX_QUEUED_IN_ALL
        self._apply_due_reports(queue, inf if crowded else now)

    def flush_due_samples(self, now: float) -> None:
        """Stop waiting for missing reports, and forget playbacks that have long been silent."""
        for queue in list(self._unflushed):
            self._apply_due_reports(queue, now)
            if not queue.reports and abs(now - queue.heard_at) > SETTLE_S:
                self._flush_queue(queue)
        while self._queues:
            if now - next(iter(self._queues.values())).heard_at <= MAX_SILENCE_S:
                break
            self._flush_queue(self._queues.popitem(last=False)[1])

    def record_host_sleep(self, length_s: float) -> None:
        """The host has woken. `now` must not have counted its sleep."""
        for queue in self._queues.values():
            self._apply_due_reports(queue, inf)
            queue.playback.record_host_sleep(length_s)

    def finish(self) -> None:
        for queue in list(self._unflushed):
            self._flush_queue(queue)

    def _queue_for_session(self, labels: Sample, session: str) -> _CmcdReportQueue:
        key = labels.player, session
        if key in self._queues:
            self._queues.move_to_end(key)
        else:
            if len(self._queues) >= MAX_PLAYBACKS:
                self._flush_queue(self._queues.popitem(last=False)[1])
            playback = CmcdPlayback(replace(labels, session=session), self._emit)
            self._queues[key] = _CmcdReportQueue(playback)
        return self._queues[key]

    @staticmethod
    def _restarts_numbering(queue: _CmcdReportQueue, report: CmcdReport) -> bool:
        """Whether a page was reloaded: it sends an old `sn` and, unlike a retry, a new `ts`."""
        if queue.next_sn is None or report.sn is None or report.ts is None:
            return False
        margin_s = 0.0 if report.sn == 0 else RETRY_S
        return report.sn < queue.next_sn and report.ts > queue.latest_ts + margin_s

    def _flush_queue(self, queue: _CmcdReportQueue) -> None:
        self._apply_due_reports(queue, inf)
        queue.playback.timeline.flush()
        self._unflushed.pop(queue, None)

    def _apply_due_reports(self, queue: _CmcdReportQueue, now: float) -> None:
        while queue.reports:
            first = queue.reports[0]
            sn, expected = first.report.sn, queue.next_sn
            if sn is None or sn > (expected or 0):
                wait_s = SETTLE_S if sn is None or expected is None else RETRY_S
                if abs(now - first.arrival) < wait_s:
                    return
            heapq.heappop(queue.reports)
            self._queued_count -= 1
            self._apply_report(queue, first.report, first.ts)

    def _apply_report(self, queue: _CmcdReportQueue, report: CmcdReport, ts: float) -> None:
        if report.sn is None:
            late = not report.is_request and 0 < queue.latest_ts - ts < MAX_SILENCE_S
            if report.event is not None and report.ts is not None:  # a retry repeats its `bsd`
                mark = hash(astuple(report))
                late = late or mark in queue.recent
                queue.recent = (*queue.recent[-_MAX_RECENT_HASHES:], mark)
        else:
            late = report.sn < (queue.next_sn or 0)
        if late:
            field = "ts" if report.sn is None else "sn"
            self._emit(SampleError("repeat", "a CMCD report came again, or too late", field))
            return
        if report.sn is not None:
            if queue.next_sn is not None and report.sn > queue.next_sn:
                queue.playback.timeline.skip_sequence_number()
            queue.next_sn = report.sn + 1
        if report.event is not None:
            if queue.playback.timeline.state == "stalled" and ts - queue.latest_ts > _SPARSE_S:
                self._warn(_SPARSE_WARNING)
            queue.latest_ts = max(ts, queue.latest_ts) if report.is_request else ts
        if report.labels:
            given, faults = _validate_labels(report.labels, "a custom key of CMCD")
            timeline = queue.playback.timeline
            timeline.labels = replace(timeline.labels, **given)
            for fault in faults:
                self._warn(fault)
        queue.playback.apply(report, ts)
