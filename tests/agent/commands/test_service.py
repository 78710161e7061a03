"""The user's own service is not touched: systemctl is a stand-in, the registry key our own."""

import contextlib
import json
import os
import subprocess
import sys
import uuid

import psutil
import pytest

from tests.support import needs
from tests.support.agent import fetch
from tests.support.processes import STATE_HOME_VARIABLE, WINDOWS, free_port, wait_for
from tests.support.scoring import FLAT
from vrqoe.agent import cli
from vrqoe.agent.commands.service import rotated_log, systemd
from vrqoe.agent.commands.service.manager import LaunchSettings


@pytest.fixture
def service(tmp_path, monkeypatch, capsys):
    """Runs `vrqoe service`, and gives its status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(STATE_HOME_VARIABLE, str(tmp_path))
    monkeypatch.setattr(cli.logs, "set_up_logging", lambda: None)

    def run(*words):
        return cli.main(["service", *words]), "".join(capsys.readouterr())

    if WINDOWS:
        import winreg

        key = rf"Software\vrqoe-test-{uuid.uuid4()}"
        monkeypatch.setattr("vrqoe.agent.commands.service.windows.RUN_KEY", key)
        yield run
        run("uninstall")
        with contextlib.suppress(FileNotFoundError):
            winreg.DeleteKey(winreg.HKEY_CURRENT_USER, key)
    else:
        stand_in = tmp_path / "systemctl"
        stand_in.write_text(f'#!/bin/sh\necho "$1 $3 $4" >> {tmp_path}/calls\n')
        stand_in.chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
        monkeypatch.setattr(systemd, "_SYSTEM_UNITS", tmp_path / "system")
        yield run


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--stdin"], "no standard input"),
        (["--config", "absent.toml"], "absent.toml"),
        (["--udp", "nowhere"], "expected HOST:PORT"),
        (["--mqtt", "broker:1883"], "should be mqtt://"),
        (["--fleet"], "needs a broker"),
        (["--catalogue", "absent.json"], "absent.json"),
        (["--record", "absent/samples.jsonl"], "samples.jsonl"),
        (["--system", "--follow", "/home/a/log"], "--system"),
    ],
)
def test_a_mistake_is_found_before_anything_is_installed(service, flags, message):
    status, said = service("install", *flags)
    assert (status, message in said) == (2, True)
    assert service("status") == (3, "The service is not installed.\n")


def test_the_log_is_rotated_and_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(rotated_log, "MAX_LOG_BYTES", 6)
    for number in range(10, 30):
        rotated_log.append_to_rotated_log(tmp_path / "log", b"%d\n" % number)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "log": b"28\n29\n",
        "log.1": b"26\n27\n",
        "log.2": b"24\n25\n",
        "log.3": b"22\n23\n",
    }


if WINDOWS:

    def test_it_starts_survives_a_kill_and_stops_cleanly(service, tmp_path):
        import winreg

        from vrqoe.agent.commands.service import windows

        url = f"http://127.0.0.1:{free_port()}"
        flags = ["--http", url[7:], "--udp=off", "--tcp=off", "--record", "a é & b.jsonl"]
        assert service("install", *flags)[0] == 0
        with winreg.OpenKey(winreg.HKEY_CURRENT_USER, windows.RUN_KEY) as key:
            at_log_in = winreg.QueryValueEx(key, "vrqoe")[0]
        assert subprocess.run(at_log_in, timeout=60, check=False).returncode == 0  # one is enough
        wait_for(lambda: fetch(f"{url}/ready").status == 200, 180)

        for process in psutil.process_iter(["cmdline"]):
            if url[7:] in (process.info["cmdline"] or ()):
                process.kill()
        log = tmp_path / "vrqoe" / "vrqoe.log"
        wait_for(lambda: log.read_text("utf-8").count("INFO ready") == 2, 180)
        samples = [FLAT] + [{"state": "stalled"}] * 3
        fetch(f"{url}/v1/samples", json.dumps([s | {"player": "表示"} for s in samples]).encode())
        status, said = service("status")
        assert (status, "the agent exited" in said, str(log) in said) == (0, True, True)

        assert service("uninstall")[0] == 0
        assert "stalled resolved" in log.read_text("utf-8")
        assert "表示" in log.read_text("utf-8")
        assert len((tmp_path / "a é & b.jsonl").read_bytes().splitlines()) == 4
        assert service("status")[0] == 3

else:

    def test_a_notify_url_is_kept_out_of_the_unit(service, tmp_path):
        url, state = "json://127.0.0.1:9/s3cret", tmp_path / "state"
        assert service("install", "--notify", url, "--state-dir", str(state))[0] == 0
        unit, kept = (tmp_path / "systemd/user/vrqoe.service").read_text(), state / "notify-urls"
        assert ("s3cret" in unit, f"VRQOE_NOTIFY_URLS_FILE={kept}" in unit) == (False, True)
        assert (kept.read_text(), kept.stat().st_mode & 0o777) == (url, 0o600)

    def test_install_status_and_uninstall(service, tmp_path, monkeypatch, caplog):
        monkeypatch.setenv("VRQOE_TOKEN", "s3cret")
        monkeypatch.setenv("VRQOE_HOST_ID", "lab")
        assert service("install", "--follow", "a.csv")[0] == 0
        unit = tmp_path / "systemd/user/vrqoe.service"
        assert {
            f"ExecStart={sys.executable} -P -m vrqoe.agent run --follow a.csv",
            f"WorkingDirectory=-{tmp_path}",
            "Environment=VRQOE_HOST_ID=lab",
            "WantedBy=default.target",
        } <= set(unit.read_text().splitlines())
        assert "s3cret" not in unit.read_text()
        assert "use listen.token_file" in caplog.text
        assert service("status")[0] == service("uninstall")[0] == 0
        assert not unit.exists()
        calls = (tmp_path / "calls").read_text().splitlines()
        assert [call.split()[1] for call in calls if "reload" not in call] == [
            *("enable", "restart", "is-active", "status", "disable")
        ]
        assert all(call.startswith("--user") for call in calls)

    def test_without_a_user_session_nothing_is_left_behind(service, tmp_path):
        (tmp_path / "systemctl").write_text("#!/bin/sh\necho Failed to connect >&2; exit 1\n")
        status, said = service("install")
        assert (status, "Failed to connect. Run this in your own log-in" in said) == (2, True)
        assert not (tmp_path / "systemd").exists()

    def test_systemd_reads_each_flag_as_it_was_given(tmp_path):
        flags = ["a b", "50%h", 'x"y\\z', ";", "é\nUser=root", "$HOME"]
        unit = tmp_path / "vrqoe.service"
        launch = LaunchSettings(flags, {"VRQOE_HOST_ID": "a %n b"}, "/a b/%n")
        unit.write_text(systemd.unit_file_text(sys.executable, launch, system=False))
        command = [needs.program("systemd-analyze"), "verify", "--recursive-errors=no", unit]
        env = os.environ | {"SYSTEMD_LOG_LEVEL": "debug"}
        dump = subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout
        # It prints them quoted for a shell. `$$` becomes `$` only as the program starts.
        assert r'run "a b" 50%h "x\"y\\z" ";" "é\nUser=root" "\$\$HOME"' in dump
        assert "Environment: VRQOE_HOST_ID=a %n b\n" in dump
        assert "WorkingDirectory: /a b/%n\n" in dump

    def test_the_shipped_unit_is_the_one_for_the_system():
        launch = LaunchSettings(["--config", "/etc/vrqoe/vrqoe.toml"], {}, "/")
        shipped = (needs.ROOT / "deploy/systemd/vrqoe.service").read_text()
        assert shipped == systemd.unit_file_text("/opt/vrqoe/bin/python", launch, system=True)
