"""Run the tests in an environment of their own. Arguments go to pytest."""

import os
import sys

from environment import hand_over, prepare

# There are two workers for each core, since many tests wait for a server. A file stays with one
# worker, so that its tests share their servers. `-n0` runs without workers.
WORKERS = f"--numprocesses={min(2 * (os.cpu_count() or 1), 8)}", "--dist=loadfile"

# The tests start hundreds of processes, and each would compile the same source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
hand_over(prepare(".venv", "dev"), "pytest", *WORKERS, *sys.argv[1:])
