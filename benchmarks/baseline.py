"""An earlier commit to measure beside the checkout, since machines differ threefold."""

import io
import subprocess
import zipfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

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
    """Report the median `cost` of each, given its environment, and the median of their ratios.

    They take turns, since a shared machine's speed drifts.
    """
    earlier = environment()
    pairs = [(cost({}), cost(earlier)) for _ in range(rounds)]
    now, then = map(median, zip(*pairs, strict=True))
    ratio = median(ours / theirs for ours, theirs in pairs)
    report(measure, f"{now:.3g} {unit}; {then:.3g} at {COMMIT}; ratio {ratio:.2f}")
