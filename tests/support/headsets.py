"""Stand-ins for an ALVR server and for adb, and lines as headsets and VR2Gather log them."""

import asyncio
import contextlib
import io
import itertools
import json
import os
import sys
from pathlib import Path

from aiohttp import web

from vrqoe.collectors.logs.files import read_log
from vrqoe.collectors.sample import Sample


def samples_in(text):
    items = [item for _, item in read_log(io.BytesIO(text.encode()))]
    assert [item for item in items if not isinstance(item, Sample)] == []
    return items


def mean_fps(samples):
    """Frames shown over all the time, frozen or not."""
    frames = sum(s.remote.fps * (s.duration_s - (s.stall_s or 0)) for s in samples if s.remote)
    return frames / sum(s.duration_s for s in samples)


async def until(condition, timeout_s=60):
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(0.01)


@contextlib.asynccontextmanager
async def in_background(coroutine):
    task = asyncio.create_task(coroutine)
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


def _version(text):
    return tuple(map(int, text.split(".")[:2]))


def alvr_event(name, data, at_s=0.0):
    hours, seconds = divmod(at_s % 86_400, 3600)
    timestamp = f"{hours:02.0f}:{seconds // 60:02.0f}:{seconds % 60:06.3f}"
    return json.dumps({"timestamp": timestamp, "event_type": {"id": name, "data": data}})


def alvr_frame(version="20.14.1", at_s=0.0, **fields):
    stages = {"game_time_s": 0.008, "encoder_s": 0.004, "network_s": 0.005, "decoder_s": 0.01}
    stages |= {"server_compositor_s": 0.0002, "decoder_queue_s": 0.01, "vsync_queue_s": 0.02}
    data = {"total_pipeline_latency_s": 0.06, **stages, "client_fps": 72.0, "server_fps": 72.0}
    if _version(version) >= (20, 12):
        data["bitrate_directives"] = {"manual_max_throughput_bps": None}
        data["bitrate_directives"]["requested_bitrate_bps"] = 5e7
        data |= {"throughput_bps": 8e12, "bitrate_bps": 6000.0}
    elif _version(version) >= (20, 1):
        data |= {"nominal_bitrate": {"requested_bps": 5e7}, "actual_bitrate_bps": 39449.7}
    return alvr_event("GraphStatistics", data | fields, at_s)


def alvr_frames(seconds, hz=72, hitch_s=0.0, every_s=1.0, start_s=0.0, **fields):
    """Frames with their times, where the last interval of each `every_s` lasts `hitch_s`."""
    period = [1 / hz] * round((every_s - hitch_s) * hz) + [hitch_s] * bool(hitch_s)
    intervals = period * round(seconds / every_s)
    return [
        alvr_frame(at_s=start_s + at_s, **{"client_fps": 1 / interval_s} | fields)
        for at_s, interval_s in zip(itertools.accumulate(intervals), intervals, strict=True)
    ]


def alvr_disconnect(timed_out, at_s=0.0):
    """The two events that follow a dead link, or a viewer's leaving."""
    why = "Timeout" if timed_out else "Cause: connection reset (os error 10054)"
    said = alvr_event("Log", {"severity": "Info", "content": f"Client disconnected. {why}"}, at_s)
    return [said, alvr_session(state={"Disconnecting": {"should_be_removed": False}}, at_s=at_s)]


def alvr_battery(percent, plugged=False, at_s=0.0):
    return alvr_event("StatisticsSummary", {"battery_hmd": percent, "hmd_plugged": plugged}, at_s)


def alvr_session(version="20.14.1", state="Streaming", at_s=0.0, eye=(1920, 1824)):
    picture = {"eye_resolution_width": eye[0], "eye_resolution_height": eye[1], "refresh_rate": 72}
    video = {"bitrate": {"mode": {"variant": "ConstantMbps", "ConstantMbps": 50}}}
    client = {"connection_state": state} if _version(version) >= (20, 1) else {}
    data = {"server_version": version, "client_connections": {"a.client": client}}
    if _version(version) >= (21, 0):
        data["steamvr_hmd_init_config"] = picture
        video["preferred_codec"] = {"variant": "Hevc"}
    else:
        data["openvr_config"] = picture | {"codec": 1}
        video["preferred_codec"] = {"variant": "AV1"}  # which the headset could not decode
    return alvr_event("Session", data | {"session_settings": {"video": video}}, at_s)


class AlvrServer:
    """Like the real one, it never reads its sockets, and answers a request on them.

    To leave its `async with` block in mid-stream is to crash.
    """

    def __init__(self, port, version="20.14.1"):
        self.url, self._port, self.version = f"http://127.0.0.1:{port}", port, version
        self.requests, self.answered = [], asyncio.Event()
        self._sockets, self._stopping = [], asyncio.Event()

    async def __aenter__(self):
        app = web.Application()
        app.router.add_route("*", "/{route:.*}", self._handle)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self._port).start()
        return self

    async def __aexit__(self, *_):
        self._stopping.set()
        await self._runner.cleanup()

    async def send(self, *messages):
        for message in messages:
            await self._sockets[-1].send_str(message)

    async def stream(self, hz, hitch_s=0.0, every_s=1.0, **fields):
        """Frames in real time, until cancelled. The arguments are those of `alvr_frames`."""
        await self.answered.wait()
        frames = alvr_frames(every_s, hz, hitch_s, every_s, version=self.version, **fields)
        intervals_s = [1 / json.loads(f)["event_type"]["data"]["client_fps"] for f in frames]
        loop = asyncio.get_running_loop()
        due = loop.time()
        for frame, interval_s in itertools.cycle(zip(frames, intervals_s, strict=True)):
            due += interval_s
            await asyncio.sleep(due - loop.time())
            await self.send(frame)

    async def time_out(self, after_s=2.0):
        """The Wi-Fi has died. Stop the frames first."""
        await asyncio.sleep(after_s)
        await self.send(*alvr_disconnect(timed_out=True))

    async def leave(self):
        """The viewer quits on purpose."""
        await self.send(*alvr_disconnect(timed_out=False))

    async def reconnect(self):
        """The headset is back. Frames may follow."""
        await self.send(alvr_session(self.version))

    async def _handle(self, request):
        asked = request.method, request.path, await request.text()
        self.requests.append(asked)
        if request.headers.get("X-ALVR") != "true":
            return web.Response(status=400)
        if request.path == "/api/events":
            socket = web.WebSocketResponse(timeout=0.01, compress=False)
            await socket.prepare(request)
            self._sockets.append(socket)
            await self._stopping.wait()
            return socket
        old_way = "POST", "/api/dashboard-request", '"GetSession"'
        if asked != (("GET", "/api/session", "") if _version(self.version) >= (21, 0) else old_way):
            return web.Response(status=404)
        await self.send(alvr_session(self.version))
        self.answered.set()
        return web.Response()


def vrapi(fps="90/90", stale_run=0, prediction_ms=32, stale=None, app_ms=4.5, power_level=0):
    """A Quest's line for one second. Unless `stale` is given, the one run is all that is stale."""
    return (
        f"FPS={fps},Prd={prediction_ms}ms,Tear=0,Early=0,"
        f"Stale={stale_run if stale is None else stale},Stale2/5/10/max=0/0/0/{stale_run},VSnc=1,"
        f"PLS={power_level},Temp=33.0C/0.0C,TW=1.28ms,App={app_ms:.2f}ms,LCnt=2(DR10,LM2),SF=1.00"
    )


class Adb:
    """A program, at `path`, that lists the headsets given to `attach` and speaks for them."""

    def __init__(self, folder, period_s=0.05):
        """Each headset logs a line every `period_s`; a real one does every second."""
        self._folder = folder
        self._headsets = {
            "": {
                "line": vrapi(),  # None for an app that logs nothing
                "old_line": vrapi("10/90"),
                "period_s": period_s,
                "pid": 2072,
                "package": "com.example.game",
                "serial_number": None,  # for one on Wi-Fi
                "battery": 80,
                "charging": False,
                "temperature_c": 33.0,
                "worn": True,
                "proximity": "DISABLED",
                "hangs": False,  # its shell, as when it sleeps
            }
        }
        self.path = folder / ("adb.bat" if os.name == "nt" else "adb")
        script = Path(__file__).with_name("mock_adb.py")
        command = f'"{sys.executable}" -I -S "{script}" "{folder}"'
        self.path.write_text(
            f"@{command} %*" if os.name == "nt" else f'#!/bin/sh\nexec {command} "$@"\n'
        )
        self.path.chmod(0o755)
        self.set("")
        self.attach()

    def attach(self, **states):
        """List exactly these: `attach(A="device", B="offline")`. The others' logs end."""
        self._write("devices", states)

    def set(self, serial, **facts):
        """Change what one headset says from now on: `set("A", battery=9, line=vrapi("30/90"))`."""
        assert facts.keys() <= self._headsets[""].keys()
        self._headsets.setdefault(serial, {}).update(facts)
        self._write("headsets", self._headsets)

    def calls(self):
        return (self._folder / "calls").read_text().splitlines()

    def _write(self, name, value):
        (self._folder / "next").write_text(json.dumps(value))
        (self._folder / "next").replace(self._folder / name)
