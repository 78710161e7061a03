"""Make a virtual environment in the checkout, with nothing but the standard library."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
OLDEST_PYTHON = (3, 11)
_PIP_STEP = re.compile(r"Collecting [\w.-]+|Building wheels|Installing collected packages")


def prepare(folder: str, extra: str) -> Path:
    """Install vrqoe with `extra` into `folder`, unless it is up to date. Returns its Python."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("vrqoe needs Python 3.11 or later")
    home = ROOT / folder
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp, wanted = home / "installed", _fingerprint()
    if not python.exists():
        print(f"Making a Python environment in {folder}", flush=True)
        venv.create(home, symlinks=os.name != "nt")
    if not stamp.exists() or stamp.read_text() != wanted:
        # A strict editable install is a tree of links, which mypy can follow.
        what = ["--config-settings=editable_mode=strict", "-e", f".[{extra}]"]
        if not (_install_with_uv(python, what) or _install_with_pip(python, what)):
            sys.exit("pip could not install vrqoe; its messages are above")
        stamp.write_text(wanted)
    return python


def _install_with_uv(python: Path, what: list[str]) -> bool:
    uv = shutil.which("uv")
    if uv is None:
        return False
    print("Installing vrqoe and what it needs, with uv", flush=True)
    command = [uv, "pip", "install", f"--python={python}", "--reinstall-package=vrqoe", *what]
    if failed := subprocess.call(command, cwd=ROOT):
        print("uv failed. It does not read pip's settings, so pip may do better.", flush=True)
    return not failed


def _install_with_pip(python: Path, what: list[str]) -> bool:
    print("Installing vrqoe and what it needs; the first time takes a minute", flush=True)
    pip = [str(python), "-m", "pip", "--disable-pip-version-check"]
    if subprocess.run([*pip, "--version"], capture_output=True, check=False).returncode:
        subprocess.call([python, "-m", "ensurepip"], stdout=subprocess.DEVNULL)
    command = [*pip, "install", *what]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, errors="replace") as process:
        for line in process.stdout or ():  # errors go to standard error, untouched
            if step := _PIP_STEP.match(line):
                _show_step(step[0])
    _show_step("")
    return process.returncode == 0


def _show_step(text: str) -> None:
    """On a terminal, each step takes the place of the last."""
    if sys.stdout.isatty():
        print(f"  {text:<60.60}", end="\r", flush=True)
    elif text:
        print(f"  {text}", flush=True)


def hand_over(python: Path, *arguments: str) -> None:
    """Become `python -m ARGUMENTS`, so that signals and the exit status are its own."""
    command = [str(python), "-m", *arguments]
    os.chdir(ROOT)
    if os.name != "nt":
        os.execv(python, command)
    process = subprocess.Popen(command)
    while True:
        try:
            sys.exit(process.wait())
        except KeyboardInterrupt:  # the child has had it too, and is stopping
            continue


def _fingerprint() -> str:
    """The links must be made again when a file is added, replaced or removed."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes())
    for package in ("agent", "collectors", "models"):
        for path in sorted((ROOT / package).rglob("*.*")):
            if "__pycache__" not in path.parts:
                digest.update(f"{path} {path.stat().st_mtime_ns}".encode())
    return digest.hexdigest()
