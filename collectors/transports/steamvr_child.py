"""The child process that reads SteamVR through `openvr`, and prints a JSON line each second.

It is a process of its own because SteamVR may kill its clients as it quits, the library can crash,
and a client that has lost SteamVR often cannot connect again. So it ends when SteamVR does. Its
lines have the fields of `players.steamvr.SteamVrReport`.
"""

import contextlib
import json
import os
import signal
import time
from collections.abc import Callable
from typing import Any, TypeAlias

Emit: TypeAlias = Callable[..., None]

CONNECT_EVERY_S = 2.0
MAX_CONNECT_TRIES = 150  # each leaks a little memory, so a new process then takes over
_POLL_S = 0.5  # SteamVR keeps its last 128 frames, which is under a second at 144 Hz
_POLLS_PER_REPORT = 2
_MAX_FRAMES_AGO = 128
_MAX_EVENTS_PER_POLL = 1000
_HEADSET = 0
_WORN_BY_ACTIVITY_LEVEL = {0: False, 1: True, 2: True, 3: False, 4: False}


class SteamVrClient:
    """A background application, which never starts SteamVR."""

    def __init__(self, openvr: Any) -> None:
        self._openvr = openvr
        self._system = openvr.init(openvr.VRApplication_Background)
        self._compositor, self._applications = openvr.VRCompositor(), openvr.VRApplications()
        self._event = openvr.VREvent_t()
        self._last_index: int | None = None
        self._app_names: dict[int, str | None] = {}

    def acknowledge_quit(self) -> bool:
        """Return whether SteamVR is quitting, after telling it that it need not wait for us."""
        for _ in range(_MAX_EVENTS_PER_POLL):
            if not self._system.pollNextEvent(self._event):
                break
            if self._event.eventType == self._openvr.VREvent_Quit:
                self._system.acknowledgeQuit_Exiting()
                return True
        return False

    def new_frame_timings(self) -> list[Any]:
        """Return the timing of each frame that has left the display since the last call.

        They are read singly, since the library and SteamVR may differ on an array's stride.
        """
        frames: dict[int, Any] = {}
        last = self._last_index
        for frames_ago in range(1, _MAX_FRAMES_AGO):  # the newest frame is still being shown
            known, timing = self._compositor.getFrameTiming(frames_ago)
            if not known or timing.m_nFrameIndex == last:
                break
            frames[timing.m_nFrameIndex] = timing
            if last is None or timing.m_nFrameIndex < last:  # the count has begun anew
                break
        self._last_index = max(frames, default=last)
        return [frames[index] for index in sorted(frames)]

    def status(self) -> dict[str, Any]:
        openvr, pid = self._openvr, self._applications.getCurrentSceneProcessId()
        if not self._app_names.get(pid):
            self._app_names = {pid: self._app_name(pid) if pid else None}
        number, flag = (
            self._system.getFloatTrackedDeviceProperty,
            self._system.getBoolTrackedDeviceProperty,
        )
        status = {
            "pid": pid,
            "app": self._app_names[pid],
            "refresh_hz": self._headset_property(number, openvr.Prop_DisplayFrequency_Float),
            "worn": _WORN_BY_ACTIVITY_LEVEL.get(
                self._system.getTrackedDeviceActivityLevel(_HEADSET)
            ),
        }
        if self._headset_property(flag, openvr.Prop_DeviceProvidesBatteryStatus_Bool):
            status["battery"] = self._headset_property(
                number, openvr.Prop_DeviceBatteryPercentage_Float
            )
            charging = self._headset_property(flag, openvr.Prop_DeviceIsCharging_Bool)
            status["charging"] = None if charging is None else bool(charging)
        return status

    def _headset_property(self, read: Callable[[int, int], Any], key: int) -> Any:
        """Return a property of the headset, or None if its driver does not give it."""
        with contextlib.suppress(self._openvr.OpenVRError, KeyError):  # the latter for a new code
            value = read(_HEADSET, key)
            return value if abs(value) < float("inf") else None  # JSON has no NaN
        return None

    def _app_name(self, pid: int) -> str | None:
        """Return the app's name, or its key if it has none."""
        name = None
        with contextlib.suppress(self._openvr.OpenVRError, KeyError, UnicodeError):
            name = key = self._applications.getApplicationKeyByProcessId(pid)
            wanted = self._openvr.VRApplicationProperty_Name_String
            name = self._applications.getApplicationPropertyString(key, wanted) or key
        return name


def _connect_to_steamvr(openvr: Any, emit_report: Emit) -> SteamVrClient | None:
    for _ in range(MAX_CONNECT_TRIES):
        try:
            return SteamVrClient(openvr)
        except openvr.OpenVRError as error:
            emit_report(state="absent", error=getattr(error, "error_value", 0), detail=repr(error))
            openvr.shutdown()
        time.sleep(CONNECT_EVERY_S)
    return None


def _report_until_steamvr_quits(client: SteamVrClient, emit_report: Emit) -> None:
    client.new_frame_timings()  # those from before we came are passed over
    reported_at = time.monotonic()
    while True:
        frames = []
        for _ in range(_POLLS_PER_REPORT):
            time.sleep(_POLL_S)
            if client.acknowledge_quit():
                return
            frames += client.new_frame_timings()
        shown = [frame for frame in frames if frame.m_nNumFramePresents]
        began_at, reported_at = reported_at, time.monotonic()
        emit_report(
            state="running",
            elapsed_s=reported_at - began_at,
            refreshes=[frame.m_nNumFramePresents + frame.m_nNumDroppedFrames for frame in shown],
            **client.status(),
        )


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the agent, which then stops us
    reports = os.dup(1)
    os.dup2(2, 1)  # the library prints too

    def emit_report(**report: Any) -> None:
        """Raises once the agent has gone, which ends this process."""
        os.write(reports, json.dumps(report).encode() + b"\n")

    try:
        import openvr
    except (ImportError, OSError, ValueError) as error:  # it has libraries only for x86
        return emit_report(state="unusable", detail=str(error))
    if client := _connect_to_steamvr(openvr, emit_report):
        try:
            _report_until_steamvr_quits(client, emit_report)
            emit_report(state="quit")
        finally:
            openvr.shutdown()
    return None


if __name__ == "__main__":
    main()
