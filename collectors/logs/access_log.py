"""CMCD in a web server's access log: query strings, headers and the bodies of posts."""

import contextlib
import logging
from typing import NamedTuple

from .. import limits
from ..errors import SampleError
from ..log_rate_limiter import LogRateLimiter
from ..players.cmcd.registry import CmcdPlaybackRegistry, labels_from_query
from ..players.cmcd.report import (
    CmcdMembers,
    CmcdReport,
    parse_members,
    parse_reports,
    report_from_members,
)
from ..sample import Sample
from .access_lines import AccessLineParser, LoggedRequest
from .access_order import RequestSorter
from .access_times import RequestTimeParser
from .log_format import FormatMatch, LogContext, LogFormat

log = logging.getLogger(__name__)

_TICK_S = 0.5


class _LoggedReport(NamedTuple):
    wall: float
    report: CmcdReport
    query: str
    client: str


class AccessLog(LogFormat):
    """Each method returns the samples that have become certain. Time is the log's own."""

    @classmethod
    def recognise(
        cls, lines: list[str], unfinished: str, context: LogContext
    ) -> FormatMatch | None:
        """These lines need not hold CMCD."""
        reader = AccessLineParser()
        for place, line in enumerate(lines):
            with contextlib.suppress(SampleError):
                if line.lstrip("\ufeff").lower().startswith("#fields:") or reader.requests(line):
                    return FormatMatch(place)
        return None

    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        self._clock = RequestTimeParser(self._warn)
        self._reader = AccessLineParser(self._clock)
        self._out: list[Sample | SampleError] = []
        self._playbacks = CmcdPlaybackRegistry(self._out.append, self._warn)
        self._warning = LogRateLimiter()
        self._now = self._ticked_at = 0.0
        self._requests = self._reports = 0
        self._in_order = RequestSorter(self._play, self._warn)

    def begin(self, found: FormatMatch, preview: list[str]) -> None:
        for line in preview:
            self._clock.learn(line)
        self._in_order.begin(preview)

    def feed(self, line: str) -> list[Sample | SampleError]:
        try:
            if len(line) > limits.LINE_BYTES:
                raise SampleError("limit", f"longer than {limits.LINE_BYTES} bytes")
            for request in self._reader.requests(line):
                # A preflight repeats the address of the request that follows it.
                if request.method not in ("OPTIONS", "HEAD"):
                    self._take(request)
        except SampleError as error:
            self._out.append(error)
        return self._drain()

    def skip(self, line: str) -> None:
        if line.startswith("#"):  # the W3C format names its fields so
            self.feed(line)

    def tick(self, quiet_s: float) -> list[Sample | SampleError]:
        """No line has come for `quiet_s`."""
        self._in_order.flush()
        self._playbacks.tick(self._now + quiet_s)
        return self._drain()

    def finish(self) -> list[Sample | SampleError]:
        self._in_order.flush()
        self._playbacks.finish()
        if self._requests and not self._reports:
            detail = (
                f"none of the {self._requests} requests has CMCD; turn it on in the player, "
                "and have the server log query strings or the CMCD-* headers; "
                "for tiled DASH, give its --manifest"
            )
            self._out.append(SampleError("missing", detail))
        return self._drain()

    def _take(self, request: LoggedRequest) -> None:
        self._requests += 1
        # A media request's `format` or `content` argument means something else.
        query = request.url.rpartition("?")[2] if request.body else ""
        for report in _reports_of(request):
            if isinstance(report, SampleError):
                self._out.append(report)
                continue
            wall = report.ts if request.wall is None else request.wall
            self._reports += 1
            if wall is None:
                raise SampleError("missing", "has CMCD, but no time that can be read", "time")
            ended = None if request.wall is None else wall + (request.taken_s or 0.0)
            self._in_order.add(_LoggedReport(wall, report, query, request.client), wall, ended)

    def _play(self, logged: _LoggedReport) -> None:
        labels, faults = labels_from_query(logged.query)
        for fault in faults:
            self._warn(fault)
        # A slow request is logged late, and must not turn the clock back.
        if not 0 < self._now - logged.wall < limits.DURATION_S:
            self._now = logged.wall
        self._playbacks.add(logged.report, labels, logged.client, logged.wall, self._now)
        if abs(self._now - self._ticked_at) >= _TICK_S:
            self._ticked_at = self._now
            self._playbacks.tick(self._now)

    def _warn(self, message: str) -> None:
        if self._warning.should_log(message):
            log.warning("%s", message)

    def _drain(self) -> list[Sample | SampleError]:
        items = self._out.copy()
        self._out.clear()
        return items


def _reports_of(request: LoggedRequest) -> list[CmcdReport | SampleError]:
    posted = [report for _, report in parse_reports(request.body)]
    # The body of any other post, such as a form, is none of our business.
    if any(isinstance(r, CmcdReport) and (r.event or r.sid) for r in posted) or (
        posted and "cmcd" in request.url.partition("?")[0].lower()
    ):
        return posted
    members: CmcdMembers = {}
    for source in request.cmcd:
        members |= parse_members(source)
    return [report_from_members(members)] if request.cmcd else []
