"""The cache of compiled kernels, with a small kernel in a copy of the `models` package."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.needs import ROOT

# Without SciPy, which it would load, numba starts sooner.
PROGRAM = "import sys; sys.modules['scipy'] = None; from copied.caller import g; print(g(1.0))"
CALLEE = "from .jit import jit_compilable\n@jit_compilable\ndef f(x): return x + 1\n"
CALLER = "from .callee import f\nfrom .jit import kernel\n@kernel\ndef g(x): return 2 * f(x)\n"


def run_in(folder, cache):
    done = subprocess.run(
        [sys.executable, "-B", "-c", PROGRAM],
        cwd=folder,
        env=os.environ | {"VRQOE_CACHE_DIR": str(cache), "NUMBA_DISABLE_JIT": "0"},
        capture_output=True,
        text=True,
        check=True,
    )
    return float(done.stdout), done.stderr


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A folder with the package, and with the cache that its first run left."""
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT / "models" / "jit", folder / "copied" / "jit")
    (folder / "copied" / "callee.py").write_text(CALLEE)
    (folder / "copied" / "caller.py").write_text(CALLER)
    assert run_in(folder, folder / "cache") == (4, "")
    return folder


@pytest.fixture
def run(source, tmp_path):
    shutil.copytree(source / "cache", tmp_path / "cache")
    yield lambda cache=tmp_path / "cache": run_in(source, cache)
    (source / "copied" / "callee.py").write_text(CALLEE)


def test_the_cache_is_reused_until_a_callee_changes(run, source, tmp_path):
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    written = code.stat().st_mtime_ns
    assert run() == (4, "")
    assert code.stat().st_mtime_ns == written

    (source / "copied" / "callee.py").write_text(CALLEE.replace("+ 1", "+ 2"))
    assert run() == (6, "")


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b[:400] + bytes(400) + b[800:]],
    ids=["cut", "zeros"],
)
def test_a_damaged_cache_is_rebuilt(run, tmp_path, damage):
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    code.write_bytes(damage(code.read_bytes()))
    value, log = run()
    assert (value, "is damaged; rebuilding" in log) == (4, True)
    assert run() == (4, "")


def test_kernels_run_with_nowhere_to_cache(run, tmp_path):
    (tmp_path / "file").touch()
    value, log = run(cache=tmp_path / "file" / "cache")
    assert (value, "VRQOE_CACHE_DIR" in log) == (4, True)
