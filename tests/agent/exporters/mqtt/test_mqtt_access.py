"""URLs, passwords, TLS and ACLs, with Mosquitto, for the agent and for `vrqoe check`."""

import os
import subprocess

import pytest

from tests.support import needs
from tests.support.broker import Mosquitto, Subscriber
from tests.support.processes import free_port, vrqoe, wait_for
from tests.support.scoring import FLAT
from vrqoe.agent.commands.check import broker as trial
from vrqoe.agent.config.settings import Config, MqttSettings
from vrqoe.agent.exporters.mqtt.endpoint import load_broker_endpoint
from vrqoe.collectors.errors import InputError

USERS = {"agent": "s3cret/@x"}


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    """Self-signed certificates: `pem("broker.crt")`, `pem("client.key")` and so on."""
    folder, openssl = tmp_path_factory.mktemp("pem"), needs.program("openssl")
    for name in ("broker", "client", "stranger"):
        command = (
            f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} "
            f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
        )
        subprocess.run([openssl, *command.split()], cwd=folder, check=True, capture_output=True)
    command = "pkey -in client.key -aes128 -passout pass:word -out locked.key"
    subprocess.run([openssl, *command.split()], cwd=folder, check=True)
    return lambda name: str(folder / name)


@pytest.fixture
def tls_broker(tmp_path, pem):
    config = (
        f"cafile {pem('client.crt')}\ncertfile {pem('broker.crt')}\nkeyfile {pem('broker.key')}\n"
        "require_certificate true"
    )
    with Mosquitto(tmp_path / "broker", config) as broker:
        yield broker


def check(url, **settings):
    return trial.check_broker(
        Config(host_id="h", state_dir=os.devnull, mqtt=MqttSettings(url, **settings))
    )


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("mqtt://broker.example.org/", "mqtt://broker.example.org:1883"),
        (" MQTTS://[::1] ", "mqtts://[::1]:8883"),
        ("mqtt://me:hunter2@127.0.0.1:7", "mqtt://127.0.0.1:7"),
        ("ws://host", "ws://host:80/mqtt"),
        ("wss://host/a b?token=hunter2", "wss://host:443/a%20b"),
    ],
)
def test_a_url_is_shown_without_its_password(url, shown):
    endpoint = load_broker_endpoint(MqttSettings(url))
    assert str(endpoint) == shown
    assert "hunter2" not in repr(endpoint)


@pytest.mark.parametrize(
    "url",
    [
        "localhost:1883",
        "http://me:hunter2@host",
        "ws://me:12/hunter2@host",
        "mqtt://me:hunter2#@host",
        "mqtt://me:12/hunter2@host",
        "mqtt://:hunter2@host",
        "mqtt://host:99999",
        "mqtt://a..b",
        "mqtt://",
    ],
)
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(InputError) as refusal:
        load_broker_endpoint(MqttSettings(url))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("scheme", "files", "said"),
    [
        ("mqtt", {"ca_file": "broker.crt"}, "use an mqtts:// URL"),
        ("mqtts", {"ca_file": "broker.key"}, "holds no PEM certificate"),
        ("mqtts", {"ca_file": "absent.crt"}, "absent.crt"),
        ("mqtts", {"key_file": "client.key"}, "needs its certificate"),
        ("mqtts", {"cert_file": "client.crt", "key_file": "absent.key"}, "absent.key"),
        ("mqtts", {"cert_file": "client.crt", "key_file": "broker.key"}, "and its key"),
        ("mqtts", {"cert_file": "client.crt", "key_file": "locked.key"}, "is encrypted"),
    ],
)
def test_bad_tls_files_are_named(pem, scheme, files, said):
    with pytest.raises(InputError, match=said):
        load_broker_endpoint(
            MqttSettings(f"{scheme}://127.0.0.1", **{k: pem(v) for k, v in files.items()})
        )


def test_each_tls_fault_is_explained(tls_broker, pem, tmp_path, monkeypatch):
    url = f"mqtts://127.0.0.1:{tls_broker.port}"
    client = {"cert_file": pem("client.crt"), "key_file": pem("client.key")}
    assert "returned a message" in check(url, ca_file=pem("broker.crt"), **client)
    with pytest.raises(InputError, match="certificate is not trusted"):
        check(url, ca_file=pem("stranger.crt"), **client)
    with pytest.raises(InputError, match=r"not trusted.*mismatch"):
        check(url.replace("127.0.0.1", "localhost"), ca_file=pem("broker.crt"), **client)
    monkeypatch.setattr("vrqoe.agent.exporters.mqtt.client.TIMEOUT_S", 0.3)
    monkeypatch.setattr("vrqoe.agent.exporters.mqtt.host_status.WILL_TIMEOUT_S", 0.1)
    with pytest.raises(InputError, match="client certificate"):
        check(url, ca_file=pem("broker.crt"))
    with pytest.raises(InputError, match="use mqtts://"):
        check(tls_broker.url)
    with Mosquitto(tmp_path / "plain") as plain, pytest.raises(InputError, match="TLS failed"):
        check(f"mqtts://127.0.0.1:{plain.port}")


def test_the_agent_delivers_over_tls(tls_broker, pem, start_agent):
    files = {"ca_file": "broker.crt", "cert_file": "client.crt", "key_file": "client.key"}
    files = {key: pem(name) for key, name in files.items()}
    url = f"mqtts://127.0.0.1:{tls_broker.port}"
    config = "".join(f"mqtt.{key} = '{path}'\n" for key, path in files.items())
    with Subscriber(
        tls_broker.port, tls=load_broker_endpoint(MqttSettings(url, **files)).tls
    ) as seen:
        agent = start_agent("--mqtt", url, "--subscribe=in", config=config)
        agent.wait_for_log("connected to")
        seen.publish("in", [FLAT] * 2000)  # many TLS records each way
        assert len({e["seq"] for e in seen.wait_for("estimate", 2000)}) == 2000
        agent.process.kill()
        wait_for(lambda: seen.statuses() == ["online", "offline"], what="the will")


@pytest.mark.parametrize("scheme", ["ws", "wss"])
def test_the_agent_talks_over_a_websocket(scheme, pem, start_agent, tmp_path):
    port, files = free_port(), {"ca_file": pem("broker.crt")} if scheme == "wss" else {}
    config = f"listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4\n"
    if files:
        config += f"certfile {pem('broker.crt')}\nkeyfile {pem('broker.key')}"
    url = f"{scheme}://127.0.0.1:{port}"
    with Mosquitto(tmp_path / "broker", config) as broker, Subscriber(broker.port) as seen:
        settings = "".join(f"mqtt.{key} = '{path}'\n" for key, path in files.items())
        agent = start_agent("--mqtt", url, "--subscribe=in", config=settings)
        agent.wait_for_log("connected to")
        seen.publish("in", [FLAT] * 1000)
        assert len({e["seq"] for e in seen.wait_for("estimate", 1000)}) == 1000
        assert "returned a message" in check(url, **files)
        with pytest.raises(InputError, match="this port is for"):
            check(f"{scheme}://127.0.0.1:{broker.port}", **files)
        agent.stop()
        wait_for(lambda: seen.statuses() == ["online", "offline"])


def test_a_password_comes_from_the_url_a_file_or_the_environment(tmp_path, monkeypatch):
    with Mosquitto(tmp_path, users=USERS) as broker:
        assert check(broker.url.replace("//", "//agent:s3cret%2F%40x@"))
        with pytest.raises(InputError, match="refused anonymous use"):
            check(broker.url)
        (tmp_path / "secret").write_bytes(b"s3cret/@x\r\n")
        assert check(broker.url, username="agent", password_file=str(tmp_path / "secret"))
        monkeypatch.setenv("VRQOE_MQTT_PASSWORD", "s3cret/@x")
        assert check(broker.url, username="agent")


def test_a_wrong_password_is_explained_and_mended_without_a_restart(tmp_path, start_agent):
    secret = tmp_path / "secret"
    secret.write_text("hunter2")
    config = f"log_level = 'debug'\nmqtt = {{ username = 'agent', password_file = '{secret}' }}"
    with (
        Mosquitto(tmp_path / "broker", users=USERS) as broker,
        Subscriber(broker.port, login=("agent", USERS["agent"])) as seen,
    ):
        agent = start_agent("--mqtt", broker.url, config=config)
        agent.wait_for_log("refused the password of 'agent'")
        assert agent.post(FLAT).json()["accepted"] == 1
        secret.write_text(USERS["agent"])
        seen.wait_for("estimate")
        agent.stop()
    for unwanted in ("hunter2", "s3cret", "Traceback", "never retrieved"):
        assert unwanted not in agent.log


def test_check_sees_through_an_acl_that_acknowledges_and_discards(tmp_path, monkeypatch):
    acl = "topic read vrqoe/#\ntopic write allowed/#\ntopic read allowed/#\n"
    with Mosquitto(tmp_path, acl=acl) as broker:
        assert "allowed/h/check" in check(broker.url, prefix="allowed")
        monkeypatch.setattr(trial, "ECHO_TIMEOUT_S", 0.5)
        with pytest.raises(InputError, match="read and write vrqoe/h/#"):
            check(broker.url)


def test_check_finds_a_subscription_that_is_granted_and_withheld(tmp_path, monkeypatch):
    acl = "topic readwrite vrqoe/#\ntopic readwrite open/#\ntopic write closed/#\n"
    with Mosquitto(tmp_path, acl=acl) as broker:
        assert check(broker.url, subscribe=["open/+/samples"])
        monkeypatch.setattr(trial, "ECHO_TIMEOUT_S", 0.5)
        with pytest.raises(InputError, match=r"nothing came on closed/\+/samples"):
            check(broker.url, subscribe=["closed/+/samples"])


def test_check_does_not_disturb_a_running_agent(tmp_path, start_agent):
    with Mosquitto(tmp_path / "broker") as broker, Subscriber(broker.port) as seen:
        flags = "--mqtt", broker.url, "--state-dir", tmp_path / "state", "--subscribe=#"
        agent = start_agent(*flags)
        agent.wait_for_log("connected to")
        result = vrqoe("check", *flags, "--host-id=test", "--http", agent.url[len("http://") :])
        assert (result.returncode, result.stderr) == (0, "")
        assert "returned a message on vrqoe/test/check" in result.stdout
        seen.publish("in", FLAT)
        seen.wait_for("estimate")
        assert seen.statuses() == ["online"]
        assert agent.metric("vrqoe_mqtt_connections_total") == 1
        assert agent.metric("vrqoe_samples_received_total") == 1
        agent.stop()


def test_check_reports_every_fault(tmp_path):
    (tmp_path / "file").touch()
    faults = {
        "listeners": "--http=0.0.0.0:1",
        "follow": f"--follow={tmp_path / 'absent' / 'log'}",
        "record": f"--record={tmp_path}",
        "state directory": f"--state-dir={tmp_path / 'file' / 'state'}",
        "broker": f"--mqtt=mqtt://127.0.0.1:{free_port()}",
        "scoring": f"--catalogue={tmp_path / 'absent.toml'}",
    }
    result = vrqoe("check", *faults.values())
    assert result.returncode == 1
    failed = [line.split(":")[0] for line in result.stdout.splitlines()[1:]]
    assert failed == [f"FAILED {subject}" for subject in faults]
    assert list(tmp_path.iterdir()) == [tmp_path / "file"]
