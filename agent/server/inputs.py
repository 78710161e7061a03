"""The inputs that the agent connects to or reads. Those that send to it are in `listeners`."""

import importlib.util
from collections.abc import Awaitable, Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TypeAlias
from urllib.parse import urlsplit

from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.limits import NAME_LENGTH

from ..config.settings import Config

# Reads one source until it is cancelled, and gives its samples to the intake.
InputReader: TypeAlias = Callable[[SampleIntake], Awaitable[None]]

_LOOPBACK = "127.0.0.1", "::1", "localhost"


def enabled_input_readers(config: Config) -> Iterable[tuple[str, InputReader]]:
    """Yield each input that is turned on, with the name of its collector in metrics.

    Only those are imported, since the others would take memory from the player.
    """
    inputs, manifests = config.inputs, config.scoring.manifests
    bookmarks = config.state_path / "followed"
    for path in inputs.follow:
        from vrqoe.collectors.transports import follow

        yield (
            "file",
            partial(follow.follow_log_file, Path(path), manifests=manifests, bookmarks=bookmarks),
        )
    if inputs.stdin:
        from vrqoe.collectors.transports import stdin

        yield "stdin", partial(stdin.read_stdin, manifests=manifests)
    for player, socket in inputs.mpv.items():
        from vrqoe.collectors.transports import mpv

        yield "mpv", partial(mpv.collect_from_mpv, socket, player)
    if inputs.quest:
        from vrqoe.collectors.transports import quest

        yield "quest", partial(quest.collect_from_quests, inputs.adb)
    local_alvr = None
    for player, url in inputs.alvr.items():  # one that was given no name is listed under its URL
        from vrqoe.collectors.players.alvr import AlvrSampler
        from vrqoe.collectors.transports import alvr

        sampler = AlvrSampler(
            alvr.default_alvr_player_name(url, config.host) if player == url else player
        )
        if inputs.steamvr and urlsplit(alvr.alvr_server_url(url)).hostname in _LOOPBACK:
            local_alvr = local_alvr or sampler
        yield "alvr", partial(alvr.collect_from_alvr, url, sampler)
    if inputs.steamvr:
        from vrqoe.collectors.transports import steamvr

        if not importlib.util.find_spec("openvr"):  # only the child process imports it
            raise ModuleNotFoundError(name="openvr")
        player = local_alvr.player if local_alvr else f"steamvr-{config.host}"[:NAME_LENGTH]
        yield "steamvr", partial(steamvr.collect_from_steamvr, player, local_alvr)
