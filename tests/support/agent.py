"""A real agent in a process of its own."""

import json
import os
import re
import subprocess
import urllib.error
import urllib.request
import uuid
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import VRQOE, WINDOWS, stop, wait_for

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Reply(NamedTuple):
    status: int
    headers: object
    body: bytes

    def json(self):
        return json.loads(self.body)


def fetch(url, data=None, headers=None, method=None):
    request = urllib.request.Request(url, data, headers or {}, method=method)
    try:
        response = _direct.open(request, timeout=30)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return Reply(response.status, response.headers, response.read())


class AgentProcess:
    def __init__(self, folder, flags=(), config="", env=None, **popen):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "vrqoe.toml").write_text(config, encoding="utf-8")
        self._log = folder / "agent.log"
        command = [*VRQOE, "run", "--config", folder / "vrqoe.toml", "--host-id", "test"]
        command += ["--state-dir", folder / "state"]
        command += [f"--{name}=127.0.0.1:0" for name in ("http", "udp", "tcp")]
        self._ask_to_stop = None
        if WINDOWS:
            from vrqoe.agent.server.windows import NamedEvent

            event = f"vrqoe-test-{uuid.uuid4()}"
            command += ["--stop-event", event]
            self._ask_to_stop = NamedEvent(event).set
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                list(map(str, [*command, *flags])),
                stderr=log,
                env=os.environ | {"VRQOE_PRIORITY": "normal"} | (env or {}),
                **popen,
            )

    @property
    def log(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def wait_for_log(self, pattern, timeout_s=180):
        def found():
            exited = self.process.poll() is not None
            match = re.search(pattern, self.log)
            assert match or not exited, f"the agent exited:\n{self.log}"
            return match

        return wait_for(found, timeout_s, f"{pattern!r} in the agent's log")

    def wait_until_ready(self):
        self.wait_for_log(r"INFO ready")

    def address(self, name):
        return "127.0.0.1", int(self.wait_for_log(rf"listening on {name}://\S+:(\d+)")[1])

    @property
    def url(self):
        return "http://{}:{}".format(*self.address("http"))

    def get(self, path, **options):
        return fetch(self.url + path, **options)

    def post(self, samples, path="/v1/samples", **options):
        body = samples if isinstance(samples, bytes) else json.dumps(samples).encode()
        return fetch(self.url + path, body, **options)

    def sessions(self):
        return self.get("/v1/sessions").json()

    def metric(self, name, **labels):
        """The sum of the series with these labels, or None if there is none."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics").body.decode())
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def stop(self):
        return stop(self.process, self._ask_to_stop)
