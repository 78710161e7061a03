"""Requests for the tiles of an SRD manifest, in a web server's access log or in GPAC's own log."""

import contextlib
import logging
import re
from collections import OrderedDict
from math import inf
from pathlib import Path
from urllib.parse import parse_qsl

from .. import limits
from ..errors import InputError, SampleError
from ..log_rate_limiter import LogRateLimiter
from ..players.cmcd.report import parse_members, report_from_members, short_hash
from ..players.manifest import read_manifest
from ..players.manifest.tile_urls import RequestedTile, TileUrlIndex
from ..players.manifest.tiling import Tiling
from ..players.tiled import TiledPlayback
from ..sample import Gaze, Sample
from .access_fields import LoggedRequest
from .access_lines import AccessLineParser
from .access_log import AccessLog
from .access_order import RequestSorter
from .access_times import RequestTimeParser
from .log_format import FormatMatch, LogContext, LogFormat, SamplesOrErrors

log = logging.getLogger(__name__)

_PLAYER = "tiled"
_ANY_CONTENT = "*"
_TICK_S = 0.5
_MAX_SILENCE_S = 600.0
_MAX_PLAYBACKS = 10_000
_MAX_TILES_HELD = 500_000
_PARTIAL, _NOT_MODIFIED = 206, 304
_GPAC_PREFIX = re.compile(r'[^",{]{0,100}\[DASH\] ')  # after a colour or a clock, not in a value
_GPAC_LINE = re.compile(r"\[DASH\] AS#\d+ got (\S+) stats: (\d{1,12}) bytes")
_GPAC_LEAD_S = 3.0  # its log has no clock, so a segment waits until one this much later is fetched

_NO_BYTES_WARNING = (
    "the log gives no size for some tiles, so the manifest's bandwidth stands in; "
    "have the server log the bytes sent"
)
_UNNAMED_SEGMENTS_WARNING = (
    "%s: the address of a tile does not tell which segment it is, so its requests are not read; "
    "package it with a SegmentTemplate"
)


def read_tilings(context: LogContext) -> dict[str, Tiling]:
    manifests = {name: read_manifest(Path(path)) for name, path in context.manifests.items()}
    return {name: manifest.tiling for name, manifest in manifests.items() if manifest.tiling}


class _TileRequestLog(LogFormat):
    """The playbacks of a log. Time is the log's own."""

    timed = True

    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        tilings = read_tilings(self.context)
        if not tilings:
            raise InputError("a log of tile requests needs their SRD manifest: give --manifest")
        for name, tiling in tilings.items():
            if not all(track.segments for track in tiling.tracks):
                log.warning(_UNNAMED_SEGMENTS_WARNING, self.context.manifests[name])
        self._addresses = TileUrlIndex(tilings)
        self._manifest_names = {Path(self.context.manifests[name]).name for name in tilings}
        # By content and viewer, the longest unheard first.
        self._playbacks: OrderedDict[tuple[str, str], TiledPlayback] = OrderedDict()
        self._warning = LogRateLimiter()
        self._now = self._played_at = 0.0
        self._any_tile = False
        self._out: SamplesOrErrors = []

    def tick(self, quiet_s: float) -> SamplesOrErrors:
        self._play(self._now + quiet_s)
        return self._drain()

    def finish(self) -> SamplesOrErrors:
        self._play(inf)
        if not self._any_tile:
            detail = "no request is for a tile of the manifest; compare its `media` with the log"
            self._out.append(SampleError("missing", detail))
        return self._drain()

    def _playback(self, requested: RequestedTile, viewer: str, session: str) -> TiledPlayback:
        content, self._any_tile = requested.title.content, True
        key = content, viewer
        if key not in self._playbacks:
            if len(self._playbacks) >= _MAX_PLAYBACKS:
                self._out += self._playbacks.popitem(last=False)[1].samples_until(inf)
            labels = Sample(_PLAYER, session, content=None if content == _ANY_CONTENT else content)
            self._playbacks[key] = TiledPlayback(labels, requested.title.tile_count, self.timed)
        self._playbacks.move_to_end(key)
        return self._playbacks[key]

    def _pass_time(self, now: float) -> None:
        # A slow request is logged late, and must not turn the clock back.
        if self._now - now >= limits.DURATION_S:
            self._play(inf)
        elif now < self._now:
            return
        self._now = now
        if abs(now - self._played_at) >= _TICK_S:
            self._played_at = now
            self._play(now)

    def _play(self, now: float) -> None:
        crowded = sum(p.tiles_held for p in self._playbacks.values()) > _MAX_TILES_HELD
        for key, playback in list(self._playbacks.items()):
            over = now - playback.last_request_at > _MAX_SILENCE_S
            self._out += playback.samples_until(inf if over or crowded else now)
            if over:
                del self._playbacks[key]

    def _drain(self) -> SamplesOrErrors:
        items, self._out = self._out, []
        return items


class TileLog(_TileRequestLog):
    """An access log, when a manifest is tiled. Other players' lines are read as in any such log."""

    @classmethod
    def recognise(
        cls, lines: list[str], unfinished: str, context: LogContext
    ) -> FormatMatch | None:
        found = AccessLog.recognise(lines, unfinished, context) if context.manifests else None
        return found if found and read_tilings(context) else None

    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        self._clock = RequestTimeParser(self._warn)
        self._reader, self._others = AccessLineParser(self._clock), AccessLog(context)
        self._in_order = RequestSorter(self._take_line, self._warn)
        self._any_other = False

    def begin(self, found: FormatMatch, preview: list[str]) -> None:
        for line in preview:
            self._clock.learn(line)
        self._in_order.begin(preview)
        self._others.begin(found, preview)

    def feed(self, line: str) -> SamplesOrErrors:
        requests = []
        with contextlib.suppress(SampleError):  # `_others` reports it
            requests = self._reader.requests(line)
        requests.sort(key=lambda request: request.wall or 0.0)
        if requests and (wall := requests[0].wall) is not None:
            self._in_order.add((line, requests), wall, wall + (requests[0].taken_s or 0.0))
        else:
            self._take_line((line, requests))
        return self._drain()

    def skip(self, line: str) -> None:
        if line.startswith("#"):  # the W3C format names its fields so
            self.feed(line)

    def tick(self, quiet_s: float) -> SamplesOrErrors:
        self._in_order.flush()
        self._take_others(self._others.tick(quiet_s))
        return super().tick(quiet_s)

    def finish(self) -> SamplesOrErrors:
        self._in_order.flush()
        # That no request has CMCD is no fault here.
        self._take_others([item for item in self._others.finish() if isinstance(item, Sample)])
        self._any_tile |= self._any_other
        return super().finish()

    def _take_line(self, logged: tuple[str, list[LoggedRequest]]) -> None:
        line, requests = logged
        try:
            taken = [self._take(request) for request in requests]
        except SampleError as error:
            self._out.append(error)
            return
        if not any(taken):
            self._take_others(self._others.feed(line))

    def _warn(self, message: str) -> None:
        if self._warning.should_log(message):
            log.warning("%s", message)

    def _take_others(self, items: SamplesOrErrors) -> None:
        self._any_other |= any(isinstance(item, Sample) for item in items)
        self._out += items

    def _take(self, request: LoggedRequest) -> bool:
        """Whether it is a tiled player's."""
        path, _, query = request.url.partition("?")
        requested, sid = self._addresses.find(path), _cmcd_session_id(request)
        viewer = sid or request.client
        if request.wall is not None:
            self._pass_time(request.wall)
        elif requested is not None:
            raise SampleError(
                "missing", "asks for a tile, but has no time that can be read", "time"
            )
        if requested is not None and _was_delivered(request):
            session = sid or f"client-{short_hash(requested.title.content + viewer)}"
            sent = None if request.status == _NOT_MODIFIED else request.sent_bytes
            if not sent:
                self._warn(_NO_BYTES_WARNING)
            at = (request.wall or 0.0) + (request.taken_s or 0.0)
            self._playback(requested, viewer, session).add(
                requested, sent, request.status == _PARTIAL, at
            )
        keys = ((content, viewer) for content in self.context.manifests)
        playbacks = [self._playbacks[key] for key in keys if key in self._playbacks]
        if "yaw_deg=" in query and (gaze := self._gaze(query)):
            for playback in playbacks:
                playback.add_gaze(gaze, self._now if request.wall is None else request.wall)
        return bool(requested or (sid and playbacks) or path.split("/")[-1] in self._manifest_names)

    def _gaze(self, query: str) -> Gaze | None:
        angles = {name: text for name, text in parse_qsl(query) if name in Gaze.__struct_fields__}
        return self.context.decoder.from_value({"gaze": angles}).gaze


def _was_delivered(request: LoggedRequest) -> bool:
    succeeded = request.status is None or 200 <= request.status < 300
    return request.method in ("GET", "") and (succeeded or request.status == _NOT_MODIFIED)


def _cmcd_session_id(request: LoggedRequest) -> str | None:
    with contextlib.suppress(SampleError):
        for source in request.cmcd:
            if sid := report_from_members(parse_members(source)).sid:
                return sid
    return None


class GpacLog(_TileRequestLog):
    """What GPAC's player prints with `-logs=dash@info`: one viewer, and no time of day."""

    timed = False

    @classmethod
    def recognise(
        cls, lines: list[str], unfinished: str, context: LogContext
    ) -> FormatMatch | None:
        return next(
            (FormatMatch(n) for n, line in enumerate(lines) if _GPAC_PREFIX.match(line)), None
        )

    def feed(self, line: str) -> SamplesOrErrors:
        got = _GPAC_LINE.search(line)
        if got and (requested := self._addresses.find(got[1])):
            self._pass_time(requested.span.start_s - _GPAC_LEAD_S)
            at = max(requested.span.start_s, self._now)
            self._playback(requested, "", "gpac").add(requested, int(got[2]), False, at)
        return self._drain()
