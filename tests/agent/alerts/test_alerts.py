import random

import pytest

from tests.support.scoring import FLAT, HIGH_LOW, SPHERE, sample, scorer, stream

STALLED = {"state": "stalled"}
POOR = SPHERE | {"video": stream(300, 3840, 1920)}
FULL_HD = {"video": stream(5000, 1920, 1080), "audio": {"bitrate_kbps": 128}}
THIN_BACKGROUND = HIGH_LOW | {"high": stream(16000, 2560, 2560), "low": stream(1000, 1280, 1280)}


def cloud(download_s=0.2, decode_s=0.3, level=3):
    gof = {"frames": 30, "download_s": download_s, "decode_s": decode_s, "pcpsnr": 118 + 2 * level}
    return {"gofs": [gof | {"level": level, "diagonal": 2, "distances": [2, 3, 4]}]}


def grid(width, height):
    return {"codec": "hevc", "tiles": [stream(5000, width, height, visible=0.25)] * 4}


def alerts_for(samples, close=False, **rules):
    scoring, alerts = scorer(alerts=rules), []
    scoring.on_alert.append(alerts.append)
    for fields in samples:
        scoring.score(sample(fields))
    if close:
        scoring.close()
    return alerts


def story(alerts):
    return [(alert.rule, alert.status, alert.ts) for alert in alerts]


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


def test_a_start_that_hangs_is_low_for_its_start_up():
    alerts = alerts_for([SPHERE | {"state": "starting"}] * 60)
    assert [(alert.rule, alert.cause) for alert in alerts] == [("low", "startup")]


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
        (rule, "decoding") for rule in ("drop", "stalled", "low")
    }


@pytest.mark.parametrize(
    ("healthy", "fault", "evidence"),
    [(cloud(), [cloud(decode_s=4)], "decoding takes 4.0 s"), (SPHERE, [POOR] * 5, "to 300 kbit/s")],
)
def test_the_evidence_is_the_fault_although_it_is_over(healthy, fault, evidence):
    first = alerts_for([healthy] * 70 + fault + [healthy] * 5)[0]
    assert first.ts > 70 + len(fault)
    assert evidence in first.message


@pytest.mark.parametrize("state", ["starting", "stalled"])
def test_start_up_has_ten_seconds_of_grace_however_it_is_reported(state):
    assert alerts_for([POOR | {"state": state}] * 15) == []
