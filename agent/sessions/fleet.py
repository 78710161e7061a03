"""`Fleet`: what other agents publish, to show and keep beside this host's own. It has no I/O."""

import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args
from urllib.parse import unquote

import msgspec

from vrqoe.collectors.limits import DURATION_S, NAME_LENGTH
from vrqoe.collectors.log_rate_limiter import LogRateLimiter
from vrqoe.collectors.sample import LATEST_TS

from ..alerts.alert import Alert
from ..config.settings import Config
from ..estimate import VERSION, Estimate, Summary
from .dispatch import Dispatcher

log = logging.getLogger(__name__)

FleetMessageResult: TypeAlias = Literal["accepted", "repeat", "bad", "newer", "limit"]

MAX_HOSTS = 1000
_MAX_MESSAGE_BYTES = 32 * 1024  # of a message; a summary with every label at its longest fits
_MAX_FIRING_ALERTS = 32  # firing, for one player
_MIN_REMEMBERED_KEYS = 50_000  # repeats are recognised among at least so many messages of a kind
_ENDED_VISIBLE_S = 60.0  # as an ended session of this host's
_OFFLINE_VISIBLE_S = 86400.0
_MAX_SESSION_S = 1e8  # of a session: three years
_MESSAGE_TYPES: dict[str, type[Estimate | Alert]] = {
    "estimate": Estimate,
    "alert": Alert,
    "summary": Summary,
}


@dataclass(slots=True)
class FleetHost:
    online: bool
    changed_ts: float  # the Unix time at which this agent learnt of it


@dataclass(slots=True)
class RemotePlayer:
    estimate: Estimate | None = None  # the latest, which is a `Summary` once its session has ended
    firing: dict[str, Alert] = field(default_factory=dict)  # by `id`
    heard_at: float = 0.0  # on the monotonic clock


class _VersionHeader(msgspec.Struct):
    v: int


class _RecentKeySet:
    """A set that forgets its older half when it is full."""

    def __init__(self) -> None:
        self._new: set[int] = set()
        self._old: set[int] = set()

    def is_new(self, key: Hashable) -> bool:
        digest = hash(key)
        if digest in self._new or digest in self._old:
            return False
        if len(self._new) == _MIN_REMEMBERED_KEYS:
            self._old, self._new = self._new, set()
        self._new.add(digest)
        return True


def _check_times(message: Estimate | Alert) -> None:
    """Refuse absurd times: such a session would outweigh all others, and fall in every period."""
    spans_s = []
    if isinstance(message, Estimate):
        spans_s.append(message.played_s + message.stall_s)
    if isinstance(message, Summary):
        spans_s.append(message.ts - message.started_ts)
    if not 0 <= message.ts <= LATEST_TS + DURATION_S or max(spans_s, default=0) > _MAX_SESSION_S:
        raise ValueError("its times are impossible")


class Fleet:
    """The other hosts and their players. The `on_*` lists are like `Scorer`'s, for those hosts."""

    def __init__(self, config: Config) -> None:
        self.on_estimate: list[Callable[[Estimate], object]] = []
        self.on_alert: list[Callable[[Alert], object]] = []
        self.on_summary: list[Callable[[Summary], object]] = []
        self.hosts: dict[str, FleetHost] = {}
        self.players: OrderedDict[tuple[str, str], RemotePlayer] = OrderedDict()  # host, player
        self.messages: Counter[FleetMessageResult] = Counter(
            dict.fromkeys(get_args(FleetMessageResult), 0)
        )
        self._own_host, self._max_players = config.host, config.limits.players
        self._unheard_s = config.scoring.idle_timeout_s + _ENDED_VISIBLE_S
        self._recent = {kind: _RecentKeySet() for kind in _MESSAGE_TYPES}
        self._dispatcher = Dispatcher()
        self._should_log = LogRateLimiter(again_after_s=300.0).should_log

    def take(self, topic: str, payload: bytes) -> None:
        """Take in a message on PREFIX/HOST/status or PREFIX/HOST/PLAYER/KIND."""
        *names, kind = (unquote(level) for level in ("", "", *topic.split("/")))
        host = names[-1 if kind == "status" else -2]
        if host == self._own_host:
            return
        try:
            if not 0 < len(host) <= 2 * NAME_LENGTH or len(payload) > _MAX_MESSAGE_BYTES:
                raise ValueError("its host's name or its payload has an impossible length")
            if kind == "status":
                result = self._take_status(host, payload)
            else:
                result = self._take_message(host, names[-1], kind, payload)
        except (ValueError, RecursionError) as error:
            result = "bad"
            self._warn(host, f"skipped a message on {topic[:300]!r}: {str(error)[:200]}")
        self.messages[result] += 1

    def count_skipped(self, why: str) -> None:
        """Count a message that there was no room for."""
        self.messages["limit"] += 1
        self._warn("", f"skipped a message: {why}")

    def sweep(self) -> None:
        """Forget players that have left, and hosts that have been offline for a day."""
        now, ts = time.monotonic(), time.time()
        for key, player in list(self.players.items()):
            ended = isinstance(player.estimate, Summary)
            if now - player.heard_at > (_ENDED_VISIBLE_S if ended else self._unheard_s):
                del self.players[key]
        for name, host in list(self.hosts.items()):
            if not host.online and ts - host.changed_ts > _OFFLINE_VISIBLE_S:
                self._forget_host(name)

    def _take_status(self, name: str, payload: bytes) -> FleetMessageResult:
        if not payload:  # someone cleared the retained status of a host that is gone
            self._forget_host(name)
            return "accepted"
        if payload not in (b"online", b"offline"):
            raise ValueError("a status is online or offline")
        online = payload == b"online"
        if name in self.hosts and self.hosts[name].online == online:
            return "repeat"
        return "accepted" if self._set_host_status(name, online) else "limit"

    def _take_message(
        self, host: str, player: str, kind: str, payload: bytes
    ) -> FleetMessageResult:
        if msgspec.json.decode(payload, type=_VersionHeader).v > VERSION:
            self._warn(host, f"{host!r} runs a newer vrqoe, whose messages are skipped. Upgrade")
            return "newer"
        if kind not in _MESSAGE_TYPES:
            raise ValueError("no agent publishes there")
        message = msgspec.json.decode(payload, type=_MESSAGE_TYPES[kind])
        if (message.host, message.player) != (host, player):  # the ACL vouches for the topic only
            raise ValueError("it names another host or player than its topic")
        _check_times(message)
        place = (message.id, message.status) if isinstance(message, Alert) else message.seq
        if not self._recent[kind].is_new((host, player, message.session, message.ts, place)):
            return "repeat"
        if host not in self.hosts and not self._set_host_status(
            host, online=True
        ):  # none was retained
            return "limit"
        self._update_player(message)
        self._dispatcher.send(getattr(self, f"on_{kind}"), message)
        return "accepted"

    def _update_player(self, message: Estimate | Alert) -> None:
        key = message.host, message.player
        player = self.players.setdefault(key, RemotePlayer())
        self.players.move_to_end(key)
        player.heard_at = time.monotonic()
        if len(self.players) > self._max_players:
            self.players.popitem(last=False)
        if isinstance(message, Alert):
            if message.status == "resolved":
                player.firing.pop(message.id, None)
            elif len(player.firing) < _MAX_FIRING_ALERTS:
                player.firing[message.id] = message
        elif isinstance(message, Summary):
            player.firing = {k: a for k, a in player.firing.items() if a.session != message.session}
            if player.estimate is None or player.estimate.session == message.session:
                player.estimate = message
        else:
            player.estimate = message

    def _set_host_status(self, name: str, online: bool) -> bool:
        if name not in self.hosts and len(self.hosts) >= MAX_HOSTS:
            self._warn("", f"{MAX_HOSTS} hosts are known, and more are skipped")
            return False
        self.hosts[name] = FleetHost(online, time.time())
        return True

    def _forget_host(self, name: str) -> None:
        if self.hosts.pop(name, None):
            for key in [key for key in self.players if key[0] == name]:
                del self.players[key]

    def _warn(self, host: str, text: str) -> None:
        if self._should_log(host[:NAME_LENGTH]):
            log.warning("fleet: %s", text)
