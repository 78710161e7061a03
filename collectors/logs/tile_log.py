"""Requests for the tiles of an SRD manifest, in a web server's access log or in GPAC's own log."""

import contextlib
import functools
import logging
import re
from collections import OrderedDict
from math import inf
from pathlib import Path
from urllib.parse import parse_qsl

from ..errors import InputError, SampleError
from ..players.cmcd.report import cmcd_report_from_members, parse_cmcd_members, short_hash
from ..players.manifest import read_manifest
from ..players.manifest.tile_urls import TiledTitle, TileUrlIndex
from ..players.manifest.tiling import Tiling
from ..players.tiled import TiledPlayback
from ..sample import Gaze, Sample
from .access_fields import LoggedRequest
from .access_log import TICK_S, AccessLog, advanced_log_time, drain_list
from .log_format import FormatMatch, LogContext, LogFormat, SamplesOrErrors

log = logging.getLogger(__name__)

_PLAYER = "tiled"
_ANY_CONTENT = "*"
_MAX_SILENCE_S = 600.0
_MAX_PLAYBACKS = 10_000
_MAX_TILES_HELD = 500_000
_PARTIAL, _NOT_MODIFIED = 206, 304
_GPAC_PREFIX = re.compile(r'[^",{]{0,100}\[DASH\] ')  # after a colour or a clock, not in a value
_GPAC_LINE = re.compile(r"\[DASH\] AS#\d+ got (\S+) stats: (\d{1,12}) bytes")
_GPAC_LEAD_S = 3.0  # its log has no clock, so a segment plays once one this far ahead is fetched

_NO_BYTES_WARNING = (
    "the log gives no size for some tiles, so the manifest's bandwidth stands in; "
    "have the server log the bytes sent"
)
_UNNAMED_SEGMENTS_WARNING = (
    "%s: the address of a tile does not tell which segment it is, so its requests are not read; "
    "package it with a SegmentTemplate"
)


def read_manifest_tilings(context: LogContext) -> dict[str, Tiling]:
    manifests = {name: read_manifest(Path(path)) for name, path in context.manifests.items()}
    return {name: manifest.tiling for name, manifest in manifests.items() if manifest.tiling}


class TiledPlaybackRegistry:
    """The tiled playbacks of one log. Their samples are appended to `out`."""

    def __init__(self, context: LogContext, out: SamplesOrErrors, timed: bool) -> None:
        tilings = read_manifest_tilings(context)
        if not tilings:
            raise InputError("a log of tile requests needs their SRD manifest: give --manifest")
        for name, tiling in tilings.items():
            if not all(track.segments for track in tiling.tracks):
                log.warning(_UNNAMED_SEGMENTS_WARNING, context.manifests[name])
        self.urls = TileUrlIndex(tilings)
        self.manifest_names = {Path(context.manifests[name]).name for name in tilings}
        # By content and viewer, the longest silent first.
        self.by_viewer: OrderedDict[tuple[str, str], TiledPlayback] = OrderedDict()
        self.now = self._played_at = 0.0
        self._out, self._timed, self._any_tile = out, timed, False

    def playback_for(self, title: TiledTitle, viewer: str, session: str) -> TiledPlayback:
        key, self._any_tile = (title.content, viewer), True
        if key not in self.by_viewer:
            if len(self.by_viewer) >= _MAX_PLAYBACKS:
                self._out += self.by_viewer.popitem(last=False)[1].samples_until(inf)
            content = None if title.content == _ANY_CONTENT else title.content
            labels = Sample(_PLAYER, session, content=content)
            self.by_viewer[key] = TiledPlayback(labels, title.tile_count, self._timed)
        self.by_viewer.move_to_end(key)
        return self.by_viewer[key]

    def advance_clock(self, logged_at: float) -> None:
        before, self.now = self.now, advanced_log_time(self.now, logged_at)
        if self.now < before:  # another log begins
            self.play_until(inf)
        if abs(self.now - self._played_at) >= TICK_S:
            self._played_at = self.now
            self.play_until(self.now)

    def play_until(self, now: float) -> None:
        crowded = sum(p.buffered_tile_count for p in self.by_viewer.values()) > _MAX_TILES_HELD
        for key, playback in list(self.by_viewer.items()):
            over = now - playback.last_request_at > _MAX_SILENCE_S
            self._out += playback.samples_until(inf if over or crowded else now)
            if over:
                del self.by_viewer[key]

    def finish(self, has_other_players: bool = False) -> None:
        self.play_until(inf)
        if not (self._any_tile or has_other_players):
            detail = "no request is for a tile of the manifest; compare its `media` with the log"
            self._out.append(SampleError("missing", detail))


class TileAccessLog(AccessLog):
    """An access log, when a manifest is tiled. Other players' lines are read as in any such log."""

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        found = super().match_first_lines(lines, partial, context) if context.manifests else None
        return found if found and read_manifest_tilings(context) else None

    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        self._tiled = TiledPlaybackRegistry(self.context, self._out, timed=True)

    def flush_due_samples(self, quiet_s: float) -> SamplesOrErrors:
        others = super().flush_due_samples(quiet_s)
        self._tiled.play_until(self._tiled.now + quiet_s)
        return others + drain_list(self._out)

    def _finish_log(self) -> None:
        self._tiled.finish(has_other_players=self._reports > 0)

    def _add_requests(self, requests: list[LoggedRequest]) -> None:
        for request in sorted(requests, key=lambda request: request.wall or 0.0):
            if request.wall is not None:
                handle = functools.partial(self._apply_request, request)
                self._sorter.add(handle, request.wall, request.ended_at)
            elif not self._apply_if_tiled_request(request):
                super()._add_requests([request])

    def _apply_request(self, request: LoggedRequest) -> None:
        try:
            if not self._apply_if_tiled_request(request):
                for _, handle in self._cmcd_report_handlers(request):
                    handle()
        except SampleError as error:
            self._out.append(error)

    def _apply_if_tiled_request(self, request: LoggedRequest) -> bool:
        """Pass on the request's tile and gaze, and return whether it is a tiled player's."""
        tiled, (path, _, query) = self._tiled, request.url.partition("?")
        tile, sid = tiled.urls.find(path), _cmcd_session_id(request)
        viewer = sid or request.client
        if request.wall is not None:
            tiled.advance_clock(request.wall)
        elif tile is not None:
            detail = "asks for a tile, but has no time that can be read"
            raise SampleError("missing", detail, "time")
        if tile is not None and _is_successful_download(request):
            session = sid or f"client-{short_hash(tile.title.content + viewer)}"
            sent = None if request.status == _NOT_MODIFIED else request.sent_bytes
            if not sent:
                self._warn_once(_NO_BYTES_WARNING)
            playback = tiled.playback_for(tile.title, viewer, session)
            playback.add(tile, sent, request.status == _PARTIAL, request.ended_at or 0.0)
        keys = ((content, viewer) for content in self.context.manifests)
        playbacks = [tiled.by_viewer[key] for key in keys if key in tiled.by_viewer]
        if "yaw_deg=" in query and (gaze := self._parse_gaze(query)):
            for playback in playbacks:
                playback.add_gaze(gaze, tiled.now if request.wall is None else request.wall)
        return bool(tile or (sid and playbacks) or path.split("/")[-1] in tiled.manifest_names)

    def _parse_gaze(self, query: str) -> Gaze | None:
        angles = {name: text for name, text in parse_qsl(query) if name in Gaze.__struct_fields__}
        return self.context.decoder.from_value({"gaze": angles}).gaze


def _is_successful_download(request: LoggedRequest) -> bool:
    succeeded = request.status is None or 200 <= request.status < 300
    return request.method in ("GET", "") and (succeeded or request.status == _NOT_MODIFIED)


def _cmcd_session_id(request: LoggedRequest) -> str | None:
    with contextlib.suppress(SampleError):
        for source in request.cmcd:
            if sid := cmcd_report_from_members(parse_cmcd_members(source)).sid:
                return sid
    return None


class GpacLog(LogFormat):
    """What GPAC's player prints with `-logs=dash@info`: one viewer, and no time of day."""

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        places = (place for place, line in enumerate(lines) if _GPAC_PREFIX.match(line))
        return next(map(FormatMatch, places), None)

    def __init__(self, context: LogContext | None = None) -> None:
        super().__init__(context)
        self._out: SamplesOrErrors = []
        self._tiled = TiledPlaybackRegistry(self.context, self._out, timed=False)

    def feed(self, line: str) -> SamplesOrErrors:
        got = _GPAC_LINE.search(line)
        if got and (tile := self._tiled.urls.find(got[1])):
            self._tiled.advance_clock(tile.span.start_s - _GPAC_LEAD_S)
            at = max(tile.span.start_s, self._tiled.now)
            self._tiled.playback_for(tile.title, "", "gpac").add(tile, int(got[2]), False, at)
        return drain_list(self._out)

    def flush_due_samples(self, quiet_s: float) -> SamplesOrErrors:
        self._tiled.play_until(self._tiled.now + quiet_s)
        return drain_list(self._out)

    def finish(self) -> SamplesOrErrors:
        self._tiled.finish()
        return drain_list(self._out)
