import io
import json

import pytest

from tests.support.headsets import (
    alvr_battery,
    alvr_disconnect,
    alvr_event,
    alvr_frame,
    alvr_frames,
    alvr_session,
    mean_fps,
    samples_in,
)
from tests.support.needs import shared
from tests.support.scoring import scorer
from vrqoe.collectors.errors import InputError, SampleError
from vrqoe.collectors.logs.files import read_log
from vrqoe.collectors.players.alvr import AlvrSampler
from vrqoe.collectors.players.alvr_events import decode_alvr_event
from vrqoe.collectors.sample import Device, Remote
from vrqoe.collectors.transports.alvr import default_alvr_player_name


class SimulatedStream:
    """A stream at 50 frames a second, on a clock that is ticked four times a second."""

    def __init__(self):
        self.stream, self.now, self.samples = AlvrSampler("rig"), 0.0, []
        self.hear(alvr_session())

    def hear(self, message):
        self.samples += self.stream.feed_event(decode_alvr_event(message)[1], self.now)

    def play(self, seconds):
        for _ in range(50 * seconds):
            self.now += 0.02
            self.hear(alvr_frame(client_fps=50))

    def wait(self, seconds):
        for _ in range(int(4 * seconds)):
            self.now += 0.25
            self.samples += self.stream.flush_due_samples(self.now)

    @property
    def frozen_s(self):
        return sum(s.stall_s or 0 for s in self.samples)


@pytest.mark.parametrize("version", ["20.0.0", "20.6.1", "20.14.1", "21.0.0-dev12"])
def test_every_version_gives_the_same_second(version):
    frames = [alvr_frame(version, n / 72) for n in range(72)]
    other = [alvr_event("Haptics", {"path": "x"}), '{"event_type":{"id":"Restart"}}']
    second, end = samples_in("\n".join([alvr_session(version), *other, *frames]))
    assert second.remote == Remote(50_000, 3840, 1824, 72, 72, 60, 8, 4, 5, 10, game_fps=72)
    assert (second.duration_s, second.codec, end.state) == (1, "hevc", "ended")


def test_frames_are_counted_and_their_rates_not_averaged():
    frames = [alvr_frame(client_fps=fps) for fps in [200] * 40 + [10] * 8]  # 0.2 s and 0.8 s
    assert samples_in("\n".join(frames))[0].remote.fps == 48


def test_a_freeze_is_reported_while_it_lasts_and_counted_once():
    rig = SimulatedStream()
    rig.play(2)
    rig.wait(5)
    assert [s.state for s in rig.samples] == ["playing"] * 2 + ["stalled"] * 5
    rig.hear(alvr_frame(client_fps=1 / 5))
    rig.play(2)
    assert rig.frozen_s == pytest.approx(5)
    assert rig.samples[-1].state == "playing"
    assert {s.session for s in rig.samples} == {"stream-1"}


def test_a_short_freeze_is_a_stall_and_does_not_lower_the_frame_rate():
    rig = SimulatedStream()
    rig.play(1)
    rig.hear(alvr_frame(client_fps=2))
    rig.play(1)
    assert (rig.samples[1].stall_s, rig.samples[1].remote.fps) == (0.5, 52)  # 26 frames in 0.5 s


@pytest.mark.parametrize("state", ["Disconnected", {"Disconnecting": {"should_be_removed": False}}])
def test_a_headset_that_sleeps_ends_its_session_with_no_freeze(state):
    rig = SimulatedStream()
    rig.play(2)
    rig.wait(2)
    rig.hear(alvr_session(state=state))
    rig.wait(10)
    assert rig.samples[-1].state == "ended"
    rig.hear(alvr_session())
    rig.hear(alvr_frame(client_fps=1 / 12))
    rig.play(1)
    assert (rig.frozen_s, rig.samples[-1].session) == (0, "stream-2")


def test_a_long_freeze_stays_one_session_and_a_lasting_one_ends_as_disconnected():
    rig = SimulatedStream()
    rig.play(1)
    rig.wait(45)
    rig.hear(alvr_frame(client_fps=1 / 45))
    rig.play(2)
    assert rig.frozen_s == pytest.approx(45)
    rig.wait(600)
    assert [s.flags for s in rig.samples if s.state == "ended"] == [("disconnected",)]
    assert rig.frozen_s == pytest.approx(45 + 120)


def test_a_timeout_is_frozen_and_disconnected_until_the_headset_is_back():
    rig = SimulatedStream()
    rig.play(2)
    rig.wait(2)
    for message in [*alvr_disconnect(timed_out=True), *alvr_disconnect(timed_out=False)]:
        rig.hear(message)
    rig.wait(6)
    assert [(s.state, s.flags) for s in rig.samples[2:]] == [("stalled", ("disconnected",))] * 8
    rig.hear(alvr_session())
    rig.play(2)
    assert rig.frozen_s == pytest.approx(8.02)
    assert {(s.session, s.state, s.flags) for s in rig.samples[10:]} == {
        ("stream-1", "playing", ())
    }


def test_a_saved_log_tells_of_a_timeout_as_the_live_stream_does():
    lines = [*alvr_frames(2), *alvr_disconnect(timed_out=True, at_s=4)]
    samples = samples_in("\n".join([*lines, *alvr_frames(2, start_s=10)]))
    assert sum(s.stall_s or 0 for s in samples) == pytest.approx(8, abs=0.02)
    assert (samples[-1].session, samples[-1].flags) == ("stream-1", ())
    assert samples_in("\n".join(lines))[-1].flags == ("disconnected",)


@pytest.mark.parametrize(
    ("last_words", "flags"),
    [
        ([], ("disconnected",)),
        (alvr_disconnect(timed_out=False)[:1], ()),
        (alvr_disconnect(timed_out=False)[1:], ()),
    ],
    ids=["a crash", "the viewer leaves", "the server stops"],
)
def test_a_server_that_goes_without_a_word_has_crashed(last_words, flags):
    rig = SimulatedStream()
    rig.play(2)
    for message in last_words:
        rig.hear(message)
    (end,) = rig.stream.close(source_lost=True)
    assert (end.state, end.flags, rig.frozen_s) == ("ended", flags, 0)


def test_intervals_that_miss_a_refresh_are_listed():
    lines = [alvr_session(), *alvr_frames(1, hitch_s=14 / 72, every_s=0.5)]
    (remote,) = [s.remote for s in samples_in("\n".join(lines)) if s.remote]
    assert (remote.frame_gaps_ms, remote.fps) == ([194.4, 194.4], 46)


def test_the_games_rate_is_its_frames_over_their_time():
    frames = [alvr_frame(server_fps=fps) for fps in (100, 25, None, 0)]  # 2 frames in 0.05 s
    assert samples_in("\n".join(frames))[0].remote.game_fps == 40


def test_the_battery_is_unknown_until_the_headset_has_said():
    lines = [alvr_battery(0), *alvr_frames(1), alvr_battery(46, plugged=True, at_s=1)]
    first, second, _ = samples_in("\n".join([*lines, *alvr_frames(1, start_s=1)]))
    assert (first.device, second.device) == (None, Device(battery_ratio=0.46, charging=True))


def test_the_fork_that_gives_intervals_in_another_event_is_read():
    received = alvr_event("GraphNetworkStatistics", {"client_fps": 80, "server_fps": 75})
    shown = alvr_event("GraphStatistics", {"frame_index": 1, "total_pipeline_latency_s": 0.05})
    first = samples_in("\n".join([shown, received, received] * 41))[0]  # every other is dropped
    assert (first.duration_s, first.remote.fps, first.remote.latency_ms) == (1, 40, 50)
    assert first.remote.game_fps == 75
    ((_, error),) = read_log(io.BytesIO("\n".join([shown] * 9).encode()))
    assert "NeSt-VR" in str(error)


def test_the_sleep_of_the_host_is_a_gap():
    rig = SimulatedStream()
    rig.play(1)
    rig.now += 20
    rig.stream.record_host_sleep(rig.now)
    rig.wait(0.5)
    rig.hear(alvr_frame(client_fps=1 / 20.5))
    rig.play(1)
    assert (rig.frozen_s, rig.samples[-1].flags) == (0, ("gap",))


def test_a_log_passes_midnight_and_lost_events_are_a_gap():
    times = [86_399.5 + n / 72 for n in range(72)] + [86_410 + n / 72 for n in range(72)]
    samples = samples_in("\n".join(alvr_frame(at_s=at_s) for at_s in times))
    assert [(s.flags, s.stall_s) for s in samples[:-1]] == [((), None), (("gap",), None)]


def test_absurd_values_cost_only_themselves():
    lines = [alvr_session(eye=(800, 900)), alvr_frame(total_pipeline_latency_s=2891.394)]
    remote = samples_in("\n".join([*lines, alvr_frame(network_s=None)]))[0].remote
    assert (remote.latency_ms, remote.network_ms, remote.width) == (60, 5, None)
    with pytest.raises(SampleError, match="client_fps"):
        SimulatedStream().hear(alvr_frame(client_fps=0))


@pytest.mark.parametrize(
    "text",
    [
        "15:59:19.643 [GRAPH] \n",
        '09:00:01.500000000 [INFO] #{ "id": "statistics", "content": {"clientFPS": 60} }#\n',
        "09:00:00.100 [WARN] Slow\n09:00:01.200 [INFO] Render Target: 3664 1920\n",
        "09:00:01.200 [INFO] Client disconnected. Timeout\n",
        "```\n[09:00:01.200 INFO] Render Target: 3664 1920\n```\n",
        "> 09:00:01.200 [ERROR] Handshake error for 0412.client.alvr\n",
    ],
)
def test_a_text_log_is_named_with_the_way_on(text):
    with pytest.raises(InputError, match=r"ALVR's text log.*--alvr --record"):
        next(read_log(io.BytesIO(text.encode())))  # with no error for each line before it


def test_events_in_an_array_are_not_taken_for_samples():
    for indent in (None, 2):
        events = [json.loads(alvr_frame(at_s=n / 72)) for n in range(72)]
        assert samples_in(json.dumps(events, indent=indent))[0].remote.fps == 72


def test_events_behind_a_prefix_or_flattened_into_a_table():
    lines = "".join(f"< {alvr_frame(at_s=n / 72)}\n" for n in range(72))
    table = "event_type.id,event_type.data.client_fps,event_type.data.network_s\nLog,,\n"
    table += "StatisticsSummary,5,\n" + "GraphStatistics,72,0.005\n" * 72
    for text in (lines, table):
        first = samples_in(text)[0]
        assert (first.duration_s, first.remote.fps, first.remote.network_ms) == (1, 72, 5)


def test_a_log_of_every_tenth_frame_is_flagged():
    samples = samples_in("\n".join(alvr_frame(at_s=n / 7.2) for n in range(72)))
    assert samples[0].flags == ("gap",)


def test_summaries_alone_say_what_is_missing():
    ((_, error),) = read_log(io.BytesIO(alvr_event("StatisticsSummary", {}).encode()))
    assert "has no GraphStatistics" in str(error)


@pytest.mark.parametrize(
    ("address", "name"),
    [
        ("http://127.0.0.1:8082", "alvr-booth"),
        ("localhost:8083", "alvr-booth-8083"),
        ("ws://user:secret@rig2.lan:8082/api/events", "alvr-rig2.lan"),
    ],
)
def test_a_server_without_a_name_is_called_after_its_machine(address, name):
    assert default_alvr_player_name(address, "booth") == name


def test_text_in_a_table_of_frames_is_pointed_out():
    ((_, error),) = read_log(io.BytesIO(b"network_s,client_fps\n0.08 s,72\n"))
    assert str(error) == "line 2: network_s: '0.08 s' is not a number"


def test_the_recorded_frames_give_their_totals():
    samples = samples_in(shared("headsets/alvr_frames_a.csv").read_text())
    assert sum(s.duration_s for s in samples) == pytest.approx(136.92, abs=0.01)
    assert sum(s.stall_s or 0 for s in samples) == pytest.approx(8.44, abs=0.01)
    assert sum(bool(s.stall_s) for s in samples) == 21
    assert mean_fps(samples) == pytest.approx(72.85, abs=0.005)


def test_the_recorded_events_and_session_are_read():
    session = json.loads(shared("headsets/alvr_session_20.14.1.json").read_text())
    old, new = (shared(f"headsets/alvr_events_20.{n}.jsonl").read_text() for n in (11, 13))
    sample = samples_in(f"{alvr_event('Session', session)}\n{old}")[0]
    stages_ms = 7.83, 6.85, 2.43, 10.2
    assert sample.remote == Remote(30_000, 3072, 1664, 67.19, 90, 51.94, *stages_ms, None, 60.44)
    assert sample.codec == "h264"
    assert samples_in(new)[0].remote.bitrate_kbps == 600_000


@pytest.mark.parametrize(
    ("field", "word"),
    [
        ("game_time_s", "game"),
        ("encoder_s", "encod"),
        ("network_s", "network"),
        ("decoder_s", "decod"),
    ],
)
def test_an_alert_names_the_stage_that_grew(field, word):
    slow = alvr_frame(total_pipeline_latency_s=0.36, **{field: 0.3})
    scoring, alerts = scorer(), []
    scoring.on_alert.append(alerts.append)
    for sample in samples_in("\n".join([alvr_session(), *[alvr_frame()] * 1440, *[slow] * 1440])):
        scoring.score(sample)
    assert alerts[0].cause == "latency"
    assert word in alerts[0].message
