"""A simulated adaptive player, and the tiled one of da Costa Filho et al. 2018 (Algorithm 1).

Published: segments of one second, a request for each tile on one connection, two segments to start,
and quality chosen by the throughput measured on the last segment. Inferred: a request costs one
`delay_ms` and its bytes, tiles of one level are equal in size, and the buffer holds four seconds.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..equations.perceive import BORDER_TILES, CENTRE_TILES

SEGMENT_S = 1.0
START_SEGMENTS = 2
BUFFER_S = 4.0
LEVELS_KBPS = (1800.0, 2700.0, 6000.0)  # Table 2, for the whole sphere

_INSTANT_S = 1e-9


class NetworkLink(NamedTuple):
    throughput_kbps: float
    delay_ms: float  # of a round trip


class SimulatedInterval(NamedTuple):
    """The seconds of wall time that went to start-up, to stalls and to playback."""

    startup_s: float
    stall_s: float
    media_s: float


class SimulatedPlayer:
    """Downloads segments one after another, and plays them. It has no clock: call `step`."""

    def __init__(
        self, choices_kbps: Sequence[float], requests: int = 1, segments: float = math.inf
    ) -> None:
        """`choices_kbps` is what a segment can cost, from the least wanted to the most."""
        self.history: deque[int] = deque(maxlen=None if math.isfinite(segments) else 1)
        self.started = False
        self._choices_kbps, self._requests = choices_kbps, requests
        self._unfetched, self._buffer = segments, deque[int]()
        self._shown_s = 0.0  # of the first segment in the buffer
        self._choice, self._fetched, self._fetching_s = 0, 0.0, 0.0

    @property
    def buffer_s(self) -> float:
        return len(self._buffer) * SEGMENT_S - self._shown_s

    @property
    def ended(self) -> bool:
        return not (self._unfetched or self._buffer)

    @property
    def stalled(self) -> bool:
        return self.started and not self._buffer and not self.ended

    @property
    def level_on_screen(self) -> int:
        """The choice that is on the screen, or that will be first."""
        return self.history[-1] if self.history else 0

    def step(self, link: NetworkLink, duration_s: float) -> SimulatedInterval:
        """Go on for `duration_s` of wall time, or to the end of the video."""
        startup_s = stall_s = media_s = 0.0
        while duration_s > _INSTANT_S and not self.ended:
            playing = self.started and bool(self._buffer)
            fetch_s = self._segment_fetch_s(link)
            span_s = min(duration_s, (1 - self._fetched) * fetch_s)
            if playing:
                if self._shown_s == 0:
                    self.history.append(self._buffer[0])
                span_s = min(span_s, SEGMENT_S - self._shown_s)
                media_s += span_s
            elif self.started:
                stall_s += span_s
            else:
                startup_s += span_s
            duration_s -= span_s
            if self._has_room_to_fetch():
                self._advance_download(span_s, fetch_s)
            if playing:
                self._advance_playback(span_s)
        return SimulatedInterval(startup_s, stall_s, media_s)

    def _has_room_to_fetch(self) -> bool:
        return self._unfetched > 0 and len(self._buffer) * SEGMENT_S < BUFFER_S

    def _segment_fetch_s(self, link: NetworkLink) -> float:
        if not self._has_room_to_fetch() or link.throughput_kbps == 0:
            return math.inf
        transfer_s = self._choices_kbps[self._choice] * SEGMENT_S / link.throughput_kbps
        return self._requests * link.delay_ms / 1000 + transfer_s

    def _advance_download(self, span_s: float, fetch_s: float) -> None:
        self._fetched += span_s / fetch_s
        self._fetching_s += span_s
        if self._fetched < 1 - _INSTANT_S:
            return
        self._buffer.append(self._choice)
        self._unfetched -= 1
        self.started |= len(self._buffer) >= START_SEGMENTS or not self._unfetched
        # The waits for replies count, which is how delay holds the quality down.
        measured_kbps = self._choices_kbps[self._choice] * SEGMENT_S / self._fetching_s
        affordable = (i for i, kbps in enumerate(self._choices_kbps) if kbps <= measured_kbps)
        self._choice, self._fetched, self._fetching_s = max(affordable, default=0), 0.0, 0.0

    def _advance_playback(self, span_s: float) -> None:
        self._shown_s += span_s
        if self._shown_s > SEGMENT_S - _INSTANT_S:
            self._buffer.popleft()
            self._shown_s = 0.0


class SimulatedTilePlayer(SimulatedPlayer):
    """Algorithm 1: each zone in turn gets the best level that fits, and none beats an inner one."""

    def __init__(
        self, tiles: int, levels_kbps: Sequence[float] = LEVELS_KBPS, segments: float = math.inf
    ) -> None:
        counts = CENTRE_TILES, BORDER_TILES, tiles - CENTRE_TILES - BORDER_TILES
        # In lexicographic order, the last that fits is the one that Algorithm 1 arrives at.
        self.zone_levels = [
            levels
            for levels in itertools.product(range(len(levels_kbps)), repeat=len(counts))
            if levels[0] >= levels[1] >= levels[2]
        ]
        costs_kbps = [
            sum(count * levels_kbps[level] for count, level in zip(counts, levels, strict=True))
            / tiles
            for levels in self.zone_levels
        ]
        super().__init__(costs_kbps, tiles, segments)


class SimulatedPlayback(NamedTuple):
    throughput_kbps: float  # the link's mean while the video played
    zone_mbps: tuple[float, ...]
    zone_switches: tuple[int, ...]
    stall_s: float
    startup_s: float
    change_mbps: float  # of a tile's rate, summed over all the switches


def simulate_tiled_playback(
    tiles: int, segments: int, links: Iterable[tuple[NetworkLink, float]]
) -> SimulatedPlayback:
    """Play a whole video. `links` gives each state of the network with the seconds it lasts."""
    player = SimulatedTilePlayer(tiles, segments=segments)
    startup_s = stall_s = wall_s = kilobits = 0.0
    for link, duration_s in links:
        step = player.step(link, duration_s)
        startup_s += step.startup_s
        stall_s += step.stall_s
        wall_s += sum(step)
        kilobits += sum(step) * link.throughput_kbps
        if player.ended:
            break
    else:
        raise ValueError("the links ran out before the video did")
    shown = zip(*(player.zone_levels[choice] for choice in player.history), strict=True)
    rates = [[LEVELS_KBPS[level] / 1000 for level in zone] for zone in shown]
    changes = [[abs(b - a) for a, b in itertools.pairwise(zone) if a != b] for zone in rates]
    return SimulatedPlayback(
        kilobits / wall_s,
        tuple(sum(zone) / segments for zone in rates),
        tuple(map(len, changes)),
        stall_s,
        startup_s,
        sum(map(sum, changes)),
    )
