"""How Windows asks a program to stop. It has no SIGTERM."""

import ctypes
import sys
import threading
from collections.abc import Callable
from ctypes import wintypes

assert sys.platform == "win32"

WINDOW_CLASS = "vrqoe"
_WM_CLOSE, _WM_ENDSESSION = 0x10, 0x16
_CTRL_CLOSE_EVENT = 2
_SYNCHRONIZE_AND_SET = 0x00100002
_FOR_EVER = 0xFFFFFFFF
_GRACE_S = 20.0  # Windows may allow less

_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_WindowProcedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)
_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)

_kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel32.CreateEventW.restype = _kernel32.OpenEventW.restype = wintypes.HANDLE
_user32 = ctypes.WinDLL("user32")
_user32.DefWindowProcW.argtypes, _user32.DefWindowProcW.restype = _MESSAGE, wintypes.LPARAM


class _Win32WindowClass(ctypes.Structure):
    """WNDCLASSW."""

    _fields_ = (
        ("style", wintypes.UINT),
        ("procedure", _WindowProcedure),
        ("extra_bytes", ctypes.c_int * 2),
        ("instance_icon_cursor_brush_menu", wintypes.HANDLE * 5),
        ("name", wintypes.LPCWSTR),
    )


class NamedEvent:
    """A flag between processes. It exists for as long as one of them holds it."""

    def __init__(self, name: str) -> None:
        self._handle = wintypes.HANDLE(_kernel32.CreateEventW(None, True, False, name))
        if not self._handle:
            raise ctypes.WinError(ctypes.get_last_error())

    @staticmethod
    def exists(name: str) -> bool:
        handle = wintypes.HANDLE(_kernel32.OpenEventW(_SYNCHRONIZE_AND_SET, False, name))
        return bool(handle and _kernel32.CloseHandle(handle))

    def set(self) -> None:
        _kernel32.SetEvent(self._handle)

    def wait(self, timeout_s: float | None = None) -> bool:
        timeout_ms = _FOR_EVER if timeout_s is None else round(timeout_s * 1000)
        return bool(_kernel32.WaitForSingleObject(self._handle, wintypes.DWORD(timeout_ms)) == 0)

    def close(self) -> None:
        _kernel32.CloseHandle(self._handle)


def stop_on_named_event(name: str, stop: Callable[[], None]) -> None:
    event = NamedEvent(name)

    def wait_for_event_then_stop() -> None:
        event.wait()
        stop()

    threading.Thread(target=wait_for_event_then_stop, name="stop event", daemon=True).start()


def stop_on_logoff_or_shutdown(stop: Callable[[], None], stopped: threading.Event) -> None:
    """Call `stop` at log-off, at shut-down, on `taskkill`, and when the console is closed.

    Windows ends the process as soon as a handler returns, so each waits for `stopped`.
    """

    def stop_and_wait() -> bool:
        stop()
        stopped.wait(_GRACE_S)
        return True

    def handle_window_message(window: int, message: int, first: int, second: int) -> int:
        if message == _WM_CLOSE or (message == _WM_ENDSESSION and first):
            stop_and_wait()
            return 0
        return int(_user32.DefWindowProcW(window, message, first, second))

    def run_window_message_loop() -> None:
        # These two must outlive every call from Windows, and this thread never ends.
        console = _ConsoleHandler(lambda event: event == _CTRL_CLOSE_EVENT and stop_and_wait())
        kind = _Win32WindowClass(
            procedure=_WindowProcedure(handle_window_message), name=WINDOW_CLASS
        )
        _kernel32.SetConsoleCtrlHandler(console, True)
        _user32.RegisterClassW(ctypes.byref(kind))
        # Only a window is told that the session ends. This one is never shown.
        _user32.CreateWindowExW(0, WINDOW_CLASS, "vrqoe", 0, 0, 0, 0, 0, None, None, None, None)
        message = ctypes.byref(wintypes.MSG())
        while _user32.GetMessageW(message, None, 0, 0) > 0:
            _user32.DispatchMessageW(message)
        threading.Event().wait()

    threading.Thread(target=run_window_message_loop, name="window", daemon=True).start()
