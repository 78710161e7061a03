"""A cause is what could have been better."""

import pytest
from pytest import approx

from tests.support.scoring import FLAT, sample, score, score_by_papers, scorer, stream
from vrqoe.models.outputs import Loss, avoidable_losses, perfect_picture_loss, session_losses

BEST = {"video": stream(1e6, 7680, 4320, codec="av1", fps=60), "display": "uhdtv"}
STALLED = {"state": "stalled"}


def main_session_loss(samples):
    scoring, summaries = scorer(), []
    scoring.on_summary.append(summaries.append)
    for fields in samples:
        scoring.score(sample(fields))
    scoring.close()
    (summary,) = summaries
    losses = session_losses(summary.mean_loss, summary.session_mos, summary.model)
    return max(losses, key=losses.get)


def test_a_perfect_picture_could_gain_nothing_from_coding():
    (estimate,) = score([BEST])
    assert estimate.loss.coding == approx(perfect_picture_loss("unified"), abs=0.01)
    assert avoidable_losses(estimate.loss, estimate.model)["coding"] < 0.01


def test_freezes_weigh_what_they_cost_the_session_by_hand():
    mean_loss = Loss(0.5, 0, 0, 0, 0, 0.15, 0.05, 0)  # the mean MOS is 4.3
    losses = session_losses(mean_loss, 3.7, "remote")
    assert (losses["coding"], losses["stalling"], losses["decoding"]) == approx((0.5, 0.6, 0.2))
    assert session_losses(mean_loss, 4.4, "remote")["stalling"] == 0.15


@pytest.mark.parametrize("quality", [{"qp": 27}, {"pcpsnr": 110}])
def test_a_cloud_that_its_decoder_freezes_loses_most_to_decoding(quality):
    slow = {"fps": 30, "gofs": [{"frames": 30, "download_s": 0.1, "decode_s": 1.4, **quality}]}
    assert main_session_loss([slow] * 60) == "decoding"


def test_a_session_with_a_stall_each_half_minute_loses_most_to_stalling():
    good = {"video": stream(5000, 1920, 1080), "duration_s": 30}
    assert main_session_loss([good, STALLED | {"duration_s": 2}] * 10) == "stalling"


def test_one_stall_does_not_hide_a_starved_picture():
    starved = {"video": stream(400, 1920, 1080), "duration_s": 60}
    assert main_session_loss([starved, STALLED, starved]) == "coding"


@pytest.mark.parametrize(
    ("buffers_s", "cause"),
    [
        ([20, 20, 20], "decoding"),
        ([20, 20, None], "decoding"),
        ([1, 0, 4], "stalling"),  # it refills before playback resumes
        ([0.5, 4, 4], "stalling"),  # a segment came during the first frozen second
        ([20, 0, 0], "stalling"),
        ([None, None, None], "stalling"),
    ],
)
def test_a_freeze_with_a_full_buffer_is_no_wait_for_data(buffers_s, cause):
    states = ["playing", "stalled", "stalled"]
    samples = [FLAT | {"state": s, "buffer_s": b} for s, b in zip(states, buffers_s, strict=True)]
    scoring, results = scorer(), []
    scoring.on_scored.append(results.append)
    for fields in samples:
        estimate = scoring.score(sample(fields))
    assert results[-1].freeze_cause == cause
    assert getattr(estimate.loss, cause) == approx(estimate.video_mos - estimate.mos)
    assert score_by_papers(samples)[-1].loss.decoding == 0


@pytest.mark.parametrize("score_with", [score, score_by_papers])
def test_looking_away_from_every_sharp_tile_loses_to_the_viewport(score_with):
    def looking_at(level):
        tiles = [stream(15_000, 3840, 3840), stream(300, 640, 640)]
        tiles[level]["visible"] = 1
        return score_with([{"tiles": tiles}])[0]

    sharp, away = looking_at(0), looking_at(1)
    assert away.loss.viewport == approx(sharp.mos - away.mos)
    assert away.loss.coding == approx(sharp.loss.coding)


@pytest.mark.parametrize(("loss_ratio", "flagged"), [(None, False), (0.001, False), (0.01, True)])
def test_packet_loss_is_beyond_the_remote_models_ratings(loss_ratio, flagged):
    (estimate,) = score([{"remote": {"fps": 72}, "network": {"loss_ratio": loss_ratio}}])
    assert ("extrapolated" in estimate.flags) == flagged


def test_the_games_own_time_is_no_latency():
    (estimate,) = score([{"remote": {"fps": 72, "render_ms": 9}}])
    assert (estimate.latency_ms, estimate.stages_ms) == (None, {"render": 9})
