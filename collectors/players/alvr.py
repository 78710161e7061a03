"""Turn ALVR's events into one sample a second. The caller supplies the time.

A sample's length is the sum of its frames' own intervals, which the headset measures, so events
that come in a burst score as if they had not. The caller's clock only measures a silence.
"""

from statistics import fmean

from ..errors import SampleError
from ..sample import MAX_FRAME_GAPS, Device, Remote, Sample, SourceFlag
from .alvr_events import (
    AlvrDisconnectEvent,
    AlvrEvent,
    AlvrFrameEvent,
    AlvrFrameReceivedEvent,
    AlvrSessionEvent,
)
from .readings import FRAME_GAP_REFRESHES, FREEZE_S, MAX_SILENCE_S

_SAMPLE_INTERVAL_S = 1.0
_ROUNDING_S = 0.002
_MIN_PLAY_S = 0.2  # less play gives no frame rate
_MAX_FPS = 1000.0
_ASSUMED_REFRESH_HZ = 72.0  # only for choosing which intervals to list as gaps
_MAX_STAGE_S = 10.0  # ALVR has reported latencies of 48 minutes
# ALVR says within this time that a headset has left. Until then, silence may be no freeze.
_DISCONNECTS_WITHIN_S = 2.5
_MAX_FREEZE_S = 120.0  # after this long, the session ends as disconnected
_MAX_UNEXPLAINED_S = 2.0  # more time than the frames account for means that events were lost


class AlvrSampler:
    """Samples what one server streams. Every `now` is in seconds, on a clock that does not step."""

    def __init__(self, player: str) -> None:
        self.settings: AlvrSessionEvent | None = None
        self.player, self.stream_count = player, 0
        self.content: str | None = None  # the app, which ALVR does not name but SteamVR may
        self._device: Device | None = None
        self._last_frame_at: float | None = None  # None while there is no stream
        self._has_left = self.has_timed_out = False  # the two ways for a headset to disconnect
        self._after_gap = self._host_slept = False
        self._reported_silence_s = 0.0  # since the last frame
        # What the fork NeSt-VR has said of the frames received since the last one was shown.
        self._received_interval_s: float | None = None
        self._received_game_fps: float | None = None
        # What the next sample will hold.
        self._frames: list[AlvrFrameEvent] = []
        self._intervals_s: list[float] = []
        self._play_s = self._frozen_s = self._unexplained_s = 0.0

    @property
    def is_streaming(self) -> bool:
        return self._last_frame_at is not None

    def feed_event(self, event: AlvrEvent | None, now: float) -> list[Sample]:
        """Take one event, and return the samples that it completes."""
        # A saved log is never ticked, so its time without a link is counted here.
        samples = self.flush_due_samples(now) if self.has_timed_out else []
        if isinstance(event, AlvrFrameEvent):
            return samples + self._handle_frame_event(event, now)
        if isinstance(event, Device):
            self._device = event
        elif isinstance(event, AlvrFrameReceivedEvent):
            self._received_interval_s = (self._received_interval_s or 0) + _frame_interval_s(event)
            self._received_game_fps = event.server_fps
        elif isinstance(event, AlvrDisconnectEvent):
            self._record_disconnect(event.timed_out)
        elif event is not None:
            self.settings = event
            if event.streaming is False:
                self._record_disconnect(timed_out=False)
        return samples

    def flush_due_samples(self, now: float) -> list[Sample]:
        """Report a freeze while it lasts. Call this a few times a second."""
        if self._last_frame_at is None:
            return []
        silent_s = now - self._last_frame_at
        if self._has_left:
            return self.close() if silent_s > FREEZE_S else []
        if silent_s < _DISCONNECTS_WITHIN_S and not self.has_timed_out:
            return []
        samples = []
        while self._reported_silence_s + _SAMPLE_INTERVAL_S <= min(silent_s, _MAX_FREEZE_S):
            self._frozen_s += _SAMPLE_INTERVAL_S
            self._reported_silence_s += _SAMPLE_INTERVAL_S
            samples += self._finish_sample(still_frozen=True)
        return samples + (self.close(source_lost=True) if silent_s > _MAX_FREEZE_S else [])

    def record_host_sleep(self, now: float) -> None:
        """Nobody was listening until `now`, so the silence before it is no freeze."""
        if self._last_frame_at is not None:
            self._last_frame_at, self._reported_silence_s, self._host_slept = now, 0.0, True

    def close(self, source_lost: bool = False) -> list[Sample]:
        """End the stream. `source_lost` says that the server went away without being asked to."""
        if self._last_frame_at is None:
            return []
        end = Sample(self.player, self._session_name(), state="ended", duration_s=0.0)
        if source_lost and not self._has_left:
            end.flags = ("disconnected",)
        samples = [*self._finish_sample(), end]
        self._last_frame_at, self._reported_silence_s, self._device = None, 0.0, None
        self.has_timed_out = False
        return samples

    def _record_disconnect(self, timed_out: bool) -> None:
        """Only the first event counts, since those of an ordinary exit follow a timeout too."""
        if self._last_frame_at is not None and not (self._has_left or self.has_timed_out):
            self._has_left, self.has_timed_out = not timed_out, timed_out

    def _handle_frame_event(self, frame: AlvrFrameEvent, now: float) -> list[Sample]:
        is_fork = frame.frame_index is not None or self._received_interval_s is not None
        if frame.client_fps is not None or not is_fork:
            interval_s = _frame_interval_s(frame)
        elif self._received_interval_s:
            interval_s, self._received_interval_s = self._received_interval_s, 0.0
            frame.server_fps = frame.server_fps or self._received_game_fps
        else:
            return []
        silent_s = 0.0 if self._last_frame_at is None else now - self._last_frame_at
        if self._has_left:
            samples = self.close() if silent_s > FREEZE_S else []
        else:
            is_unwatched = silent_s > MAX_SILENCE_S and not self._reported_silence_s
            samples = self.close() if is_unwatched else []
        if self.has_timed_out and silent_s > FREEZE_S:
            interval_s = silent_s  # a new connection knows nothing of the last frame's time
        is_first = self._last_frame_at is None
        self.stream_count += is_first
        # The wait for a first frame, or one that nobody witnessed, is left out.
        max_interval_s = self._reported_silence_s + MAX_SILENCE_S
        unseen = is_first or self._host_slept or interval_s > max_interval_s
        if not is_first:
            explained_s = max(interval_s, self._reported_silence_s)
            self._unexplained_s = max(self._unexplained_s + silent_s - explained_s, 0.0)
            self._after_gap |= unseen and interval_s >= FREEZE_S
            self._after_gap |= self._unexplained_s > _MAX_UNEXPLAINED_S
        self._has_left = self.has_timed_out = self._host_slept = False
        if interval_s < FREEZE_S or not unseen:
            samples += self._add_frame_to_interval(frame, interval_s)
        self._last_frame_at, self._reported_silence_s = now, 0.0
        return samples

    def _add_frame_to_interval(self, frame: AlvrFrameEvent, interval_s: float) -> list[Sample]:
        samples = []
        if interval_s < FREEZE_S:
            self._play_s += interval_s
        else:
            if self._frozen_s and self._play_s >= _MIN_PLAY_S:  # a sample holds one stall
                samples = self._finish_sample()
            self._frozen_s += max(interval_s - self._reported_silence_s, 0.0)
        self._frames.append(frame)
        self._intervals_s.append(interval_s)
        enough_s = _SAMPLE_INTERVAL_S * (1 if self._play_s >= _MIN_PLAY_S else 2)
        if self._play_s + self._frozen_s >= enough_s - _ROUNDING_S:
            samples += self._finish_sample()
        return samples

    def _finish_sample(self, still_frozen: bool = False) -> list[Sample]:
        if not self._play_s + self._frozen_s:
            return []
        flags: tuple[SourceFlag, ...] = ("gap",) if self._after_gap else ()
        sample = Sample(
            self.player,
            self._session_name(),
            duration_s=round(self._play_s + self._frozen_s, 4),
            state="stalled" if still_frozen or not self._play_s else "playing",
            stall_s=round(self._frozen_s, 4) or None,
            format="remote",
            content=self.content,
            codec=self.settings.codec if self.settings else None,
            flags=(*flags, "disconnected") if still_frozen and self.has_timed_out else flags,
            remote=self._summarise_frames() if self._frames else None,
            device=self._device,
        )
        self._frames, self._intervals_s, self._after_gap = [], [], False
        self._play_s = self._frozen_s = self._unexplained_s = 0.0
        return [sample]

    def _summarise_frames(self) -> Remote:
        frames, settings = self._frames, self.settings or AlvrSessionEvent()
        targets = [kbps for frame in frames if (kbps := frame.target_kbps)]
        fps = min(len(frames) / self._play_s, _MAX_FPS) if self._play_s else None
        min_gap_s = FRAME_GAP_REFRESHES / (settings.refresh_hz or _ASSUMED_REFRESH_HZ)
        gaps_ms = [round(1000 * gap_s, 1) for gap_s in self._intervals_s if gap_s > min_gap_s]
        game_intervals_s = [
            1 / min(rate, _MAX_FPS) for frame in frames if (rate := frame.server_fps or 0) > 0
        ]
        return Remote(
            bitrate_kbps=round(fmean(targets)) if targets else settings.constant_kbps,
            width=settings.width,
            height=settings.height,
            fps=fps and round(fps, 2),
            refresh_hz=settings.refresh_hz,
            latency_ms=_mean_stage_time_ms([frame.total_pipeline_latency_s for frame in frames]),
            render_ms=_mean_stage_time_ms([frame.game_time_s for frame in frames]),
            encode_ms=_mean_stage_time_ms([frame.encoder_s for frame in frames]),
            network_ms=_mean_stage_time_ms([frame.network_s for frame in frames]),
            decode_ms=_mean_stage_time_ms([frame.decoder_s for frame in frames]),
            frame_gaps_ms=gaps_ms[:MAX_FRAME_GAPS] or None,
            game_fps=round(len(game_intervals_s) / sum(game_intervals_s), 2)
            if game_intervals_s
            else None,
        )

    def _session_name(self) -> str:
        return f"stream-{self.stream_count}"


def _frame_interval_s(frame: AlvrFrameEvent | AlvrFrameReceivedEvent) -> float:
    if frame.client_fps is None:
        raise SampleError("missing", "missing from ALVR's GraphStatistics", "client_fps")
    if not frame.client_fps > 0:
        raise SampleError("invalid", "must be above 0", "client_fps")
    return 1 / min(frame.client_fps, _MAX_FPS)


def _mean_stage_time_ms(times_s: list[float | None]) -> float | None:
    known = [time_s for time_s in times_s if time_s is not None and 0 <= time_s < _MAX_STAGE_S]
    return round(1000 * fmean(known), 2) if known else None
