from types import SimpleNamespace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from tests.support.cmcd import EPOCH_S, events, seconds_in, stamp
from tests.support.processes import wait_for
from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.transports import cmcd

PLAYLIST = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=2400000,RESOLUTION=3840x1920\nhigh.m3u8\n"


def test_reports_reach_a_running_agent(start_agent, tmp_path):
    (tmp_path / "main.m3u8").write_text(PLAYLIST)
    agent = start_agent("--manifest", f"dome={tmp_path / 'main.m3u8'}")

    def post(lines, query=""):
        headers = {"Content-Type": "application/cmcd", "Origin": "http://localhost:8000"}
        assert agent.post("\n".join(lines).encode(), f"/v1/cmcd{query}", headers=headers)[0] == 204

    def session(player):
        return wait_for(lambda: [s for s in agent.sessions() if s["player"] == player])[0]

    script = ((0, "p", 'br=2400,url="/a?secret"'), (6, "r"), (8.5, "p"), (10, "e"))
    post([*reversed(events(*script)), "secret words", events(*script)[2]])
    plain = session("browser")
    assert (plain["session"], plain["stall_count"], plain["stall_s"]) == (
        "a",
        1,
        pytest.approx(2.5),
    )
    assert plain["loss"]["stalling"] > 0
    assert plain["flags"] == ["resolution_assumed"]
    for reason in ("syntax", "repeat"):
        assert agent.metric("vrqoe_samples_rejected_total", collector="cmcd", reason=reason) == 1

    post(events(*script), "?player=hmd%201&format=360&stereo=mono&display=quest3&content=dome")
    assert session("hmd 1")["format"] == "360"
    assert "resolution_assumed" not in session("hmd 1")["flags"]

    # With no `sn`, only the passing of time releases it.
    post(["br=900,e=ps,sta=p"], "?player=bare&format=cube")
    assert session("bare")["state"] == "playing"
    agent.wait_for_log("lack `sid`")
    agent.wait_for_log("'cube' is not one of")
    assert "secret" not in agent.log + agent.get("/metrics").body.decode()


def test_ten_thousand_sids_stay_under_the_caps(start_agent):
    agent = start_agent(config="[limits]\nsessions = 100")
    body = "\n".join(f'br=900,e=ps,sid="{n}",sn=0,sta=p' for n in range(10_000))
    assert agent.post(body.encode(), "/v1/cmcd").status == 204
    assert len(agent.sessions()) == 100
    assert agent.metric("vrqoe_samples_rejected_total", collector="cmcd", reason="limit") == 9900
    assert agent.get("/metrics").body.count(b"\nvrqoe_stalls_total{") == 1


@pytest.mark.parametrize("counted", [True, False], ids=["windows", "linux"])
@pytest.mark.parametrize("sleep_s", [120, 3600])
@pytest.mark.parametrize(("code", "state"), [("p", "playing"), ("r", "stalled")])
async def test_the_hosts_sleep_is_not_watched(monkeypatch, counted, sleep_s, code, state):
    clock = SimpleNamespace(monotonic=lambda: steady_s, time=lambda: EPOCH_S + at)
    monkeypatch.setattr(cmcd, "time", clock)
    samples, steady_s, at = [], 0, 0
    app = web.Application()
    app.router.add_post(
        "/", cmcd.CmcdEndpoint(SampleIntake("cmcd", lambda s, _: samples.append(s))).handle
    )
    woken = f"e=ps,sta=p,bs,bsd=({(sleep_s + 2) * 1000})" if code == "r" else "e=bc,sta=p"
    script = (0, "e=ps,sta=p"), (0, f"e=ps,sta={code}"), (2, f"e=bc,sta={code}")
    async with TestClient(TestServer(app)) as client:
        for sn, (at, members) in enumerate([*script, (2 + sleep_s, woken)]):
            steady_s = at if counted else min(at, 2)
            await client.post("/", data=f'{members},sid="a",sn={sn},ts={stamp(at)}')
    assert seconds_in(state, samples) == sum(sample.duration_s for sample in samples) == 2
