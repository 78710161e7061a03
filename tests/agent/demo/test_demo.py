import asyncio
import contextlib
import io
import json
import math
import os
import re
import signal
import socket
import subprocess
import sys

import aiomqtt
import pytest
from rich.console import Console

from tests.support.agent import fetch
from tests.support.processes import VRQOE, free_port, running, wait_for
from tests.support.scoring import FLAT, sample, scorer
from vrqoe.agent.demo.runner import DemoPorts, DemoRunner
from vrqoe.agent.demo.screen import LiveDemoScreen
from vrqoe.agent.demo.simulated_players import FAULTS

WITHOUT = """import sys
sys.modules.update(dict.fromkeys(sys.argv.pop(1).split()))
from vrqoe.agent.cli import main
sys.exit(main())"""


def demo_without(modules, *flags, **options):
    command = [sys.executable, "-c", WITHOUT, modules, "demo", "--free-ports", *flags]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def test_it_tells_its_story_without_the_tools_extra_or_the_users_settings(tmp_path):
    own = {"VRQOE_CONFIG": "absent.toml", "VRQOE_STATE_DIR": str(tmp_path / "state")}
    own |= {"TMPDIR": str(tmp_path), "XDG_STATE_HOME": str(tmp_path)}
    flags = "--speed=1000", "--duration=60"
    done = demo_without("scipy sklearn av plyfile", *flags, env=os.environ | own)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(
        r"0:1\d  ALERT +Seat 3 simulated-volumetric \(drop\): .*decoding takes", done.stdout
    )
    assert re.search(r"resolved +Seat 3 simulated-volumetric \(drop\)", done.stdout)
    assert re.search(r"ALERT +Seat 1 simulated-stutter \(stutter\)", done.stdout)
    assert re.search(r"ALERT +Seat 2 simulated-battery \(battery\).*Plug", done.stdout)
    for name in FAULTS:
        assert re.search(rf"1:00  Seat \d {name} +MOS \d\.\d\d  main loss: \w+", done.stdout)
    assert done.stdout.startswith("Starting an MQTT broker\nStarting the agent")
    assert "\x1b" not in done.stdout
    assert "warning" not in done.stdout
    assert list(tmp_path.iterdir()) == []


def test_without_its_extra_it_says_what_to_install():
    done = demo_without("amqtt rich")
    assert done.returncode == 2
    assert "[demo]" in done.stderr


@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C cannot be sent to one process")
async def test_the_printed_addresses_work_and_ctrl_c_stops_it(tmp_path):
    log = tmp_path / "demo.log"
    command = [*VRQOE, "demo", "--free-ports", "--speed=10"]
    with running(command, log, env=os.environ | {"VRQOE_TOKEN": "the-users-own"}) as process:
        port = wait_for(lambda: re.search(r"mqtt://127.0.0.1:(\d+)", log.read_text()), 180)[1]
        heard = set()
        async with aiomqtt.Client("127.0.0.1", int(port)) as client, asyncio.timeout(60):
            await client.subscribe("vrqoe/demo/+/estimate")
            while heard != set(FAULTS):
                estimate = json.loads((await anext(client.messages)).payload)
                if estimate["mos"] and "simulated" in estimate["flags"]:
                    heard.add(estimate["player"])
            metrics = fetch(re.search(r"http://\S+/metrics", log.read_text())[0]).body.decode()
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
    assert 'vrqoe_samples_total{collector="tcp"}' in metrics
    assert 'vrqoe_decode_load_ratio{player="simulated-volumetric"}' in metrics
    assert log.read_text().count("session MOS") == len(FAULTS)
    assert "Traceback" not in log.read_text()


async def test_taken_ports_give_way_to_free_ones(capsys):
    with contextlib.ExitStack() as stack:
        taken = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
        udp = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        udp.bind(("127.0.0.1", 0))
        free = free_port()
        await DemoRunner(DemoPorts(taken, udp.getsockname()[1], taken, free), 5, 1000).run(
            asyncio.Event()
        )
    out = capsys.readouterr().out
    assert f":{taken}/" not in out
    assert f"mqtt://127.0.0.1:{free} " in out
    assert "a usual port was taken" in out
    assert "warning" not in out
    assert out.count("session MOS") == len(FAULTS)


async def test_a_stop_before_the_agent_is_ready_is_clean(capsys):
    stop = asyncio.Event()
    stop.set()
    await DemoRunner(DemoPorts(0, 0, 0, 0), math.inf, 1).run(stop)
    assert capsys.readouterr().out == "Starting an MQTT broker\nStarting the agent\n"


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_a_terminal_is_redrawn_and_a_name_stays_text(encoding):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    options = {"force_terminal": True, "width": 80, "height": 24, "legacy_windows": False}
    screen, scoring = LiveDemoScreen(Console(file=file, _environ={}, **options)), scorer()
    screen.start(scoring, "http://127.0.0.1:1", 2, moved=False)
    estimate = scoring.score(sample(FLAT | {"player": "[/red]\x1b]0;x"}))
    screen.refresh()
    for number in range(30):
        screen.show_event("ALERT", f"event {number}")
    screen.stop_updating()
    file.seek(0)
    *earlier, last = file.read().split("player at")
    assert "\x1b[1A" in earlier[-1]  # the cursor goes up
    assert r"[/red]\x1b]0;x" in last
    assert f"{estimate.mos:.2f}" in last
    assert "event 29" in last
    assert "event 10" not in last
