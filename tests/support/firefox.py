"""Debian's Firefox, headless and kept off the network. Playwright cannot drive it; BiDi can."""

import contextlib
import itertools
import json
import os
import re
import socket

from websockets.sync.client import connect

from tests.support import needs
from tests.support.processes import running, wait_for

_PREFERENCES = {
    "media.autoplay.default": 0,
    "media.gmp-manager.updateEnabled": False,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.dns.disabled": True,
    "network.proxy.allow_bypass": False,
    "network.proxy.failover_direct": False,
    "network.proxy.http": "127.0.0.1",
    "network.proxy.ssl": "127.0.0.1",
    "network.proxy.type": 1,
    "network.trr.mode": 5,
}


class Firefox:
    def __init__(self, link):
        self._link, self._ids = link, itertools.count()
        self.call("session.new", capabilities={"alwaysMatch": {"acceptInsecureCerts": True}})

    def call(self, method, **params):
        self._link.send(json.dumps({"id": next(self._ids), "method": method, "params": params}))
        reply = json.loads(self._link.recv(120))
        assert reply["type"] == "success", reply
        return reply["result"]

    def open(self, url):
        tab = self.call("browsingContext.create", type="tab")["context"]
        self.go(tab, url)
        return tab

    def go(self, tab, url):
        self.call("browsingContext.navigate", context=tab, url=url, wait="complete")

    def close(self, tab):
        self.call("browsingContext.close", context=tab, promptUnload=True)  # as a person does


@contextlib.contextmanager
def firefox(folder):
    program, profile, log = needs.program("firefox-esr"), folder / "profile", folder / "firefox.log"
    profile.mkdir()
    # All but loopback goes to a proxy: a port that is held here, and does not listen.
    with socket.socket() as nowhere:
        nowhere.bind(("127.0.0.1", 0))
        ports = {f"network.proxy.{kind}_port": nowhere.getsockname()[1] for kind in ("http", "ssl")}
        lines = [f'user_pref("{k}", {json.dumps(v)});\n' for k, v in (_PREFERENCES | ports).items()]
        (profile / "user.js").write_text("".join(lines))
        command = [program, "--headless", "--no-remote", "--profile", profile]
        command += ["--remote-debugging-port", 0]
        with running(command, log, env=os.environ | {"HOME": str(folder)}):
            found = wait_for(lambda: re.search(r"listening on (ws://\S+)", log.read_text()), 180)
            with connect(f"{found[1]}/session", proxy=None) as link:
                yield Firefox(link)
