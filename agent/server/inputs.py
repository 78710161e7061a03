"""The inputs that the agent goes and reads. Those that come to it are in `listeners`."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Any, NamedTuple

from vrqoe.collectors.transports import alvr, mpv, quest

from ..config.settings import Config
from . import live_logs


class InputSource(NamedTuple):
    read: Callable[..., Awaitable[None]]  # takes one set of arguments, and then an `Intake`
    arguments: Callable[[Config], Iterable[tuple[Any, ...]]]


def _alvr_servers(config: Config) -> Iterable[tuple[str, str]]:
    """One that was given no name is listed under its address."""
    for name, at in config.inputs.alvr.items():
        yield at, alvr.player_name(at, config.host) if name == at else name


# By the name of the collector in metrics.
INPUTS = {
    "file": InputSource(live_logs.follow_file, lambda c: [(path, c) for path in c.inputs.follow]),
    "stdin": InputSource(live_logs.read_stdin, lambda c: [(c,)] if c.inputs.stdin else []),
    "mpv": InputSource(mpv.watch, lambda c: [(at, name) for name, at in c.inputs.mpv.items()]),
    "alvr": InputSource(alvr.watch, _alvr_servers),
    "quest": InputSource(quest.watch, lambda c: [(c.inputs.adb,)] if c.inputs.quest else []),
}
