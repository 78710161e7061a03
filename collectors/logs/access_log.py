"""CMCD in a web server's access log: query strings, headers and the bodies of posts."""

import contextlib
import functools
import itertools
import logging
from collections.abc import Callable, Iterator
from typing import TypeAlias

from .. import limits
from ..errors import SampleError
from ..log_rate_limiter import LogRateLimiter
from ..players.cmcd import report as cmcd
from ..players.cmcd.registry import CmcdPlaybackRegistry, labels_from_query
from .access_fields import LoggedRequest, RequestTimeParser
from .access_lines import AccessLineParser
from .log_format import FormatMatch, LogContext, LogFormat, SamplesOrErrors, long_line_error

log = logging.getLogger(__name__)

RequestHandler: TypeAlias = Callable[[], None]  # passes one request on to its playback

TICK_S = 0.5
_MAX_SORTED = 200_000
_JITTER_S = 1.0  # the playbacks themselves correct this much disorder
_MAX_LATENESS_S = 60.0
_DISORDER_WARNING = (
    "the access log steps back in time, so stalls or play may be missed or made up; "
    "sort it by time, and merge the logs of several servers"
)


class RequestSorter:
    """Handles requests as they come, or in order of time if the log's first lines are unsorted."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn_once = warn
        self._held: list[tuple[float, RequestHandler]] | None = None
        self._latest = 0.0  # end of a request

    def choose_order_from_preview(self, preview: list[str]) -> None:
        reader, ends = AccessLineParser(), []
        for line in preview:
            with contextlib.suppress(SampleError):
                ends += [r.ended_at for r in reader.parse_requests(line) if r.wall and r.ended_at]
        steps = [after - before for before, after in itertools.pairwise(ends)]
        if steps and (min(steps) < -_JITTER_S or min(steps) < max(steps) <= 0):
            self._held = self._held or []

    def add(self, handle: RequestHandler, began: float, ended: float | None) -> None:
        """`ended` is None if the time is not the server's."""
        if self._held is not None:
            self._held.append((began, handle))
            if len(self._held) >= _MAX_SORTED:
                self.flush()
                self._warn_once(_DISORDER_WARNING)
            return
        if ended is not None:
            is_late = self._latest - ended > _MAX_LATENESS_S
            self._latest = ended if is_late else max(self._latest, ended)
            if is_late:
                self._warn_once(_DISORDER_WARNING)
        handle()

    def flush(self) -> None:
        """Handle the requests that were held. Later ones are handled as they come."""
        held, self._held = self._held or [], None
        if held and held[0][0] > held[-1][0]:
            held.reverse()  # newest first, also within one second
        for _, handle in sorted(held, key=lambda entry: entry[0]):
            handle()


class AccessLog(LogFormat):
    """Plays the CMCD reports of an access log, by the log's own clock."""

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        """Match any access log, since its first lines need not hold CMCD."""
        reader = AccessLineParser()
        for place, line in enumerate(lines):
            with contextlib.suppress(SampleError):
                if line.lstrip("\ufeff").lower().startswith("#fields:") or reader.parse_requests(
                    line
                ):
                    return FormatMatch(place)
        return None

    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        self._times = RequestTimeParser(self._warn_once)
        self._parser, self._sorter = AccessLineParser(self._times), RequestSorter(self._warn_once)
        self._out: SamplesOrErrors = []
        self._playbacks = CmcdPlaybackRegistry(self._out.append, self._warn_once)
        self._warning = LogRateLimiter()
        self._now = self._ticked_at = 0.0
        self._requests = self._reports = 0

    def prepare_from_preview(self, found: FormatMatch, preview: list[str]) -> None:
        for line in preview:
            self._times.learn_date_order(line)
        self._sorter.choose_order_from_preview(preview)

    def feed(self, line: str) -> SamplesOrErrors:
        try:
            if len(line) > limits.LINE_BYTES:
                raise long_line_error()
            self._add_requests(self._parser.parse_requests(line))
        except SampleError as error:
            self._out.append(error)
        return drain_list(self._out)

    def skip_old_line(self, line: str) -> None:
        if line.startswith("#"):  # the W3C format names its fields so
            self.feed(line)

    def flush_due_samples(self, quiet_s: float) -> SamplesOrErrors:
        self._sorter.flush()
        self._playbacks.flush_due_samples(self._now + quiet_s)
        return drain_list(self._out)

    def finish(self) -> SamplesOrErrors:
        self._sorter.flush()
        self._playbacks.finish()
        self._finish_log()
        return drain_list(self._out)

    def _finish_log(self) -> None:
        if self._requests and not self._reports:
            detail = (
                f"none of the {self._requests} requests has CMCD; turn it on in the player, "
                "and have the server log query strings or the CMCD-* headers; "
                "for tiled DASH, give its --manifest"
            )
            self._out.append(SampleError("missing", detail))

    def _add_requests(self, requests: list[LoggedRequest]) -> None:
        for request in requests:
            for wall, handle in self._cmcd_report_handlers(request):
                self._sorter.add(handle, wall, request.ended_at)

    def _cmcd_report_handlers(
        self, request: LoggedRequest
    ) -> Iterator[tuple[float, RequestHandler]]:
        """Yield the time of each CMCD report in the request, and the call that plays it."""
        if request.method in ("OPTIONS", "HEAD"):  # a preflight repeats the next request's address
            return
        self._requests += 1
        for report in _cmcd_reports_in_request(request):
            if isinstance(report, SampleError):
                self._out.append(report)
                continue
            wall = report.ts if request.wall is None else request.wall
            self._reports += 1
            if wall is None:
                raise SampleError("missing", "has CMCD, but no time that can be read", "time")
            # A media request's `format` or `content` argument means something else.
            query = request.url.rpartition("?")[2] if request.body else ""
            yield (
                wall,
                functools.partial(self._apply_cmcd_report, report, query, request.client, wall),
            )

    def _apply_cmcd_report(
        self, report: cmcd.CmcdReport, query: str, client: str, wall: float
    ) -> None:
        labels, faults = labels_from_query(query)
        for fault in faults:
            self._warn_once(fault)
        self._now = advanced_log_time(self._now, wall)
        self._playbacks.add(report, labels, client, wall, self._now)
        if abs(self._now - self._ticked_at) >= TICK_S:
            self._ticked_at = self._now
            self._playbacks.flush_due_samples(self._now)

    def _warn_once(self, message: str) -> None:
        if self._warning.should_log(message):
            log.warning("%s", message)


def drain_list(pending: SamplesOrErrors) -> SamplesOrErrors:
    """Empty the list, and return what it held."""
    items, pending[:] = pending.copy(), ()
    return items


def advanced_log_time(now: float, logged_at: float) -> float:
    """Return a log's time after a request. A slow one is logged late, and does not turn it back."""
    return now if 0 < now - logged_at < limits.DURATION_S else logged_at


def _cmcd_reports_in_request(request: LoggedRequest) -> list[cmcd.CmcdReport | SampleError]:
    posted = [report for _, report in cmcd.parse_cmcd_reports(request.body)]
    # The body of any other post, such as a form, is not read.
    if any(isinstance(r, cmcd.CmcdReport) and (r.event or r.sid) for r in posted) or (
        posted and "cmcd" in request.url.partition("?")[0].lower()
    ):
        return posted
    members = {k: v for source in request.cmcd for k, v in cmcd.parse_cmcd_members(source).items()}
    return [cmcd.cmcd_report_from_members(members)] if request.cmcd else []
