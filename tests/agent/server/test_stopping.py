"""Ways of being stopped that differ between systems."""

import ctypes
import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import VRQOE, WINDOWS, wait_for
from tests.support.scoring import FLAT
from tests.support.windows import window_of


def test_score_ends_quietly_when_its_reader_has_had_enough(tmp_path):
    log = tmp_path / "log.jsonl"
    log.write_text((json.dumps(FLAT) + "\n") * 5000)
    command = [*VRQOE, "score", log, "--output", "csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b"mos" in process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_stop_without_a_console_is_clean(tmp_path):
    """pythonw has no standard streams. Elsewhere, they are taken away."""
    python = Path(sys.executable).with_name("pythonw.exe") if WINDOWS else sys.executable
    program = """if True:
        import logging, signal, sys
        from vrqoe.agent.cli import main
        sys.stdin = sys.stdout = sys.stderr = None
        stop = getattr(signal, "SIGBREAK", signal.SIGTERM)
        logging.getLogger("vrqoe.agent.server.runtime").addFilter(
            lambda record: record.msg.startswith("ready") and signal.raise_signal(stop)
        )
        sys.exit(main(sys.argv[1:]))
    """
    flags = ["run", "--http=off", "--udp=off", "--tcp=off", "--state-dir", tmp_path]
    assert subprocess.run([python, "-c", program, *flags], timeout=180, check=False).returncode == 0


if WINDOWS:

    @pytest.mark.parametrize("message", [0x10, 0x16], ids=["taskkill", "log-off"])
    def test_windows_closing_it_is_a_clean_stop(start_agent, message):
        import psutil

        agent = start_agent()
        agent.post([FLAT] + [{"state": "stalled"}] * 3)
        launcher = psutil.Process(agent.process.pid)  # in a virtual environment, of a child
        pids = [process.pid for process in (launcher, *launcher.children())]
        window = wait_for(lambda: next(filter(None, map(window_of, pids)), None))
        ctypes.WinDLL("user32").SendMessageW(window, message, 1, 0)
        assert agent.process.wait(20) == 0
        assert "stalled resolved" in agent.log
