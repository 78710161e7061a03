"""Child processes, free ports and waiting."""

import atexit
import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time

import platformdirs

VRQOE = [sys.executable, "-m", "vrqoe.agent"]
WINDOWS = sys.platform == "win32"
STATE_HOME_VARIABLE = "WIN_PD_OVERRIDE_LOCAL_APPDATA" if WINDOWS else "XDG_STATE_HOME"

# An agent that is given no state directory, in this process or a child, must not get the user's.
if WINDOWS:  # where the compiled models would move with it
    os.environ.setdefault("VRQOE_CACHE_DIR", platformdirs.user_cache_dir("vrqoe", False))
os.environ[STATE_HOME_VARIABLE] = tempfile.mkdtemp(prefix="vrqoe-tests-")
atexit.register(shutil.rmtree, os.environ[STATE_HOME_VARIABLE], ignore_errors=True)


def vrqoe(*arguments, **options):
    """Run a command to its end."""
    command = [*VRQOE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, timeout_s=30, what=None):
    """Return the first true result of `condition`. A refused connection counts as false."""
    deadline = time.monotonic() + timeout_s
    while True:
        with contextlib.suppress(OSError):
            if result := condition():
                return result
        assert time.monotonic() < deadline, f"timed out waiting for {what or condition}"
        time.sleep(0.05)


def stop(process, ask=None):
    """`ask` takes the place of SIGTERM, for which Windows has only a kill."""
    (ask or process.terminate)()
    try:
        return process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
        raise


@contextlib.contextmanager
def running(command, log, **options):
    """A server whose output goes to the file `log`."""
    with log.open("ab") as file:
        process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, **options)
    try:
        yield process
    finally:
        stop(process)
