"""Where the broker is and how to sign in to it, from the `mqtt` settings."""

import re
import ssl
import string
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from urllib.parse import SplitResult, quote, unquote, urlsplit

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.parsing.text import read_text

from ...config.address import HostAndPort
from ...config.loading import read_secret
from ...config.settings import MqttSettings

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_SECURE = ("mqtts", "wss")
_CERTIFICATE = re.compile(
    r"-----BEGIN CERTIFICATE-----[\s\w+/=]+-----END CERTIFICATE-----", re.ASCII
)


@dataclass(frozen=True)
class BrokerEndpoint:
    scheme: str
    address: HostAndPort
    path: str = field(repr=False)  # for a WebSocket only. Its query may hold a secret
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"{self.scheme}://{self.address}{self.path.partition('?')[0]}"


def load_broker_endpoint(settings: MqttSettings) -> BrokerEndpoint:
    """Check the settings, and read every file that they name."""
    url, address, path = _parse_broker_url(settings.url)
    username = settings.username or unquote(url.username or "")
    password = read_secret("VRQOE_MQTT_PASSWORD", settings.password_file) or unquote(
        url.password or ""
    )
    if password and not username:
        raise InputError("the MQTT password needs a user name: set mqtt.username")
    if url.scheme not in _SECURE and (settings.ca_file or settings.cert_file or settings.key_file):
        raise InputError(
            "mqtt.ca_file, cert_file and key_file are for TLS: use an mqtts:// URL, or wss://"
        )
    tls = _tls_context(settings) if url.scheme in _SECURE else None
    return BrokerEndpoint(url.scheme, address, path, username or None, password or None, tls)


def _parse_broker_url(text: str) -> tuple[SplitResult, HostAndPort, str]:
    try:
        url = urlsplit(text.strip())
        path = url.path + (f"?{url.query}" if url.query else "")
        if url.scheme.startswith("ws"):  # an @ would be the end of a password with a / in it
            is_valid, path = "@" not in path, quote(path or "/mqtt", safe=string.punctuation)
        else:
            is_valid, path = path in ("", "/"), ""
        if (
            url.scheme in _PORTS
            and url.hostname
            and url.port != 0
            and is_valid
            and not url.fragment
        ):
            url.hostname.encode("idna")  # as the resolver will
            return url, HostAndPort(url.hostname, url.port or _PORTS[url.scheme]), path
    except ValueError:
        pass
    # The text is not quoted, since it may hold a password.
    raise InputError(
        "mqtt.url (--mqtt) should be mqtt://HOST[:PORT] or ws://HOST[:PORT][/PATH], or for TLS "
        "mqtts:// or wss://. If it holds USER:PASSWORD@, percent-encode any / ? # [ ] in them"
    )


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    authorities = None
    try:
        if settings.ca_file:
            authorities = "\n".join(_CERTIFICATE.findall(read_text(Path(settings.ca_file))))
            if not authorities:  # which would mean the system's
                raise ssl.SSLError
        context = ssl.create_default_context(cadata=authorities)
    except ssl.SSLError:
        raise InputError(f"mqtt.ca_file: {settings.ca_file} holds no PEM certificate") from None
    if settings.key_file and not settings.cert_file:
        raise InputError("mqtt.key_file needs its certificate: set mqtt.cert_file")
    if settings.cert_file:
        key_file = settings.key_file or settings.cert_file

        def reject_encrypted_key() -> NoReturn:
            raise InputError(f"the key in {key_file} is encrypted; decrypt it with `openssl pkey`")

        for name in (settings.cert_file, key_file):
            read_text(Path(name))  # OpenSSL would not say which file it cannot open
        try:
            context.load_cert_chain(settings.cert_file, key_file, reject_encrypted_key)
        except ssl.SSLError:
            raise InputError(
                f"mqtt.cert_file and mqtt.key_file ({settings.cert_file}, {key_file}) "
                "are not a PEM certificate and its key"
            ) from None
    return context
