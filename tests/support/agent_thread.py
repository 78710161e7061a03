"""A real agent on a thread of the test's own process, which starts far sooner than a child."""

import asyncio
import threading

import msgspec

from tests.support.agent import AgentProcess
from tests.support.processes import wait_for
from vrqoe.agent.config.settings import Config
from vrqoe.agent.server.runtime import Agent


class AgentThread:
    """It listens on HTTP alone, and is asked as an `AgentProcess` is."""

    get, post = AgentProcess.get, AgentProcess.post
    sessions, metric = AgentProcess.sessions, AgentProcess.metric

    def __init__(self, state_dir, http="127.0.0.1:0", **settings):
        settings |= {"host_id": "test", "state_dir": str(state_dir)}
        settings["listen"] = {"http": http, "udp": "off", "tcp": "off"}
        self._config = msgspec.convert(settings, Config)
        self._agent, self._stop = None, threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()))

    async def _run(self):
        self._agent, stop = Agent(self._config), asyncio.Event()
        running = asyncio.create_task(self._agent.run(stop))
        await asyncio.to_thread(self._stop.wait)
        stop.set()
        await running

    def __enter__(self):
        self._thread.start()
        try:
            wait_for(lambda: self._agent and self._agent.ready.is_set(), 180)
        except BaseException:
            self.stop()
            raise
        self.url = f"http://{self._agent.bound['http']}"
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self._stop.set()
        self._thread.join()
