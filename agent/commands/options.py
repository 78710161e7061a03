"""Flags that several commands share. A flag's `dest` is the configuration key that it sets."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vrqoe.collectors.errors import InputError

if TYPE_CHECKING:
    from ..config.settings import Config

_ALVR = "http://127.0.0.1:8082"
_TOP_LEVEL_KEYS = ("host_id", "state_dir", "record")


class _NameValueAction(argparse.Action):
    """Collects `NAME=VALUE` into a table. `bare` is the name for a bare value, if not itself."""

    def __init__(self, *arguments: Any, bare: str, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._bare = bare

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, text: Any, _: Any = ""
    ) -> None:
        name, value = text.split("=", 1) if "=" in text else (self._bare or text, text)
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or {}) | {name: value})


def add_scoring_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="a TOML configuration")
    parser.add_argument(
        "--host-id", metavar="NAME", help="this host's name in estimates and topics"
    )
    add = parser.add_argument_group("scoring").add_argument
    add(
        "--headline",
        dest="scoring.headline",
        choices=("unified", "papers"),
        help="what gives the MOS (unified)",
    )
    add("--window", dest="scoring.window_s", metavar="SECONDS", help="of media in the MOS (60)")
    add("--base", dest="scoring.base", choices=("y", "p1203"), help="the model for 360° video (y)")
    add("--display", dest="scoring.display", metavar="PRESET", help="for samples that name none")
    add("--catalogue", dest="scoring.catalogue", metavar="FILE", help="the content catalogue")
    add(
        "--manifest",
        dest="scoring.manifests",
        action=_NameValueAction,
        bare="*",
        metavar="[CONTENT=]FILE",
        help="take a ladder from a DASH or HLS manifest; repeatable",
    )
    add(
        "--coefficients",
        dest="scoring.coefficients",
        action="append",
        metavar="FILE",
        help="a file from `vrqoe fit`; repeatable",
    )
    add("--trees", dest="scoring.trees", metavar="FILE", help="a file from `vrqoe fit perceive`")


def add_listener_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("listeners").add_argument
    add("--http", dest="listen.http", metavar="HOST:PORT", help="default 127.0.0.1:10360")
    add("--udp", dest="listen.udp", metavar="HOST:PORT", help="default 127.0.0.1:10360; or off")
    add("--tcp", dest="listen.tcp", metavar="HOST:PORT", help="default 127.0.0.1:10361; or off")


def add_agent_flags(parser: argparse.ArgumentParser) -> None:
    """Everything that `run` takes."""
    add_scoring_flags(parser)
    add_listener_flags(parser)
    add = parser.add_argument_group("other inputs").add_argument
    add(
        "--origin",
        dest="listen.origins",
        action="append",
        metavar="URL",
        help="let pages from this origin use the agent; repeatable",
    )
    add(
        "--follow",
        dest="inputs.follow",
        action="append",
        metavar="FILE",
        help="follow a log as it grows; repeatable",
    )
    add("--stdin", dest="inputs.stdin", action="store_true", default=None, help="read samples")
    add(
        "--mpv",
        dest="inputs.mpv",
        action=_NameValueAction,
        bare="mpv",
        metavar="[PLAYER=]SOCKET",
        help="watch mpv through its IPC socket or pipe; repeatable",
    )
    add(
        "--alvr",
        dest="inputs.alvr",
        action=_NameValueAction,
        bare="",
        const=_ALVR,
        nargs="?",
        metavar="[PLAYER=]URL",
        help=f"watch an ALVR server ({_ALVR}); repeatable",
    )
    add(
        "--quest",
        dest="inputs.quest",
        action="store_true",
        default=None,
        help="watch each Quest headset that adb can reach",
    )
    add(
        "--fleet",
        dest="mqtt.fleet",
        action="store_true",
        default=None,
        help="also show and keep what other agents publish to the broker",
    )
    add(
        "--subscribe",
        dest="mqtt.subscribe",
        action="append",
        metavar="FILTER",
        help="take samples from these MQTT topics; repeatable",
    )
    add = parser.add_argument_group("outputs").add_argument
    add("--mqtt", dest="mqtt.url", metavar="URL", help="publish to mqtt://HOST; or mqtts, ws, wss")
    add("--state-dir", metavar="DIR", help="where the history and the MQTT outbox are kept")
    add("--record", metavar="FILE", help="append accepted samples, for `vrqoe score`")


def check_destination(path: Path, *inputs: str | Path | None) -> None:
    """Before any work: refuse a file that cannot be written, or that would replace an input."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: name a file in a folder that exists")
    for other in map(Path, filter(None, inputs)):
        if other.resolve() == path.resolve() or (
            other.exists() and path.exists() and path.samefile(other)
        ):
            raise InputError(f"writing {path} would replace {other}; name another file")


def load_configuration(arguments: argparse.Namespace) -> "Config":
    from .. import logs
    from ..config import loading

    flags = {k: v for k, v in vars(arguments).items() if "." in k or k in _TOP_LEVEL_KEYS}
    loaded = loading.load(getattr(arguments, "config", None), flags)
    logs.set_level(loaded.log_level)
    return loaded
