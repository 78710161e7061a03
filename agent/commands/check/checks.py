"""What `vrqoe check` tries. It takes no port, lock, client identifier or topic of an agent's."""

import asyncio
import secrets
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Literal, TypeAlias

from vrqoe.collectors.errors import InputError
from vrqoe.models.errors import ModelError

from ...config.settings import Config
from ...exporters.mqtt.client import BrokerError, Loop, connect
from ...exporters.mqtt.endpoint import Endpoint, endpoint_of
from ...exporters.mqtt.outbox import state_directory
from ...exporters.mqtt.topics import PROBE, Topics, checked_filters
from ...server.access import Access

Finding: TypeAlias = tuple[Literal["ok", "FAILED"], str, str]  # verdict, subject, sentence

ECHO_S = 5.0


def findings(config: Config) -> Iterator[Finding]:
    """One fault does not hide the next."""
    yield "ok", "configuration", "every key is known and in range"
    checks: list[tuple[str, Callable[[], str]]] = [("listeners", partial(_listeners, config))]
    checks += [("follow", partial(_followed, Path(name))) for name in config.inputs.follow]
    if config.record:
        checks.append(("record", partial(_recordable, Path(config.record))))
    if config.mqtt.url:
        checks.append(("state directory", partial(_writable, state_directory(config.state_dir))))
    checks += [("broker", partial(_broker, config)), ("scoring", partial(_scoring, config))]
    for subject, check in checks:
        try:
            yield "ok", subject, check()
        except (InputError, ModelError) as error:
            yield "FAILED", subject, str(error)
        except OSError as error:
            yield "FAILED", subject, f"{error.filename}: {error.strerror}"


def _listeners(config: Config) -> str:
    addresses = Access(config.listen).addresses
    for name, address in addresses.items():
        try:
            family, *_, any_port = socket.getaddrinfo(address.host, 0)[0]
            with socket.socket(family) as trial:
                trial.bind(any_port)
        except (OSError, UnicodeError):
            raise InputError(f"listen.{name}: {address.host} is not this host's address") from None
    return ", ".join(f"{name}://{address}" for name, address in addresses.items()) or "all are off"


def _followed(path: Path) -> str:
    if path.parent.is_dir() and not path.exists():
        return f"{path} does not exist yet; the agent will wait for it"
    if not path.is_fifo():  # opening a pipe would wait for its writer
        path.open("rb").close()
    return f"{path} can be read"


def _recordable(path: Path) -> str:
    if path.exists():
        path.open("ab").close()
    elif path.parent.is_dir():
        _writable(path.parent)
    else:
        raise InputError(f"the folder {path.parent} does not exist")
    return f"{path} can be written"


def _writable(folder: Path) -> str:
    # Nothing is made: it might then belong to the wrong user.
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        with tempfile.TemporaryFile(dir=existing, buffering=0) as trial:
            trial.write(b"vrqoe")
    except OSError as error:
        raise InputError(f"cannot write in {existing}: {error.strerror}") from None
    return f"{folder} can be written"


def _scoring(config: Config) -> str:
    from ...sessions.scorer import Scorer

    Scorer(config)
    return "the models load, with every file that the scoring settings name"


def _broker(config: Config) -> str:
    if not config.mqtt.url:
        if config.mqtt.subscribe:
            raise InputError("mqtt.subscribe needs a broker: set mqtt.url or --mqtt")
        return "none is set, so MQTT is off"
    topics = Topics(config.mqtt.prefix, config.host)
    endpoint, filters = endpoint_of(config.mqtt), checked_filters(config.mqtt.subscribe)
    try:
        with asyncio.Runner(loop_factory=Loop) as runner:
            elapsed_s = runner.run(_round_trip(endpoint, topics.check, filters))
    except BrokerError as error:
        raise InputError(f"{endpoint}: {error}") from None
    return f"{endpoint} returned a message on {topics.check} in {elapsed_s * 1000:.1f} ms"


async def _round_trip(endpoint: Endpoint, topic: str, filters: list[str]) -> float:
    nonce, returned = secrets.token_hex(9), asyncio.Event()
    probe = PROBE + nonce.encode()

    def receive(_topic: str, payload: bytes, _retained: bool) -> None:
        if payload == probe:
            returned.set()

    async with connect(endpoint, f"check{nonce}", receive) as connection:
        if refused := await connection.subscribe([topic, *filters]):
            raise BrokerError(f"it refused a subscription to {', '.join(refused)}. Check its ACL")
        began = time.perf_counter()
        await connection.publish(topic, probe)
        try:
            await asyncio.wait_for(returned.wait(), ECHO_S)
        except TimeoutError:
            raise BrokerError(
                f"it acknowledged a message on {topic} but did not return it, which is how an ACL "
                f"refuses. Let this user read and write {topic.removesuffix('check')}#"
            ) from None
        return time.perf_counter() - began
