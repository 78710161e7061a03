import tomllib

import msgspec
import pytest

from tests.support.processes import vrqoe
from vrqoe.agent.config import loading as config
from vrqoe.agent.config.settings import Config
from vrqoe.collectors.errors import InputError


@pytest.fixture
def load(tmp_path):
    def load(text, flags=None, encoding="utf-8"):
        (tmp_path / "vrqoe.toml").write_text(text, encoding=encoding)
        return config.load_config(tmp_path / "vrqoe.toml", flags)

    return load


def test_the_sample_shows_every_key_with_its_default():
    assert tomllib.loads(vrqoe("run", "--print-config").stdout) == msgspec.to_builtins(Config())


def test_flags_outrank_the_environment_which_outranks_the_file(load, monkeypatch):
    monkeypatch.setenv("VRQOE_HTTP", "127.0.0.1:2")
    monkeypatch.setenv("VRQOE_LISTEN_TCP", "127.0.0.1:2")
    monkeypatch.setenv("VRQOE_LISTEN_ORIGINS", "https://a.example, https://b.example")
    monkeypatch.setenv("VRQOE_ALERTS_LOW_MOS", "2.5")
    monkeypatch.setenv("VRQOE_ALERTS_DROP_ENABLED", "false")
    monkeypatch.setenv("VRQOE_INPUTS_MPV", "lobby=/run/mpv.sock")
    text = '[listen]\nhttp = "127.0.0.1:1"\nudp = "127.0.0.1:1"\ntcp = "127.0.0.1:1"'
    loaded = load(text, {"listen.tcp": "127.0.0.1:3", "listen.udp": None})
    assert [getattr(loaded.listen, name)[-1] for name in ("udp", "http", "tcp")] == ["1", "2", "3"]
    assert loaded.listen.origins == ["https://a.example", "https://b.example"]
    assert (loaded.alerts.low.mos, loaded.alerts.drop.enabled) == (2.5, False)
    assert loaded.inputs.mpv == {"lobby": "/run/mpv.sock"}


def test_paths_are_relative_to_the_file(load, tmp_path):
    loaded = load('[scoring]\ncatalogue = "c.json"\nmanifests = { "*" = "m.mpd" }')
    assert loaded.scoring.catalogue == str(tmp_path / "c.json")
    assert loaded.scoring.manifests == {"*": str(tmp_path / "m.mpd")}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_like_a_clean_one(load, encoding):
    loaded = load('host_id = "Bühne"\r\n[Scoring]\r\nWindow_S = "30"\r\n', encoding=encoding)
    assert (loaded.host_id, loaded.scoring.window_s) == ("Bühne", 30)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[scoring]\nwindows = 30", "unknown key 'scoring.windows'; did you mean 'window_s'"),
        ("[alert.low]\nmos = 2", "did you mean 'alerts'"),
        ('url = "mqtt://127.0.0.1"', "did you mean 'mqtt.url'"),
        ('[mqtt]\npassword = "x"', "use password_file or VRQOE_MQTT_PASSWORD"),
        ("[scoring]\nwindow_s = 0", "scoring.window_s: expected `int` >= 1"),
        ('[scoring]\nbase = "z"', "scoring.base: 'z' is not one of"),
        ("[alerts.low]\nmos = nan", "alerts.low.mos"),
        ('record = "C:\\Users\\me"', "single quotes"),
        pytest.param("version = " + "9" * 5000, "not TOML", id="endless number"),
        ("version = 2", "version 1 only"),
    ],
)
def test_a_mistake_is_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_mistyped_variable_is_reported(monkeypatch, caplog):
    monkeypatch.setenv("VRQOE_HOSTID", "x")
    config.load_config()
    assert "did you mean 'VRQOE_HOST_ID'" in caplog.text
