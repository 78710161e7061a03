"""From ALVR's events to one sample a second, with no I/O and no clock of its own.

Time is the sum of the frames' own intervals, which the headset measures, so events that come in a
burst score as if they had not. The caller's clock only tells how long a silence has lasted.
"""

from statistics import fmean

from ..errors import SampleError
from ..sample import Remote, Sample
from .alvr_events import AlvrFrameEvent, AlvrSessionEvent
from .readings import FREEZE_S, LONGEST_SILENCE_S

_INTERVAL_S = 1.0
_ROUNDING_S = 0.002
_FEW_FRAMES_S = 0.2  # too little play to give a frame rate
_MOST_FPS = 1000.0
_LONGEST_STAGE_S = 10.0  # ALVR has reported latencies of 48 minutes
# ALVR drops a headset that has slept or left for 2 s. Until then, silence may be no freeze.
_DISCONNECTS_WITHIN_S = 2.5
_LOST_EVENTS_S = 2.0


class AlvrSampler:
    """What one server streams. Every `now` is in seconds, on one clock that does not step."""

    def __init__(self, player: str) -> None:
        self.session: AlvrSessionEvent | None = None
        self._player, self.streams = player, 0
        self._heard_at: float | None = None  # of the last frame, while there is a stream
        self._disconnected = self._after_gap = self._lapsed = False
        self._frames: list[AlvrFrameEvent] = []
        self._play_s = self._frozen_s = 0.0
        self._lost_s = 0.0  # since the last sample, that no frame accounts for
        self._reported_s = 0.0  # of the present silence

    def event(self, event: AlvrFrameEvent | AlvrSessionEvent | None, now: float) -> list[Sample]:
        if isinstance(event, AlvrFrameEvent):
            return self._frame(event, now)
        if event is not None:
            self.session = event
            self._disconnected |= event.streaming is False
        return []

    def tick(self, now: float) -> list[Sample]:
        """Report a freeze while it lasts. Call this a few times a second."""
        if self._heard_at is None:
            return []
        silent_s = now - self._heard_at
        if self._is_over(silent_s):
            return self.close()
        if silent_s < _DISCONNECTS_WITHIN_S or silent_s - self._reported_s < _INTERVAL_S:
            return []
        self._frozen_s += silent_s - self._reported_s
        self._reported_s = silent_s
        return self._cut(frozen=True)

    def lapse(self, now: float) -> None:
        """Nobody was listening until `now`, as when the host sleeps. That is no freeze."""
        if self._heard_at is not None:
            self._heard_at, self._reported_s, self._lapsed = now, 0.0, True

    def close(self) -> list[Sample]:
        if self._heard_at is None:
            return []
        samples = self._cut()
        self._heard_at, self._reported_s = None, 0.0
        return [*samples, Sample(self._player, self._name(), state="ended", duration_s=0.0)]

    def _is_over(self, silent_s: float) -> bool:
        return silent_s > (FREEZE_S if self._disconnected else LONGEST_SILENCE_S)

    def _frame(self, frame: AlvrFrameEvent, now: float) -> list[Sample]:
        if not frame.client_fps > 0:
            raise SampleError("invalid", "must be above 0", "client_fps")
        interval_s = 1 / min(frame.client_fps, _MOST_FPS)
        silent_s = 0.0 if self._heard_at is None else now - self._heard_at
        samples = self.close() if self._is_over(silent_s) else []
        if self._heard_at is None:
            self.streams += 1
        # The wait for a first frame, or one that nobody witnessed, is left out.
        unseen = self._heard_at is None or self._lapsed or interval_s > LONGEST_SILENCE_S
        if self._heard_at is not None:
            self._lost_s = max(self._lost_s + silent_s - max(interval_s, self._reported_s), 0.0)
            self._after_gap |= (unseen and interval_s >= FREEZE_S) or self._lost_s > _LOST_EVENTS_S
        if interval_s < FREEZE_S:
            self._play_s += interval_s
            self._frames.append(frame)
        elif not unseen:
            if self._frozen_s and self._play_s >= _FEW_FRAMES_S:  # a sample holds one stall
                samples += self._cut()
            self._frozen_s += max(interval_s - self._reported_s, 0.0)
            self._frames.append(frame)
        self._heard_at, self._reported_s = now, 0.0
        self._disconnected = self._lapsed = False
        enough_s = _INTERVAL_S if self._play_s >= _FEW_FRAMES_S else 2 * _INTERVAL_S
        if self._play_s + self._frozen_s >= enough_s - _ROUNDING_S:
            samples += self._cut()
        return samples

    def _cut(self, frozen: bool = False) -> list[Sample]:
        if not self._play_s + self._frozen_s:
            return []
        sample = Sample(
            self._player,
            self._name(),
            duration_s=round(self._play_s + self._frozen_s, 4),
            state="stalled" if frozen or not self._play_s else "playing",
            stall_s=round(self._frozen_s, 4) or None,
            format="remote",
            codec=self.session.codec if self.session else None,
            flags=("gap",) if self._after_gap else (),
            remote=self._picture() if self._frames else None,
        )
        self._frames, self._play_s, self._frozen_s, self._after_gap = [], 0.0, 0.0, False
        self._lost_s = 0.0
        return [sample]

    def _picture(self) -> Remote:
        frames, session = self._frames, self.session or AlvrSessionEvent()
        targets = [kbps for frame in frames if (kbps := frame.target_kbps)]
        fps = min(len(frames) / self._play_s, _MOST_FPS) if self._play_s else None
        return Remote(
            bitrate_kbps=round(fmean(targets)) if targets else session.constant_kbps,
            width=session.width,
            height=session.height,
            fps=fps and round(fps, 2),
            refresh_hz=session.refresh_hz,
            latency_ms=_mean_ms([frame.total_pipeline_latency_s for frame in frames]),
            render_ms=_mean_ms([frame.game_time_s for frame in frames]),
            encode_ms=_mean_ms([frame.encoder_s for frame in frames]),
            network_ms=_mean_ms([frame.network_s for frame in frames]),
            decode_ms=_mean_ms([frame.decoder_s for frame in frames]),
        )

    def _name(self) -> str:
        return f"stream-{self.streams}"


def _mean_ms(times_s: list[float | None]) -> float | None:
    known = [time_s for time_s in times_s if time_s is not None and 0 <= time_s < _LONGEST_STAGE_S]
    return round(1000 * fmean(known), 2) if known else None
