"""The inputs that the agent connects to or reads. Those that send to it are in `listeners`."""

from collections.abc import Awaitable, Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.transports import alvr, follow, mpv, quest, stdin

from ..config.settings import Config


class InputSource(NamedTuple):
    read: Callable[..., Awaitable[None]]  # takes one set of arguments, and then the intake
    arguments: Callable[[Config], Iterable[tuple[Any, ...]]]


async def _follow_file(path: str, config: Config, intake: SampleIntake) -> None:
    await follow.follow(
        Path(path), intake, config.scoring.manifests, config.state_path / "followed"
    )


async def _read_stdin(config: Config, intake: SampleIntake) -> None:
    await stdin.read_stdin(intake, config.scoring.manifests)


def _alvr_servers(config: Config) -> Iterable[tuple[str, str]]:
    """A server that was given no name is listed under its address."""
    for name, at in config.inputs.alvr.items():
        yield at, alvr.player_name(at, config.host) if name == at else name


# By the name of the collector in metrics.
INPUTS = {
    "file": InputSource(_follow_file, lambda c: [(path, c) for path in c.inputs.follow]),
    "stdin": InputSource(_read_stdin, lambda c: [(c,)] if c.inputs.stdin else []),
    "mpv": InputSource(mpv.watch, lambda c: [(at, name) for name, at in c.inputs.mpv.items()]),
    "alvr": InputSource(alvr.watch, _alvr_servers),
    "quest": InputSource(quest.watch, lambda c: [(c.inputs.adb,)] if c.inputs.quest else []),
}
