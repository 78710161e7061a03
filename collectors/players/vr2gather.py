"""Turn VR2Gather's statistics into samples. The caller supplies the time.

Each `PointCloudPipelineOther` is a remote person, and a session. Its opening lines name the
components that belong to it. The other renderers show the user's own body.
"""

import re
from collections import deque
from dataclasses import dataclass, field
from statistics import median_low

from .. import limits
from ..errors import SampleError
from ..sample import LATEST_TS, MAX_FRAME_GAPS, Gof, Network, Sample
from .readings import FREEZE_S, MAX_SILENCE_S, TimeOfDayClock, number_in_range

STATISTICS_LINE = re.compile(r"stats: (?:seq=\d+, ?)?ts=([\d.,]{1,20}), ?component=([^,\s]{1,100})")
_NEXT_PAIR = re.compile(r", *(?=[A-Za-z_]\w*=)")  # a value may have a decimal comma
_REMOTE_PERSON = "PointCloudPipelineOther"
_CODECS = {"cwi0": "raw", "cwi1": "octree"}

_SAMPLE_INTERVAL_S = 1.0
_DEFAULT_SPACING_S = 10.0  # VR2Gather's, between the lines of one component
_OTHER_TILES_S = 0.05  # a person's tiles report within this of one another
_TIME_ZONE_S = 900  # every zone is a multiple of this
_MAX_PEOPLE, _MAX_TILES = 64, 256


@dataclass
class _TileRenderer:
    heard_at: float
    points: float | None = None


@dataclass
class _RemoteParticipant:
    player: str
    session: str
    codec: str | None = None
    heard_at: float = 0.0  # from any renderer; until then, when the last was made
    started: bool = False
    tiles: dict[str, _TileRenderer] = field(default_factory=dict)  # by renderer
    spacings_s: deque[float] = field(default_factory=lambda: deque(maxlen=9))
    rates_fps: deque[float] = field(default_factory=lambda: deque(maxlen=9))
    decode_ms: dict[str, float] = field(default_factory=dict)  # for a cloud, by decoder
    packet_bytes: dict[str, float] = field(default_factory=dict)  # by reader
    fps: float = 0.0
    latency_ms: float | None = None
    reported_s: float = 0.0  # of the present silence
    # What the next sample will hold, and when it was full.
    clouds: float = 0.0
    play_s: float = 0.0
    frozen_s: float = 0.0
    gaps_ms: list[float] = field(default_factory=list)
    full_at: float | None = None

    @property
    def log_interval_s(self) -> float:
        return median_low(self.spacings_s) if self.spacings_s else _DEFAULT_SPACING_S

    def next_line_overdue_s(self, now: float) -> float:
        """A renderer logs at the first new cloud after its interval, so lateness is a freeze."""
        late_s = now - self.heard_at - self.log_interval_s
        return late_s if late_s >= max(FREEZE_S, 2 / self.fps if self.fps else 0) else 0.0

    def _record_frame_gap(self, fps: float, span_s: float) -> None:
        """Note the wait for the last of a line's clouds, if it stands out from their usual rate.

        The wait is at least the line's lateness. Where lines are frequent, the count of clouds also
        tells how much of it came before the line was due.
        """
        usual_s, wait_s = 1 / median_low(self.rates_fps), span_s - self.log_interval_s
        if wait_s > usual_s / 2 and self.log_interval_s < FREEZE_S:
            wait_s = min(max(span_s - (fps * span_s - 1) * usual_s, wait_s), span_s)
        if wait_s > 2 * usual_s and len(self.gaps_ms) < MAX_FRAME_GAPS:
            self.gaps_ms.append(min(round(1000 * wait_s, 1), 1e6))

    def record_renderer_stats(self, renderer: str, values: dict[str, str], now: float) -> None:
        fps = number_in_range(values.get("fps"), 0, 1000)
        if fps is None:
            raise SampleError("invalid", "not a number from 0 to 1000", "fps")
        span_s, overdue_s = now - self.heard_at, self.next_line_overdue_s(now)
        if tile := self.tiles.get(renderer):
            if fps and self.rates_fps:
                self._record_frame_gap(fps, span_s)
            self.spacings_s.append(now - tile.heard_at)
        points = number_in_range(values.get("points_per_cloud"), 0, 1e7) if fps else None
        self.tiles[renderer] = _TileRenderer(
            now, tile.points if tile and points is None else points
        )
        # A first line may be the first cloud alone, with a rate over time before the person came.
        if self.started or (fps * span_s > 1.5 and not overdue_s):
            frozen_s = overdue_s if fps else span_s
            self.frozen_s += max(frozen_s - self.reported_s, 0.0)
            self.play_s += span_s - frozen_s
            self.clouds += fps * span_s
            if fps:
                self.fps = fps
                self.rates_fps.append(fps)
        self.latency_ms = number_in_range(values.get("latency_ms"), 0, 1e6)
        self.heard_at, self.reported_s, self.started = now, 0.0, self.started or fps > 0
        if self.full_at is None and self.play_s + self.frozen_s >= _SAMPLE_INTERVAL_S:
            self.full_at = now

    def flush_due_samples(self, now: float, epoch: float | None) -> list[Sample]:
        samples = []
        if self.full_at is not None and now - self.full_at >= _OTHER_TILES_S:
            samples = self.finish_sample(epoch)
        overdue_s = self.next_line_overdue_s(now) if self.started else 0.0
        if overdue_s - self.reported_s >= _SAMPLE_INTERVAL_S:
            samples += self.finish_sample(epoch)
            self.frozen_s, self.reported_s = overdue_s - self.reported_s, overdue_s
            samples += self.finish_sample(epoch)
        return samples

    def finish_sample(self, epoch: float | None) -> list[Sample]:
        play_s, frozen_s, clouds = self.play_s, self.frozen_s, self.clouds
        gaps_ms, self.gaps_ms = self.gaps_ms, []
        self.play_s, self.frozen_s, self.clouds, self.full_at = 0.0, 0.0, 0.0, None
        if not 0.001 <= play_s + frozen_s <= limits.DURATION_S:
            return []
        sample = self.empty_sample(epoch)
        sample.duration_s, sample.stall_s = round(play_s + frozen_s, 3), round(frozen_s, 3)
        sample.format, sample.codec = "volumetric", self.codec
        if not (play_s and clouds):
            sample.state, sample.stall_s = "stalled", sample.duration_s
            return [sample]
        sample.fps = round(min(max(clouds / play_s, 0.01), 1000), 2)
        sample.gofs = [self._build_gof(min(max(round(clouds), 1), 100_000), gaps_ms)]
        if self.latency_ms is not None:
            sample.network = Network(delay_ms=self.latency_ms)
        return [sample]

    def empty_sample(self, epoch: float | None) -> Sample:
        ts = epoch and number_in_range(
            round(epoch + self.heard_at + self.reported_s, 3), 0, LATEST_TS
        )
        return Sample(self.player, self.session, ts=ts)

    def _build_gof(self, frames: int, gaps_ms: list[float]) -> Gof:
        since = self.heard_at - 2 * self.log_interval_s - _SAMPLE_INTERVAL_S
        shown = [tile for tile in self.tiles.values() if tile.heard_at >= since]
        points = [tile.points for tile in shown if tile.points is not None]
        decode_ms = max(self.decode_ms.values(), default=None)  # tiles decode in parallel
        decode_s = decode_ms and round(frames * decode_ms / 1000, 4)
        return Gof(
            frames,
            bytes=number_in_range(frames * sum(self.packet_bytes.values()), 1, 1e12),
            decode_s=number_in_range(decode_s, 0, limits.DURATION_S),
            points=sum(points) if points else None,
            frame_gaps_ms=gaps_ms or None,
        )


class Vr2GatherSampler:
    """Samples each remote person in one participant's log."""

    def __init__(self) -> None:
        self.has_remote_participant = False
        self._clock = TimeOfDayClock()
        self._epoch: float | None = None  # the Unix time of the clock's zero
        self._people: dict[str, _RemoteParticipant] = {}  # by pipeline
        self._owners: dict[str, tuple[str, _RemoteParticipant]] = {}  # by component, with its role

    def feed_line(self, text: str) -> list[Sample | SampleError]:
        found = STATISTICS_LINE.search(text)
        time_of_day_s = number_in_range(found[1], 0, 86_400) if found else None
        if found is None or time_of_day_s is None:
            return []
        pairs = (pair.partition("=") for pair in _NEXT_PAIR.split(text[found.end() :].rstrip()))
        component, values = found[2], {name: value for name, _, value in pairs}
        items: list[Sample | SampleError] = []
        if component == "stats" and "starting" in values:  # another run, added to the same file
            items += self.close()
        before, now = self._clock.now, self._clock.advance_to(time_of_day_s)
        if now - before > MAX_SILENCE_S + max(self._log_intervals_s(), default=0):
            items += self._skip_host_pause(now)
        self._infer_epoch(values, time_of_day_s)
        owner = self._owners.get(component.partition(".")[0])  # a reader has numbered threads
        items += self.flush_due_samples(0.0)
        try:
            if component.startswith(_REMOTE_PERSON):
                items += self._register_pipeline(component, values)
            elif owner is not None:
                self._record_statistics(*owner, component, values)
        except SampleError as error:
            items.append(error)
        return items

    def flush_due_samples(self, quiet_s: float) -> list[Sample]:
        """Return the samples that are due when no line has come for `quiet_s`."""
        if quiet_s > MAX_SILENCE_S:
            return []
        now = self._clock.now + quiet_s
        return [
            s
            for person in self._people.values()
            for s in person.flush_due_samples(now, self._epoch)
        ]

    def close(self) -> list[Sample]:
        samples = [sample for name in list(self._people) for sample in self._end_session(name)]
        self._epoch = None
        return samples

    def _log_intervals_s(self) -> list[float]:
        return [person.log_interval_s for person in self._people.values()]

    def _skip_host_pause(self, now: float) -> list[Sample]:
        """Count no freeze for time in which the whole program stood still, as in a host's sleep."""
        samples = []
        for person in self._people.values():
            samples += person.finish_sample(self._epoch)
            person.heard_at, person.reported_s = now, 0.0
            person.tiles.clear()
        return samples

    def _infer_epoch(self, values: dict[str, str], time_of_day_s: float) -> None:
        """Take the day and zone from a cloud's Unix time; its sender's clock is near enough."""
        if captured_ms := number_in_range(values.get("timestamp"), 1e12, 1e13):
            midnight = round((captured_ms / 1000 - time_of_day_s) / _TIME_ZONE_S) * _TIME_ZONE_S
            self._epoch = self._epoch or midnight + time_of_day_s - self._clock.now

    def _register_pipeline(self, pipeline: str, values: dict[str, str]) -> list[Sample]:
        if "finished" in values:
            return self._end_session(pipeline)
        samples = self._end_session(pipeline) if "userid" in values else []
        if pipeline not in self._people:
            if len(self._people) >= _MAX_PEOPLE:
                raise SampleError("limit", f"more than {_MAX_PEOPLE} remote people")
            who = values.get("userid") or pipeline.rpartition("#")[2]
            self._people[pipeline] = _RemoteParticipant(
                f"vr2gather-{who}"[: limits.NAME_LENGTH], pipeline
            )
        person = self._people[pipeline]
        if not person.started:
            person.heard_at = self._clock.now
        if "NullDecoder" in values.get("decoder", ""):  # older logs name no codec
            person.codec = "raw"
        person.codec = _CODECS.get(values.get("codec", ""), person.codec)
        for role in ("renderer", "decoder", "reader"):
            # A reader with no number of its own also carries voice, and other people.
            if "#" in values.get(role, "") and len(self._owners) < _MAX_PEOPLE * _MAX_TILES:
                self._owners[values[role][:100]] = role, person
                self.has_remote_participant = True
        return samples

    def _record_statistics(
        self, role: str, person: _RemoteParticipant, name: str, values: dict[str, str]
    ) -> None:
        if max(len(person.tiles), len(person.decode_ms), len(person.packet_bytes)) > _MAX_TILES:
            raise SampleError("limit", f"a person has more than {_MAX_TILES} tiles")
        if role == "renderer" and "fps" in values:
            person.record_renderer_stats(name, values, self._clock.now)
        elif (decode_ms := number_in_range(values.get("decoder_ms"), 0, 1e6)) is not None:
            person.decode_ms[name] = decode_ms
        elif packet_bytes := number_in_range(values.get("bytes_per_packet"), 0, 1e9):
            person.packet_bytes[name] = packet_bytes

    def _end_session(self, pipeline: str) -> list[Sample]:
        person = self._people.pop(pipeline, None)
        if person is None:
            return []
        self._owners = {name: own for name, own in self._owners.items() if own[1] is not person}
        if not person.started:
            return []
        samples, last = person.finish_sample(self._epoch), person.empty_sample(self._epoch)
        last.state, last.duration_s = "ended", 0.0
        return [*samples, last]
