import importlib.util
import os

import pytest

from tests.support.needs import ROOT

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the stand-ins are shell scripts")


@pytest.mark.parametrize(
    ("uv_status", "installers"), [(0, ["uv"]), (1, ["uv", "python"]), (None, ["python"])]
)
def test_uv_installs_if_it_can_and_else_pip(uv_status, installers, tmp_path, monkeypatch, capsys):
    spec = importlib.util.spec_from_file_location("environment", ROOT / "scripts/environment.py")
    environment = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(environment)
    programs, calls = tmp_path / "home" / "bin", tmp_path / "calls"
    programs.mkdir(parents=True)
    for name, status in {"python": 0, "uv": uv_status}.items():
        if status is not None:
            script = f'echo {name} "$@" >> "{calls}"; echo "Collecting numba>=1"; exit {status}'
            (programs / name).write_text(f"#!/bin/sh\n{script}\n")
            (programs / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(programs))
    for _ in range(2):  # the second time it is up to date
        environment.prepare(str(tmp_path / "home"), "demo")
    installs = [call for call in calls.read_text().splitlines() if " install " in call]
    assert [call.split()[0] for call in installs] == installers
    assert all(call.endswith("editable_mode=strict -e .[demo]") for call in installs)
    assert ("  Collecting numba\n" in capsys.readouterr().out) == ("python" in installers)
