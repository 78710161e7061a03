"""What `vrqoe check` tries. It takes no port, lock, client identifier or topic of an agent's."""

import os
import socket
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Literal, TypeAlias

from vrqoe.collectors.errors import InputError
from vrqoe.models.errors import ModelError

from ...config.settings import Config
from ...exporters.history import reading
from ...exporters.notify.delivery import Notification, load_notify_services
from ...extras import missing_extra_message
from ...server.access import AccessControl
from ...server.inputs import enabled_input_readers
from . import broker

Finding: TypeAlias = tuple[Literal["ok", "FAILED"], str, str]  # verdict, subject, sentence


def run_setup_checks(config: Config, send_trial: bool = False) -> Iterator[Finding]:
    """Run every check, also after one has failed, and yield the result of each."""
    yield "ok", "configuration", "every key is known and in range"
    checks: list[tuple[str, Callable[[], str]]] = [("listeners", partial(_check_listeners, config))]
    checks += [
        ("follow", partial(_check_followed_file, Path(name))) for name in config.inputs.follow
    ]
    if config.record:
        checks.append(("record", partial(_check_recording_file, Path(config.record))))
    if config.mqtt.url or config.history.enabled:
        checks.append(("state directory", partial(_check_folder_writable, config.state_path)))
    if config.history.enabled and os.access(history := reading.history_path(config), os.F_OK):
        checks.append(("history", partial(_check_history_database, history)))
    if config.inputs.steamvr:
        checks.append(("steamvr", partial(_check_openvr_installed, config)))
    if config.notify.urls or config.notify.urls_file:
        checks.append(("notify", partial(_check_notify_urls, config, send_trial)))
    checks.append(("broker", partial(broker.check_broker, config)))
    checks.append(("scoring", partial(_check_models_load, config)))
    for subject, check in checks:
        try:
            yield "ok", subject, check()
        except (InputError, ModelError) as error:
            yield "FAILED", subject, str(error)
        except ModuleNotFoundError as error:
            yield "FAILED", subject, missing_extra_message(error)
        except OSError as error:
            yield "FAILED", subject, f"{error.filename}: {error.strerror}"


def _check_listeners(config: Config) -> str:
    addresses = AccessControl(config.listen).addresses
    for name, address in addresses.items():
        try:
            family, *_, any_port = socket.getaddrinfo(address.host, 0)[0]
            with socket.socket(family) as trial:
                trial.bind(any_port)
        except (OSError, UnicodeError):
            raise InputError(f"listen.{name}: {address.host} is not this host's address") from None
    return ", ".join(f"{name}://{address}" for name, address in addresses.items()) or "all are off"


def _check_followed_file(path: Path) -> str:
    if path.parent.is_dir() and not path.exists():
        return f"{path} does not exist yet; the agent will wait for it"
    if not path.is_fifo():  # opening a pipe would wait for its writer
        path.open("rb").close()
    return f"{path} can be read"


def _check_recording_file(path: Path) -> str:
    if path.exists():
        path.open("ab").close()
    elif path.parent.is_dir():
        _check_folder_writable(path.parent)
    else:
        raise InputError(f"the folder {path.parent} does not exist")
    return f"{path} can be written"


def _check_folder_writable(folder: Path) -> str:
    # Nothing is made: it might then belong to the wrong user.
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        with tempfile.TemporaryFile(dir=existing, buffering=0) as trial:
            trial.write(b"vrqoe")
    except OSError as error:
        raise InputError(f"cannot write in {existing}: {error.strerror}") from None
    return f"{folder} can be written"


def _check_history_database(path: Path) -> str:
    sessions = reading.HistoryReader(path).check_file_and_count_sessions()
    if not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only")
    return f"{path} can be written. Sessions kept: {sessions}"


def _check_openvr_installed(config: Config) -> str:
    list(enabled_input_readers(config))
    return "the package openvr is installed"


def _check_notify_urls(config: Config, send_trial: bool) -> str:
    services = load_notify_services(config.notify)
    labels = ", ".join(service.label for service in services)
    if not send_trial:
        return f"Apprise knows {labels}; add --trial-message to try them"
    trial = Notification("vrqoe: a trial", f"Alerts from {config.host} will come here.", "info")
    if failed := [service.label for service in services if not service.send(trial)]:
        raise InputError(
            f"{', '.join(failed)} did not take a trial message; check its URL and the network"
        )
    return f"a trial message went to {labels}"


def _check_models_load(config: Config) -> str:
    from ...sessions.scorer import Scorer

    Scorer(config)
    return "the models load, with every file that the scoring settings name"
