"""How far a followed log has been read, kept on disk for the next start."""

import hashlib
import logging
import os
import threading
from pathlib import Path
from typing import Annotated

import msgspec

from ..log_rate_limiter import LogRateLimiter
from .tail import FilePosition

log = logging.getLogger(__name__)

VERSION = 1
_BLOCK_BYTES = 4096


class _BookmarkVersion(msgspec.Struct):
    version: int


class _StoredBookmark(_BookmarkVersion):
    log: str  # for whoever looks into the folder
    inode: int
    offset: Annotated[int, msgspec.Meta(ge=0, le=2**62)]
    last: bytes
    header: str


class LogBookmark:
    """The saved position in one log. Its methods block; without a folder they do nothing."""

    def __init__(self, folder: Path | None, followed: Path) -> None:
        self._log = os.fsencode(os.path.normcase(followed.absolute()))
        self._path = folder and folder / f"{hashlib.sha256(self._log).hexdigest()[:16]}.json"
        self._saved: tuple[FilePosition, str] | None = None
        self._saving = threading.Lock()
        self._should_log = LogRateLimiter().should_log

    def load(self) -> tuple[FilePosition | None, str]:
        """Return the position, and the last header that the log has had."""
        if self._path is None:
            return None, ""
        try:
            text = self._path.read_bytes()
            if msgspec.json.decode(text, type=_BookmarkVersion).version > VERSION:
                log.warning("%s is of a later vrqoe, and is left alone", self._path)
                self._path = None
                return None, ""
            stored = msgspec.json.decode(text, type=_StoredBookmark)
            if len(stored.last) > stored.offset:
                raise ValueError("its offset is wrong")
        except (FileNotFoundError, NotADirectoryError):
            return None, ""
        except (OSError, ValueError, msgspec.DecodeError) as error:
            log.warning("cannot use %s (%s); only new lines will be scored", self._path, error)
            return None, ""
        return FilePosition(stored.inode, stored.offset, stored.last), stored.header

    def save(self, position: FilePosition, header: str) -> None:
        """One small write over the old bytes: it needs no free space, and is cheap to repeat."""
        with self._saving:
            if self._path is None or self._saved == (position, header):
                return
            name = self._log.decode(errors="replace")
            text = msgspec.json.encode(_StoredBookmark(VERSION, name, *position, header))
            try:
                if self._saved is None:
                    self._path.parent.mkdir(parents=True, exist_ok=True)
                with open(self._path, "r+b", buffering=0, opener=_open_owner_only) as file:
                    file.write(text.ljust(max(os.fstat(file.fileno()).st_size, _BLOCK_BYTES)))
                self._saved = position, header
            except OSError as error:
                self._saved = None
                if self._should_log(error.errno):
                    risk = f"after a restart, lines of {name} may be missed or repeated"
                    log.warning("cannot write %s: %s; %s", self._path, error.strerror, risk)


def _open_owner_only(path: str, flags: int) -> int:
    """A bookmark quotes the log, which may hold signed URLs."""
    return os.open(path, flags | os.O_CREAT, 0o600)
