"""The cache of compiled kernels, with a small kernel in a copy of the `models` package."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.needs import ROOT


@pytest.fixture
def run(tmp_path):
    package = tmp_path / "copied"
    package.mkdir()
    shutil.copytree(ROOT / "models" / "jit", package / "jit")
    (package / "callee.py").write_text(
        "from .jit import formula\n@formula\ndef f(x): return x + 1\n"
    )
    (package / "caller.py").write_text(
        "from .callee import f\nfrom .jit import kernel\n@kernel\ndef g(x): return 2 * f(x)\n"
    )

    def run(cache=tmp_path / "cache"):
        done = subprocess.run(
            [sys.executable, "-B", "-c", "from copied.caller import g; print(g(1.0))"],
            cwd=tmp_path,
            env=os.environ | {"VRQOE_CACHE_DIR": str(cache), "NUMBA_DISABLE_JIT": "0"},
            capture_output=True,
            text=True,
            check=True,
        )
        return float(done.stdout), done.stderr

    return run


def test_the_cache_is_reused_until_a_callee_changes(run, tmp_path):
    assert run() == (4, "")
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    written = code.stat().st_mtime_ns
    assert run() == (4, "")
    assert code.stat().st_mtime_ns == written

    callee = tmp_path / "copied" / "callee.py"
    callee.write_text(callee.read_text().replace("+ 1", "+ 2"))
    assert run() == (6, "")


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b[:400] + bytes(400) + b[800:]],
    ids=["cut", "zeros"],
)
def test_a_damaged_cache_is_rebuilt(run, tmp_path, damage):
    run()
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    code.write_bytes(damage(code.read_bytes()))
    value, log = run()
    assert (value, "is damaged; rebuilding" in log) == (4, True)
    assert run() == (4, "")


def test_kernels_run_with_nowhere_to_cache(run, tmp_path):
    (tmp_path / "file").touch()
    value, log = run(cache=tmp_path / "file" / "cache")
    assert (value, "VRQOE_CACHE_DIR" in log) == (4, True)
