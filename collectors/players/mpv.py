"""Turn mpv's IPC messages into samples, with no I/O and no clock of its own."""

import secrets
from collections.abc import Callable
from math import inf
from typing import Any

from .. import limits
from ..sample import State
from .addresses import file_name_from_address

# mpv first reports these in this order. `seeking` is last because it opens the session of a file
# that was already playing. `core-idle` and `estimated-vf-fps` say nothing reliable about stalls.
PROPERTIES = (
    "pause",
    "paused-for-cache",
    "eof-reached",
    "path",
    "filename",
    "file-format",
    "file-size",
    "duration",
    "width",
    "height",
    "container-fps",
    "video-format",
    "video-bitrate",
    "audio-codec-name",
    "audio-bitrate",
    "frame-drop-count",
    "decoder-frame-drop-count",
    "demuxer-cache-duration",
    "demuxer-cache-idle",
    "vid",
    "aid",
    "speed",
    "time-pos",
    "seeking",
)

_INTERVAL_S = 1.0
_MIN_PLAY_S = 0.1  # a start or seek that runs dry sooner than this has not finished
_MIN_FREEZE_S = 0.5  # without a new frame, and for at least `_MIN_FREEZE_FRAMES`
_MIN_FREEZE_FRAMES = 3
_MIN_AUDIO_FREEZE_S = 2.0  # the same for sound alone, whose position is told less often
_TRACK_SWITCH_S = 5.0  # mpv seeks, and does not say so, to fill a track that the viewer chose
_MIN_HOST_SLEEP_S = 10.0  # nothing is due so late, so the host slept
# Files that hold their media, unlike a playlist, whose size says nothing of its bitrate.
_CONTAINERS = ("mov", "mkv", "matroska", "mpeg", "avi", "flv", "ogg", "asf", "ivf", "mxf")
_MAX_NUMBER = 1e15  # JSON has integers that no float can hold


class MpvPlayback:
    """One connection to mpv. Gives `emit` a sample's fields each second and at each new state.

    Every `now` is in seconds, on one clock that does not step back.
    """

    def __init__(self, emit: Callable[[dict[str, Any]], None]) -> None:
        self._emit = emit
        self._values: dict[str, Any] = {}
        self._loaded: bool | None = None  # unknown, if a file was playing before we came
        self._restarting = False
        self._waiting_for: State | None = "starting"
        self._state: State = "ended"
        self._since = self._awake_at = self._moved_at = 0.0
        self._switched_at = -inf
        self._frozen: State | None = None  # what the position stands still for
        self._measured = False
        self._session, self._seq = "", 0
        self._dropped = 0

    @property
    def next_tick_at(self) -> float | None:
        """When to call `flush_due_samples`, if no message is waiting."""
        if self._state == "ended":
            return None
        threshold_s = self._freeze_threshold_s()
        return self._since + _INTERVAL_S if threshold_s is None else self._moved_at + threshold_s

    def flush_due_samples(self, now: float) -> None:
        self._skip_host_sleep(now)
        if self.next_tick_at is not None and now >= self.next_tick_at:
            if self._freeze_threshold_s() is not None:
                switching = self._moved_at - self._switched_at < _TRACK_SWITCH_S
                self._frozen = "seeking" if switching else "stalled"
                self._update_state(max(self._moved_at, self._since))
            self._end_interval(now)

    def feed_message(self, message: dict[str, Any], now: float) -> None:
        self._skip_host_sleep(now)
        event, name = message.get("event"), message.get("name")
        if event == "property-change" and name in PROPERTIES:
            self._set_property(name, message.get("data"), now)  # absent while it is unavailable
        elif event == "start-file":
            self.close(now)
            self._loaded = self._restarting = True
        elif event == "end-file":
            self._loaded = False
        elif event in ("seek", "playback-restart"):
            self._restarting, self._frozen = event == "seek", None
        self._update_state(now)
        if name == "time-pos" and self._state != "ended" and now - self._since >= _INTERVAL_S:
            self._end_interval(now)

    def close(self, now: float) -> None:
        self._skip_host_sleep(now)
        self._loaded = False
        self._update_state(now)

    def _set_property(self, name: str, value: Any, now: float) -> None:
        if name == "seeking" and value is not None:
            self._restarting = bool(value)
        elif name == "time-pos":
            self._moved_at, self._frozen = now, None
        elif name == "demuxer-cache-idle" and self._values.get(name):
            self._moved_at = now  # it wanted no data until now
        elif name in ("vid", "aid") and self._state in ("playing", "paused"):
            self._switched_at = now
        self._values[name] = value

    def _skip_host_sleep(self, now: float) -> None:
        """Leave out the time that the host slept, in which Windows' clock runs on."""
        if self._state != "ended" and now - self._awake_at > _MIN_HOST_SLEEP_S:
            self._end_interval(self._awake_at)
            self._since = self._moved_at = now
        self._awake_at = now

    def _freeze_threshold_s(self) -> float | None:
        """How long the position may stand still before that is a stall. None is for ever.

        With `cache-pause=no`, or with no cache, nothing else shows that mpv waits for data.
        """
        if self._state != "playing" or self._values.get("time-pos") is None:
            return None
        if self._values.get("demuxer-cache-idle"):  # a still picture, or one long frame
            return None
        fps = (self._numeric_property("container-fps") or 25.0) * (
            self._numeric_property("speed") or 1.0
        )
        if fps * _MIN_HOST_SLEEP_S <= 2 * _MIN_FREEZE_FRAMES:
            return None
        shortest_s = _MIN_FREEZE_S if self._numeric_property("width") else _MIN_AUDIO_FREEZE_S
        return max(_MIN_FREEZE_FRAMES / fps, shortest_s)

    def _update_state(self, now: float) -> None:
        if self._state == "playing" and now - self._since >= _MIN_PLAY_S:
            self._waiting_for = None
        state = self._current_state()
        if state == self._state:
            return
        if self._state == "ended":
            self._session, self._seq, self._since = secrets.token_hex(6), 0, now
            self._dropped = self._total_dropped_frames()
        self._end_interval(now)
        self._state, self._moved_at = state, now
        if state == "ended":
            self._emit_sample(0.0)
            self._waiting_for, self._frozen, self._measured = "starting", None, False

    def _current_state(self) -> State:
        value = self._values.get
        loaded = value("seeking") is not None if self._loaded is None else self._loaded
        if not loaded or (value("eof-reached") and value("pause")):  # the latter is --keep-open
            return "ended"
        if self._restarting:
            self._waiting_for = self._waiting_for or "seeking"
        if value("pause"):
            return "paused"
        if self._restarting or value("paused-for-cache"):
            return self._waiting_for or "stalled"
        if self._frozen:
            return self._waiting_for or self._frozen
        return "playing"

    def _end_interval(self, now: float) -> None:
        duration_s = now - self._since
        if self._state == "playing" and duration_s < _MIN_PLAY_S and self._waiting_for:
            return  # so short a time counts towards the next state
        if self._state == "playing" and not self._restarting:
            self._waiting_for = None
        if duration_s >= 0.001:
            self._emit_sample(min(duration_s, limits.DURATION_S))
            self._since = now

    def _emit_sample(self, duration_s: float) -> None:
        fields = {
            "session": self._session,
            "seq": self._seq,
            "duration_s": round(duration_s, 4),
            "state": self._state,
            "content": self._content_name(),
            "buffer_s": self._numeric_property("demuxer-cache-duration"),
        }
        dropped, self._dropped = self._dropped, self._total_dropped_frames()
        if self._state == "playing":
            fields |= self._media_fields() | {"dropped_frames": max(self._dropped - dropped, 0)}
        self._seq += 1
        self._emit({name: value for name, value in fields.items() if value is not None})

    def _media_fields(self) -> dict[str, Any]:
        """Return the video and audio. mpv knows no bitrate until a start's second key frame."""
        media: dict[str, Any] = {}
        width, height = self._numeric_property("width"), self._numeric_property("height")
        rate = self._numeric_property("video-bitrate")
        self._measured = self._measured or bool(rate)
        if width and height and (rate or not self._measured):
            media["video"] = {"width": width, "height": height}
            if rate := rate or self._mean_video_bitrate():
                media["video"]["bitrate_kbps"] = rate / 1000
            media["codec"] = self._values.get("video-format")
            media["fps"] = self._numeric_property("container-fps")
        codec = self._values.get("audio-codec-name")
        if codec and (rate := self._numeric_property("audio-bitrate")):
            media["audio"] = {"bitrate_kbps": rate / 1000, "codec": codec}
        return media

    def _mean_video_bitrate(self) -> float | None:
        """Return the video's bit/s over the whole file."""
        size, length_s = self._numeric_property("file-size"), self._numeric_property("duration")
        if not (size and length_s and str(self._values.get("file-format")).startswith(_CONTAINERS)):
            return None
        return max(8 * size / length_s - (self._numeric_property("audio-bitrate") or 0.0), 0.0)

    def _content_name(self) -> str | None:
        # `filename` is whatever follows the last slash, even one in the middle of a token.
        name = self._values.get("path", self._values.get("filename"))
        return (
            file_name_from_address(name)[: limits.NAME_LENGTH] or None
            if isinstance(name, str)
            else None
        )

    def _total_dropped_frames(self) -> int:
        counters = "frame-drop-count", "decoder-frame-drop-count"
        return sum(int(self._numeric_property(name) or 0) for name in counters)

    def _numeric_property(self, name: str) -> float | None:
        value: Any = self._values.get(name)
        return value if type(value) in (int, float) and 0 <= value < _MAX_NUMBER else None
