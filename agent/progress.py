"""Progress bars on standard error, shown only on a terminal and only when the wait is long."""

import contextlib
import io
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

from tqdm import tqdm


def progress_bar(description: str, total: float | None, unit: str = "it") -> "tqdm[NoReturn]":
    """Return a progress bar, which is a context manager. Call its `update(n)` as work is done."""
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        unit_scale=unit == "B",
        delay=1,
        leave=False,
        disable=None,
    )


class _FileWithProgressBar(io.FileIO):
    bar: "tqdm[NoReturn]"

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self.bar.update(count)
        return count


@contextlib.contextmanager
def open_with_progress(name: str, has_bar: bool = True) -> Iterator[BinaryIO]:
    """Open a file for reading; `-` is standard input."""
    if name == "-":
        yield sys.stdin.buffer
        return
    path = Path(name)
    if not has_bar:
        with path.open("rb") as plain:
            yield plain
        return
    with (
        _FileWithProgressBar(name) as file,
        progress_bar(path.name, path.stat().st_size, "B") as file.bar,
    ):
        yield io.BufferedReader(file, 1 << 16)


@contextlib.contextmanager
def show_elapsed_time(description: str) -> Iterator[None]:
    """Show the time that passes during a long step that cannot report its own progress."""
    done = threading.Event()
    with tqdm(desc=description, bar_format="{desc}: {elapsed}", leave=False, disable=None) as bar:

        def refresh_bar_each_second() -> None:
            while not done.wait(1):
                bar.refresh()

        counter = threading.Thread(target=refresh_bar_each_second, daemon=True)
        counter.start()
        try:
            yield
        finally:
            done.set()
            counter.join()
