"""Trying the broker as `run` would use it, under a client identifier and topics of our own.

MQTT 3.1.1 refuses in silence, so the proof of each right is a message that comes back.
"""

import asyncio
import contextlib
import secrets
import shutil
import sqlite3
import tempfile
import time
from pathlib import Path

from vrqoe.collectors.errors import InputError

from ...config.settings import Config
from ...exporters.mqtt.client import BrokerConnection, BrokerError, MqttEventLoop, topic_matches
from ...exporters.mqtt.endpoint import BrokerEndpoint, load_broker_endpoint
from ...exporters.mqtt.host_status import HostStatusPublisher
from ...exporters.mqtt.outbox import FILE_NAME, NewerOutboxError, Outbox
from ...exporters.mqtt.topics import (
    PROBE,
    TopicNames,
    encode_topic_level,
    host_topic_prefix,
    validate_topic_filters,
)

ECHO_TIMEOUT_S = 5.0
SUMMARY_BYTES = 1000  # a usual summary with its topic; estimates and alerts are smaller


def check_broker(config: Config) -> str:
    if not config.mqtt.url:
        if config.mqtt.subscribe or config.mqtt.fleet:
            key = "subscribe" if config.mqtt.subscribe else "fleet"
            raise InputError(f"mqtt.{key} needs a broker: set mqtt.url or --mqtt")
        return "none is set, so MQTT is off"
    endpoint = load_broker_endpoint(config.mqtt)
    try:
        with asyncio.Runner(loop_factory=MqttEventLoop) as runner:
            return f"{endpoint} {runner.run(_BrokerCheck(config, endpoint).run())}"
    except BrokerError as error:
        raise InputError(f"{endpoint}: {error}") from None


class _BrokerCheck:
    def __init__(self, config: Config, endpoint: BrokerEndpoint) -> None:
        self._config, self._endpoint = config, endpoint
        self._topics = TopicNames(config.mqtt.prefix, config.host)
        self._heard: set[str] = set()
        self._message_arrived = asyncio.Event()

    async def run(self) -> str:
        settings, topics = self._config.mqtt, self._topics
        sizes = _largest_outbox_message_sizes(self._config.state_path)
        size = max(sizes.pop(topics.root, 0), SUMMARY_BYTES)
        filters = [f"{root}/check" for root in (topics.root, *sizes)]
        filters += topics.subscription_filters(settings.subscribe, settings.fleet)
        status = HostStatusPublisher(
            topics.check, b"", self._on_message
        )  # empty, so nothing stays retained
        client_id = f"check{secrets.token_hex(9)}"
        async with status.connect(self._endpoint, client_id, filters, b"") as broker:
            if refused := ", ".join(status.refused):
                raise BrokerError(f"it refused a subscription to {refused}. Check its ACL")
            elapsed_s = await self._check_host_topics(broker, topics.root, size)
            for root, largest_by_topic in sizes.items():
                try:
                    await self._check_host_topics(broker, root, largest_by_topic)
                except BrokerError as error:
                    raise BrokerError(f"the outbox has messages for {root}, and {error}") from None
            for text in validate_topic_filters(settings.subscribe):
                await self._check_topic_filter(broker, text)
        notes = [f"returned a message on {topics.check} in {elapsed_s * 1000:.1f} ms"]
        if not status.retains:
            notes.append("It refuses a retained will, so the status will not be retained")
        if settings.fleet:
            roots = {
                host_topic_prefix(topic)
                for topic in self._heard
                if topics.is_from_other_host(topic)
            }
            notes.append(f"Other hosts seen: {len(roots)}")
            if not roots:
                notes.append(f"If some run, let this user read {topics.prefix}/#")
        return ". ".join(notes)

    async def _check_host_topics(self, broker: BrokerConnection, root: str, size: int) -> float:
        topic, began = f"{root}/check", time.perf_counter()
        if not await self._is_message_echoed(broker, topic, topic, PROBE):
            raise BrokerError(
                f"it did not return a message on {topic}, which is how an ACL refuses. "
                f"Let this user read and write {root}/#"
            )
        elapsed_s = time.perf_counter() - began
        if not await self._is_message_echoed(
            broker, topic, topic, PROBE.ljust(size - len(topic.encode()))
        ):
            raise BrokerError(
                f"it refuses a message of {size} bytes, as the agent sends. Raise its limit "
                "(Mosquitto's max_packet_size and message_size_limit)"
            )
        return elapsed_s

    async def _check_topic_filter(self, broker: BrokerConnection, text: str) -> None:
        """Prove that messages arrive. Mosquitto grants any filter, even one that its ACL denies."""
        name = encode_topic_level(
            self._endpoint.username or self._config.host
        )  # which an ACL may allow
        topic = "/".join(name if part in ("+", "#") else part for part in text.split("/"))
        heard = any(topic_matches(topic, text) for topic in self._heard)
        if not (
            heard or await self._is_message_echoed(broker, text, topic, b"")
        ):  # agents ignore it
            raise BrokerError(
                f"nothing came on {text}, not even an empty message sent to {topic}. Let this "
                "user read it. If it may read and not write there, check while a headset publishes"
            )

    async def _is_message_echoed(
        self, broker: BrokerConnection, text: str, topic: str, payload: bytes
    ) -> bool:
        """Publish, and wait for anything that matches the filter `text`."""
        self._heard.discard(topic)
        with contextlib.suppress(BrokerError, TimeoutError):
            await broker.publish(topic, payload)
            async with asyncio.timeout(ECHO_TIMEOUT_S):
                while not any(topic_matches(heard, text) for heard in self._heard):
                    self._message_arrived.clear()
                    await self._message_arrived.wait()
            return True
        return False

    def _on_message(self, topic: str, payload: bytes, _retained: bool) -> None:
        if payload or topic != self._topics.check:  # or it is our own first status
            self._heard.add(topic)
            self._message_arrived.set()


def _largest_outbox_message_sizes(directory: Path) -> dict[str, int]:
    """Return the size of the largest message by PREFIX/HOST, from a copy, which needs no lock."""
    sizes: dict[str, int] = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.suppress(OSError, sqlite3.Error, NewerOutboxError),  # `run` sends none of those
    ):
        for path in directory.glob(f"{FILE_NAME}*"):
            shutil.copyfile(path, Path(folder, path.name))
        with contextlib.closing(Outbox(Path(folder, FILE_NAME), limit_bytes=0)) as outbox:
            for topic, size in outbox.largest_by_topic():
                sizes[host_topic_prefix(topic)] = max(size, sizes.get(host_topic_prefix(topic), 0))
    return sizes
