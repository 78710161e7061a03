"""Flags that several commands share. A flag's `dest` is the configuration key that it sets."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vrqoe.collectors.errors import InputError

if TYPE_CHECKING:
    from ..config.settings import Config

_ALVR = "http://127.0.0.1:8082"
_TOP_LEVEL_KEYS = ("host_id", "state_dir", "record", "names")


class _NameValueAction(argparse.Action):
    """Collects `NAME=VALUE` into a table.

    A value without a name gets the name `bare`, or its own text if that is "". With None it is
    refused.
    """

    def __init__(self, *arguments: Any, bare: str | None, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._bare = bare

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, text: Any, _: Any = ""
    ) -> None:
        if self._bare is None and "=" not in text:
            raise argparse.ArgumentError(self, f"expected {self.metavar}")
        name, value = text.split("=", 1) if "=" in text else (self._bare or text, text)
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or {}) | {name: value})


class _FlagGroup:
    """Flags under one heading of `--help`, each of which sets the configuration key `key`."""

    def __init__(self, parser: argparse.ArgumentParser, title: str) -> None:
        self._add = parser.add_argument_group(title).add_argument

    def value_flag(self, flag: str, key: str, metavar: str | None, text: str, **more: Any) -> None:
        self._add(flag, dest=key, metavar=metavar, help=text, **more)

    def choice_flag(self, flag: str, key: str, choices: tuple[str, ...], text: str) -> None:
        self.value_flag(flag, key, None, text, choices=choices)

    def boolean_flag(self, flag: str, key: str, text: str) -> None:
        self._add(flag, dest=key, action="store_true", default=None, help=text)

    def list_flag(self, flag: str, key: str, metavar: str, text: str) -> None:
        self.value_flag(flag, key, metavar, f"{text}; repeatable", action="append")

    def mapping_flag(self, flag: str, key: str, metavar: str, text: str, **more: Any) -> None:
        self.value_flag(flag, key, metavar, f"{text}; repeatable", action=_NameValueAction, **more)


def add_scoring_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="a TOML configuration")
    parser.add_argument("--host-id", metavar="NAME", help="this host's name in results and topics")
    _FlagGroup(parser, "names").mapping_flag(
        "--name", "names", "PLAYER=TEXT", 'what people call a player, as "Seat 4"', bare=None
    )
    add = _FlagGroup(parser, "scoring")
    headlines = ("unified", "papers")
    add.choice_flag("--headline", "scoring.headline", headlines, "what gives the MOS (unified)")
    add.value_flag("--window", "scoring.window_s", "SECONDS", "of media in the MOS (60)")
    add.choice_flag("--base", "scoring.base", ("y", "p1203"), "the model for 360° video (y)")
    add.value_flag("--display", "scoring.display", "PRESET", "for samples that name none")
    add.list_flag("--coefficients", "scoring.coefficients", "FILE", "a file from `vrqoe fit`")
    add.value_flag("--trees", "scoring.trees", "FILE", "a file from `vrqoe fit perceive`")
    text = "what runs the models: auto starts in Python, and compiles when that pays"
    add.choice_flag("--engine", "scoring.engine", ("auto", "numba", "python"), text)
    add_content_flags(parser)


def add_content_flags(parser: argparse.ArgumentParser) -> None:
    add = _FlagGroup(parser, "content")
    add.value_flag("--catalogue", "scoring.catalogue", "FILE", "the content catalogue")
    text = "take a ladder from a DASH or HLS manifest"
    add.mapping_flag("--manifest", "scoring.manifests", "[CONTENT=]FILE", text, bare="*")


def add_listener_flags(parser: argparse.ArgumentParser) -> None:
    add = _FlagGroup(parser, "listeners")
    add.value_flag("--http", "listen.http", "HOST:PORT", "default 127.0.0.1:10360")
    add.value_flag("--udp", "listen.udp", "HOST:PORT", "default 127.0.0.1:10360; or off")
    add.value_flag("--tcp", "listen.tcp", "HOST:PORT", "default 127.0.0.1:10361; or off")


def add_agent_flags(parser: argparse.ArgumentParser) -> None:
    """Add every flag that `vrqoe run` takes."""
    add_scoring_flags(parser)
    add_listener_flags(parser)
    add = _FlagGroup(parser, "other inputs")
    add.list_flag("--origin", "listen.origins", "URL", "let pages from this origin use the agent")
    add.list_flag("--follow", "inputs.follow", "FILE", "follow a log as it grows")
    add.boolean_flag("--stdin", "inputs.stdin", "read samples from standard input")
    text = "watch mpv through its IPC socket or pipe"
    add.mapping_flag("--mpv", "inputs.mpv", "[PLAYER=]SOCKET", text, bare="mpv")
    text = f"watch an ALVR server ({_ALVR})"
    add.mapping_flag("--alvr", "inputs.alvr", "[PLAYER=]URL", text, bare="", const=_ALVR, nargs="?")
    add.boolean_flag("--quest", "inputs.quest", "watch each Quest headset that adb can reach")
    add.boolean_flag("--steamvr", "inputs.steamvr", "watch SteamVR on this machine")
    add.boolean_flag("--fleet", "mqtt.fleet", "also show and keep what other agents publish")
    add.list_flag("--subscribe", "mqtt.subscribe", "FILTER", "take samples from these MQTT topics")
    add = _FlagGroup(parser, "outputs")
    add.value_flag("--mqtt", "mqtt.url", "URL", "publish to mqtt://HOST; or mqtts, ws, wss")
    add.list_flag("--notify", "notify.urls", "URL", "send messages to this Apprise URL")
    add.value_flag(
        "--state-dir", "state_dir", "DIR", "where the history and the MQTT outbox are kept"
    )
    add.value_flag("--record", "record", "FILE", "append accepted samples, for `vrqoe score`")


def check_output_path(path: Path, *inputs: str | Path | None) -> None:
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
    loaded = loading.load_config(getattr(arguments, "config", None), flags)
    logs.set_log_level(loaded.log_level)
    return loaded
