"""Through the real Apprise, to a real webhook."""

import subprocess
import sys
import threading
import time

import pytest

from tests.support import headsets, steamvr
from tests.support.broker import Mosquitto
from tests.support.offline import tool
from tests.support.processes import free_port, wait_for
from tests.support.webhook import SECRET, Webhook
from vrqoe.agent.config.settings import NotifySettings
from vrqoe.agent.exporters.notify import delivery

VIDEO = {"video": {"bitrate_kbps": 8000, "width": 1920, "height": 1080}}
FREEZE = [VIDEO] * 3 + [{"state": "stalled"}] * 3
NO_SILENCE = "[alerts.silent]\nenabled = false"


@pytest.fixture
def hook():
    with Webhook() as hook:
        yield hook


def test_a_refused_message_is_tried_again_for_a_while_and_then_counted(hook, monkeypatch, caplog):
    monkeypatch.setattr(delivery, "FIRST_RETRY_S", 0.01)
    caplog.set_level("DEBUG")
    [service] = delivery.load_notify_services(NotifySettings([hook.url]))
    waiting, hook.refusals = delivery.NotificationQueue(service), 2
    waiting.start()
    for title in "ab":
        waiting.put(delivery.Notification(title, "text", "info"))
    assert hook.titles(2) == ["a", "b"]
    monkeypatch.setattr(delivery, "RETRY_FOR_S", 0.2)
    hook.refusals = 1000
    waiting.put(delivery.Notification("c", "text", "info"))
    wait_for(lambda: waiting.results == {"sent": 2, "failed": 1})
    waiting.stop(5)
    assert "gave up" in caplog.text
    assert SECRET not in caplog.text


def test_a_service_that_is_slow_to_answer_has_taken_the_message(hook):
    """Apprise alone gives up after 4 s, and each retry would then be another copy."""
    [service] = delivery.load_notify_services(NotifySettings([hook.url]))
    hook.answers.clear()
    threading.Timer(5, hook.answers.set).start()
    assert service.send(delivery.Notification("a", "text", "info"))


def test_a_service_that_hangs_holds_up_neither_scoring_nor_another_service(hook, start_agent):
    with Webhook() as hanging:
        hanging.answers.clear()
        flags = ["--notify", f"{hanging.url}?rto=600", "--notify", hook.url]
        config = f"log_level = 'debug'\n{NO_SILENCE}"
        agent = start_agent(*flags, "--name", "default=@everyone <b>", config=config)
        agent.post(FREEZE)
        assert hook.titles(1) == ["＠everyone ‹b›: stalled"]
        assert agent.post([VIDEO]).json()["accepted"] == 1
        wait_for(lambda: agent.metric("vrqoe_notifications_total", service="2-json") == 1)
        assert agent.metric("vrqoe_notifications_total", service="1-json") == 0
        shown = [agent.get(route).body.decode() for route in ("/", "/metrics", "/v1/page/view")]
    assert agent.stop() == 0
    assert hook.titles()[1:] == ["＠everyone ‹b›: session ended"]
    assert SECRET not in "".join([*shown, agent.log])


def test_the_fleet_agent_tells_of_every_host_and_of_one_that_goes_offline(
    hook, start_agent, tmp_path
):
    with Mosquitto(tmp_path / "broker") as broker:
        desk = start_agent("--mqtt", broker.url, "--fleet", "--notify", hook.url)
        flags = ["--mqtt", broker.url, "--host-id", "booth", "--name", "default=Seat 9"]
        booth = start_agent(*flags, config=NO_SILENCE)
        wait_for(lambda: all(agent.metric("vrqoe_mqtt_connected") for agent in (desk, booth)))
        booth.post(FREEZE)
        assert hook.titles(1) == ["Seat 9 on booth: stalled"]
        booth.process.kill()
        assert hook.titles(2)[1] == "Host booth: offline"


def test_check_sends_a_trial_and_never_shows_a_url(hook, capsysbinary, tmp_path):
    def check(*flags):
        status, out, err = tool(capsysbinary, "check", *flags)
        assert SECRET.encode() not in out + err
        return status, (out + err).decode()

    (tmp_path / "urls").write_text(f"# the desk\r\n{hook.url}\r\n", encoding="utf-8-sig")
    config = tmp_path / "vrqoe.toml"
    config.write_text("[notify]\nurls_file = 'urls'")
    assert (check("--config", config)[0], hook.titles()) == (0, [])
    assert check("--config", config, "--trial-message")[0] == check("--notify", hook.url)[0] == 0
    assert hook.titles() == ["vrqoe: a trial"] * 2
    config.write_text(f"[notify]\nurls_file = '{hook.url}'")
    assert check("--config", config)[0] == 1
    for url in (f"json://127.0.0.1:{free_port()}/{SECRET}", f"nonesuch://{SECRET}", SECRET):
        status, said = check("--notify", url)
        assert (status, "FAILED notify" in said) == (1, True)


@pytest.mark.parametrize(
    ("package", "flag", "extra"),
    [("apprise", "--notify=json://127.0.0.1", "notify"), ("openvr", "--steamvr", "steamvr")],
)
def test_without_its_extra_a_flag_says_what_to_install(package, flag, extra):
    code = f"import sys; sys.modules[{package!r}] = None; import vrqoe.agent.__main__"
    command = [sys.executable, "-c", f"{code}; sys.exit(vrqoe.agent.cli.main())", "run", flag]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, f'pip install ".[{extra}]"' in done.stderr) == (2, True)


def test_an_agent_that_uses_neither_extra_imports_neither(start_agent):
    imported = start_agent(env={"PYTHONPROFILEIMPORTTIME": "1"}).log
    assert "aiohttp" in imported
    assert "apprise" not in imported
    assert "openvr" not in imported


@pytest.mark.slow
def test_a_room_of_three_quests_and_a_steamvr_pc(hook, start_agent, tmp_path):
    """A stutter, a lost headset and a low battery give one message each, and one at each end."""
    adb, (env, pc) = headsets.Adb(tmp_path, period_s=1.0), steamvr.install(tmp_path / "steamvr")
    adb.attach(A="device", B="device", C="device")
    config = f"""
        [inputs]
        adb = '{adb.path}'
        [names]
        quest-A = "Seat 1"
        quest-B = "Seat 2"
        quest-C = "Seat 3"
    """
    flags = ["--quest", "--steamvr", "--name", "steamvr-test=Seat 4", "--notify", hook.url]
    agent = start_agent(*flags, config=config, env=env)
    wait_for(lambda: sum(session["played_s"] > 3 for session in agent.sessions()) == 4)

    pc.hitch_refreshes, pc.hitch_every = 23, 38  # 0.19 s, twice a second
    adb.set("C", battery=9)
    adb.attach(A="device", B="offline", C="device")
    lost_at = time.time()
    began = sorted(hook.titles(3))
    assert [title.partition(":")[0] for title in began] == ["Seat 2", "Seat 3", "Seat 4"]
    advice = [text.splitlines()[1] for text in sorted(m["message"] for m in hook.messages)]
    assert began[0] == "Seat 2: disconnected"
    assert ("charg" in advice[1], "game's graphics" in advice[2]) == (True, True)
    assert min(message["ts"] for message in hook.messages) - lost_at < 20

    pc.hitch_every = 0
    adb.set("C", charging=True)
    adb.attach(A="device", B="device", C="device")
    ends = sorted(hook.titles(6, timeout_s=150)[3:])
    assert ends == [f"Seat {number}: back to normal" for number in (2, 3, 4)]
    agent.stop()
    assert len(hook.titles()) == 6
