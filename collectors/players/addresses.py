"""Remove the secrets from a media address. A signed one holds a token that grants access."""

import re
from urllib.parse import unquote

_SCHEME = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_ARGUMENTS = re.compile(r"\?.*|[#;&\s|][\w.~-]+=.*", re.DOTALL)
_SIGNED_PART = re.compile(r"=|^eyJ[\w-]+\.")  # such as `exp=1~hmac=2`, or a JSON Web Token


def url_without_secrets(name: str) -> str:
    """Return an address without its password, arguments and signed parts. Other names stay."""
    if re.search(r"%3A%2F%2F|%3F.*%3D", name, re.IGNORECASE):
        name = unquote(name)
    scheme = _SCHEME.match(name)
    if scheme is None:
        front, _, query = name.partition("?")
        return front if "=" in query else name
    host, slash, path = name[scheme.end() :].partition("?")[0].partition("/")
    host, path = host.rpartition("@")[2], path.partition("#")[0]
    parts = [_ARGUMENTS.sub("", part) for part in f"{host}{slash}{path}".split("/")]
    return scheme[0] + "/".join(part for part in parts if not _SIGNED_PART.search(part))


def file_name_from_address(address: str) -> str:
    """The last part of an address or a path."""
    if _SCHEME.match(address):
        return unquote(url_without_secrets(address).rstrip("/").rpartition("/")[2])
    return re.split(r"[/\\]", url_without_secrets(address).rstrip("/\\"))[-1]
