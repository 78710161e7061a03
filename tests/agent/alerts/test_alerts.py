import random
import re

import pytest

from tests.support.alerts import STALLED, alerts_for, rendered, story
from tests.support.scoring import FLAT, HIGH_LOW, SPHERE, sample, score, scorer, stream

POOR = SPHERE | {"video": stream(300, 3840, 1920)}
FULL_HD = {"video": stream(5000, 1920, 1080), "audio": {"bitrate_kbps": 128}}
THIN_BACKGROUND = HIGH_LOW | {"high": stream(16000, 2560, 2560), "low": stream(1000, 1280, 1280)}


def cloud(download_s=0.2, decode_s=0.3, level=3):
    gof = {"frames": 30, "download_s": download_s, "decode_s": decode_s, "pcpsnr": 118 + 2 * level}
    return {"gofs": [gof | {"level": level, "diagonal": 2, "distances": [2, 3, 4]}]}


def grid(width, height):
    return {"codec": "hevc", "tiles": [stream(5000, width, height, visible=0.25)] * 4}


@pytest.mark.parametrize(
    ("healthy", "faulty", "cause", "evidence"),
    [
        (SPHERE, POOR, "coding", "the bitrate went from 20.0 Mbit/s to 300 kbit/s"),
        (FULL_HD, FULL_HD | {"video": stream(20, 1920, 1080)}, "coding", "to 20 kbit/s"),
        (
            HIGH_LOW,
            HIGH_LOW | {"high": stream(500, 1920, 1920), "low": stream(250, 1920, 1920)},
            "coding",
            "from 15.0 Mbit/s to 750 kbit/s",
        ),
        (
            SPHERE,
            SPHERE | {"video": stream(20000, 1280, 640)},
            "resolution",
            "3840x1920 to 1280x640",
        ),
        (FULL_HD, FULL_HD | {"video": stream(5000, 640, 360)}, "resolution", "to 640x360"),
        (SPHERE, SPHERE | {"fps": 5}, "frame_rate", "from 30 fps to 5 fps"),
        (FULL_HD, FULL_HD | {"dropped_frames": 24}, "frame_rate", "from 30 fps to 6 fps"),
        (THIN_BACKGROUND, THIN_BACKGROUND | {"delay_s": 10}, "viewport", "from 1.0 s to 10.0 s"),
        (grid(1920, 960), grid(640, 320), "resolution", "from 7.4 megapixels to 0.8 megapixels"),
        (SPHERE, STALLED, "stalling", "waiting for data"),
        (cloud(), cloud(download_s=1.6), "stalling", "downloading takes 1.6 s for each second"),
        (cloud(), cloud(decode_s=1.5), "decoding", "decoding takes 1.5 s for each second of video"),
        (cloud(), cloud(decode_s=3) | STALLED, "decoding", "decoding takes 3.0 s"),
    ],
)
def test_a_fault_alone_raises_alerts_that_name_it_and_no_other(healthy, faulty, cause, evidence):
    alerts = alerts_for([healthy] * 90 + [faulty] * 40 + [healthy] * 150)
    firing = [alert for alert in alerts if alert.status == "firing"]
    assert {alert.cause for alert in firing} == {cause}
    assert evidence in firing[0].message
    assert firing[0].ts > 90
    assert sorted(a.id for a in alerts if a.status == "resolved") == sorted(a.id for a in firing)


def healthy_hour(seed, picture):
    """Bitrates wander by a third. A start and a seek come in on a lower rung."""
    rng = random.Random(seed)
    yield from [{"state": "starting"}] * 2
    low_for, second = 3, 0
    while second < 3600:
        if rng.random() < 0.02:
            state, length = rng.choice(
                [("paused", rng.randint(1, 50)), ("seeking", rng.randint(1, 3))]
            )
            yield from [{"state": state}] * length
            low_for, second = 2 * (state == "seeking"), second + length
        yield picture(rng.uniform(0.7, 1.3) * (0.4 if low_for > 0 else 1))
        low_for, second = low_for - 1, second + 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "picture",
    [
        lambda x: {"video": stream(5000 * x, *((1920, 1080) if x > 0.6 else (1280, 720)))},
        lambda x: SPHERE | {"video": stream(20000 * x, 3840, 1920)},
        lambda x: HIGH_LOW | {"high": stream(10000 * x, 1920, 1920), "delay_s": 1.2 / x},
        lambda x: cloud(download_s=0.4 * x, level=3 if x > 0.6 else 1),
    ],
    ids=["flat", "sphere", "tiled", "cloud"],
)
def test_a_healthy_hour_with_pauses_and_seeks_raises_nothing(seed, picture):
    assert alerts_for(healthy_hour(seed, picture), close=True) == []


def test_stalled_fires_at_two_seconds_and_only_while_frozen():
    alerts = alerts_for([FLAT] * 60 + [STALLED] * 2 + [FLAT] * 5, drop={"enabled": False})
    assert story(alerts) == [("stalled", "firing", 62), ("stalled", "resolved", 65)]
    over_already = {"duration_s": 5, "stall_s": 4}
    assert alerts_for([FLAT] * 60 + [STALLED, over_already], drop={"enabled": False}) == []


def test_low_waits_ten_seconds_of_viewing_and_ends_with_the_session():
    alerts = alerts_for([POOR] * 5 + [{"state": "paused"}] * 20 + [POOR] * 6 + [{"state": "ended"}])
    assert story(alerts) == [("low", "firing", 30), ("low", "resolved", 32)]


def test_drop_waits_three_seconds():
    window = {"window_s": 1}
    scoring, alerts = scorer(scoring=window, alerts={"low": {"enabled": False}}), []
    scoring.on_alert.append(alerts.append)
    for fields in [SPHERE] * 10 + [POOR] * 2 + [SPHERE] * 8 + [POOR] * 3 + [SPHERE] * 10:
        scoring.score(sample(fields))
    assert story(alerts) == [("drop", "firing", 23), ("drop", "resolved", 33)]


def test_a_score_that_hovers_at_the_threshold_does_not_flap():
    waves = [
        SPHERE | {"video": stream(kbps, 3840, 1920)} for kbps in [2400] * 70 + [3000] * 70
    ] * 10
    scoring = scorer()
    scores = [scoring.score(sample(fields)).mos for fields in waves]
    threshold = (min(scores) + max(scores)) / 2
    assert 0.05 < max(scores) - threshold < 0.2
    assert [a.status for a in alerts_for(waves, low={"mos": threshold})] == ["firing"]
    assert len(alerts_for(waves, low={"mos": threshold, "margin": 0})) > 10


@pytest.mark.parametrize(
    ("before", "state", "cause"),
    [(0, "starting", "startup"), (0, "stalled", "startup"), (20, "seeking", "stalling")],
)
def test_a_start_or_seek_that_hangs_is_stuck_at_fifteen_seconds(before, state, cause):
    alerts = alerts_for([SPHERE] * before + [SPHERE | {"state": state}] * 60 + [SPHERE])
    assert story(alerts) == [("stuck", "firing", before + 15), ("stuck", "resolved", before + 61)]
    assert alerts[0].cause == cause


def test_a_player_that_says_once_that_it_is_starting_gets_stuck_too(clock):
    scoring, alerts = scorer(), []
    scoring.on_alert.append(alerts.append)
    scoring.score(sample({"state": "starting"}), 1000)
    for _ in range(40):
        clock.advance(1)
        scoring.tick()
    assert story(alerts) == [("stuck", "firing", 1014)]
    assert scoring.players["default"].leading_alert().message.endswith("starting for 41 s")


@pytest.mark.parametrize(
    ("last", "fires"), [({}, True), ({"state": "paused"}, False), ({"duration_s": 30}, False)]
)
def test_silent(clock, last, fires):
    scoring, alerts = scorer(), []
    scoring.on_alert.append(alerts.append)
    scoring.score(sample(FULL_HD | last), 1000)
    for _ in range(15):
        clock.advance(1)
        scoring.tick()
    scoring.score(sample(FULL_HD), 1015)
    assert story(alerts) == [("silent", "firing", 1010), ("silent", "resolved", 1015)] * fires


def test_a_freeze_after_a_slow_decoder_is_the_decoders():
    alerts = alerts_for([cloud()] * 20 + [cloud(decode_s=1.5)] * 5 + [STALLED] * 15)
    assert {(a.rule, a.cause) for a in alerts} == {
        (rule, "decoding") for rule in ("drop", "stalled", "low", "stutter")
    }


def sphere(width, kbps):
    return SPHERE | {"video": stream(kbps, width, width // 2)}


def test_a_fault_that_is_over_raises_nothing_although_the_mos_remembers_it():
    assert alerts_for([cloud()] * 70 + [cloud(decode_s=2.9)] + [cloud()] * 30) == []


def test_three_stalls_of_fifty_milliseconds_raise_nothing():
    assert alerts_for([SPHERE] * 30 + [{"stall_s": 0.05}, {}] * 3 + [SPHERE] * 60) == []


@pytest.mark.parametrize("top_kbps", [12_000, 30_000, 60_000])
def test_climbing_the_ladder_at_the_start_raises_nothing(top_kbps):
    rungs = [sphere(width, top_kbps * (width / 5760) ** 2) for width in (1920, 2560, 3840, 5760)]
    climb = [rung for rung in rungs for _ in range(4)]
    assert alerts_for([{"state": "starting"}, *climb] + rungs[-1:] * 60) == []


@pytest.mark.parametrize("headline", ["unified", "papers"])
@pytest.mark.parametrize("fault", [[sphere(1280, 800)] * 90, [STALLED] * 5, [STALLED] * 40])
@pytest.mark.parametrize("after", [SPHERE, SPHERE | {"state": "paused"}])
def test_alerts_resolve_within_fifteen_seconds_of_a_full_recovery(headline, fault, after):
    scoring, alerts = scorer(scoring={"headline": headline}), []
    scoring.on_alert.append(alerts.append)
    for fields in [SPHERE] * 60 + fault + [SPHERE] + [after] * 90:
        scoring.score(sample(fields))
    assert alerts
    assert max(alert.ts for alert in alerts) <= 60 + len(fault) + 15
    assert scoring.players["default"].firing_alerts() == []


def test_a_stall_does_not_leave_a_middling_picture_low():
    middling = sphere(3840, 3000)
    picture = score([middling])[0].mos
    samples = [middling] * 30 + [STALLED] * 12 + [middling] * 15
    alerts = alerts_for(samples, low={"mos": picture - 0.05}, drop={"enabled": False})
    assert [(a.status, a.cause) for a in alerts if a.rule == "low"] == [
        ("firing", "stalling"),
        ("resolved", "stalling"),
    ]


@pytest.mark.parametrize(
    ("fault", "calm_s", "rule"),
    [([STALLED] * 4, 12, "drop"), ([STALLED] * 2, 4, "stalled"), ([POOR] * 12, 12, "drop")],
)
def test_a_fault_that_keeps_coming_back_does_not_flap(fault, calm_s, rule):
    samples = [SPHERE] * 30 + (fault + [SPHERE] * calm_s) * 4
    alerts = [a for a in alerts_for(samples + [SPHERE] * 30) if a.rule == rule]
    assert [a.status for a in alerts] == ["firing", "resolved"] * 2
    assert alerts[-1].ts == len(samples) - calm_s + 15


CLIMB = [sphere(*rung) for rung in [(1920, 2000), (2560, 5000), (3840, 12000)] for _ in range(4)]
SEEKING = {"state": "seeking"}


@pytest.mark.parametrize("seeks", [1, 3])
@pytest.mark.parametrize("seek", [SEEKING, SEEKING | {"duration_s": 0}])
def test_climbing_the_ladder_after_a_seek_raises_nothing(seek, seeks):
    top = [sphere(5760, 30_000)] * 60
    assert alerts_for(top + [seek, *CLIMB] * seeks + top) == []


def test_a_seek_excuses_a_poor_picture_for_ten_seconds_and_a_freeze_not_at_all():
    before = [SPHERE] * 60 + [SEEKING]
    assert story(alerts_for(before + [POOR] * 20))[0] == ("drop", "firing", 71)
    assert story(alerts_for([*before, SPHERE] + [POOR] * 20))[0][2] < 68
    assert ("drop", "firing") in [told[:2] for told in story(alerts_for(before + [STALLED] * 6))]


def test_a_poor_clip_that_loops_is_low():
    assert story(alerts_for(([POOR] * 4 + [SEEKING]) * 10)) == [("low", "firing", 12)]


@pytest.mark.parametrize(
    ("first", "second"),
    [((POOR, "coding"), (SPHERE | {"fps": 4}, "frame_rate")),
     ((sphere(960, 20_000), "resolution"), (POOR, "coding"))],
)  # fmt: skip
def test_when_one_cause_gives_way_to_another_the_alert_follows(first, second):
    alerts = alerts_for([SPHERE] * 60 + [first[0]] * 30 + [second[0]] * 30)
    low = [(a.status, a.cause, a.ts) for a in alerts if a.rule == "low"]
    assert low[1:] == [("resolved", first[1], 100), ("firing", second[1], 100)]
    assert {a.reason for a in alerts if a.status == "resolved" and a.ts == 100} == {"superseded"}


def test_a_long_freeze_never_becomes_the_level():
    assert {a.status for a in alerts_for([SPHERE] * 30 + [STALLED] * 300)} == {"firing"}


@pytest.mark.parametrize("state", ["paused", "seeking"])
def test_a_freeze_that_a_pause_or_a_seek_ends_is_not_called_moving(state):
    alerts = alerts_for([SPHERE] * 30 + [STALLED] * 6 + [{"state": state}] * 12)
    said = [a.message for a in alerts if a.status == "resolved"]
    assert [message.split(",")[0] for message in said] == [f"The player is now {state}"] * 2


@pytest.mark.parametrize(
    ("healthy", "faulty", "cause", "why"),
    [
        (FLAT, FLAT | {"duration_s": 121, "stall_s": 120}, "stalling", "just frozen for 120 s"),
        (FLAT, FLAT | {"fps": 0.3}, "frame_rate", "from 30 fps to 0.3 fps"),
        (cloud(), cloud(0.7, 0.8), "decoding", "downloading and decoding take 1.5 s for each"),
        (cloud(), cloud() | {"duration_s": 2, "stall_s": 1}, "stalling", "just frozen for 1 s"),
        (
            {"video": stream(1500, 1920, 1080, qp=25)},
            {"video": stream(1200, 1920, 1080, qp=48)},
            "coding",
            "from 1.5 Mbit/s to 1.2 Mbit/s, and the QP went from 25 to 48",
        ),
    ],
)
def test_the_evidence_explains_the_fall(healthy, faulty, cause, why):
    first = alerts_for([healthy] * 30 + [faulty] * 30)[0]
    assert first.cause == cause
    assert why in first.message


def banner_after(samples, **rules):
    scoring = scorer(alerts=rules)
    for fields in samples:
        scoring.score(sample(fields))
    return scoring.players["default"].leading_alert()


def test_the_banner_tells_of_what_is_still_wrong_before_what_is_over():
    thawed = [STALLED] * 3 + [{}]
    over, poor = (banner_after([picture] * 30 + thawed) for picture in (SPHERE, POOR))
    assert (over.rule, over.recovering) == ("stalled", True)
    assert (poor.rule, poor.cause, poor.recovering) == ("low", "coding", False)


def test_a_paused_players_mos_is_not_called_rising():
    recovered = [SPHERE] * 30 + [POOR] * 30 + [SPHERE]
    assert banner_after(recovered).message.endswith(" and rising")
    assert "rising" not in banner_after([*recovered, {"state": "paused"}]).message


def test_a_mos_between_the_threshold_and_its_margin_is_not_called_under():
    middling = sphere(3840, 3000)
    limit = round(score([middling])[0].mos - 0.1, 1)
    message = banner_after([POOR] * 20 + [middling] * 90, low={"mos": limit}).message
    said, needed = map(float, re.match(r"MOS is (.*), not yet (.*?):", message).groups())
    assert limit < said < needed == pytest.approx(limit + 0.2)


def test_a_sentence_never_rounds_the_mos_up_to_its_threshold():
    mos = score([POOR])[0].mos
    (alert,) = alerts_for([POOR] * 10, low={"mos": round(mos + 0.006, 2)})
    said, threshold = map(float, re.match(r"MOS is (.*), under (.*?):", alert.message).groups())
    assert mos - 0.06 < said < threshold


def test_one_fault_is_one_banner_and_it_counts_up():
    scoring = scorer()
    for fields in [SPHERE] * 30 + [STALLED] * 29:
        scoring.score(sample(fields))
    player = scoring.players["default"]
    assert {alert.rule for alert in player.firing_alerts()} == {"stalled", "drop", "low"}
    assert player.leading_alert()[:3] == (
        "stalled",
        "stalling",
        "Frozen for 29.0 s: the player is waiting for data",
    )


@pytest.mark.parametrize(
    ("change", "cause", "evidence"),
    [
        ({"network_ms": 250}, "latency", "60 ms to 302 ms, and the network went from 8 to 250 ms"),
        ({"render_ms": 250}, "latency", "the game went from 10 to 250 ms"),
        ({"encode_ms": 250}, "latency", "the encoder went from 5 to 250 ms"),
        ({"decode_ms": 250}, "latency", "the decoder went from 12 to 250 ms"),
        ({"fps": 20, "render_ms": 45}, "frame_rate", "to 20 fps, and the game went from 10 to 45"),
        ({"bitrate_kbps": 4000}, "coding", "from 60.0 Mbit/s to 4.0 Mbit/s"),
    ],
)
def test_an_alert_of_remote_rendering_names_the_stage_that_grew(change, cause, evidence):
    alerts = alerts_for([rendered()] * 30 + [rendered(**change)] * 40)
    assert {alert.cause for alert in alerts} == {cause}
    assert evidence in alerts[0].message


def test_a_worse_qp_is_the_evidence_when_the_bitrate_holds():
    good, bad = (SPHERE | {"video": stream(20000, 3840, 1920, qp=qp)} for qp in (22, 45))
    assert "the QP went from 22 to 45" in alerts_for([good] * 30 + [bad] * 20)[0].message
