"""The series of each player. Gauges show its newest live session, and counters cover them all."""

from collections.abc import Iterator
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

from ...estimate import CAUSES, Estimate, Playout
from .text_format import MetricFamily, SeriesRows, counters, format_label, gauges, summaries
from .watch_time import WatchTimeCounters, WatchTimeMetrics

if TYPE_CHECKING:
    from ...scoring.pictures.picture import Picture
    from ...sessions.player import PlaybackTotals, PlayerSessions

_NO_WATCH_TIME = WatchTimeCounters()


class PlayerSnapshot(NamedTuple):
    """One player at one moment. Estimates and pictures never change, so a thread may read them."""

    player: str  # as a label
    estimate: Estimate
    picture: "Picture | None"
    buffer_s: float | None
    alerts: list[tuple[str, float | None]]  # labels, and the MOS of the session that it is about
    totals: "PlaybackTotals"
    scored_s: float
    mos_seconds: float


def take_snapshot(
    name: str, player: "PlayerSessions", watch_time: WatchTimeMetrics
) -> PlayerSnapshot:
    named, newest = format_label("player", name), player.current_session()
    alerts = [
        (f'cause="{alert.cause or "none"}",{named},rule="{alert.rule}"', session.estimate.mos)
        for session in player.sessions
        for alert in session.watch.firing.values()
    ]
    watched = watch_time.players.get(name, _NO_WATCH_TIME)
    shown = newest.estimate, newest.picture, newest.buffer_s
    return PlayerSnapshot(
        named, *shown, alerts, player.totals(), watched.scored_s, watched.mos_seconds
    )


def player_families(snapshots: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    for group in (
        _quality_families,
        _alert_families,
        _playback_families,
        _stream_families,
        _perceive_families,
    ):
        yield from group(snapshots)


def _series_by_player(snapshots: list[PlayerSnapshot], field: str) -> SeriesRows:
    value = attrgetter(field)
    return [(take_snapshot.player, value(take_snapshot)) for take_snapshot in snapshots]


def _quality_families(snapshots: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    for name, about in (
        ("mos", "Rolling MOS, 1 to 5."),
        ("mos_error", "Half the width of the 90% band about the MOS."),
        ("video_mos", "MOS of the picture now."),
        ("session_mos", "How the session so far will be remembered, 1 to 5."),
    ):
        yield gauges(name, about, _series_by_player(snapshots, f"estimate.{name}"))
    about = "The MOS of each second watched, by player."
    yield summaries(
        "player_mos",
        about,
        _series_by_player(snapshots, "mos_seconds"),
        _series_by_player(snapshots, "scored_s"),
    )
    losses = [
        (f'cause="{cause}",{snapshot.player}', getattr(loss, cause))
        for snapshot in snapshots
        if (loss := snapshot.estimate.loss)
        for cause in CAUSES
        if cause != "latency" or loss.latency or snapshot.estimate.latency_ms is not None
    ]
    yield gauges("mos_loss", "Points of MOS lost to each cause.", losses)
    yield gauges(
        "model_mos",
        "Each model's score: a MOS, except qstar (0 to 1) and perceive (an index).",
        [
            (f'model="{m}",{v.player}', mos)
            for v in snapshots
            for m, mos in v.estimate.scores.items()
        ],
    )
    yield gauges(
        "flag",
        "1 for each reason to trust the estimate less.",
        [(f'flag="{flag}",{v.player}', 1) for v in snapshots for flag in v.estimate.flags],
    )


def _alert_families(snapshots: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    alerts = [alert for snapshot in snapshots for alert in snapshot.alerts]
    yield gauges("alert", "1 for each alert that is firing.", [(key, 1) for key, _ in alerts])
    # Where two sessions have the same alert, the last row stands: the worse.
    scored = sorted(((key, mos) for key, mos in alerts if mos is not None), reverse=True)
    yield gauges("alert_mos", "Rolling MOS of the session that an alert is about.", scored)


def _playback_families(snapshots: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    states = [(f'{snapshot.player},state="{snapshot.estimate.state}"', 1) for snapshot in snapshots]
    yield gauges("player_state", "1 for the state that the player is in.", states)
    yield counters("stalls", "Stalls.", _series_by_player(snapshots, "totals.stall_count"))
    yield counters("stall_seconds", "Time stalled.", _series_by_player(snapshots, "totals.stall_s"))
    yield counters(
        "played_seconds", "Media played.", _series_by_player(snapshots, "totals.played_s")
    )
    yield gauges(
        "startup_seconds", "Start-up time.", _series_by_player(snapshots, "estimate.startup_s")
    )
    yield gauges(
        "buffer_seconds", "Media in the player's buffer.", _series_by_player(snapshots, "buffer_s")
    )
    yield gauges(
        "decode_load_ratio",
        "Seconds of decoding for each second of media. Above 1 the decoder cannot keep up.",
        _series_by_player(snapshots, "estimate.decode_load"),
    )
    yield gauges(
        "download_load_ratio",
        "Seconds of download for each second of media. Above 1 the network cannot keep up.",
        _series_by_player(snapshots, "estimate.download_load"),
    )


def _stream_families(snapshots: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    facts = [
        (snapshot.player, snapshot.picture.stream_stats())
        for snapshot in snapshots
        if snapshot.picture
    ]
    yield gauges(
        "bitrate_bps",
        "Video bitrate of all streams together.",
        [(player, f.bitrate_kbps and f.bitrate_kbps * 1000) for player, f in facts],
    )
    yield gauges(
        "tile_delay_seconds",
        "Time for the sharp tile to follow the viewer.",
        [(player, f.delay_s) for player, f in facts],
    )
    yield gauges(
        "latency_seconds",
        "Remote rendering's time from motion to photon.",
        [(player, f.latency_ms and f.latency_ms / 1000) for player, f in facts],
    )
    stages = [
        (f'{player},stage="{stage}"', ms / 1000)
        for player, f in facts
        if f.stages_ms
        for stage, ms in f.stages_ms.items()
    ]
    yield gauges("latency_stage_seconds", "Each stage's part of that latency.", stages)


def _perceive_families(snapshots: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    playouts: list[tuple[str, Playout]] = [
        (f'{take_snapshot.player},source="{source}"', playout)
        for take_snapshot in snapshots
        for source in ("observed", "predicted")
        if (playout := getattr(take_snapshot.estimate, source))
    ]
    zones = [
        (f'{labels},zone="{zone + 1}"', playout.zone_mbps[zone], playout.zone_switches[zone])
        for labels, playout in playouts
        for zone in range(len(playout.zone_mbps))
    ]
    yield gauges(
        "perceive_zone_bitrate_bps",
        "Mean whole-sphere bitrate of a zone's tiles over the window.",
        [(labels, mbps and mbps * 1e6) for labels, mbps, _ in zones],
    )
    yield gauges(
        "perceive_zone_switches",
        "Quality switches of a zone in the window.",
        [(labels, switches) for labels, _, switches in zones],
    )
    for name, field, about in (
        ("stall_seconds", "stall_s", "Time stalled in the window."),
        ("startup_seconds", "startup_s", "Start-up time, while it is in the window."),
        ("index", "perceive", "PERCEIVE's index for each second of media."),
    ):
        rows = [(labels, getattr(playout, field)) for labels, playout in playouts]
        yield gauges(f"perceive_{name}", about, rows)
