"""From mpv's IPC messages to samples, with no I/O and no clock of its own."""

import secrets
from collections.abc import Callable
from typing import Any

from .. import limits
from ..sample import State

# mpv first reports these in this order. `seeking` is last because it opens the session of a file
# that was already playing. `core-idle` and `estimated-vf-fps` say nothing reliable about stalls.
PROPERTIES = (
    "pause",
    "paused-for-cache",
    "eof-reached",
    "filename",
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
    "seeking",
)

_INTERVAL_S = 1.0
_SETTLING_S = 0.1  # a start or seek that runs dry sooner than this has not finished
_LARGEST = 1e15  # JSON has integers that no float can hold


class Playback:
    """One connection to mpv. Gives `emit` a sample's fields each second and at each new state.

    Every `now` is in seconds, on one clock that does not step.
    """

    def __init__(self, emit: Callable[[dict[str, Any]], None]) -> None:
        self._emit = emit
        self._values: dict[str, Any] = {}
        self._loaded: bool | None = None  # unknown, if a file was playing before we came
        self._restarting = False
        self._waiting_for: State | None = "starting"
        self._state: State = "ended"
        self._since = 0.0
        self._session, self._seq = "", 0
        self._dropped = 0

    @property
    def due(self) -> float | None:
        """When to call `tick`."""
        return None if self._state == "ended" else self._since + _INTERVAL_S

    def tick(self, now: float) -> None:
        if self.due is not None and now >= self.due:
            self._cut(now)

    def message(self, message: dict[str, Any], now: float) -> None:
        event, name = message.get("event"), message.get("name")
        if event == "property-change" and name in PROPERTIES:
            value = message.get("data")  # absent while the property is unavailable
            if name == "seeking" and value is not None:
                self._restarting = bool(value)
            self._values[name] = value
        elif event == "start-file":
            self.close(now)
            self._loaded = self._restarting = True
        elif event == "end-file":
            self._loaded = False
        elif event in ("seek", "playback-restart"):
            self._restarting = event == "seek"
        self._enter(now)

    def close(self, now: float) -> None:
        self._loaded = False
        self._enter(now)

    def _enter(self, now: float) -> None:
        if self._state == "playing" and now - self._since >= _SETTLING_S:
            self._waiting_for = None
        state = self._present_state()
        if state == self._state:
            return
        if self._state == "ended":
            self._session, self._seq, self._since = secrets.token_hex(6), 0, now
            self._dropped = self._dropped_so_far()
        self._cut(now)
        self._state = state
        if state == "ended":
            self._report(0.0)
            self._waiting_for = "starting"

    def _present_state(self) -> State:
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
        return "playing"

    def _cut(self, now: float) -> None:
        duration_s = now - self._since
        if self._state == "playing" and duration_s < _SETTLING_S and self._waiting_for:
            return  # this sliver goes to the next state
        if self._state == "playing" and not self._restarting:
            self._waiting_for = None
        if duration_s >= 0.001:
            self._report(min(duration_s, limits.DURATION_S))
            self._since = now

    def _report(self, duration_s: float) -> None:
        fields = {
            "session": self._session,
            "seq": self._seq,
            "duration_s": round(duration_s, 4),
            "state": self._state,
            "content": self._content(),
            "buffer_s": self._number("demuxer-cache-duration"),
        }
        dropped, self._dropped = self._dropped, self._dropped_so_far()
        if self._state == "playing":
            fields |= self._media() | {"dropped_frames": max(self._dropped - dropped, 0)}
        self._seq += 1
        self._emit({name: value for name, value in fields.items() if value is not None})

    def _media(self) -> dict[str, Any]:
        """mpv has no bitrate until the second key frame. Till then the last picture stands."""
        media: dict[str, Any] = {}
        width, height = self._number("width"), self._number("height")
        if width and height and (rate := self._number("video-bitrate")):
            media["video"] = {"bitrate_kbps": rate / 1000, "width": width, "height": height}
            media["codec"] = self._values.get("video-format")
            media["fps"] = self._number("container-fps")
        codec = self._values.get("audio-codec-name")
        if codec and (rate := self._number("audio-bitrate")):
            media["audio"] = {"bitrate_kbps": rate / 1000, "codec": codec}
        return media

    def _content(self) -> str | None:
        """The file's name, less a URL's query, which can hold a token."""
        name = self._values.get("filename")
        return name.partition("?")[0][: limits.NAME_LENGTH] if isinstance(name, str) else None

    def _dropped_so_far(self) -> int:
        counters = "frame-drop-count", "decoder-frame-drop-count"
        return sum(int(self._number(name) or 0) for name in counters)

    def _number(self, name: str) -> float | None:
        value: Any = self._values.get(name)
        return value if type(value) in (int, float) and 0 <= value < _LARGEST else None
