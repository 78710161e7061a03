"""Gather the configuration from a file, the environment and flags, in rising order of rank."""

import logging
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from vrqoe.collectors.errors import InputError, SampleError, did_you_mean_hint
from vrqoe.collectors.parsing.coercion import coerce_to_type
from vrqoe.collectors.parsing.decode import to_sample_error
from vrqoe.collectors.parsing.text import read_text

from .settings import VERSION, Config

log = logging.getLogger(__name__)

SAMPLE_CONFIG_PATH = Path(__file__).with_name("vrqoe.toml")

_PATHS = [
    "state_dir",
    "record",
    "listen.token_file",
    "inputs.follow",
    "scoring.catalogue",
    "scoring.manifests",
    "scoring.coefficients",
    "scoring.trees",
    "mqtt.password_file",
    "mqtt.ca_file",
    "mqtt.cert_file",
    "mqtt.key_file",
    "notify.urls_file",
]
_SHORT_VARIABLES = {
    "VRQOE_HTTP": "listen.http",
    "VRQOE_UDP": "listen.udp",
    "VRQOE_TCP": "listen.tcp",
    "VRQOE_MQTT": "mqtt.url",
}
_OTHER_VARIABLES = ("VRQOE_CONFIG", "VRQOE_TOKEN", "VRQOE_MQTT_PASSWORD", "VRQOE_CACHE_DIR")
_SECRETS = {
    "password": "password_file or VRQOE_MQTT_PASSWORD",
    "token": "token_file or VRQOE_TOKEN",
}


def load_config(path: Path | None = None, flags: Mapping[str, Any] | None = None) -> Config:
    """`flags` is keyed by dotted name, as `listen.http`. A value of None is not set."""
    if path is None and os.environ.get("VRQOE_CONFIG"):
        path = Path(os.environ["VRQOE_CONFIG"])
    document = _read_config_file(path) if path else {}
    for name, value in [*_settings_from_environment(), *(flags or {}).items()]:
        if value is not None:
            table, key = _find_config_table_and_key(document, name)
            table[key] = table.get(key, {}) | value if name == "names" else value
    config = validate_config(document, "the flags or VRQOE_ variables")
    if config.record and Path(config.record).resolve() in {
        Path(p).resolve() for p in config.inputs.follow
    }:
        raise InputError(f"{config.record} is both recorded to and followed, which would never end")
    return config


def read_secret(variable: str, file: str) -> str | None:
    """From the environment, or else from a file. Never log the result."""
    if value := os.environ.get(variable):
        return value
    if not file:
        return None
    if value := read_text(Path(file)).strip():
        return value
    raise InputError(f"{file} is empty; it should hold the secret")


def _read_config_file(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        escapes = "hex" in str(error) or "\\" in str(error)
        hint = "; write a Windows path in 'single quotes'" if escapes else ""
        raise InputError(f"{path}: not TOML: {error}{hint}") from None
    if str(document.get("version", VERSION)) != str(VERSION):
        raise InputError(f"{path}: this vrqoe reads configurations of version {VERSION} only")
    complete: dict[str, Any] = msgspec.to_builtins(validate_config(document, str(path)))

    def resolve_paths_against_file(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: resolve_paths_against_file(item) for key, item in value.items()}
        if isinstance(value, list):
            return [resolve_paths_against_file(item) for item in value]
        return value and str(path.parent / os.path.expanduser(value))  # noqa: PTH111

    for name in _PATHS:
        table, key = _find_config_table_and_key(complete, name)
        table[key] = resolve_paths_against_file(table[key])
    return complete


def validate_config(document: dict[str, Any], source: str) -> Config:
    def refuse_unknown_key(where: str, name: str, known: tuple[str, ...]) -> None:
        elsewhere = [
            key
            for key, _ in _dotted_config_keys()
            if f"_{key}".replace(".", "_").endswith(f"_{name}")
        ]
        hint = did_you_mean_hint(name, known)
        if name in _SECRETS:
            hint = f"; a secret does not go in this file: use {_SECRETS[name]}"
        elif len(elsewhere) == 1 and f"{name}s" not in known:
            hint = f"; did you mean {elsewhere[0]!r}?"
        raise InputError(f"{source}: unknown key {where + name!r}{hint}")

    try:
        return msgspec.convert(coerce_to_type(document, Config, refuse_unknown_key), Config)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {to_sample_error(error)}") from None
    except SampleError as error:
        raise InputError(f"{source}: {error}") from None


def _find_config_table_and_key(document: dict[str, Any], name: str) -> tuple[dict[str, Any], str]:
    *tables, key = name.split(".")
    for table in tables:
        document = document.setdefault(table, {})
    return document, key


def _dotted_config_keys(struct: Any = None, prefix: str = "") -> Iterator[tuple[str, inspect.Type]]:
    for field in (struct or inspect.type_info(Config)).fields:  # type: ignore[union-attr]
        if isinstance(field.type, inspect.StructType):
            yield from _dotted_config_keys(field.type, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field.type


def _settings_from_environment() -> Iterator[tuple[str, Any]]:
    kinds = dict(_dotted_config_keys())
    names = {"VRQOE_" + key.replace(".", "_").upper(): key for key in kinds} | _SHORT_VARIABLES
    for variable, text in sorted(os.environ.items()):
        if variable in names and variable != "VRQOE_VERSION":
            kind, items = kinds[names[variable]], [s.strip() for s in text.split(",") if s.strip()]
            value: Any = text
            if isinstance(kind, inspect.ListType):
                value = items
            elif isinstance(kind, inspect.DictType):
                value = dict(item.partition("=")[::2] for item in items)
            yield names[variable], value
        elif variable.startswith("VRQOE_") and variable not in _OTHER_VARIABLES:
            known = [name.lower() for name in (*names, *_OTHER_VARIABLES)]
            hint = did_you_mean_hint(variable, known).partition("mean")
            log.warning("ignoring the variable %s%s", variable, hint[0] + hint[1] + hint[2].upper())
