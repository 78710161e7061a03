"""Stand-ins for an ALVR server and for adb, and lines as headsets and VR2Gather log them."""

import asyncio
import contextlib
import io
import json
import os
import sys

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
    """Like the real one, it never reads its sockets, and answers a request on them."""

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

    async def stream(self, hz):
        """Frames in real time, until cancelled."""
        await self.answered.wait()
        loop, frame = asyncio.get_running_loop(), alvr_frame(self.version, client_fps=hz)
        due = loop.time()
        while True:
            await self.send(frame)
            due += 1 / hz
            await asyncio.sleep(due - loop.time())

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


def vrapi(fps="90/90", stale_run=0, prediction_ms=32):
    return (
        f"FPS={fps},Prd={prediction_ms}ms,Tear=0,Early=0,Stale={stale_run},"
        f"Stale2/5/10/max=0/0/0/{stale_run},VSnc=1,TW=1.28ms,App=4.50ms,LCnt=2(DR10,LM2),SF=1.00"
    )


_ADB = """
import json, sys, time
from pathlib import Path

folder, words = Path(__file__).parent, sys.argv[1:]
with (folder / "calls").open("a") as calls:
    print(*words, file=calls)
devices = lambda: json.loads((folder / "devices").read_text())
if words == ["devices"]:
    print("* daemon started successfully\\nList of devices attached")
    print("".join(f"{serial}\\t{state}\\n" for serial, state in devices().items()))
    sys.exit()
start = "06-14 22:00:33.011  2072 10406 I VrApi   : "
print("--------- beginning of main")
for _ in range(1 if "-T" in words else 500):
    print(start + OLD)
while devices().get(words[1]) == "device":
    print(start + NEW, flush=True)
    time.sleep(0.05)
"""


class Adb:
    """A program whose headsets have old lines at 10 frames a second, and log new ones at 90."""

    def __init__(self, folder):
        self._folder, script = folder, folder / "mock_adb.py"
        script.write_text(f"OLD, NEW = {vrapi('10/90')!r}, {vrapi()!r}" + _ADB)
        self.path = folder / ("adb.bat" if os.name == "nt" else "adb")
        command = f'"{sys.executable}" -S "{script}"'
        self.path.write_text(
            f"@{command} %*" if os.name == "nt" else f'#!/bin/sh\nexec {command} "$@"\n'
        )
        self.path.chmod(0o755)
        self.attach()

    def attach(self, **states):
        (self._folder / "next").write_text(json.dumps(states))
        (self._folder / "next").replace(self._folder / "devices")

    def calls(self):
        return set((self._folder / "calls").read_text().splitlines())
