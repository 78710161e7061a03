"""`Fleet`: what other agents publish, to show and keep beside this host's own. It has no I/O."""

import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args
from urllib.parse import unquote

import msgspec
from msgspec.structs import replace

from vrqoe.collectors.limits import DURATION_S, NAME_LENGTH
from vrqoe.collectors.log_rate_limiter import LogRateLimiter
from vrqoe.collectors.sample import LATEST_TS

from ..alerts.alert import Alert
from ..alerts.rules.base import CloseReason
from ..config.settings import Config
from ..estimate import VERSION, Estimate, Summary
from .dispatch import CallbackDispatcher

log = logging.getLogger(__name__)

FleetMessageResult: TypeAlias = Literal["accepted", "repeat", "bad", "newer", "limit"]

MAX_HOSTS = 1000
_MAX_MESSAGE_BYTES = 32 * 1024
_MAX_SUMMARY_BYTES = 1024 * 1024  # a kiosk's names thousands of titles
_LOST_RULES = ("silent", "disconnected")  # with these, alerts outlast their session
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
    confirms_alerts: bool = False  # it answers when it is asked which are firing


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

    def add_if_new(self, key: Hashable) -> bool:
        digest = hash(key)
        if digest in self._new or digest in self._old:
            return False
        if len(self._new) == _MIN_REMEMBERED_KEYS:
            self._old, self._new = self._new, set()
        self._new.add(digest)
        return True


def has_plausible_times(message: Estimate | Alert) -> bool:
    """A session with absurd times would outweigh all others, and fall in every period."""
    spans_s = []
    if isinstance(message, Estimate):
        spans_s.append(message.played_s + message.stall_s)
    if isinstance(message, Summary):
        spans_s.append(message.ts - message.started_ts)
    return 0 <= message.ts <= LATEST_TS + DURATION_S and max(spans_s, default=0) <= _MAX_SESSION_S


class Fleet:
    """The other hosts and their players. The `on_*` lists are like `Scorer`'s, for those hosts."""

    def __init__(self, config: Config) -> None:
        self.on_estimate: list[Callable[[Estimate], object]] = []
        self.on_alert: list[Callable[[Alert], object]] = []
        self.on_summary: list[Callable[[Summary], object]] = []
        self.on_status: list[Callable[[str, bool], object]] = []  # a known host came or went
        self.on_online: list[Callable[[str], object]] = []  # a host is found, or has reconnected
        self.on_sync: list[Callable[[str, bytes], object]] = []  # a host's answer to a request
        self.hosts: dict[str, FleetHost] = {}
        self.players: OrderedDict[tuple[str, str], RemotePlayer] = OrderedDict()  # host, player
        self.messages: Counter[str] = Counter(dict.fromkeys(get_args(FleetMessageResult), 0))
        self._own_host, self._max_players = config.host, config.limits.players
        self._unheard_s = config.scoring.idle_timeout_s + _ENDED_VISIBLE_S
        self._names, self._lost_s = config.names, config.alerts.keep_lost_s + _ENDED_VISIBLE_S
        self._recent = {kind: _RecentKeySet() for kind in _MESSAGE_TYPES}
        self._dispatcher = CallbackDispatcher()
        self._should_log = LogRateLimiter(again_after_s=300.0).should_log

    def receive_mqtt_message(self, topic: str, payload: bytes) -> None:
        """Take in a message on PREFIX/HOST/status, PREFIX/HOST/sync or PREFIX/HOST/PLAYER/KIND."""
        *names, kind = (unquote(level) for level in ("", "", *topic.split("/")))
        host = names[-1 if kind in ("status", "sync") else -2]
        if host == self._own_host:
            return
        try:
            if not 0 < len(host) <= 2 * NAME_LENGTH:
                raise ValueError("its host's name has an impossible length")
            if kind == "sync":
                self._dispatcher.send(self.on_sync if host in self.hosts else (), host, payload)
            elif kind == "status":
                self.messages[self._receive_host_status(host, payload)] += 1
            else:
                self.messages[self._receive_player_message(host, names[-1], kind, payload)] += 1
        except (ValueError, RecursionError) as error:
            self.count_bad_message(
                host, f"skipped a message on {topic[:300]!r}: {str(error)[:200]}"
            )

    def count_bad_message(self, host: str, why: str) -> None:
        self.messages["bad"] += 1
        self._log_rate_limited_warning(host, why)

    def count_skipped_message(self, why: str) -> None:
        """Count a message that there was no room for."""
        self.messages["limit"] += 1
        self._log_rate_limited_warning("", f"skipped a message: {why}")

    def firing_alert_ids(self, host: str) -> list[str]:
        return [alert.id for alert in self._alerts_firing_on_host(host)]

    def reconcile_firing_alerts(
        self, host: str, ids: list[str], alerts: list[Alert], estimates: list[Estimate]
    ) -> None:
        """Take a host's word that exactly `ids` are firing, and make up for what the broker lost.

        `alerts` are some that this agent had missed, and `estimates` are of their players.
        """
        self.hosts[host].confirms_alerts, firing = True, set(ids)
        for alert in alerts:
            if alert.host == host and alert.id in firing:
                self._accept_unless_repeat("alert", alert)
        for estimate in estimates:
            player = self.players.get((host, estimate.player))
            if estimate.host == host and player and player.estimate is None:
                estimate.name = estimate.name or self._names.get(estimate.player)
                player.estimate = estimate
        self._resolve_alerts_locally(
            [alert for alert in self._alerts_firing_on_host(host) if alert.id not in firing]
        )

    def dismiss_player(self, host: str, player: str) -> bool:
        """Stop showing another host's player. Return whether it was shown."""
        if (found := self.players.get((host, player))) is None:
            return False
        self._resolve_alerts_locally(list(found.firing.values()), "dismissed")
        del self.players[host, player]
        return True

    def forget_stale_players_and_hosts(self) -> None:
        """Forget players that have left, and hosts that have been offline for a day."""
        now, ts = time.monotonic(), time.time()
        for key, player in list(self.players.items()):
            ended = player.estimate is not None and player.estimate.state == "ended"
            kept_s = _ENDED_VISIBLE_S if ended else self._unheard_s
            if player.firing and self.hosts[key[0]].confirms_alerts:
                continue  # the host will say when they are over
            if now - player.heard_at > (self._lost_s if ended and player.firing else kept_s):
                self._resolve_alerts_locally(list(player.firing.values()), "expired")
                del self.players[key]
        for name, host in list(self.hosts.items()):
            if not host.online and ts - host.changed_ts > _OFFLINE_VISIBLE_S:
                self._forget_host(name)

    def _receive_host_status(self, name: str, payload: bytes) -> FleetMessageResult:
        if not payload:  # someone cleared the retained status of a host that is gone
            self._forget_host(name)
            return "accepted"
        if payload not in (b"online", b"offline"):
            raise ValueError("a status is online or offline")
        return self._set_host_status(name, online=payload == b"online")

    def _receive_player_message(
        self, host: str, player: str, kind: str, payload: bytes
    ) -> FleetMessageResult:
        if len(payload) > (_MAX_SUMMARY_BYTES if kind == "summary" else _MAX_MESSAGE_BYTES):
            raise ValueError("it is impossibly long")
        if msgspec.json.decode(payload, type=_VersionHeader).v > VERSION:
            self._log_rate_limited_warning(
                host, f"{host!r} runs a newer vrqoe, whose messages are skipped. Upgrade"
            )
            return "newer"
        if kind not in _MESSAGE_TYPES:
            raise ValueError("no agent publishes there")
        message = msgspec.json.decode(payload, type=_MESSAGE_TYPES[kind])
        if (message.host, message.player) != (host, player):  # the ACL vouches for the topic only
            raise ValueError("it names another host or player than its topic")
        if not has_plausible_times(message):
            raise ValueError("its times are impossible")
        if host not in self.hosts and self._set_host_status(host, online=True) == "limit":
            return "limit"
        return self._accept_unless_repeat(kind, message)

    def _accept_unless_repeat(self, kind: str, message: Estimate | Alert) -> FleetMessageResult:
        """Show a message and pass it on, unless it has been before."""
        recent, names = self._recent[kind], (message.host, message.player, message.session)
        if isinstance(message, Alert):
            if not recent.add_if_new((names, message.id, message.status)):
                return "repeat"
            recent.add_if_new((names, message.id, "firing"))  # it cannot fire once it has resolved
        elif not recent.add_if_new((names, message.ts, message.seq)):
            return "repeat"
        message.name = message.name or self._names.get(message.player)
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
            left = [alert for alert in player.firing.values() if alert.session == message.session]
            if not any(alert.rule in _LOST_RULES for alert in left):  # the broker lost their ends
                self._resolve_alerts_locally(left, "ended")
            if player.estimate is None or player.estimate.session == message.session:
                player.estimate = message
        else:
            player.estimate = message

    def _alerts_firing_on_host(self, host: str) -> list[Alert]:
        players = (player for key, player in self.players.items() if key[0] == host)
        return [alert for player in players for alert in player.firing.values()]

    def _resolve_alerts_locally(
        self, alerts: list[Alert], reason: CloseReason | None = None
    ) -> None:
        """Resolve alerts without the host's own message."""
        for alert in alerts:
            player = self.players[alert.host, alert.player]
            ts = max(alert.ts, player.estimate.ts if player.estimate else 0.0)
            over = replace(alert, status="resolved", ts=ts, message="It is over", reason=reason)
            heard_at = player.heard_at
            self._accept_unless_repeat("alert", over)
            player.heard_at = heard_at

    def _set_host_status(self, name: str, online: bool) -> FleetMessageResult:
        before = self.hosts.get(name)
        if before is None and len(self.hosts) >= MAX_HOSTS:
            self._log_rate_limited_warning("", f"{MAX_HOSTS} hosts are known, and more are skipped")
            return "limit"
        has_changed = before is None or before.online != online
        if has_changed:
            self.hosts[name] = FleetHost(online, time.time())
            self._dispatcher.send(self.on_status if before else (), name, online)
        if online:
            self._dispatcher.send(self.on_online, name)
        return "accepted" if has_changed else "repeat"

    def _forget_host(self, name: str) -> None:
        if name in self.hosts:
            self._resolve_alerts_locally(self._alerts_firing_on_host(name), "expired")
            del self.hosts[name]
            for key in [key for key in self.players if key[0] == name]:
                del self.players[key]

    def _log_rate_limited_warning(self, host: str, text: str) -> None:
        if self._should_log(host[:NAME_LENGTH]):
            log.warning("fleet: %s", text)
