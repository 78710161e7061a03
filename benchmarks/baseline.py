"""An earlier commit to measure beside the checkout, since machines differ threefold."""

import io
import subprocess
import zipfile
from collections.abc import Callable
from pathlib import Path

from .common import report

COMMIT = "343753d"
_ROOT = Path(__file__).resolve().parents[1]


def environment() -> dict[str, str]:
    """With these variables, `vrqoe` is that commit."""
    folder = _ROOT / "build" / COMMIT
    if not folder.exists():
        command = ["git", "archive", "--format=zip", COMMIT, "agent", "collectors", "models"]
        archive = subprocess.run(command, cwd=_ROOT, capture_output=True, check=True).stdout
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder / "vrqoe")
    return {"PYTHONPATH": str(folder)}


def compare(
    measure: str, cost: Callable[[dict[str, str]], float], unit: str, rounds: int = 1
) -> None:
    """Report the least `cost` of each, given its environment. They take turns."""
    earlier = environment()
    now, then = map(min, zip(*[(cost({}), cost(earlier)) for _ in range(rounds)], strict=True))
    report(measure, f"{now:.3g} {unit}; {then:.3g} at {COMMIT}; ratio {now / then:.2f}")
