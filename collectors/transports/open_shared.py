"""Open another program's log without getting in its way."""

import io
import os
import sys
from pathlib import Path

if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes import wintypes

    _GENERIC_READ, _SHARE_READ_WRITE_DELETE, _OPEN_EXISTING = 0x80000000, 0x7, 3

    _create_file = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
    _create_file.restype = wintypes.HANDLE
    _create_file.argtypes = (
        wintypes.LPCWSTR,
        wintypes.DWORD,
        wintypes.DWORD,
        wintypes.LPVOID,
        wintypes.DWORD,
        wintypes.DWORD,
        wintypes.HANDLE,
    )

    def _open_shared_descriptor(path: str, _flags: int) -> int:
        """Python's own `open` does not share deletion, so the writer could not rename the file."""
        handle = _create_file(
            path, _GENERIC_READ, _SHARE_READ_WRITE_DELETE, None, _OPEN_EXISTING, 0, None
        )
        if handle == wintypes.HANDLE(-1).value:
            raise ctypes.WinError(ctypes.get_last_error())
        return msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT)

else:

    def _open_shared_descriptor(path: str, _flags: int) -> int:
        """A named pipe would otherwise block until it has a writer."""
        return os.open(path, os.O_RDONLY | os.O_NONBLOCK)


def open_shared(path: Path) -> io.FileIO:
    return io.FileIO(str(path), opener=_open_shared_descriptor)
