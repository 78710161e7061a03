import itertools
import math
import random

import numpy as np
import pytest

from vrqoe.models.coefficients import Coefficients, load_shipped_coefficients
from vrqoe.models.coefficients.displays import PRESETS
from vrqoe.models.equations import multiscreen
from vrqoe.models.planning import ladder, ladder_search

SPANS = {"psnr": (28, 45), "ssim": (0.8, 1), "vif": (0.3, 1), "vmaf": (40, 100)}


def test_averages_by_hand():
    problem = ladder.LadderProblem(
        bitrates_kbps=np.array([1000, 3000]),
        quality=np.array([[2, 4], [3, 4]]),
        reach=np.array([[1, 0.75], [0.9, 0.4]]),
        ceilings=np.array([5, 4]),
        shares=np.array([0.25, 0.75]),
        limits_kbps=np.full(2, math.inf),
    )
    served = ladder.evaluate_ladder(problem, [0, 1])
    assert served.mos == pytest.approx([0.25 * 2 + 0.75 * 4, 0.1 * 1 + 0.5 * 3 + 0.4 * 4])
    assert served.average_kbps == pytest.approx([2500, 1800])
    assert served.gaps == pytest.approx([0.3, 0.2])
    assert served.mean_mos == pytest.approx(0.25 * 3.5 + 0.75 * 3.2)


def test_bandwidth_is_log_normal_or_steady():
    c = Coefficients().for_model(multiscreen.Coefficients, "wr_psnr")
    devices = [
        ladder.AudienceDevice(PRESETS["hdtv"], 1, 2000, spread) for spread in (math.log(2), 0)
    ]
    reach = ladder.build_ladder_problem(
        c, "psnr", [(kbps, 1280, 38) for kbps in (1000, 2000, 4000)], devices
    ).reach
    assert reach == pytest.approx(np.array([[0.8413, 0.5, 0.1587], [1, 1, 0]]), abs=1e-4)


def random_problem(model, seed):
    chance, metric = random.Random(f"{model}{seed}"), model.split("_")[-1]
    streams = sorted(
        (100 * round(2 ** chance.uniform(1, 8)), width, chance.uniform(*SPANS[metric]))
        for width in chance.choices([640, 1280, 1920, 3840], k=12)
    )
    devices = [
        ladder.AudienceDevice(
            screen,
            chance.uniform(0, 5),
            chance.uniform(1500, 15000),
            chance.choice([0, 0.3, 0.9]),
            chance.choice([math.inf, streams[0][0] + chance.uniform(0, 5000)]),
        )
        for screen in chance.sample(list(PRESETS.values()), 1 + seed)
    ]
    return ladder.build_ladder_problem(
        Coefficients().for_model(multiscreen.Coefficients, model), metric, streams, devices
    )


def brute_force(problem, max_rungs):
    sizes, streams = range(1, max_rungs + 1), range(len(problem.bitrates_kbps))
    ladders = (rungs for size in sizes for rungs in itertools.combinations(streams, size))
    outcomes = (ladder.evaluate_ladder(problem, rungs) for rungs in ladders)
    fitting = [each for each in outcomes if (each.average_kbps <= problem.limits_kbps).all()]
    return max(each.mean_mos for each in fitting), min(each.gaps.max() for each in fitting)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", load_shipped_coefficients("multiscreen").sets)
def test_both_objectives_agree_with_brute_force(model, seed):
    problem = random_problem(model, seed)
    choices = [ladder_search.best_ladder(problem, 4, goal) for goal in ("mean", "worst_gap")]
    by_mean, by_gap = (ladder.evaluate_ladder(problem, choice.ladder) for choice in choices)
    best_mean, least_gap = brute_force(problem, 4)
    assert by_mean.mean_mos == pytest.approx(best_mean, abs=1e-9)
    assert by_gap.gaps.max() == pytest.approx(least_gap, abs=4e-6)
    for choice, served in zip(choices, (by_mean, by_gap), strict=True):
        assert len(choice.ladder) <= 4
        assert choice.shortfall == 0
        assert (served.average_kbps <= problem.limits_kbps + 1e-6).all()


def test_a_search_cut_short_bounds_what_it_missed(monkeypatch):
    monkeypatch.setattr(ladder_search, "MAX_VISITS", 1)
    misses = []
    for seed in range(4):
        problem = random_problem("wr_vmaf", seed)
        choice = ladder_search.best_ladder(problem, 3, "mean")
        misses.append(
            brute_force(problem, 3)[0] - ladder.evaluate_ladder(problem, choice.ladder).mean_mos
        )
        assert misses[-1] <= choice.shortfall + 1e-9
    assert max(misses) > 1e-6
