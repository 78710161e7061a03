"""A playback's states and bitrates along its clock, written out as samples."""

from collections.abc import Callable, Sequence

from msgspec.structs import replace

from ...limits import DURATION_S
from ...sample import Audio, Network, Sample, SourceFlag, State, Stream
from .report import CmcdReport

_SAMPLE_INTERVAL_S = 0.9  # a little under a second, so that each tick of a 1 s timer gives a sample
MIN_VISIBLE_WAIT_S = 0.04  # a wait shorter than a frame freezes nothing
_LONG_SAMPLE_S = 20.0  # a sample this long already shows that reports are slow
_MAX_SWITCHES = 64
_MAX_DROPPED_FRAMES = 10_000_000


class PlaybackTimeline:
    """Emits samples only up to the latest report, so a page that was closed gives no more."""

    def __init__(self, labels: Sample, emit: Callable[[Sample], None]) -> None:
        self.labels = labels  # player, session and whatever the address said
        self.state: State | None = None  # None before the first and after the last
        self.now = 0.0
        self.flags: tuple[SourceFlag, ...] = ()
        self.rate = 1.0  # of playback, when it plays
        self.state_s = 0.0  # spent in the present state
        self.startup_s: float | None = 0.0  # written so far; None once media has been
        self._emit = emit
        self._seq = 0
        self._emitted_until = self._played_s = self._last_s = 0.0
        self._switches: list[tuple[float, float]] = []  # media time at which each bitrate shows
        self._selected_kbps: float | None = None
        self._video: Stream | None = None
        self._audio: Audio | None = None
        self._network: Network | None = None
        self._content: str | None = None
        self._buffer_s: float | None = None
        self._dropped_total: int | None = None
        self._dropped = 0
        self._hls = self._reports_played_bitrate = self._hidden = False

    def advance(self, ts: float) -> None:
        """Let the present state last until `ts`."""
        if self.state is None:
            self.now = self._emitted_until = ts
            return
        while self.state == "playing" and self._switches:
            position_s, bitrate_kbps = self._switches[0]
            due = self.now + max(position_s - self._played_s, 0.0) / self.rate
            if due >= ts:
                break
            del self._switches[0]
            self._move_clock(due)
            self._switch_to_bitrate(bitrate_kbps)
        self._move_clock(ts)
        if self.now - self._emitted_until >= _SAMPLE_INTERVAL_S:
            self.flush()

    def enter_state(self, state: State) -> None:
        if state == self.state or (state == "ended" and self.state is None):
            return
        if self.state == "stalled" and self.state_s < MIN_VISIBLE_WAIT_S:
            self.state = "playing"
        self.flush()
        self.state, self.state_s = state, 0.0
        if state == "seeking":  # the buffer is thrown away
            self._switch_to_selected_bitrate()
        self._emit_sample(state, 0.0)  # the next report may be long in coming
        if state == "ended":
            self.state = self._dropped_total = None
            self.startup_s = 0.0
            self._switch_to_selected_bitrate()

    def insert_stalls(self, lengths_s: Sequence[float], ts: float) -> None:
        """Add stalls that ended by `ts`, spread evenly since their times are unknown.

        A stall that does not fit still counts in full: it lay in time that was already emitted.
        """
        between_s = max((ts - self.now - sum(lengths_s)) / len(lengths_s), 0.0)
        for place, length_s in enumerate(lengths_s):
            self.advance(self.now + between_s)
            self.flush()
            played = between_s >= MIN_VISIBLE_WAIT_S and self.state == "playing"
            if not played and (place or self.startup_s is not None):
                self._emit_sample("playing", MIN_VISIBLE_WAIT_S)  # to part it from the last wait
            self.skip_to_time(max(min(self.now + length_s, ts), self.now))
            self._emit_sample("stalled", length_s)
        if self.state is not None:
            self._emit_sample(self.state, 0.0)

    def extend_wait(self, wait: State, more_s: float, ts: float) -> None:
        """Make a wait, which ended by `ts`, longer by `more_s`."""
        if self.state == wait:
            began = self.now
            self.advance(min(began + more_s, ts))
            self.flush()
            more_s -= self.now - began
        if more_s >= 0.001:
            self._emit_sample(wait, more_s)
            if self.state == wait:
                self.state_s += more_s

    def set_in_background(self, hidden: bool) -> None:
        """Count the time as paused while the player is in the background."""
        if hidden != self._hidden:
            self.flush()
            self._hidden = hidden
            if self.state is not None:
                self._emit_sample(self.state, 0.0)

    def announce_slow_reports(self) -> None:
        """Emit a sample of no length, which tells the agent that the next may be long in coming."""
        if self.state is not None and 0 < self._last_s < _LONG_SAMPLE_S:
            self._emit_sample(self.state, 0.0)

    def skip_to_time(self, ts: float) -> None:
        """Move the clock to `ts` with no sample for the time between."""
        self.flush()
        self.now = self._emitted_until = ts

    def skip_sequence_number(self) -> None:
        self._seq += 1  # a hole in `seq` is how samples tell of missing ones

    def flush(self) -> None:
        if self.state is not None and self.now > self._emitted_until:
            self._emit_sample(self.state, self.now - self._emitted_until)
        self._emitted_until = self.now

    def record_measurements(self, report: CmcdReport) -> None:
        """Record the audio, throughput, buffer and dropped frames up to the report."""
        self._hls |= report.hls
        if self._video is None:  # the first bitrate is also the best guess at the time before
            self.record_selected_stream(report)
        # HLS declares no bitrate for audio, and hls.js sends a whole variant's in its place.
        if report.audio_kbps and not self._hls:
            self._audio = Audio(report.audio_kbps)
        if report.event is not None or report.object_type != "a":
            if report.throughput_kbps:
                self._network = Network(report.throughput_kbps)
            if report.buffer_s is not None:
                self._buffer_s = report.buffer_s
        if (total := report.dropped_total) is not None:
            if self._dropped_total is not None:
                self._dropped += max(total - self._dropped_total, 0)
            self._dropped_total = total

    def record_selected_stream(self, report: CmcdReport) -> None:
        """Record the content, rate and bitrate that will play from now on."""
        self._content = report.cid or self._content
        self.rate = report.rate or self.rate
        selected_kbps, shown_kbps = report.selected_kbps, report.shown_kbps
        # dash.js's `pb` merely repeats `br`. Believe it from the moment that the two differ.
        if shown_kbps and shown_kbps != (selected_kbps or self._selected_kbps):
            self._reports_played_bitrate = True
        if self._reports_played_bitrate and shown_kbps:
            self._switches.clear()
            self._switch_to_bitrate(shown_kbps)
        elif selected_kbps and selected_kbps != self._selected_kbps:
            # What is already in the buffer plays first.
            stalled = self.state == "stalled"
            position_s = self._played_s + (0.0 if stalled else self._buffer_s or 0.0)
            self._switches = [q for q in self._switches[-_MAX_SWITCHES:] if q[0] < position_s]
            if self._video is None or not (self._buffer_s or stalled):
                self._switch_to_bitrate(selected_kbps)
            else:
                self._switches.append((position_s, selected_kbps))
        self._selected_kbps = selected_kbps or self._selected_kbps

    def _switch_to_selected_bitrate(self) -> None:
        if self._switches:
            self._switch_to_bitrate(self._switches[-1][1])
            self._switches.clear()

    def _switch_to_bitrate(self, bitrate_kbps: float) -> None:
        if self._video is not None and self._video.bitrate_kbps != bitrate_kbps:
            self.flush()
        self._video = Stream(bitrate_kbps)

    def _move_clock(self, ts: float) -> None:
        if ts > self.now:
            if self.state == "playing":
                self._played_s += (ts - self.now) * self.rate
            self.state_s += ts - self.now
            self.now = ts

    def _emit_sample(self, state: State, duration_s: float) -> None:
        if self._hidden and state != "ended":
            state = "paused"
        if self.startup_s is not None and duration_s:
            if state == "starting":
                self.startup_s += duration_s
            elif state == "playing":
                self.startup_s = None
        dropped = None
        if state == "playing" and self._dropped_total is not None:
            dropped, self._dropped = min(self._dropped, _MAX_DROPPED_FRAMES), 0
        sample = replace(
            self.labels,
            seq=self._seq,
            ts=self.now,
            duration_s=round(min(duration_s, DURATION_S), 6),
            state=state,
            content=self.labels.content or self._content,
            video=self._video,
            audio=self._audio,
            network=self._network,
            buffer_s=0.0 if state == "stalled" else self._buffer_s,  # `bl` goes stale in a stall
            dropped_frames=dropped,
            flags=self.flags,
        )
        self._seq, self._last_s = self._seq + 1, duration_s
        self._emit(sample)
