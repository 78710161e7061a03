"""What other programs do to the agent on Windows."""

import ctypes
import os


def locked(path):
    """Open for appending and share with nobody, as a spreadsheet or .NET's FileShare.None does."""
    import _winapi
    import msvcrt

    handle = _winapi.CreateFile(str(path), _winapi.GENERIC_WRITE, 0, 0, _winapi.OPEN_EXISTING, 0, 0)
    return os.fdopen(msvcrt.open_osfhandle(handle, os.O_APPEND), "ab", buffering=0)


def window_of(pid):
    """The hidden window of the agent with this process id, and of no other."""
    user32, owner, window = ctypes.WinDLL("user32"), ctypes.c_ulong(), None
    while window := user32.FindWindowExW(None, window, "vrqoe", None):
        user32.GetWindowThreadProcessId(window, ctypes.byref(owner))
        if owner.value == pid:
            return window
    return None
