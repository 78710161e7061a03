"""The shipped configuration and ACL, started by the Compose file's own script."""

import getpass
import os
import socket
import subprocess

import pytest

from tests.support import needs
from tests.support.broker import Subscriber
from tests.support.deploy import DEPLOY, shipped
from tests.support.processes import free_port, running, vrqoe, wait_for
from tests.support.scoring import FLAT

PASSWORD = "of this test"


def login(user):
    return user, PASSWORD


@pytest.fixture
def port(tmp_path):
    def moved(text):
        return text.replace("/mosquitto/", f"{tmp_path}/").replace("/run/secrets/", f"{tmp_path}/")

    port, programs = free_port(), os.path.dirname(needs.program("mosquitto"))  # noqa: PTH120
    for name in ("config", "data"):
        (tmp_path / name).mkdir()
    config = moved((DEPLOY / "mosquitto/mosquitto.conf").read_text())
    assert config.count("\nlistener ") == config.count("\nlistener 1883\n") == 1
    config = config.replace("\nlistener 1883", f"\nlistener {port} 127.0.0.1")
    (tmp_path / "config/mosquitto.conf").write_text(f"user {getpass.getuser()}\n{config}")
    (tmp_path / "config/acl").write_text((DEPLOY / "mosquitto/acl").read_text())
    for name in ("mqtt_password", "mqtt_fleet_password"):
        (tmp_path / name).write_text(PASSWORD)
    passwords = tmp_path / "data/passwords"
    passwords.touch(0o600)
    for user in ("lab-2", "reader", "hmd-1"):
        subprocess.run(
            [needs.program("mosquitto_passwd"), "-b", passwords, *login(user)], check=True
        )
    *shell, script = shipped("compose.yaml")["services"]["mosquitto"]["entrypoint"]
    env = os.environ | {"PATH": os.environ["PATH"] + os.pathsep + programs}
    with running([*shell, moved(script).replace("$$", "$")], tmp_path / "log", env=env):
        wait_for(lambda: socket.create_connection(("127.0.0.1", port)).close() or True)
        yield port


@pytest.mark.parametrize(
    ("user", "host", "passes"),
    [("agent", "agent", True), ("lab-2", "agent", False), ("", "agent", False)],
)
def test_check_passes_only_under_the_hosts_own_login(user, host, passes, port, tmp_path):
    env = {"VRQOE_MQTT_USERNAME": user, "VRQOE_MQTT_PASSWORD": user and PASSWORD}
    flags = ["--mqtt", f"mqtt://127.0.0.1:{port}", "--host-id", host, "--state-dir", tmp_path]
    flags += [f"--{name}=127.0.0.1:0" for name in ("http", "udp", "tcp")]
    result = vrqoe("check", *flags, env=os.environ | env)
    assert (result.returncode == 0) == passes, result.stdout + result.stderr


def test_the_fleet_service_and_a_host_with_headsets_pass_check(port, tmp_path):
    def checked(env, *flags):
        flags += "--mqtt", f"mqtt://127.0.0.1:{port}", "--state-dir", tmp_path
        result = vrqoe("check", *flags, env=os.environ | env)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    with Subscriber(port, login=login("lab-2")) as host:
        host.publish("vrqoe/lab-2/status", b"online", retain=True)
    (tmp_path / "vrqoe_token").write_text("secret")
    env = shipped("compose.yaml")["services"]["fleet"]["environment"]
    env = {name: value.replace("/run/secrets", str(tmp_path)) for name, value in env.items()}
    assert "Other hosts seen: 1" in checked(env)
    env = {"VRQOE_MQTT_USERNAME": "lab-2", "VRQOE_MQTT_PASSWORD": PASSWORD}
    checked(env, "--host-id=lab-2", "--subscribe=headsets/lab-2/+/samples")


def test_a_host_reaches_only_its_own_topics_and_the_reader_sees_all(port):
    with (
        Subscriber(port, "vrqoe/#", login=login("reader")) as reader,
        Subscriber(port, "vrqoe/#", login=login("agent")) as agent,
        Subscriber(port, "vrqoe/#", login=login("lab-2")) as other,
    ):
        agent.publish("vrqoe/agent/p/estimate", "own")
        other.publish("vrqoe/agent/p/estimate", "forged")
        reader.publish("vrqoe/agent/p/estimate", "forged")
        other.publish("vrqoe/lab-2/p/estimate", "last")
        wait_for(lambda: "last" in reader.of("estimate") and "last" in other.of("estimate"))
    assert reader.of("estimate") == ["own", "last"]
    assert other.of("estimate") == ["last"]


def test_a_headset_publishes_only_under_its_own_name_and_its_host_scores_it(port, start_agent):
    flags = ["--mqtt", f"mqtt://127.0.0.1:{port}", "--host-id", "lab-2"]
    env = {"VRQOE_MQTT_USERNAME": "lab-2", "VRQOE_MQTT_PASSWORD": PASSWORD}
    with (
        Subscriber(port, "vrqoe/#", login=login("reader")) as reader,
        Subscriber(port, login=login("hmd-1")) as headset,
    ):
        start_agent(*flags, "--subscribe", "headsets/lab-2/+/samples", env=env)

        def scored():
            for name in ("hmd-2", "hmd-1"):
                headset.publish(f"headsets/lab-2/{name}/samples", FLAT | {"player": name})
            return reader.of("estimate")

        assert {estimate["player"] for estimate in wait_for(scored)} == {"hmd-1"}
    assert headset.messages == []
