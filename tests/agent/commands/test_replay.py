import json
import signal
import subprocess
import sys
import time

import msgspec
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.support import needs, tiled
from tests.support.logs import as_lines
from tests.support.logs import samples as read_samples
from tests.support.processes import VRQOE, free_port, vrqoe, wait_for
from tests.support.scoring import FLAT, scorer
from vrqoe.agent import cli
from vrqoe.agent.commands.replay.timeline import ReplayTimeline
from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.sample import Sample, Stream

GAPPY = [
    FLAT | {"seq": 0, "ts": 1000},
    {"seq": 1, "ts": 1001, "state": "stalled"},
    {"seq": 1, "ts": 1001, "state": "stalled"},
    {"seq": 2, "ts": 1011},
]


@pytest.fixture
def replay(capsys, monkeypatch):
    """Run `vrqoe replay` in this process, which is much quicker than starting one."""
    monkeypatch.setattr(cli.logs, "set_up_logging", lambda: None)

    def run(*words):
        status = cli.main(["replay", *map(str, words)])
        return subprocess.CompletedProcess(words, status, *capsys.readouterr())

    return run


def write(folder, samples):
    (folder / "log.jsonl").write_text("".join(json.dumps(sample) + "\n" for sample in samples))
    return folder / "log.jsonl"


def last_scored(path, *flags):
    return json.loads(vrqoe("score", path, *flags, "--output", "jsonl").stdout.splitlines()[-1])


def essence(estimate):
    return {key: estimate[key] for key in ("mos", "stall_s", "played_s", "loss", "flags")}


def test_a_real_log_ends_as_score_says(start_agent, replay):
    path, agent = needs.shared("traces/vrexp_http3-segment.csv"), start_agent()
    result = replay(path, "--to", agent.url, "--speed", 2000)
    assert (result.returncode, result.stdout) == (0, "60 sent\n")
    (session,) = agent.sessions()
    assert session["state"] == "ended"
    assert session["stall_s"] == pytest.approx(59.619811, abs=1e-6)
    assert essence(session) == essence(last_scored(path))


def test_each_transport_in_turn_gives_what_score_gives(start_agent, tmp_path, replay):
    path, agent = write(tmp_path, GAPPY), start_agent()
    expected = last_scored(path)
    assert "gap" in expected["flags"]
    for scheme in ("http", "tcp", "udp"):
        url = "{}://{}:{}".format(scheme, *agent.address(scheme))
        assert replay(path, "--to", url, "--speed", "inf").returncode == 0
        wait_for(lambda s=scheme: agent.metric("vrqoe_samples_total", collector=s) == 4)
        (session,) = agent.sessions()
        assert (session["state"], session["seq"]) == ("ended", 3)
        assert essence(session) == essence(expected)


def test_columns_are_renamed_and_converted(start_agent, tmp_path, replay):
    path, agent = tmp_path / "log.csv", start_agent()
    path.write_text("rate,resolution,wait\n3000,1280x720,0\n3000,1280x720,250\n")
    columns = "--column", "rate=bitrate_kbps", "--column", "wait=stall_ms"
    flags = "--to", agent.url, "--speed", "inf", "--player", "seat-4"
    assert replay(path, *flags, *columns).stdout == "2 sent\n"
    (session,) = agent.sessions()
    assert (session["player"], session["played_s"], session["stall_s"]) == ("seat-4", 1.75, 0.25)
    assert essence(session) == essence(last_scored(path, *columns))


def test_a_manifest_explains_tile_requests(start_agent, tmp_path, replay):
    path, manifest = tmp_path / "access.log", tmp_path / "tiles.mpd"
    manifest.write_text(tiled.mpd(tiled.even(2, 1)))
    tiles = ("t0q1", 250_000), ("t1q0", 12_500)
    path.write_text(
        "".join(tiled.request(f"/{t}/00{n}.m4s", n, size) for n in (1, 2, 3) for t, size in tiles)
    )
    flags = "--manifest", f"film={manifest}"
    agent = start_agent(*flags)
    assert "--manifest" in replay(path, "--to", agent.url).stderr
    assert replay(path, "--to", agent.url, "--speed", "inf", *flags).stdout == "3 sent\n"
    (session,) = agent.sessions()
    assert (session["content"], session["played_s"]) == ("film", 3)
    assert essence(session) == essence(last_scored(path, *flags))


def test_refusals_the_token_and_the_pace(start_agent, tmp_path, monkeypatch, replay):
    agent = start_agent(config="limits.sessions = 1", env={"VRQOE_TOKEN": "sesame"})
    path = write(tmp_path, [FLAT, {"fps": "x"}, FLAT | {"player": "b"}, {"duration_s": 20}])
    assert "needs a token: set VRQOE_TOKEN" in replay(path, "--to", agent.url).stderr
    monkeypatch.setenv("VRQOE_TOKEN", "sesame")
    started_at = time.monotonic()
    result = replay(path, "--to", agent.url, "--speed", 40)
    assert time.monotonic() - started_at >= 0.5
    assert (result.returncode, result.stdout) == (1, "2 sent, 2 rejected (1 invalid, 1 limit)\n")
    assert "line 2: fps: 'x' is not a number" in result.stderr
    assert "line 3: session: 1 sessions are live" in result.stderr


@pytest.mark.parametrize("scheme", ["http", "tcp", "udp"])
def test_a_missing_agent_is_named(tmp_path, scheme, replay):
    url = f"{scheme}://127.0.0.1:{free_port()}"
    result = replay(write(tmp_path, GAPPY), "--to", url)
    assert result.returncode == 2
    assert f"no agent is listening on {url}" in result.stderr


if sys.platform != "win32":

    def test_ctrl_c_ends_the_session(start_agent, tmp_path):
        agent, path = start_agent(), write(tmp_path, [FLAT] * 600)
        with subprocess.Popen(
            [*VRQOE, "replay", path, "--to", agent.url],
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
        ) as child:
            wait_for(agent.sessions)
            child.send_signal(signal.SIGINT)
        assert child.returncode == 130
        assert agent.sessions()[0]["state"] == "ended"


def outcome(scoring, sample, arrival=None):
    try:
        estimate = scoring.score(sample, arrival)
    except SampleError as error:
        return error.reason
    return msgspec.structs.replace(estimate, ts=0)


def logs(ts):
    fields = {
        "player": st.sampled_from("ab"),
        "session": st.sampled_from([None, "s"]),
        "seq": st.none() | st.integers(0, 4),
        "duration_s": st.sampled_from([0.5, 1.0, 5.0]),
        "state": st.sampled_from(["playing", "playing", "stalled", "paused", "ended"]),
    }
    video = st.just(Stream(3000, 1280, 720))
    samples = st.lists(st.builds(Sample, ts=ts, video=video, **fields), min_size=8, max_size=30)
    return samples.map(with_rising_seq)


def with_rising_seq(samples):
    """It may still skip and repeat. A count that goes back has its own test."""
    counts = iter(sorted(sample.seq for sample in samples if sample.seq is not None))
    return [s if s.seq is None else msgspec.structs.replace(s, seq=next(counts)) for s in samples]


@example(
    [
        Sample(seq=0, ts=100),
        Sample(ts=170),
        Sample(ts=100, state="ended"),
        Sample(seq=0, ts=100),
    ]
)
@given(logs(st.none()) | logs(st.integers(100, 200).map(float)))
def test_any_log_is_scored_live_as_it_is_from_the_file(samples):
    offline, live, timeline = scorer(), scorer(), ReplayTimeline()
    for sample in samples:
        (sent,) = timeline.schedule_sample(sample)
        assert outcome(live, sent, arrival=5.0) == outcome(offline, sample)
    for ending in timeline.end_open_sessions():
        outcome(live, ending, arrival=5.0)
    assert not live.live


def counted(kbps, numbers):
    return [{"seq": n, "video": FLAT["video"] | {"bitrate_kbps": kbps}} for n in numbers]


@pytest.mark.parametrize(
    "rows",
    [
        counted(900, [0, 1, 3, 4, 2, 5]),
        counted(900, range(9)) + counted(300, range(9)),
        counted(900, range(9)) + counted(300, range(2)),
        [r for n in range(9) for r in counted(900, [n]) + counted(300, [n])],
        counted(900, range(20))
        + [r for n in range(9) for r in counted(300, [n]) + counted(900, [n + 20])],
    ],
    ids=["late", "restart", "short restart", "twins", "a late twin"],
)
def test_a_count_that_goes_back_is_scored_live_as_it_is_from_the_file(rows):
    offline, live, timeline = scorer(), scorer(), ReplayTimeline()
    for sample in read_samples(as_lines(rows)):
        (sent,) = timeline.schedule_sample(sample)
        assert outcome(live, sent, arrival=5.0) == outcome(offline, sample)
    for ending in timeline.end_open_sessions():
        outcome(live, ending, arrival=5.0)
    assert not live.live


def test_players_side_by_side_and_one_after_another_keep_their_pace():
    timeline, positions = ReplayTimeline(), []
    for player, ts in [("a", 9), ("b", 500), ("a", 10), ("b", 501), ("c", 1), ("c", 4), ("c", 999)]:
        timeline.schedule_sample(Sample(player, ts=ts))
        positions.append(timeline.position_s)
    assert positions == [0, 0, 1, 1, 1, 4, 8]  # a long gap is not waited for


@pytest.mark.parametrize(
    ("last", "position_s"),
    [
        (Sample("a", ts=46, duration_s=45, state="paused"), 3),
        (Sample("b", ts=46), 4),
        (Sample("a", ts=11, duration_s=10), 10),
    ],
    ids=["one sample for a whole pause", "another player's pause", "no pause"],
)
def test_a_pause_never_leaves_a_playing_session_silent(last, position_s):
    timeline = ReplayTimeline()
    for sample in (Sample("a", ts=1), Sample("b", ts=1, state="paused"), last):
        timeline.schedule_sample(sample)
    assert timeline.position_s == position_s


def test_a_log_may_be_sent_as_another_player_whose_sessions_stay_apart():
    timeline = ReplayTimeline("seat-4")
    sent = [timeline.schedule_sample(s)[0] for s in (Sample("a"), Sample("b"), Sample("b", "s"))]
    sent += timeline.end_open_sessions()
    assert {sample.player for sample in sent} == {"seat-4"}
    assert [sample.session for sample in sent] == [None, "b", "b/s", "seat-4", "b", "b/s"]
