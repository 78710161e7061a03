"""The configuration's keys and defaults. `vrqoe.toml`, beside this file, explains each."""

import socket
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import platformdirs
from msgspec import Meta, Struct, field

from vrqoe.collectors.sample import Display, Name

VERSION = 1

Delay: TypeAlias = Annotated[float, Meta(ge=0, le=86400)]
Timeout: TypeAlias = Annotated[float, Meta(ge=0.1, le=86400)]
Points: TypeAlias = Annotated[float, Meta(ge=0, le=4)]
Count: TypeAlias = Annotated[int, Meta(ge=1)]


class Listen(Struct):
    http: str = "127.0.0.1:10360"
    udp: str = "127.0.0.1:10360"
    tcp: str = "127.0.0.1:10361"
    token_file: str = ""
    allow_unauthenticated: bool = False
    origins: list[str] = field(default_factory=lambda: ["loopback"])
    hosts: list[str] = []


class Inputs(Struct):
    follow: list[str] = []
    stdin: bool = False
    mpv: dict[Name, str] = {}
    alvr: dict[Name, str] = {}
    quest: bool = False
    adb: str = "adb"


class Scoring(Struct):
    window_s: Annotated[int, Meta(ge=1, le=3600)] = 60
    idle_timeout_s: Timeout = 60.0
    base: Literal["y", "p1203"] = "y"
    display: str | Display = ""
    catalogue: str = ""
    manifests: dict[Name, str] = {}
    coefficients: list[str] = []
    trees: str = ""
    headline: Literal["auto", "unified", "papers"] = "auto"


class Drop(Struct):
    enabled: bool = True
    points: Annotated[float, Meta(gt=0, le=4)] = 0.5
    margin: Points = 0.2
    memory_s: Timeout = 60.0
    fire_after_s: Delay = 3.0
    resolve_after_s: Delay = 10.0


class Low(Struct):
    enabled: bool = True
    mos: Annotated[float, Meta(ge=1, le=5)] = 3.0
    margin: Points = 0.2
    fire_after_s: Delay = 10.0
    resolve_after_s: Delay = 10.0


class Stalled(Struct):
    enabled: bool = True
    fire_after_s: Delay = 2.0
    resolve_after_s: Delay = 3.0


class Silent(Struct):
    enabled: bool = True
    fire_after_s: Timeout = 10.0
    resolve_after_s: Delay = 0.0


class Stuck(Struct):
    enabled: bool = True
    fire_after_s: Timeout = 15.0
    resolve_after_s: Delay = 0.0


class Alerts(Struct):
    drop: Drop = field(default_factory=Drop)
    low: Low = field(default_factory=Low)
    stalled: Stalled = field(default_factory=Stalled)
    silent: Silent = field(default_factory=Silent)
    stuck: Stuck = field(default_factory=Stuck)


class Mqtt(Struct):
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


class History(Struct):
    enabled: bool = True
    days: Annotated[float, Meta(gt=0, le=36500)] = 30.0
    size_mb: Annotated[float, Meta(ge=1, le=1e6)] = 64.0


class Limits(Struct):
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
    listen: Listen = field(default_factory=Listen)
    inputs: Inputs = field(default_factory=Inputs)
    scoring: Scoring = field(default_factory=Scoring)
    alerts: Alerts = field(default_factory=Alerts)
    mqtt: Mqtt = field(default_factory=Mqtt)
    limits: Limits = field(default_factory=Limits)
    history: History = field(default_factory=History)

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
