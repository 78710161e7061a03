import os
import subprocess
import sys
import uuid

import pytest
from hypothesis import HealthCheck, settings

from tests.support.agent import AgentProcess
from tests.support.processes import STATE_HOME_VARIABLE

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads spin when the workers are busy

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Compile the kernels once for each headline, not once in each worker."""
    module = [sys.executable, "-m", "vrqoe.agent.server.compiling"]
    commands = [[*module, headline] for headline in ("unified", "papers")]
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    for compiler in [subprocess.Popen(command, **quiet) for command in commands]:
        compiler.wait()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI everything is installed, so a skip means that a test did not run."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"skipped with CI=true: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _own_state(tmp_path_factory, monkeypatch):
    """An agent that names no state folder must not use that of whoever runs the tests."""
    folder = str(tmp_path_factory.getbasetemp() / f"state-{uuid.uuid4().hex}")
    monkeypatch.setenv(STATE_HOME_VARIABLE, folder)


@pytest.fixture
def start_agent(tmp_path):
    """Start `vrqoe run` on free loopback ports; it is stopped after the test."""
    agents = []

    def start(*flags, config="", env=None, ready=True, **popen):
        folder = tmp_path / f"agent-{len(agents)}"
        agents.append(AgentProcess(folder, flags, config, env, **popen))
        if ready:
            agents[-1].wait_until_ready()
        return agents[-1]

    yield start
    for agent in agents:
        agent.stop()
