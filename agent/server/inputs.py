"""The inputs that the agent goes and reads. Those that come to it are in `listeners`."""

from collections.abc import Awaitable, Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from vrqoe.collectors.transports import follow, mpv, stdin

from ..config.settings import Inputs


class Input(NamedTuple):
    read: Callable[..., Awaitable[None]]  # takes one set of arguments, and then an `Intake`
    arguments: Callable[[Inputs], Iterable[tuple[Any, ...]]]


# By the name of the collector in metrics.
INPUTS = {
    "file": Input(follow.follow, lambda inputs: [(Path(path),) for path in inputs.follow]),
    "stdin": Input(stdin.read_stdin, lambda inputs: [()] if inputs.stdin else []),
    "mpv": Input(mpv.watch, lambda inputs: [(at, name) for name, at in inputs.mpv.items()]),
}
