"""MQTT topics: those that an agent publishes on, and the filters that it may subscribe to."""

import re
from urllib.parse import quote

from vrqoe.collectors.errors import InputError

KINDS = ("estimate", "alert", "summary")
_HOST_TOPICS = ("status", "check", "sync", "sync-request")  # the last level, after PREFIX/HOST
ONLINE, OFFLINE, PROBE = b"online", b"offline", b"vrqoe check "

# Controls, surrogates and non-characters, for which a broker may close the connection.
_FORBIDDEN = r"\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef" + "".join(
    chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF)
)
_ESCAPED = re.compile(rf"^\$|[%/+#{_FORBIDDEN}]")
_NOT_IN_TOPIC = re.compile(rf"[+#{_FORBIDDEN}]")
_MAX_FILTER_LENGTH = 1024
_AGENT_PAYLOAD = re.compile(
    rb'\{"v":\d+,"(?:host|id)":|\{"type":"sync-|(?:%b|%b)\Z|%b' % (ONLINE, OFFLINE, PROBE)
)


def encode_topic_level(name: str) -> str:
    """Return a name as one level of a topic. Percent-decoding gives the name back."""
    return _ESCAPED.sub(_percent_encoded, name)


def _percent_encoded(match: re.Match[str]) -> str:
    return quote(match[0], safe="", errors="surrogatepass")


def is_valid_topic(text: str) -> bool:
    return bool(text) and not _NOT_IN_TOPIC.search(text)


def host_topic_prefix(topic: str) -> str:
    """Return PREFIX/HOST of a topic that an agent publishes on."""
    return topic.rsplit("/", 2 if topic.endswith(KINDS) else 1)[0]


class TopicNames:
    def __init__(self, prefix: str, host: str) -> None:
        prefix = prefix.removesuffix("/")
        if not is_valid_topic(prefix) or prefix.startswith("$"):
            raise InputError(
                f"mqtt.prefix is {prefix!r}; expected as vrqoe or site/vrqoe, "
                "with no +, #, control character or leading $"
            )
        self.prefix, self.root = prefix, f"{prefix}/{encode_topic_level(host)}"
        self.status, self.check = f"{self.root}/status", f"{self.root}/check"
        self.sync, self.sync_request = f"{self.root}/sync", f"{self.root}/sync-request"
        self._agent_topic = re.compile(
            rf"{re.escape(prefix)}/[^/]+/(?:{'|'.join(_HOST_TOPICS)}|[^/]+/(?:{'|'.join(KINDS)}))"
        )

    def player_topic(self, player: str, kind: str) -> str:
        return f"{self.root}/{encode_topic_level(player)}/{kind}"

    def sync_request_to(self, host: str) -> str:
        return f"{self.prefix}/{encode_topic_level(host)}/sync-request"

    def sync_filters(self, fleet: bool) -> list[str]:
        return [self.sync_request, f"{self.prefix}/+/sync"] if fleet else [self.sync_request]

    def subscription_filters(self, for_samples: list[str], fleet: bool) -> list[str]:
        """Return the filters whose messages the broker should keep while the agent is away."""
        ends = ("status", *(f"+/{kind}" for kind in KINDS)) if fleet else ()
        return validate_topic_filters([*for_samples, *(f"{self.prefix}/+/{end}" for end in ends)])

    def is_from_other_host(self, topic: str) -> bool:
        """Whether it is another host's status, estimate, alert, summary or sync message."""
        ours = topic.startswith(f"{self.root}/") or topic.endswith(("/check", "/sync-request"))
        return not ours and bool(self._agent_topic.fullmatch(topic))

    def is_agent_output(self, topic: str, payload: bytes) -> bool:
        """Return whether an agent published this. Under another prefix only the payload tells."""
        return topic.rpartition("/")[2] in (*KINDS, *_HOST_TOPICS) and bool(
            self._agent_topic.fullmatch(topic) or _AGENT_PAYLOAD.match(payload)
        )


def validate_topic_filters(filters: list[str]) -> list[str]:
    """Check the filters, and return them without any that another covers."""
    for text in filters:
        if text.startswith(("$share/", "$queue/")):
            raise InputError(
                f"mqtt.subscribe has the shared subscription {text!r}, which would deal one "
                "session's samples out to several agents. Give each agent a filter of its own"
            )
        names = [name for name in f"/{text}".removesuffix("/#").split("/") if name != "+"]
        if not 0 < len(text) <= _MAX_FILTER_LENGTH or _NOT_IN_TOPIC.search("".join(names)):
            raise InputError(
                f"mqtt.subscribe has {text[:80]!r}; expected a topic filter, as headsets/+/samples "
                "or headsets/#: + stands for one whole level, and # for all the rest"
            )
    # A broker may send a message once for each filter that it matches.
    distinct = list(dict.fromkeys(filters))
    return [a for a in distinct if not any(a != b and _topic_filter_covers(b, a) for b in distinct)]


def _topic_filter_covers(wide: str, narrow: str) -> bool:
    if narrow.startswith("$") and wide.startswith(("+", "#")):
        return False
    theirs = narrow.split("/")
    for index, name in enumerate(wide.split("/")):
        if name == "#":
            return True
        if index == len(theirs) or theirs[index] == "#" or name not in ("+", theirs[index]):
            return False
    return wide.count("/") == narrow.count("/")
