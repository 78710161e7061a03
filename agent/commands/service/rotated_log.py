"""A log of bounded size, for a system that keeps none for its services."""

import contextlib
from pathlib import Path

MAX_LOG_BYTES = 5_000_000
_KEPT_FILES = 3  # besides the newest


def append_to_rotated_log(path: Path, data: bytes) -> None:
    """Never fails: a full disk must not stop the agent whose log this is."""
    with contextlib.suppress(OSError):  # while a viewer holds it open, it grows
        if path.stat().st_size + len(data) > MAX_LOG_BYTES:
            _rotate_log_files(path)
    with contextlib.suppress(OSError), path.open("ab") as file:
        file.write(data)


def _rotate_log_files(path: Path) -> None:
    names = [path.with_name(f"{path.name}.{age}") for age in range(_KEPT_FILES + 1)]
    path.replace(names[0])  # first, so that no old file is lost if this is refused
    for age in reversed(range(_KEPT_FILES)):
        with contextlib.suppress(FileNotFoundError):
            names[age].replace(names[age + 1])
