"""Turn ALVR's events into one sample a second. The caller supplies the time.

Time is the sum of the frames' own intervals, which the headset measures, so events that come in a
burst score as if they had not. The caller's clock only tells how long a silence has lasted.
"""

from statistics import fmean

from ..errors import SampleError
from ..sample import Remote, Sample
from .alvr_events import AlvrFrameEvent, AlvrSessionEvent
from .readings import FREEZE_S, MAX_SILENCE_S

_SAMPLE_INTERVAL_S = 1.0
_ROUNDING_S = 0.002
_MIN_PLAY_S = 0.2  # too little play to give a frame rate
_MAX_FPS = 1000.0
_MAX_STAGE_S = 10.0  # ALVR has reported latencies of 48 minutes
# ALVR drops a headset that has slept or left for 2 s. Until then, silence may be no freeze.
_DISCONNECTS_WITHIN_S = 2.5
_LOST_EVENTS_S = 2.0


class AlvrSampler:
    """Samples what one server streams. Every `now` is in seconds, on a clock that does not step."""

    def __init__(self, player: str) -> None:
        self.settings: AlvrSessionEvent | None = None
        self._player, self.stream_count = player, 0
        self._last_frame_at: float | None = None  # of the last frame, while there is a stream
        self._disconnected = self._after_gap = self._host_slept = False
        self._frames: list[AlvrFrameEvent] = []
        self._play_s = self._frozen_s = 0.0
        self._lost_s = 0.0  # since the last sample, that no frame accounts for
        self._reported_s = 0.0  # of the present silence

    def feed_event(
        self, event: AlvrFrameEvent | AlvrSessionEvent | None, now: float
    ) -> list[Sample]:
        if isinstance(event, AlvrFrameEvent):
            return self._take_frame(event, now)
        if event is not None:
            self.settings = event
            self._disconnected |= event.streaming is False
        return []

    def tick(self, now: float) -> list[Sample]:
        """Report a freeze while it lasts. Call this a few times a second."""
        if self._last_frame_at is None:
            return []
        silent_s = now - self._last_frame_at
        if self._stream_has_ended(silent_s):
            return self.close()
        if silent_s < _DISCONNECTS_WITHIN_S or silent_s - self._reported_s < _SAMPLE_INTERVAL_S:
            return []
        self._frozen_s += silent_s - self._reported_s
        self._reported_s = silent_s
        return self._cut_sample(frozen=True)

    def note_host_sleep(self, now: float) -> None:
        """Nobody was listening until `now`, as when the host sleeps. That is no freeze."""
        if self._last_frame_at is not None:
            self._last_frame_at, self._reported_s, self._host_slept = now, 0.0, True

    def close(self) -> list[Sample]:
        if self._last_frame_at is None:
            return []
        samples = self._cut_sample()
        self._last_frame_at, self._reported_s = None, 0.0
        return [*samples, Sample(self._player, self._session_name(), state="ended", duration_s=0.0)]

    def _stream_has_ended(self, silent_s: float) -> bool:
        return silent_s > (FREEZE_S if self._disconnected else MAX_SILENCE_S)

    def _take_frame(self, frame: AlvrFrameEvent, now: float) -> list[Sample]:
        if not frame.client_fps > 0:
            raise SampleError("invalid", "must be above 0", "client_fps")
        interval_s = 1 / min(frame.client_fps, _MAX_FPS)
        silent_s = 0.0 if self._last_frame_at is None else now - self._last_frame_at
        samples = self.close() if self._stream_has_ended(silent_s) else []
        if self._last_frame_at is None:
            self.stream_count += 1
        # The wait for a first frame, or one that nobody witnessed, is left out.
        unseen = self._last_frame_at is None or self._host_slept or interval_s > MAX_SILENCE_S
        if self._last_frame_at is not None:
            self._lost_s = max(self._lost_s + silent_s - max(interval_s, self._reported_s), 0.0)
            self._after_gap |= (unseen and interval_s >= FREEZE_S) or self._lost_s > _LOST_EVENTS_S
        if interval_s < FREEZE_S:
            self._play_s += interval_s
            self._frames.append(frame)
        elif not unseen:
            if self._frozen_s and self._play_s >= _MIN_PLAY_S:  # a sample holds one stall
                samples += self._cut_sample()
            self._frozen_s += max(interval_s - self._reported_s, 0.0)
            self._frames.append(frame)
        self._last_frame_at, self._reported_s = now, 0.0
        self._disconnected = self._host_slept = False
        enough_s = _SAMPLE_INTERVAL_S if self._play_s >= _MIN_PLAY_S else 2 * _SAMPLE_INTERVAL_S
        if self._play_s + self._frozen_s >= enough_s - _ROUNDING_S:
            samples += self._cut_sample()
        return samples

    def _cut_sample(self, frozen: bool = False) -> list[Sample]:
        if not self._play_s + self._frozen_s:
            return []
        sample = Sample(
            self._player,
            self._session_name(),
            duration_s=round(self._play_s + self._frozen_s, 4),
            state="stalled" if frozen or not self._play_s else "playing",
            stall_s=round(self._frozen_s, 4) or None,
            format="remote",
            codec=self.settings.codec if self.settings else None,
            flags=("gap",) if self._after_gap else (),
            remote=self._summarise_frames() if self._frames else None,
        )
        self._frames, self._play_s, self._frozen_s, self._after_gap = [], 0.0, 0.0, False
        self._lost_s = 0.0
        return [sample]

    def _summarise_frames(self) -> Remote:
        frames, settings = self._frames, self.settings or AlvrSessionEvent()
        targets = [kbps for frame in frames if (kbps := frame.target_kbps)]
        fps = min(len(frames) / self._play_s, _MAX_FPS) if self._play_s else None
        return Remote(
            bitrate_kbps=round(fmean(targets)) if targets else settings.constant_kbps,
            width=settings.width,
            height=settings.height,
            fps=fps and round(fps, 2),
            refresh_hz=settings.refresh_hz,
            latency_ms=_mean_ms([frame.total_pipeline_latency_s for frame in frames]),
            render_ms=_mean_ms([frame.game_time_s for frame in frames]),
            encode_ms=_mean_ms([frame.encoder_s for frame in frames]),
            network_ms=_mean_ms([frame.network_s for frame in frames]),
            decode_ms=_mean_ms([frame.decoder_s for frame in frames]),
        )

    def _session_name(self) -> str:
        return f"stream-{self.stream_count}"


def _mean_ms(times_s: list[float | None]) -> float | None:
    known = [time_s for time_s in times_s if time_s is not None and 0 <= time_s < _MAX_STAGE_S]
    return round(1000 * fmean(known), 2) if known else None
