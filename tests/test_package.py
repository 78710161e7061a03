"""The package as users install it."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.needs import ROOT

pytestmark = pytest.mark.slow

PACKAGES = ("agent", "collectors", "models")


def run(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the sources, as a git repository."""
    folder, git = tmp_path_factory.mktemp("source"), needs.program("git")
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Test"],
    ):
        run(git, *step, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, source)  # by way of the sdist
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_file_of_the_three_packages(source, wheel):
    files = {
        f"vrqoe/{p.relative_to(source).as_posix()}"
        for n in PACKAGES
        for p in (source / n).rglob("*.*")
    }
    assert {
        name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name
    } == files


@pytest.mark.timeout(900)
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_elsewhere_it_scores_a_real_log(origin, source, wheel, tmp_path):
    log = needs.shared("traces/vrexp_http3-segment.csv")
    venv.create(tmp_path / "env", with_pip=True)
    scripts = Path(sysconfig.get_path("scripts", "venv", {"base": str(tmp_path / "env")}))
    wanted = wheel if origin == "wheel" else f"git+{source.as_uri()}"
    run(scripts / "python", "-m", "pip", "install", "--no-compile", wanted)
    environment = os.environ | {"VRQOE_CACHE_DIR": str(tmp_path / "cache")}
    assert "for 59.62 s" in run(scripts / "vrqoe", "score", log, cwd=tmp_path, env=environment)

    for command, extra in (
        (["demo"], "demo"),
        (["features", log], "tools"),
        (["pcpsnr", log, log], "tools"),
    ):
        lacking = subprocess.run(
            [scripts / "vrqoe", *command], capture_output=True, text=True, check=False
        )
        assert (lacking.returncode, f'pip install ".[{extra}]"' in lacking.stderr) == (2, True)
