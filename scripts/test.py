"""Run the tests in an environment of their own. Arguments go to pytest."""

import sys

from environment import hand_over, prepare

# A file stays with one worker, so that its tests share their servers. `-n0` runs without workers.
WORKERS = "--numprocesses=logical", "--maxprocesses=8", "--dist=loadfile"

hand_over(prepare(".venv", "dev"), "pytest", *WORKERS, *sys.argv[1:])
