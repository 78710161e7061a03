"""A stand-in for the program adb. `headsets.Adb` starts it, and writes what it is to say."""

import json
import sys
import time
from pathlib import Path

folder, words = Path(sys.argv[1]), sys.argv[2:]


def read(name):
    while True:
        try:
            return json.loads((folder / name).read_text())
        except PermissionError:  # on Windows, while the file is being replaced
            time.sleep(0.01)


def headset():
    described = read("headsets")
    return described[""] | described.get(words[1], {})


def logcat():
    start = "06-14 22:00:33.011 {:5} 10406 I VrApi   : "
    print("--------- beginning of main")
    for _ in range(1 if "-T" in words else 500):
        print(start.format(headset()["pid"]) + headset()["old_line"])
    while read("devices").get(words[1]) == "device":
        now = headset()
        if now["line"]:
            print(start.format(now["pid"]) + now["line"], flush=True)
        time.sleep(now["period_s"])


def shell(command):
    now = headset()
    if now["hangs"]:
        time.sleep(3600)
    if command == "getprop ro.serialno":
        print(now["serial_number"] or words[1])
    elif command == f"ps -o NAME= -p {now['pid']}":
        print(f"\n{now['package']}")
    elif command == "dumpsys battery":
        print("Current Battery Service state:\n  AC powered: true\n  Max charging current: 500000")
        print(f"  status: {2 if now['charging'] else 3}\n  level: {now['battery']}\n  scale: 100")
        print(f"  temperature: {round(10 * now['temperature_c'])}")
    elif command == "dumpsys vrpowermanager":
        print(f"Virtual proximity state: {now['proximity']}")
        print(f"State: HEADSET_{'' if now['worn'] else 'UN'}MOUNTED")
    else:
        sys.exit(1)


with (folder / "calls").open("a") as calls:
    print(*words, file=calls)
if words == ["devices"]:
    print("* daemon started successfully\nList of devices attached")
    print("".join(f"{serial}\t{state}\n" for serial, state in read("devices").items()))
elif words[2] == "logcat":
    logcat()
else:
    for part in " ".join(words[3:]).split("; "):
        shell(part)
