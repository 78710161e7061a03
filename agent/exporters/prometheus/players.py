"""The series of each player. Gauges show its newest live session, and counters cover them all."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from ...estimate import CAUSES, EXPORTED_FIELDS, Estimate, Playout
from .text_format import (
    MetricFamily,
    counter_metric_family,
    format_metric_label,
    gauge_metric_family,
    summary_metric_family,
)
from .watch_time import WatchTimeCounters, WatchTimeMetrics

if TYPE_CHECKING:
    from ...scoring.scored_sample import ScoredSample
    from ...sessions.player import PlaybackTotals
    from ...sessions.scorer import Scorer

_NO_WATCH_TIME = WatchTimeCounters()


class PlayerSnapshot(NamedTuple):
    """One player at one moment. Scored samples never change, so a thread may read them."""

    label: str  # `player="NAME"`
    state: str  # the estimate's, or `lost`
    estimate: Estimate
    scored: "ScoredSample | None"  # None once the session is over
    alerts: list[tuple[str, float | None]]  # labels, and the MOS of the session that it is about
    totals: "PlaybackTotals"
    scored_s: float
    mos_seconds: float


def take_player_snapshot(name: str, scorer: "Scorer", times: WatchTimeMetrics) -> PlayerSnapshot:
    player = scorer.players[name]
    label, newest = format_metric_label("player", name), player.current_session()
    alerts = [
        (f'cause="{alert.cause or "none"}",{label},rule="{alert.rule}"', session.estimate.mos)
        for session in player.sessions
        for alert in session.alerts.firing.values()
    ]
    watched = times.players.get(name, _NO_WATCH_TIME)
    totals = player.totals(), watched.scored_s, watched.mos_seconds
    state = "lost" if name in scorer.lost else newest.estimate.state
    return PlayerSnapshot(label, state, newest.estimate, newest.scored, alerts, *totals)


def player_metric_families(players: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    heard = [p for p in players if p.state != "lost"]  # nothing is known of the others' quality
    for field in EXPORTED_FIELDS:
        rows = [(p.label, field.value_in(p.estimate)) for p in heard]
        yield gauge_metric_family(field.metric, field.description, rows)
    for group in (_quality_metric_families, _stream_metric_families, _perceive_metric_families):
        yield from group(heard)
    yield from _status_metric_families(players)
    yield from _playback_total_metric_families(players)


def _quality_metric_families(players: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    losses = [
        (f'cause="{cause}",{p.label}', getattr(loss, cause))
        for p in players
        if (loss := p.estimate.loss)
        for cause in CAUSES
        if cause != "latency" or loss.latency or p.estimate.latency_ms is not None
    ]
    yield gauge_metric_family("mos_loss", "Points of MOS lost to each cause.", losses)
    scores = [(f'model="{m}",{p.label}', s) for p in players for m, s in p.estimate.scores.items()]
    about = "Each model's score: a MOS, except qstar (0 to 1) and perceive (an index)."
    yield gauge_metric_family("model_mos", about, scores)
    flags = [(f'flag="{flag}",{p.label}', 1) for p in players for flag in p.estimate.flags]
    yield gauge_metric_family("flag", "1 for each reason to trust the estimate less.", flags)


def _status_metric_families(players: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    states = [(f'{p.label},state="{p.state}"', 1) for p in players]
    yield gauge_metric_family("player_state", "1 for the state that the player is in.", states)
    names = [
        (f"{format_metric_label('name', n)},{p.label}", 1)
        for p in players
        if (n := p.estimate.name)
    ]
    yield gauge_metric_family(
        "player_info", "What people call the player, if it has been named.", names
    )
    alerts = [alert for p in players for alert in p.alerts]
    yield gauge_metric_family(
        "alert", "1 for each alert that is firing.", [(key, 1) for key, _ in alerts]
    )
    # Where two sessions have the same alert, the last row stands: the worse.
    scored = sorted(((key, mos) for key, mos in alerts if mos is not None), reverse=True)
    yield gauge_metric_family(
        "alert_mos", "Rolling MOS of the session that an alert is about.", scored
    )


def _playback_total_metric_families(players: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    sums = [(p.label, p.mos_seconds) for p in players]
    counts = [(p.label, p.scored_s) for p in players]
    yield summary_metric_family(
        "player_mos", "The MOS of each second watched, by player.", sums, counts
    )
    totals = [(p.label, p.totals) for p in players]
    yield counter_metric_family(
        "stalls", "Stalls.", [(label, t.stall_count) for label, t in totals]
    )
    yield counter_metric_family(
        "stall_seconds", "Time stalled.", [(label, t.stall_s) for label, t in totals]
    )
    yield counter_metric_family(
        "played_seconds", "Media played.", [(label, t.played_s) for label, t in totals]
    )


def _stream_metric_families(players: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    stats = [(p.label, p.scored.stream_stats()) for p in players if p.scored]
    bitrates = [(label, s.bitrate_kbps and s.bitrate_kbps * 1000) for label, s in stats]
    yield gauge_metric_family("bitrate_bps", "Video bitrate of all streams together.", bitrates)
    delays = [(label, s.delay_s) for label, s in stats]
    yield gauge_metric_family(
        "tile_delay_seconds", "Time for the sharp tile to follow the viewer.", delays
    )
    latencies = [(label, s.latency_ms and s.latency_ms / 1000) for label, s in stats]
    yield gauge_metric_family(
        "latency_seconds", "Remote rendering's time from motion to photon.", latencies
    )
    stages = [
        (f'{label},stage="{stage}"', ms / 1000)
        for label, s in stats
        for stage, ms in (s.stages_ms or {}).items()
    ]
    yield gauge_metric_family("latency_stage_seconds", "Each stage's part of that latency.", stages)


def _perceive_metric_families(players: list[PlayerSnapshot]) -> Iterator[MetricFamily]:
    playouts: list[tuple[str, Playout]] = [
        (f'{p.label},source="{source}"', playout)
        for p in players
        for source in ("observed", "predicted")
        if (playout := getattr(p.estimate, source))
    ]
    zones = [
        (f'{labels},zone="{zone + 1}"', playout.zone_mbps[zone], playout.zone_switches[zone])
        for labels, playout in playouts
        for zone in range(len(playout.zone_mbps))
    ]
    rates = [(labels, mbps and mbps * 1e6) for labels, mbps, _ in zones]
    about = "Mean whole-sphere bitrate of a zone's tiles over the window."
    yield gauge_metric_family("perceive_zone_bitrate_bps", about, rates)
    switches = [(labels, count) for labels, _, count in zones]
    yield gauge_metric_family(
        "perceive_zone_switches", "Quality switches of a zone in the window.", switches
    )
    for name, field, about in (
        ("stall_seconds", "stall_s", "Time stalled in the window."),
        ("startup_seconds", "startup_s", "Start-up time, while it is in the window."),
        ("index", "perceive", "PERCEIVE's index for each second of media."),
    ):
        rows = [(labels, getattr(playout, field)) for labels, playout in playouts]
        yield gauge_metric_family(f"perceive_{name}", about, rows)
