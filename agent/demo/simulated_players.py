"""The demo's players: endless, seeded streams of samples, with no clock or I/O of their own.

Each has one thing go wrong in every cycle, and then recovers. Send a sample once its `duration_s`
has passed. All the figures here are invented, except the tile player's rates, which are PERCEIVE's.
"""

import itertools
import random
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from msgspec.structs import replace

from vrqoe.collectors.sample import Audio, Device, Gof, Network, Remote, Sample, Stream, Tile
from vrqoe.models.fitting.simulator import (
    LEVELS_KBPS,
    NetworkLink,
    SimulatedInterval,
    SimulatedPlayer,
    SimulatedTilePlayer,
)

CYCLE_S = 180


class SimulatedFault(NamedTuple):
    start_s: int
    end_s: int
    onset: str
    recovery: str

    def is_active_at(self, elapsed_s: float) -> bool:
        return self.start_s <= elapsed_s % CYCLE_S < self.end_s


SampleGenerator: TypeAlias = Callable[[SimulatedFault, random.Random], Iterator[Sample]]

_COLUMNS, _ROWS = 8, 4
_SPHERE_SIZES = (1920, 960), (2880, 1440), (5760, 2880)  # of each of `LEVELS_KBPS`
_FLAT_LADDER = (
    Stream(350, 640, 360, qp=36, psnr=33.0, ssim=0.915, vif=0.62, vmaf=66),
    Stream(1200, 960, 540, qp=30, psnr=37.5, ssim=0.958, vif=0.78, vmaf=82),
    Stream(2800, 1280, 720, qp=26, psnr=40.5, ssim=0.976, vif=0.87, vmaf=90),
    Stream(6000, 1920, 1080, qp=23, psnr=42.5, ssim=0.986, vif=0.92, vmaf=95),
)
_FLAT_PAUSE_S = range(45, 50)
_FLAT_SEEK_S = 50
_REFRESH_HZ = 72
_BATTERY_RATIO_PER_S = 0.002
_DISPLAY_MS = 25  # from a decoded frame to its light


def _add_random_jitter(value: float, rng: random.Random, spread: float = 0.1) -> float:
    return round(value * rng.uniform(1 - spread, 1 + spread), 3)


def _playback_sample(player: SimulatedPlayer, step: SimulatedInterval) -> Sample:
    """Return the state, stall and buffer of the second that `player` has just simulated."""
    buffer_s = round(player.buffer_s, 3)
    if not player.started:
        return Sample(state="starting", buffer_s=buffer_s)
    return Sample(
        state="stalled" if player.stalled else "playing",
        stall_s=round(step.startup_s + step.stall_s, 3),
        buffer_s=buffer_s,
    )


def _point_cloud_samples(fault: SimulatedFault, rng: random.Random) -> Iterator[Sample]:
    """Point clouds, a second to a group. A group that comes late makes its sample longer."""
    yield Sample(state="starting", format="volumetric")
    elapsed_s = 1.0
    while True:
        download_s = _add_random_jitter(0.15, rng)
        decode_s = _add_random_jitter(1.4 if fault.is_active_at(elapsed_s) else 0.55, rng)
        gof = Gof(
            frames=30,
            download_s=download_s,
            decode_s=decode_s,
            pcpsnr=_add_random_jitter(128, rng, 0.015),
            level=4,
            diagonal=1.8,
            distances=[_add_random_jitter(2.5, rng) for _ in range(4)],
        )
        duration_s = max(1.0, round(download_s + decode_s, 3))
        elapsed_s += duration_s
        yield Sample(duration_s=duration_s, gofs=[gof])


def _tile_grid_samples(fault: SimulatedFault, rng: random.Random) -> Iterator[Sample]:
    """PERCEIVE's player, whose viewer turns slowly."""
    player = SimulatedTilePlayer(_COLUMNS * _ROWS)
    yield Sample(state="starting", format="360", duration_s=0)
    for second in itertools.count():
        link = NetworkLink(
            _add_random_jitter(40_000, rng, 0.3),
            _add_random_jitter(115 if fault.is_active_at(second) else 5, rng),
        )
        sample = _playback_sample(player, player.step(link, 1.0))
        tiles = _tiles_around_gaze(
            player.zone_levels[player.level_on_screen], second // 7 % _COLUMNS
        )
        network = Network(link.throughput_kbps, link.delay_ms)
        yield replace(sample, codec="hevc", display="quest2", network=network, tiles=tiles)


def _tiles_around_gaze(zone_levels: tuple[int, ...], gaze_column: int) -> list[Tile]:
    tiles = []
    for row, column in itertools.product(range(_ROWS), range(_COLUMNS)):
        across = min((column - gaze_column) % _COLUMNS, (gaze_column - column) % _COLUMNS)
        zone = min(max(across, abs(row - 1)) + 1, 3)
        level = zone_levels[zone - 1]
        width, height = _SPHERE_SIZES[level]
        kbps = LEVELS_KBPS[level] / (_COLUMNS * _ROWS)
        tiles.append(Tile(kbps, width // _COLUMNS, height // _ROWS, zone=zone))
    return tiles


def _high_low_tile_samples(fault: SimulatedFault, rng: random.Random) -> Iterator[Sample]:
    """A sharp tile over a coarse sphere. On a slow link the tile lags behind the viewer's head."""
    yield Sample(state="starting", format="360")
    for second in itertools.count(1):
        yield Sample(
            codec="hevc",
            display="vive_pro",
            high=Stream(_add_random_jitter(20_000, rng), 2560, 2560),
            low=Stream(_add_random_jitter(1500, rng), 2048, 1024),
            delay_s=_add_random_jitter(9 if fault.is_active_at(second) else 1.1, rng, 0.08),
            buffer_s=_add_random_jitter(2, rng),
        )


def _flat_video_samples(fault: SimulatedFault, rng: random.Random) -> Iterator[Sample]:
    """Adaptive video on a television. Each cycle is a session, with a pause and a seek."""
    for session in itertools.count(1):
        player = SimulatedPlayer([rung.bitrate_kbps or 0 for rung in _FLAT_LADDER])
        name, audio, kbps = f"film-{session}", Audio(128), 20_000.0
        yield Sample(session=name, state="starting", duration_s=0)
        for second in range(CYCLE_S - 1):
            if second in _FLAT_PAUSE_S or second == _FLAT_SEEK_S:
                yield Sample(session=name, state="paused" if second in _FLAT_PAUSE_S else "seeking")
                continue
            # The link fades slowly enough for the player to step down without a stall.
            kbps = max(0.7 * kbps, 900) if fault.is_active_at(second) else 20_000
            sample = _playback_sample(
                player, player.step(NetworkLink(_add_random_jitter(kbps, rng), 20), 1.0)
            )
            rung = _FLAT_LADDER[player.level_on_screen]
            video = replace(rung, bitrate_kbps=_add_random_jitter(rung.bitrate_kbps or 0, rng))
            yield replace(sample, session=name, display="hdtv", audio=audio, video=video)
        yield Sample(session=name, state="ended")


def _remote_rendering_samples(fault: SimulatedFault, rng: random.Random) -> Iterator[Sample]:
    """A game that a PC renders and streams. On a crowded link its frames queue, and come late."""
    yield Sample(state="starting", format="remote")
    for second in itertools.count(1):
        crowded = fault.is_active_at(second)
        stages = {
            "render_ms": 9,
            "encode_ms": 5,
            "network_ms": 240 if crowded else 6,
            "decode_ms": 11,
        }
        stages_ms: dict[str, Any] = {
            stage: _add_random_jitter(ms, rng) for stage, ms in stages.items()
        }
        fps = _add_random_jitter(64, rng) if crowded else 72
        latency_ms = round(sum(stages_ms.values()) + _DISPLAY_MS, 3)
        remote = Remote(
            _add_random_jitter(60_000, rng), 3712, 1920, fps, 72, latency_ms, **stages_ms
        )
        yield Sample(codec="hevc", remote=remote)


def _native_app_sample(content: str, gaps_ms: list[float], device: Device) -> Sample:
    """Return a second of an app that runs on the headset, of which only smoothness is known."""
    fps = _REFRESH_HZ - sum(round(gap_ms / 1000 * _REFRESH_HZ) - 1 for gap_ms in gaps_ms)
    remote = Remote(fps=fps, refresh_hz=_REFRESH_HZ, frame_gaps_ms=gaps_ms or None)
    return Sample(content=content, flags=("native",), remote=remote, device=device)


def _stuttering_app_samples(fault: SimulatedFault, rng: random.Random) -> Iterator[Sample]:
    """An app that hitches twice a second during its fault."""
    for second in itertools.count():
        gaps_ms = [_add_random_jitter(150, rng) for _ in range(2 * fault.is_active_at(second))]
        device = Device(0.8, False, round(_add_random_jitter(36, rng, 0.005), 1), False, True)
        yield _native_app_sample("Reef Dive", gaps_ms, device)


def _low_battery_samples(fault: SimulatedFault, rng: random.Random) -> Iterator[Sample]:
    """A headset whose battery, sped up for the demo, falls under 15% as its fault begins."""
    for second in itertools.count():
        charged_s = (second - fault.end_s) % CYCLE_S
        is_charging = charged_s < CYCLE_S / 2
        lowest = 0.149 - _BATTERY_RATIO_PER_S * (fault.end_s - fault.start_s)
        ratio = lowest + _BATTERY_RATIO_PER_S * min(charged_s, CYCLE_S - charged_s)
        device = Device(
            round(ratio, 3), is_charging, round(_add_random_jitter(33, rng, 0.005), 1), False, True
        )
        yield _native_app_sample("Moon Walk", [], device)


_GENERATORS: dict[str, SampleGenerator] = {
    "simulated-stutter": _stuttering_app_samples,
    "simulated-battery": _low_battery_samples,
    "simulated-volumetric": _point_cloud_samples,
    "simulated-tile-grid": _tile_grid_samples,
    "simulated-flat": _flat_video_samples,
    "simulated-high-low": _high_low_tile_samples,
    "simulated-remote": _remote_rendering_samples,
}
_FAULTS_IN_TURN = (
    (4, 30, "its app hitches twice a second", "its app runs smoothly again"),
    (22, 55, "its battery runs low", "it is plugged in"),
    (8, 26, "its decoder falls behind", "its decoder keeps up again"),
    (30, 52, "its network delay rises to 115 ms", "its network delay is back at 5 ms"),
    (58, 95, "its link slows to 0.9 Mbit/s", "its link is back at 20 Mbit/s"),
    (100, 150, "its sharp tile comes 9 s late", "its sharp tile is on time again"),
    (152, 174, "its Wi-Fi holds each frame for 240 ms", "its Wi-Fi is clear again"),
)
FAULTS = dict(zip(_GENERATORS, map(SimulatedFault._make, _FAULTS_IN_TURN), strict=True))
SEAT_NAMES = {player: f"Seat {number}" for number, player in enumerate(_GENERATORS, 1)}


def demo_players(seed: int = 0) -> dict[str, Iterator[Sample]]:
    """Each player's samples, by its name. The same seed gives the same samples."""
    return {
        name: _with_player_name(name, generate(FAULTS[name], random.Random(f"{name} {seed}")))
        for name, generate in _GENERATORS.items()
    }


def _with_player_name(name: str, samples: Iterator[Sample]) -> Iterator[Sample]:
    for seq, sample in enumerate(samples):
        yield replace(sample, player=name, seq=seq, flags=(*sample.flags, "simulated"))
