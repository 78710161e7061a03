"""The configuration's keys and defaults. `vrqoe.toml`, beside this file, explains each."""

import socket
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import platformdirs
from msgspec import Meta, Struct, field

from vrqoe.collectors.sample import Display, Name

from .alert_settings import AlertSettings, Timeout

VERSION = 1

Count: TypeAlias = Annotated[int, Meta(ge=1)]


class ListenSettings(Struct):
    http: str = "127.0.0.1:10360"
    udp: str = "127.0.0.1:10360"
    tcp: str = "127.0.0.1:10361"
    token_file: str = ""
    allow_unauthenticated: bool = False
    origins: list[str] = field(default_factory=lambda: ["loopback"])
    hosts: list[str] = []


class InputSettings(Struct):
    follow: list[str] = []
    stdin: bool = False
    mpv: dict[Name, str] = {}
    alvr: dict[Name, str] = {}
    quest: bool = False
    adb: str = "adb"
    steamvr: bool = False


class ScoringSettings(Struct):
    window_s: Annotated[int, Meta(ge=1, le=3600)] = 60
    idle_timeout_s: Timeout = 60.0
    base: Literal["y", "p1203"] = "y"
    display: str | Display = ""
    catalogue: str = ""
    manifests: dict[Name, str] = {}
    coefficients: list[str] = []
    trees: str = ""
    headline: Literal["auto", "unified", "papers"] = "auto"
    engine: Literal["auto", "numba", "python"] = "auto"


class MqttSettings(Struct):
    url: str = ""
    prefix: Name = "vrqoe"
    username: str = ""
    password_file: str = ""
    ca_file: str = ""
    cert_file: str = ""
    key_file: str = ""
    subscribe: list[str] = []
    outbox_mb: Annotated[float, Meta(gt=0, le=1e6)] = 256.0
    fleet: bool = False
    messages_per_s: Annotated[float, Meta(ge=0, le=1e6)] = 0.0


class HistorySettings(Struct):
    enabled: bool = True
    days: Annotated[float, Meta(gt=0, le=36500)] = 30.0
    size_mb: Annotated[float, Meta(ge=1, le=1e6)] = 64.0


class NotifySettings(Struct):
    urls: list[str] = []
    urls_file: str = ""


class ResourceLimitSettings(Struct):
    sessions: Count = 10_000
    players: Count = 2000
    connections: Count = 2000
    connection_timeout_s: Timeout = 75.0
    contents: Count = 200


class Config(Struct):
    version: int = VERSION
    host_id: Annotated[str, Meta(max_length=128)] = ""
    state_dir: str = ""
    record: str = ""
    priority: Literal["low", "normal"] = "low"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    listen: ListenSettings = field(default_factory=ListenSettings)
    inputs: InputSettings = field(default_factory=InputSettings)
    scoring: ScoringSettings = field(default_factory=ScoringSettings)
    alerts: AlertSettings = field(default_factory=AlertSettings)
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    limits: ResourceLimitSettings = field(default_factory=ResourceLimitSettings)
    history: HistorySettings = field(default_factory=HistorySettings)
    names: dict[Name, Name] = {}
    notify: NotifySettings = field(default_factory=NotifySettings)

    @property
    def host(self) -> str:
        """This host's name in estimates and topics."""
        return self.host_id or socket.gethostname()

    @property
    def state_path(self) -> Path:
        """The folder for what outlives a run."""
        if self.state_dir:
            return Path(self.state_dir).expanduser()
        return platformdirs.user_state_path("vrqoe", appauthor=False)
