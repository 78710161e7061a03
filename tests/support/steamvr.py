"""A compiled stand-in for SteamVR, which the real `openvr` package talks to."""

import ctypes
import mmap
import re
import subprocess
from pathlib import Path

import openvr

from tests.support import needs

STOPPED, RUNNING, QUITTING = range(3)
CRASH, HANG = 1, 2  # of the library, at its next call
_SOURCE = Path(__file__).with_name("steamvr_runtime.c")
_WHOLE_NUMBERS = (
    *("state", "fault", "pid", "activity", "charging", "presents", "hitch_refreshes"),
    *("hitch_every", "frozen", "acknowledged_quits", "foreground_inits"),
)


class _Control(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int32) for name in _WHOLE_NUMBERS),
        ("refresh_hz", ctypes.c_float),
        ("battery", ctypes.c_float),  # under 0 for a headset that has none
        ("app", ctypes.c_char * 64),
    )


def install(folder):
    """Return the environment that leads to a stand-in in `folder`, and its fields to set."""
    library = folder / "bin/linux64/vrclient.so"
    library.parent.mkdir(parents=True)
    tables = openvr.IVRSystem_FnTable, openvr.IVRCompositor_FnTable, openvr.IVRApplications_FnTable
    places = {name: place for table in tables for place, (name, _) in enumerate(table._fields_)}
    macros = {
        name: places[name] for name in re.findall(r"\[(\w+)\] = \w+[,}]", _SOURCE.read_text())
    }
    macros["DISPLAY_FREQUENCY"] = openvr.Prop_DisplayFrequency_Float
    macros["IS_CHARGING"] = openvr.Prop_DeviceIsCharging_Bool
    defines = [f"-D{name}={value}" for name, value in macros.items()]
    compiler = needs.program("gcc")
    subprocess.run([compiler, "-shared", "-fPIC", *defines, _SOURCE, "-o", library], check=True)

    usual = _Control(RUNNING, pid=42, activity=1, presents=1, refresh_hz=120, battery=0.8)
    usual.app = "Café Racer".encode()
    path = folder / "control"
    path.write_bytes(usual)
    with path.open("r+b") as file:
        control = _Control.from_buffer(mmap.mmap(file.fileno(), 0))
    env = dict.fromkeys(("VR_OVERRIDE", "VR_CONFIG_PATH", "VR_LOG_PATH"), str(folder))
    return env | {"STAND_IN_CONTROL": str(path)}, control
