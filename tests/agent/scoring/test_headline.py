"""The unified headline, as a new user meets it. The wanted figures are viewers' ratings."""

import itertools
import json
import random

import msgspec
import pytest
from msgspec.structs import astuple
from pytest import approx

from tests.support.scoring import HIGH_LOW, SPHERE, sample, score, score_by_papers, scorer, stream
from vrqoe.models.coefficients import load_shipped_coefficients

GOOD = {"video": stream(8000, 1920, 1080)}
BEST = {"video": stream(60_000, 3840, 2160, codec="av1", fps=60), "display": "uhdtv"}
REMOTE = {"bitrate_kbps": 100_000, "width": 3664, "height": 1920, "fps": 90, "latency_ms": 55}
STALLED = {"state": "stalled"}


def last(*samples):
    return score(samples)[-1]


def cloud(fps=30, codec=None, **gof):
    return {"fps": fps, "codec": codec, "stall_s": 0, "gofs": [{"frames": fps, **gof}]}


@pytest.mark.parametrize(("kbps", "mos"), [(300, 2.2), (20, 1.2)])
def test_starved_full_hd_is_poor(kbps, mos):
    assert last({"video": stream(kbps, 1920, 1080)}).mos == approx(mos, abs=0.25)


@pytest.mark.parametrize("picture", [GOOD, SPHERE, HIGH_LOW, {"remote": REMOTE}, cloud(qp=25)])
def test_a_wait_that_nobody_notices_costs_next_to_nothing(picture):
    steady = last(picture).mos
    started = score([{"state": "starting", "duration_s": 0.1}] + [picture] * 60)[1:]
    stalled = score([picture] * 30 + [STALLED | {"duration_s": 0.05}] + [picture] * 30)
    assert steady - 0.05 <= min(e.mos for e in (*started, *stalled)) < steady


@pytest.mark.parametrize("picture", [GOOD, SPHERE, BEST])
def test_frozen_for_thirty_seconds_is_poor(picture):
    assert last(*[picture] * 60, *[STALLED] * 30).mos < 2.4


@pytest.mark.parametrize("quality", [{"pcpsnr": 125}, {"qp": 22}, {"points": 800_000}])
def test_a_point_cloud_at_one_frame_a_second_is_far_worse(quality):
    smooth, slides = last(cloud(30, **quality)), last(cloud(1, **quality))
    assert smooth.mos - slides.mos > 1.2
    assert slides.loss.frame_rate == approx(smooth.mos - slides.mos)


@pytest.mark.parametrize(
    ("gof", "codec", "scored"),
    [
        ({"qp": 32}, "V-PCC", True),
        ({"bytes": 1e6}, "vpcc", True),
        ({"points": 3e5}, "gpcc", True),
        ({"points": 3e5}, "raw", True),
        ({"bytes": 1e6}, None, False),
        ({"bytes": 1e6, "points": 8e5}, "draco", False),
    ],
)
def test_a_cloud_is_scored_from_the_metadata_that_predicts_ratings(gof, codec, scored):
    estimate = last(cloud(codec=codec, **gof))
    assert (estimate.model, "quality_unknown" in estimate.flags) == (
        "cloud_metadata" if scored else None,
        not scored,
    )


@pytest.mark.parametrize(
    ("stereo", "size"), [("top_bottom", (3840, 3840)), ("side_by_side", (7680, 1920))]
)
def test_packed_stereo_is_one_eyes_pixels_at_half_the_bitrate(stereo, size):
    packed = SPHERE | {"stereo": stereo, "video": stream(40_000, *size)}
    assert last(packed).scores == approx(last(SPHERE).scores)
    assert last(packed, {}).mos == approx(last(SPHERE).mos)


@pytest.mark.parametrize(
    ("figure", "good", "bad"),
    [("vmaf_upscaled", 95, 30), ("qp", 20, 45), ("psnr_upscaled", 46, 28)],
)
def test_a_measured_figure_sharpens_the_score_and_narrows_its_band(figure, good, bad):
    plain, better, worse = (
        last({"video": stream(1500, 1920, 1080, **{figure: value})}) for value in (None, good, bad)
    )
    assert worse.mos + 0.2 < plain.mos < better.mos - 0.2
    assert max(better.mos_error, worse.mos_error) < plain.mos_error


def test_no_bitrate_redeems_a_picture_that_vmaf_calls_ruined():
    # The coding term is at most 2.5 + ln(5/105), which is odds of 1.7 against.
    assert last({"video": stream(50_000, 3840, 2160, vmaf_upscaled=0)}).mos < 1 + 4 / 2.7


def test_a_decoder_that_keeps_up_is_not_blamed_for_a_freeze():
    frozen = {"stall_s": 0.6, "duration_s": 1.6}
    quick, slow = (
        last(cloud(qp=25, download_s=0.2, decode_s=decode_s) | frozen) for decode_s in (0.3, 1.4)
    )
    assert quick.loss.decoding == 0 < quick.loss.stalling
    assert slow.loss.decoding == approx(7 * slow.loss.stalling)


@pytest.mark.parametrize(("frames", "fps", "warnings"), [(1, None, 1), (1, 1, 0), (30, None, 0)])
def test_a_slow_cloud_is_not_taken_as_smooth_in_silence(frames, fps, warnings, caplog):
    score([cloud(frames, qp=25) | {"fps": fps}] * 3)
    assert caplog.text.count("Give `fps`") == warnings


def test_a_rungs_figures_are_lent_only_to_a_stream_like_it(tmp_path):
    rungs = [
        stream(4000, 1920, 1080, codec="avc1.640028", qp=22),
        stream(3000, 1920, 1080, codec="hvc1", vmaf_upscaled=60),
    ]
    (tmp_path / "titles.json").write_text(json.dumps({"contents": {"*": {"ladder": rungs}}}))
    for kbps, codec, lent in [
        (3000, "h264", {"qp": 22}),
        (4000, "hevc", {"vmaf_upscaled": 60}),
        (4000, "vp9", {}),
        (300, "h264", {}),
    ]:
        video = stream(kbps, 1920, 1080, codec=codec)
        (known,) = score([{"video": video}], scoring={"catalogue": str(tmp_path / "titles.json")})
        assert known.mos == last({"video": video | lent}).mos


@pytest.mark.parametrize("codec", ["vp9", "av1"])
def test_a_quantiser_on_another_scale_is_not_taken_for_a_qp(codec):
    assert last({"video": stream(1500, 1920, 1080, codec=codec, qp=50)}).mos == approx(
        last({"video": stream(1500, 1920, 1080, codec=codec)}).mos
    )


def test_tiles_blend_the_scores_of_their_streams():
    high, low = stream(9000, 3840, 1920), stream(500, 1280, 640)
    sharp, blurred = (last({"format": "360", "video": video}).mos for video in (high, low))
    halves = [
        stream(video["bitrate_kbps"] / 2, video["width"] // 2, video["height"], visible=seen)
        for video, seen in ((high, 0.75), (low, 0.25))
    ]
    grid = last({"tiles": halves})
    assert (grid.mos, grid.loss.viewport) == approx(
        (0.75 * sharp + 0.25 * blurred, 0.25 * (sharp - blurred))
    )
    weight = load_shipped_coefficients("tile").sets["default"].values["wc"]
    whole = {"high": high, "low": low, "sphere": {"width": 3840, "height": 1920}}
    assert last(whole).mos == approx(weight * sharp + (1 - weight) * blurred)


def test_remote_rendering_is_judged_by_its_own_model_under_either_headline():
    starved = {"remote": REMOTE | {"bitrate_kbps": 2000, "fps": 12}}
    assert last({"remote": REMOTE}).mos > 4.5
    assert last(starved).mos == score_by_papers([starved])[0].mos < 1.5
    assert last({"format": "remote", "video": stream(2000, 3664, 1920, fps=12)}).mos < 1.5


def test_latency_is_a_cause_of_remote_rendering_alone():
    late = last({"remote": REMOTE | {"latency_ms": 300, "network_ms": 240}})
    assert (late.latency_ms, late.stages_ms) == (300, {"network": 240})
    assert late.loss.latency == approx(last({"remote": REMOTE}).mos - late.mos)
    assert "latency" not in msgspec.to_builtins(last(SPHERE).loss)


def test_smoothness_alone_gives_an_upper_bound():
    smooth = last({"remote": {"fps": 90, "refresh_hz": 90}})
    assert "picture_assumed" in smooth.flags
    assert smooth.mos >= last({"remote": REMOTE}).mos


def test_a_frozen_second_does_not_blame_the_frame_rate():
    frozen = last({"remote": REMOTE}, STALLED | {"remote": {"fps": 0}})
    assert frozen.video_mos == last({"remote": REMOTE}).video_mos


def test_the_papers_keep_their_scores_beside_the_headline():
    unified, papers = last(HIGH_LOW), score_by_papers([HIGH_LOW])[0]
    assert unified.scores == papers.scores | {"unified": unified.video_mos}
    assert (unified.model, papers.model, papers.mos_error) == ("unified", "tile_a", None)


def test_a_base_model_of_ones_own_implies_the_papers_headline(tmp_path):
    (tmp_path / "y.json").write_bytes(load_shipped_coefficients("y_sphere").to_json())
    own = {"coefficients": [str(tmp_path / "y.json")]}
    settings = [{"base": "p1203"}, own, own | {"headline": "unified"}]
    assert [score([SPHERE], scoring=s)[0].model for s in settings] == ["p1203", "y", "unified"]


@pytest.mark.parametrize(
    ("fields", "warnings"),
    [
        ({"video": stream(9000, 3840, 1920)}, 1),
        ({"video": stream(9000, 3840, 3840), "stereo": "top_bottom"}, 1),
        (GOOD | {"display": "quest3"}, 1),
        ({"video": stream(9000, 3840, 1920), "format": "flat"}, 0),
        (GOOD, 0),
    ],
)
def test_what_may_be_a_sphere_is_not_taken_as_flat_in_silence(fields, warnings, caplog):
    score([fields] * 3)
    assert caplog.text.count("is scored as flat") == warnings


def test_a_summary_has_the_content_the_labels_and_the_mean_losses():
    scoring, summaries = scorer(), []
    scoring.on_summary.append(summaries.append)
    first = SPHERE | {"content": "reef", "labels": {"room": "2"}, "duration_s": 3}
    estimates = [scoring.score(sample(s)) for s in (first, {"state": "paused"}, STALLED)]
    scoring.close()
    (summary,) = summaries
    assert (summary.content, summary.labels) == ("reef", {"room": "2"})
    assert summary.mean_loss.stalling == approx(estimates[2].loss.stalling / 4)
    assert summary.mean_loss.coding == approx(estimates[0].loss.coding)


def playback(seed):
    """Stretches of one picture or one freeze, each with its length."""
    rng = random.Random(seed)
    yield {"state": "starting"}, rng.uniform(0, 4)
    for _ in range(12):
        width = rng.choice([1280, 1920, 3840])
        video = stream(rng.uniform(300, 20_000), width, width // 2)
        yield {"format": "360", "video": video}, rng.uniform(0.5, 30)
        if rng.random() < 0.4:
            yield STALLED, rng.uniform(0.05, 8)


@pytest.mark.parametrize("seed", range(8))
def test_cutting_a_playback_into_shorter_samples_changes_nothing_that_matters(seed):
    def ends(pieces):
        samples = [
            fields | {"duration_s": length_s / pieces}
            for fields, length_s in playback(seed)
            for _ in range(pieces)
        ]
        estimates = score(samples)[2 * pieces - 1 :: pieces]
        assert all(sum(astuple(e.loss)) == approx(5 - e.mos) for e in estimates)
        return [figure for e in estimates for figure in (e.mos, e.session_mos)]

    assert ends(1) == approx(ends(7), abs=0.002)


@pytest.mark.parametrize("after_s", [0, 1, 20])
def test_the_scores_fall_without_a_jump_as_a_stall_grows_from_nothing(after_s):
    scoring, scores = scorer(), []
    for step in range(400):
        stall = STALLED | {"duration_s": step / 100}
        for fields in (GOOD | {"duration_s": 40}, stall, {"duration_s": after_s}):
            estimate = scoring.score(sample(fields | {"player": str(step)}))
        scores.append((estimate.mos, estimate.session_mos))
    for shorter, longer in itertools.pairwise(scores):
        assert all(-1e-9 < one - other < 0.02 for one, other in zip(shorter, longer, strict=True))
    for shorter, longer in itertools.pairwise(scores[26:]):  # a stall is counted from 0.25 s
        assert all(one > other for one, other in zip(shorter, longer, strict=True))


def test_a_gap_that_the_sender_flags_lasts_for_the_window():
    estimates = score([GOOD | {"flags": ["gap"]}] + [GOOD] * 60)
    assert ["gap" in estimate.flags for estimate in estimates] == [True] * 60 + [False]
