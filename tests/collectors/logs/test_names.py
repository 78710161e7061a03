import json

import msgspec
import pytest

from tests.support.logs import PICTURE, as_csv, as_lines, items, samples
from vrqoe.agent.commands.replay.timeline import ReplayTimeline
from vrqoe.collectors.errors import InputError
from vrqoe.collectors.logs.log_format import LogContext
from vrqoe.collectors.parsing.decode import SampleDecoder
from vrqoe.collectors.parsing.fields import ColumnMapping
from vrqoe.collectors.sample import Gaze, Remote, Sample, Stream, Tile

HD = Sample(video=Stream(3000, 1920, 1080))


def named(renames=None, keep=()):
    return LogContext(decoder=SampleDecoder(ColumnMapping(renames, keep)))


@pytest.mark.parametrize("save", [lambda row: as_csv([row]), json.dumps], ids=["csv", "json"])
@pytest.mark.parametrize(
    "row",
    [
        {"bitrate_kbps": 3000, "width": 1920, "height": 1080},
        {"bitrate_kbps": 3000, "resolution": "1920x1080"},
        {"video.bitrate_kbps": 3000, "Resolution": "1920 × 1080"},
        {"video.bitrate_kbps": 3000, "video.resolution": "1920X1080"},
        {"video.bitrate_kbps": 3000, "video.width": 1920, "video.height": 1080},
        {"video_bitrate_kbps": 3000, "video_width": 1920, "video_height": 1080},
        {"Bitrate (Mbit/s)": 3, "resolution": "1920x1080"},
        {"video.bitrate_bps": 3e6, "resolution": "1920x1080"},
        {"width": 800, "video.bitrate_kbps": 3000, "video.width": 1920, "video.height": 1080},
        {"bitrate_mbps": 9, "bitrate_kbps": 3000, "resolution": "1920x1080"},
    ],
    ids=str,
)
def test_one_stream_by_any_of_its_names(save, row, caplog):
    assert samples(save(row)) == [HD]
    assert not caplog.text


def test_a_players_own_width_costs_it_nothing():
    decode = SampleDecoder().from_json
    for _ in range(2):
        assert decode('{"width":800,"audio_codec":"aac"}') == Sample()
        tiled = '{"width":8,"bitrate_kbps":5,"tiles":[{"bitrate_kbps":1,"width":2,"height":2}]}'
        assert decode(tiled) == Sample(tiles=[Tile(1, 2, 2)])
        assert decode('{"bitrate_kbps":3000,"width":1920,"height":1080}') == HD


def test_the_newer_fields_are_read_from_columns_and_survive_a_replay():
    found = samples(
        "remote.latency_ms,remote.resolution,gaze.yaw_deg,gaze.pitch_deg,labels.room,labels,stereo,"
        "video.bitrate_kbps,video.vmaf_upscaled,video.psnr_upscaled\n"
        "55.5,3664x1920,,,007,,,,,\n"
        ",,-30,10,,{'a': 'b'},Top_Bottom,3000,80,40\n"
    )
    stream = Stream(3000, vmaf_upscaled=80, psnr_upscaled=40)
    assert found == [
        Sample(remote=Remote(width=3664, height=1920, latency_ms=55.5), labels={"room": "007"}),
        Sample(gaze=Gaze(-30, 10), labels={"a": "b"}, stereo="top_bottom", video=stream),
    ]
    for sample in found:
        (sent,) = ReplayTimeline().schedule_sample(sample)
        received = SampleDecoder().from_json(msgspec.json.encode(sent))
        assert received == msgspec.structs.replace(sample, ts=sent.ts)


@pytest.mark.parametrize(
    "text",
    [
        "Who,Rate,Size,Wait (ms),session\n7,3000000,1920x1080,250,x\n",
        '{"who":7,"rate":3e6,"size":"1920x1080","wait":{"ms":250},"session":"x"}',
    ],
)
def test_columns_are_renamed_and_kept(text):
    renames = {"who": "player", "rate": "bitrate_bps", "size": "resolution", "session": "content"}
    renames |= {"wait_ms": "stall_ms", "wait.ms": "stall_ms"}
    expected = Sample("7", content="x", stall_s=0.25, video=HD.video, labels={"Who": "7"})
    assert samples(text, named(renames, keep=["Who"])) == [expected]


def test_a_kept_field_is_still_a_field():
    (sample,) = samples('{"player":"a","content":"film"}', named(keep=["content"]))
    assert (sample.content, sample.labels) == ("film", {"content": "film"})


def test_a_rename_to_nothing_known_is_refused():
    with pytest.raises(InputError, match=r"did you mean 'video\.width'"):
        ColumnMapping({"w": "video.widht"})


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("time", "; did you mean 'ts'?"),
        ("bitrate", "; did you mean 'video.bitrate_kbps', with 'video.width' and 'video.height'?"),
        ("buffer", "; did you mean 'buffer_s'?"),
        ("video.hieght", "; did you mean 'video.height'?"),
        ("sesion", "; did you mean 'session'?"),
        ("notes", ""),
    ],
)
def test_a_hint_helps_or_is_left_out(name, hint, caplog):
    samples(f"player,state,{name}\na,playing,1\n")
    assert caplog.messages == [f"ignoring the unknown field {name!r}{hint}"]


@pytest.mark.parametrize(
    ("text", "kbps"),
    [
        ("a;12.000;3.840;1.920\na;120.500;3840;1920", [12_000, 120_500]),
        ("a\t12,000\t3840\t1920\na\t800\t3840\t1920", [12_000, 800]),
        ("a;4,500;3840;1920\na;2,5;3840;1920", [4.5, 2.5]),
        ("a;850.125;3840;1920", [850.125]),
        ("a;3000.000;3840;1920\na;850.000;3840;1920", [3000, 850]),
        ("a;850.000;3840;1920", [850]),
        ("a,4.500,3840,1920", [4.5]),
    ],
)
def test_three_digits_after_a_mark_in_a_bitrate(text, kbps):
    found = samples(text[1].join(["player", "bitrate_kbps", "width", "height"]) + f"\n{text}\n")
    assert [(s.video.bitrate_kbps, s.video.width) for s in found] == [(k, 3840) for k in kbps]


def test_a_bad_size_names_its_column():
    (error,) = items("bitrate_kbps,resolution\n3000,large\n")
    assert str(error) == "line 2: resolution: 'large' is not a size such as 1920x1080"


@pytest.mark.parametrize(
    "text",
    [
        "Bitrate (kbit/s),Width (px),Height (px)\n3000,1280,720\n",
        '{"video": {"bitrate_kbps": 3000, "resolution": "1280x720"}}\n' * 3,
    ],
)
def test_a_size_in_pixels_or_inside_its_stream(text):
    assert {(s.video.width, s.video.height) for s in samples(text)} == {(1280, 720)}


@pytest.mark.parametrize("save", [lambda row: as_csv([row]), json.dumps], ids=["csv", "json"])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("bitrate_MBps", 0.375),
        ("Bitrate (MB/s)", 0.375),
        ("video.bitrate_kBps", 375),
        ("Bitrate [B/s]", 375_000),
        ("BITRATE_MBPS", 3),
        ("Bitrate (Kbps)", 3000),
    ],
)
def test_a_capital_b_among_small_letters_is_a_byte(save, name, value):
    assert samples(save({"player": "default", name: value, "resolution": "1920x1080"})) == [HD]


@pytest.mark.parametrize(
    ("label", "size"),
    [("1080p", (1920, 1080)), ("720P60", (1280, 720)), ("480p", (854, 480)), ("240p", (426, 240))],
)
def test_a_height_with_a_p_is_a_picture_of_16_by_9(label, size):
    nested = json.dumps({"video": {"bitrate_kbps": 3000, "resolution": label}})
    for log in nested, as_csv([{"bitrate_kbps": 3000, "resolution": label}]):
        assert samples(log) == [Sample(video=Stream(3000, *size))]


@pytest.mark.parametrize("save", [as_csv, as_lines])
@pytest.mark.parametrize("device", ["Quest 3", 7, "[lab]"])
def test_a_device_that_is_a_name_is_an_unknown_field(caplog, save, device):
    log = save([PICTURE | {"device": device}] * 3)
    assert samples(log) == [HD] * 3
    assert "unknown field 'device'; did you mean 'player'" in caplog.text
    assert samples(log, named({"device": "player"}))[2].player == str(device)
    assert samples(log, named(keep=["device"]))[2].labels == {"device": str(device)}


def test_a_devices_name_may_stand_beside_its_state():
    rows = [PICTURE | {"device": "Quest 3", "device.charging": word} for word in ("yes", "FALSE")]
    assert [sample.device.charging for sample in samples(as_csv(rows))] == [True, False]
