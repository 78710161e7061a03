"""What must hold for any input. The seeds are fixed."""

import copy
import gc
import itertools
import math
import os
import random
import sys
import types

import jsonschema
import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import from_scratch, scoring, strategies
from tests.support.processes import vrqoe
from vrqoe.agent.estimate import Estimate
from vrqoe.collectors.errors import SampleError

P1203_DIP = 0.004  # M(R) dips by 0.003 at the bottom of its scale, and O.34 stretches that
BRIEF_STALL_DIP = 0.03  # in a session's first seconds, a hitch can cost more than a brief stall
_sessions = itertools.count()


def playback_with(headline, base):
    """Return a function that scores samples as a new session of one long-lived scorer."""
    scorer = scoring.scorer(scoring={"headline": headline, "base": base, "engine": "numba"})

    def play(samples):
        name, estimates = {"session": str(next(_sessions))}, []
        for fields in samples:
            try:
                estimates.append(scorer.score(scoring.sample(fields | name)))
            except SampleError as error:
                if error.reason != "repeat":  # a second `ended`
                    raise
        scorer.close()
        return estimates

    return play


@pytest.fixture(scope="module")
def headlines():
    """Each example goes to every headline, since making it takes longer than scoring it."""
    choices = [("unified", "y"), ("papers", "y"), ("papers", "p1203")]
    return [playback_with(headline, base) for headline, base in choices]


@settings(max_examples=400)
@given(samples=st.lists(strategies.samples, min_size=1, max_size=8))
def test_scores_are_finite_and_in_range_and_losses_sum(headlines, samples):
    for estimate in (estimate for play in headlines for estimate in play(samples)):
        # Decoding checks every range; NaN and infinity would come back as null.
        assert msgspec.json.decode(msgspec.json.encode(estimate), type=Estimate) == estimate
        for name, score in estimate.scores.items():
            lowest, highest = {"qstar": (0, 1), "perceive": (-math.inf, math.inf)}.get(name, (1, 5))
            assert lowest <= score <= highest
        if estimate.mos is not None:
            assert sum(msgspec.structs.astuple(estimate.loss)) == pytest.approx(
                5 - estimate.mos, abs=1e-9
            )


@settings(max_examples=300)
@given(
    picture=strategies.videos | strategies.high_lows | strategies.grids,
    factor=st.floats(1, 100),
    pick=st.integers(0, 9),
)
def test_more_bitrate_never_lowers_a_steady_score(headlines, picture, factor, pick):
    better = copy.deepcopy(picture)
    parts = better.get("tiles") or [better[k] for k in ("video", "high", "low") if k in better]
    part = parts[pick % len(parts)]
    part["bitrate_kbps"] = min(part["bitrate_kbps"] * factor, 1e8)
    for play in headlines:
        before, after = play([picture] * 3)[-1], play([better] * 3)[-1]
        slack = 1e-12 if before.model in ("y", "unified") else P1203_DIP
        assert after.mos >= before.mos - slack


@given(picture=strategies.high_lows, delays=st.tuples(strategies.seconds, strategies.seconds))
def test_a_shorter_delay_never_lowers_the_score_while_the_sharp_tile_is_better(
    headlines, picture, delays
):
    for play in headlines:
        short, long = (play([picture | {"delay_s": delay}])[-1].mos for delay in sorted(delays))
        background = play([{"format": "360", "video": picture["low"]}])[-1].mos
        assert long < background or short >= long - 1e-12


def without_frame_gaps(cloud):
    """A gap that follows a stall is taken to be that stall, so the two are not independent."""
    return cloud | {"gofs": [gof | {"frame_gaps_ms": None} for gof in cloud["gofs"]]}


@given(
    picture=strategies.videos
    | strategies.high_lows
    | strategies.grids
    | strategies.clouds.map(without_frame_gaps),
    lengths=st.tuples(strategies.seconds, strategies.seconds),
    after=st.integers(0, 20),
)
def test_a_shorter_stall_never_lowers_the_score(headlines, picture, lengths, after):
    stalls = [{"state": "stalled", "duration_s": length} for length in sorted(lengths)]
    for play in headlines:
        short, long = (play([picture] * 3 + [one] + [picture] * after)[-1] for one in stalls)
        may_freeze = max(lengths) > 0.25 or "gofs" in picture  # a late GoF freezes by itself
        is_brief = may_freeze and min(lengths) < 1 and short.mos_error is not None
        slack = BRIEF_STALL_DIP if is_brief else 1e-12
        assert short.mos == long.mos or short.mos >= long.mos - slack


@given(picture=strategies.high_lows | strategies.grids, count=st.integers(1, 70))
def test_a_steady_sphere_scores_what_its_picture_does(headlines, picture, count):
    for play in headlines:
        last = play([picture] * count)[-1]
        assert last.mos == pytest.approx(last.video_mos, abs=1e-12)


def bytes_held_by(root):
    """The size of every object that `root` refers to, directly or not."""
    sizes, waiting = {}, [root]
    while waiting:
        held = waiting.pop()
        if id(held) not in sizes and not isinstance(held, (type, types.ModuleType)):
            sizes[id(held)] = sys.getsizeof(held)
            if isinstance(held, msgspec.Struct):
                waiting += msgspec.structs.astuple(held)
            elif isinstance(held, types.MethodType) or not callable(held):
                waiting += gc.get_referents(held)
    return sum(sizes.values())


@pytest.mark.parametrize("headline", ["unified", "papers"])
def test_a_sessions_state_does_not_grow(headline):
    scorer = scoring.scorer(scoring={"headline": headline, "window_s": 5})
    tiles = [scoring.stream(300 * zone, 960, 960, zone=zone) for zone in (1, 2, 3)]
    cloud = [{"frames": 30, "download_s": 1.2, "decode_s": 0.1, "qp": 30}]
    pictures = [scoring.FLAT, {"tiles": tiles}, {"gofs": cloud}, {"remote": {"fps": 60}}]

    def bytes_held_after(numbers):
        for number in numbers:  # each sample has a stall, and follows a lost one
            fields = pictures[number // 10 % 4] | {"seq": 2 * number, "stall_s": 0.3}
            scorer.score(scoring.sample(fields))
        return bytes_held_by(scorer)

    # The first stretch fills every window, that of the rule `stutter` included.
    early, late = bytes_held_after(range(160)), bytes_held_after(range(160, 560))
    assert early > 10_000
    assert late - early < 400 * 4  # less than half a pointer for each sample


def random_session(seed, flat):
    """Durations are multiples of 1/8 s, so that the recomputation can be exact."""
    rng = random.Random(seed)
    yield {"state": "starting", "duration_s": rng.choice([0, 0.5, 3])}
    kbps, restless = 2000, rng.choice([0.05, 0.3, 0.9])
    for index in range(300):
        if rng.random() < restless:
            kbps = rng.choice([150, 400, 2000, 9000])
        height = 360 if kbps < 500 else 720 if kbps < 5000 else 1080
        fields = {
            "format": "flat" if flat else "360",
            "video": scoring.stream(kbps, 2 * height, height),
        }
        fields["duration_s"] = rng.choice(
            [0.125, 0.375, 1, 1, 1, 1, 2.5, 70 if seed % 5 == 0 else 1]
        )
        if index and rng.random() < 0.1:
            fields["state"] = rng.choice(["playing", "stalled", "stalled", "paused"])
            fields["stall_s"] = min(rng.choice([0.125, 1, 2.5]), fields["duration_s"])
        yield fields


@pytest.mark.parametrize(
    ("seed", "window_s"), list(enumerate([60, 60, 60, 60, 10, 60, 1, 200, 31, 60]))
)
@pytest.mark.parametrize("flat", [True, False], ids=["flat", "sphere"])
def test_the_incremental_score_equals_recomputation_from_scratch(seed, window_s, flat):
    samples = list(random_session(seed, flat))
    estimates = scoring.score_by_papers(samples, scoring={"window_s": window_s, "engine": "numba"})
    eighths, stalls = [], {}
    for fields, estimate in zip(samples[1:], estimates[1:], strict=True):
        state, stall_s = fields.get("state", "playing"), fields.get("stall_s", 0)
        if state != "paused":
            media = [estimate.video_mos] * round(8 * (fields["duration_s"] - stall_s))
            at = (len(eighths) + len(media) * (state == "stalled")) / 8
            stalls[at] = stalls.get(at, 0) + stall_s
            eighths += media

        end = math.ceil(len(eighths) / 8)
        first = max(end - window_s, 0)
        pictures = [eighths[8 * t : 8 * t + 8] for t in range(first, end)]
        quality = [[from_scratch.o34(5, v) if flat else v for v in second] for second in pictures]
        frozen = [(0, samples[0]["duration_s"]), *stalls.items()]
        expected = from_scratch.parametric(
            [sum(second) / len(second) for second in pictures],
            [sum(second) / len(second) for second in quality],
            [(at - first, length) for at, length in frozen if length and at >= first],
        )
        assert estimate.mos == pytest.approx(
            0.02833052 + 0.98117059 * expected if flat else expected, abs=1e-9
        )
    assert estimates[-1].stall_count == sum(length > 0 for length in stalls.values())


def test_plain_python_gives_what_the_compiled_kernels_do(tmp_path):
    grid = [scoring.stream(300 * zone, 960, 960, zone=zone, qp=30) for zone in (1, 2, 3)]
    cloud = [{"frames": 30, "download_s": 0.5, "decode_s": 0.7, "pcpsnr": 110, "level": 2}]
    samples = [*itertools.islice(random_session(1, True), 80), scoring.HIGH_LOW, {"tiles": grid}]
    samples += [{"video": scoring.stream(900, 1280, 720, vmaf=80)}, {"gofs": cloud}]
    log = tmp_path / "log.jsonl"
    log.write_bytes(msgspec.json.Encoder().encode_lines(samples))
    command = "score", log, "--output", "jsonl", "--engine", "numba"
    compiled, plain = (
        vrqoe(*command, env=os.environ | {"NUMBA_DISABLE_JIT": off}).stdout.splitlines()
        for off in "01"
    )
    assert len(compiled) == len(samples)
    schema = msgspec.json.decode(vrqoe("schema", "estimate").stdout)
    for one, other in zip(
        map(msgspec.json.decode, compiled), map(msgspec.json.decode, plain), strict=True
    ):
        jsonschema.validate(one, schema)
        for part in ("mos", "loss", "scores"):
            assert one[part] == pytest.approx(other[part], abs=1e-9)
