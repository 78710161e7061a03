"""Each kind of picture, against hand calculations."""

import json
import math

import pytest
from pytest import approx

from tests.support.scoring import FLAT, HIGH_LOW, SPHERE, sample, score_by_papers, scorer, stream
from vrqoe.agent.scoring.codecs import audio_codec_number, video_codec_number

V = {"v1": 0.785, "v2": 1.836e6, "v3": 0.186, "v4": 1.53e-5, "v5": 4.72e-5, "v6": 408, "v7": 38.9}
W = {"w1": 0.323, "w2": 1.332, "w3": 0.2145, "wc": 0.483}


def y(kbps, pixels, fps=30):
    """Urata's equations 9 to 11."""
    x = 1 + 4 * (1 - math.exp(-V["v3"] * fps)) * pixels / (V["v2"] + pixels)
    knee = (V["v4"] * pixels + V["v6"] * math.log10(V["v7"] * fps + 1)) / (
        1 - math.exp(-V["v5"] * pixels)
    )
    return x + (1 - x) / (1 + (kbps / knee) ** V["v1"])


@pytest.fixture
def last(tmp_path):
    """The last estimate, under the coefficients above."""

    def last(*samples, scale_by_share=True):
        files = {
            "y": {"scope": "sphere", "sets": {"hevc": {"values": V, "origin": "fitted"}}},
            "tile": {"scope": "any", "sets": {"default": {"values": W, "origin": "fitted"}}},
        }
        for model, file in files.items():
            document = file | {"version": 1, "model": model, "scale_by_share": scale_by_share}
            (tmp_path / model).write_text(json.dumps(document))
        paths = [str(tmp_path / model) for model in files]
        return score_by_papers(
            [{"codec": "hevc"} | s for s in samples], scoring={"coefficients": paths}
        )[-1]

    return last


def test_high_and_low_give_models_a_b_and_c(last):
    high, low = y(8 * 10000, 8 * 1920**2), y(5000, 1920**2)
    weight = 0.323 * math.log(1 / 8) + 1.332
    estimate = last(HIGH_LOW)
    assert (estimate.model, estimate.format) == ("tile_a", "360")
    assert estimate.mos == approx(4.03, abs=0.005)
    assert estimate.scores == approx(
        {
            "tile_a": weight * high + (1 - weight) * low,
            "tile_b": 0.483 * high + 0.517 * low,
            "tile_c": y(15000, 1920**2),
        }
    )
    sharpest, smoothest = y(math.inf, 8 * 1920**2, 1e9), y(math.inf, 8 * 1920**2)
    assert estimate.loss.resolution == approx(5 - sharpest)
    assert estimate.loss.frame_rate == approx(sharpest - smoothest)
    assert estimate.loss.coding == approx(smoothest - high)
    assert estimate.loss.viewport == approx((1 - weight) * (high - low))


def test_without_a_delay_model_b_is_the_headline(last):
    estimate = last(HIGH_LOW | {"delay_s": None})
    assert (estimate.model, estimate.video_mos) == ("tile_b", estimate.scores["tile_b"])
    assert "tile_a" not in estimate.scores


def test_no_delay_shows_only_the_sharp_tile(last):
    assert last(HIGH_LOW | {"delay_s": 0}).mos == approx(y(80000, 8 * 1920**2))


def test_a_file_can_turn_the_scaling_by_share_off(last):
    assert last(HIGH_LOW | {"delay_s": 0}, scale_by_share=False).mos == approx(y(10000, 1920**2))


def test_half_a_sphere_scores_as_the_whole_one_of_its_density(last):
    assert last({"format": "180", "video": stream(4000, 1920, 1920)}).mos == approx(
        y(8000, 3840 * 1920)
    )


def test_dropped_frames_lower_the_frame_rate_for_one_sample(last):
    assert last(SPHERE | {"dropped_frames": 40, "duration_s": 2}).video_mos == approx(
        y(20000, 3840 * 1920, 10)
    )
    assert last(SPHERE | {"dropped_frames": 20}, {}).video_mos == approx(y(20000, 3840 * 1920))


SHARP, BLURRED = y(4 * 3000, 4 * 1920 * 960), y(4 * 300, 4 * 960 * 480)


def grid(*marks):
    """Four tiles. The first two are sharp, and one of them is mostly sky."""
    tiles = (
        stream(5900, 1920, 960),
        stream(100, 1920, 960),
        stream(300, 960, 480),
        stream(300, 960, 480),
    )
    return {"tiles": [tile | mark for tile, mark in zip(tiles, marks, strict=True)]}


def test_tiles_are_pooled_by_size_and_weighed_by_what_is_visible(last):
    estimate = last(grid({"visible": 0.1}, {"visible": 0.5}, {"visible": 0.4}, {}))
    assert estimate.mos == approx(0.6 * SHARP + 0.4 * BLURRED)
    assert estimate.loss.viewport == approx(0.4 * (SHARP - BLURRED))


def test_zones_weigh_seven_to_three_to_nothing(last):
    estimate = last(grid({"zone": 1}, {"zone": 2}, {"zone": 2}, {"zone": 3}))
    assert estimate.mos == approx(0.85 * SHARP + 0.15 * BLURRED)


def test_tiles_with_no_viewport_count_by_area_and_are_flagged(last):
    estimate = last(grid({}, {}, {}, {}))
    assert (estimate.mos, "viewport_assumed" in estimate.flags) == (
        approx((SHARP + BLURRED) / 2),
        True,
    )


def test_the_perceive_index_and_its_measures(last):
    before = grid({"zone": 1}, {"zone": 2}, {"zone": 2}, {"zone": 3})
    after = grid({"zone": 3}, {"zone": 2}, {"zone": 2}, {"zone": 1})
    estimate = last(
        {"state": "starting"}, before, before, {"state": "stalled", "duration_s": 2}, after, after
    )
    # The levels are 12 and 1.2 Mbit/s. Zone 1 has two seconds of each; zone 2 has one tile of each.
    waiting = 4.3 * 2 + 4.3 * 1
    one, two = 2 * 12 + 2 * 1.2 - 10.8 - waiting, 4 * 13.2 - waiting
    assert estimate.scores["perceive"] == approx((0.7 * one + 0.3 * two) / 4)
    assert estimate.observed.zone_mbps == approx((6.6, 6.6, 6.6))
    assert estimate.observed.zone_switches == (1, 0, 1)
    assert (estimate.observed.stall_s, estimate.observed.startup_s) == (2, 1)


def test_flat_video_is_p1203_on_its_display():
    # From the itu-p1203 reference program.
    picture = {"video": stream(10, 1920, 1080)}
    hdtv, mobile = score_by_papers([picture, picture | {"display": "Mobile"}])
    assert (hdtv.model, hdtv.format, hdtv.flags) == ("p1203", "flat", ())
    assert (hdtv.video_mos, mobile.video_mos) == approx((2.7070682353980913, 3.115921888306276))


def test_audio_counts_in_flat_video():
    audio, video = 1.8457570801725094, 2.7070682353980913  # the reference's O.21 and O.22
    both = -0.00069084 + 0.15374283 * audio + 0.97153861 * video + 0.02461776 * audio * video
    (estimate,) = score_by_papers(
        [{"video": stream(10, 1920, 1080), "audio": {"codec": "mp2", "bitrate_kbps": 32}}]
    )
    assert estimate.mos == approx(0.02833052 + 0.98117059 * both)


def test_p1203_can_be_the_base():
    tiled, whole = score_by_papers(
        [HIGH_LOW | {"delay_s": 0}, SPHERE | {"video": stream(80000, 7680, 3840)}],
        scoring={"base": "p1203"},
    )
    assert (whole.model, tiled.video_mos) == ("p1203", approx(whole.scores["p1203"]))
    assert whole.scores["y"] != approx(whole.scores["p1203"])


@pytest.mark.parametrize(
    ("fields", "flags"),
    [
        (HIGH_LOW, ()),
        (SPHERE, ()),
        (FLAT, ()),
        (HIGH_LOW | {"delay_s": 20}, ("extrapolated",)),
        (SPHERE | {"codec": "av1"}, ("extrapolated",)),
        (SPHERE | {"fps": 90}, ("extrapolated",)),
        (FLAT | {"codec": "hevc"}, ("extrapolated",)),
        ({"video": stream(9000, 3840, 2160)}, ("extrapolated",)),
        ({"video": {"bitrate_kbps": 900}}, ("resolution_assumed",)),
        (FLAT | {"display": "periscope"}, ("display_assumed",)),
        (FLAT | {"flags": ["simulated"]}, ("simulated",)),
    ],
)
def test_flags(fields, flags):
    assert score_by_papers([fields])[0].flags == flags


def test_scoring_leaves_the_callers_sample_as_it_was():
    given = sample(HIGH_LOW)
    scorer().score(given)
    assert given == sample(HIGH_LOW)


def test_codec_spellings():
    spellings = [
        [
            "h264",
            "H.264",
            "avc1.64001f",
            "AVC",
            "video/H264",
            "libx264",
            "H.264 / AVC / MPEG-4 AVC",
        ],
        ["hevc", "H.265", "hvc1.1.6.L153", "hev1.2.4.L120", "x265", " H-265 "],
        ["vp9", "VP9", "vp09.00.10.08"],
    ]
    for codec, names in enumerate(spellings):
        assert {video_codec_number(name) for name in names} == {(codec, True)}
    assert [video_codec_number(name) for name in ("av01.0.08M.08", "vp8")] == [
        (1, False),
        (0, False),
    ]
    sounds = ["MP2", "ac-3", "mp4a.40.2", "AAC-LC", "mp4a.40.5", "HE-AAC", "opus"]
    assert [audio_codec_number(name)[0] for name in sounds] == [0, 1, 2, 2, 3, 3, 2]


def gof(**fields):
    return {"frames": 30, "download_s": 0.2, "decode_s": 0.3, "pcpsnr": 113} | fields


LI = -0.471 + 0.037 * 113


def test_a_slow_decoder_stalls_and_takes_its_share_of_the_loss():
    estimate = score_by_papers([{"gofs": [gof(download_s=0.5, decode_s=1.5)]}] * 2)[-1]
    assert (estimate.format, estimate.model, estimate.video_mos) == (
        "volumetric",
        "pointcloud",
        approx(LI),
    )
    assert (estimate.played_s, estimate.stall_s, estimate.stall_count) == (2, 2, 2)
    assert estimate.mos == approx(LI - 0.313 * 2)
    assert (estimate.loss.stalling, estimate.loss.decoding) == approx((0.313 * 0.5, 0.313 * 1.5))
    assert (estimate.download_load, estimate.decode_load) == (0.5, 1.5)


def test_the_point_cloud_window_is_ten_seconds():
    estimates = score_by_papers(
        [{"gofs": [gof(decode_s=1.8, pcpsnr=93)]}] + [{"gofs": [gof()]}] * 10
    )
    assert [e.mos for e in estimates[-2:]] == approx([LI - 0.037 * 2 - 0.313, LI])


def test_switches_are_weighed_by_closeness():
    near = {"diagonal": 2, "distances": [1, 4]}
    estimate = score_by_papers([{"gofs": [gof(level=1, **near), gof(level=4, **near)]}])[0]
    assert estimate.loss.switching == approx(0.007 * 3 * (2 / 1 + 2 / 4))


def test_download_time_follows_from_bytes_and_a_reported_stall_wins():
    slow = {"gofs": [gof(download_s=None, bytes=1e6)], "network": {"throughput_kbps": 4000}}
    assert score_by_papers([slow])[0].stall_s == approx(2 + 0.3 - 1)
    assert score_by_papers([slow | {"stall_s": 0}])[0].stall_s == 0
    assert "stalls_unknown" in score_by_papers([{"gofs": slow["gofs"]}])[0].flags


def test_only_a_gofs_quality_is_carried_on():
    estimate = score_by_papers([{"gofs": [gof(decode_s=1.8)]}, {}, {}])[-1]
    assert (estimate.played_s, estimate.stall_s, estimate.mos) == approx((3, 1, LI - 0.313))


def test_a_cloud_of_unknown_quality_has_no_score():
    (estimate,) = score_by_papers([{"gofs": [gof(pcpsnr=None)]}])
    assert (estimate.mos, estimate.loss, estimate.flags) == (None, None, ("quality_unknown",))


def test_a_network_gives_predictions_for_the_windows_length(tmp_path):
    def node(value, **question):
        return {"value": value, "playbacks": 1, **question}

    stall = [node(9, input="delay_ms", threshold=18, at_most=1, above=2), node(0), node(120)]
    trees = {
        "version": 1,
        "model": "perceive_trees",
        "origin": "fitted",
        "media_s": 60,
        "switch_mbps": 1,
    }
    trees |= {"ranges": {"delay_ms": [1, 130]}, "trees": {"stall_s": stall}}
    (tmp_path / "trees.json").write_text(json.dumps(trees))
    networks = [{"delay_ms": 5}, {"delay_ms": 40}, {"loss_ratio": 0}, {"delay_ms": 400}]
    samples = [SPHERE | {"duration_s": 20, "network": network} for network in networks]
    near, far, unknown, beyond = score_by_papers(
        samples, scoring={"trees": str(tmp_path / "trees.json")}
    )
    assert [e.predicted.stall_s for e in (near, far, beyond)] == approx([0, 80, 120])
    assert (unknown.predicted, far.predicted.zone_mbps) == (None, (None, None, None))
    assert (far.predicted.extrapolated, beyond.predicted.extrapolated) == (False, True)


def test_the_perceive_index_covers_only_the_window(last):
    sharp = grid({"zone": 1}, {"zone": 3}, {"zone": 3}, {"zone": 3})
    blurred = grid({"zone": 3}, {"zone": 3}, {"zone": 3}, {"zone": 1})
    history = blurred | {"duration_s": 100}, sharp | {"duration_s": 20.5}
    # The window starts where the first switch is: 20.5 s at 12 Mbit/s, then 39.5 s at 1.2.
    estimate = last(*history, blurred | {"duration_s": 39.5})
    assert estimate.scores["perceive"] == approx(0.7 * (20.5 * 12 + 39.5 * 1.2 - 2 * 10.8) / 60)
    later = last(*history, blurred | {"duration_s": 40})
    assert later.scores["perceive"] == approx(0.7 * (19.5 * 12 + 40 * 1.2 - 10.8) / 59.5)
    assert last(*history, blurred | {"duration_s": 500}).observed.zone_switches[0] == 0


@pytest.mark.parametrize(
    ("waiting", "late", "stall_s"),
    [
        ("stalled", {}, 3),
        ("seeking", {}, 0),
        ("seeking", {"stall_s": 2.5, "duration_s": 3.5}, 0),
        ("paused", {}, 3),
    ],
)
def test_the_wait_for_a_late_gof_counts_once(waiting, late, stall_s):
    slow = {"gofs": [gof(download_s=3.5, decode_s=0.5)]}
    estimates = score_by_papers([{"gofs": [gof()]}, *[{"state": waiting}] * 3, slow | late, slow])
    assert [e.stall_s for e in estimates[-2:]] == approx([stall_s, stall_s + 3])


def test_a_content_is_found_by_its_files_name_and_a_wrong_one_is_reported(tmp_path, caplog):
    (tmp_path / "c.json").write_text('{"contents": {"harbour": {"format": "360"}}}')
    samples = [FLAT | {"content": name} for name in ("harbour.mp4", "harbor", "harbor")]
    estimates = score_by_papers(samples, scoring={"catalogue": str(tmp_path / "c.json")})
    assert [e.format for e in estimates] == ["360", "flat", "flat"]
    assert caplog.text.count("no content 'harbor'; did you mean 'harbour'") == 1
