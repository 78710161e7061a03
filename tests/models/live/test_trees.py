import copy
import json
import math
from typing import get_type_hints

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.scoring import score
from vrqoe.models.equations import perceive
from vrqoe.models.errors import ModelError
from vrqoe.models.live import trees
from vrqoe.models.live.state import PlayoutMeasures

PAPER = perceive.Coefficients(4.3, 1.0, 4.3, 0.7, 0.3, 0.0)


def leaf(value):
    return {"value": value, "playbacks": 1}


def question(name, threshold, at_most, above):
    return leaf(0) | {"input": name, "threshold": threshold, "at_most": at_most, "above": above}


FILE = {
    "version": 1,
    "model": "perceive_trees",
    "origin": "fitted",
    "media_s": 100,
    "switch_mbps": 2,
    "ranges": {"delay_ms": [1, 100], "throughput_kbps": [1000, 50000]},
    "trees": {
        "zone1_mbps": [question("delay_ms", 20, 1, 2), leaf(6), leaf(1.8)],
        "zone2_mbps": [leaf(2.7)],
        "zone1_switches": [leaf(10)],
        "zone2_switches": [leaf(4)],
        "stall_s": [
            question("delay_ms", 20, 1, 2),
            question("throughput_kbps", 5000, 3, 4),
            leaf(80),
            leaf(20),
            leaf(0),
        ],
        "startup_s": [leaf(2)],
    },
}


def predictor(document=FILE, weights=PAPER):
    return trees.PlayoutPredictor(
        trees.parse_perceive_trees(json.dumps(document), "t.json"), weights
    )


def test_measures_are_in_the_order_of_the_live_path():
    assert tuple(get_type_hints(PlayoutMeasures)) == trees.MEASURES


def test_both_stages_by_hand():
    measures, index, extrapolated = predictor().predict(20, None, 5000, 32, 50)
    assert measures == pytest.approx((6, 2.7, math.nan, 5, 2, math.nan, 10, 2), nan_ok=True)
    centre = 6 * 50 - 4.3 * 10 - 5 * 2 - 4.3 * 2
    border = 8 * 2.7 * 50 - 4.3 * 10 - 8 * 2 * 2 - 4.3 * 2
    assert index == pytest.approx((0.7 * centre + 0.3 * border) / 50)
    assert not extrapolated


def test_startup_can_leave_the_window():
    predict = predictor().predict
    measures, index, _ = predict(20, None, 5000, 32, 50, with_startup=False)
    assert measures[-1] == 0
    assert index - predict(20, None, 5000, 32, 50)[1] == pytest.approx(4.3 * 2 / 50)


def test_a_missing_input_matters_only_where_it_is_asked_for():
    predict = predictor().predict
    assert predict(50, None, None, None, 100)[0][6] == 80
    measures, index, _ = predict(10, None, None, None, 100)
    assert measures[0] == 6
    assert math.isnan(measures[6])
    assert math.isnan(index)


def test_the_outer_zone_counts_when_it_is_given_weight():
    weights = perceive.Coefficients(0, 0, 0, 1e-12, 0, 1)
    document = copy.deepcopy(FILE)
    document["trees"] |= {"zone3_mbps": [leaf(2)], "zone3_switches": [leaf(0)]}
    predict = predictor(document, weights).predict
    assert predict(50, None, None, 32, 60)[1] == pytest.approx(23 * 2)
    assert math.isnan(predict(50, None, None, None, 60)[1])


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [((100, 0.9, 1000, 999), False), ((101, 0, 1000, 32), True), ((5, 0, 999, 32), True)],
)
def test_extrapolation_is_judged_on_the_inputs_that_were_trained(inputs, expected):
    assert predictor().predict(*inputs, 60)[2] is expected


def test_the_index_is_the_live_score_of_the_same_playback():
    def grid(centre_mbps):
        zones = [1] + [2] * 8 + [3] * 23
        rates = {1: (centre_mbps, int(centre_mbps * 100)), 2: (2.7, 300), 3: (1.8, 200)}
        return [
            {
                "bitrate_kbps": rates[z][0] * 1000 / 32,
                "width": rates[z][1],
                "height": 100,
                "zone": z,
            }
            for z in zones
        ]

    samples = [{"state": "starting", "duration_s": 2}, *[{"tiles": grid(4)}] * 10]
    samples += [{"state": "stalled", "duration_s": 3}, *[{"tiles": grid(6)}] * 10]
    observed = dict(zip(trees.MEASURES, (5, 2.7, 1.8, 1, 0, 0, 3, 2), strict=True))
    document = FILE | {"media_s": 20, "trees": {m: [leaf(v)] for m, v in observed.items()}}
    index = predictor(document).predict(None, None, None, 32, 20)[1]
    assert index == pytest.approx(score(samples)[-1].scores["perceive"])


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ([], "must have a root"),
        ([question("delay_ms", 1, 0, 1), leaf(1)], "leads to 0"),
        ([question("delay_ms", 1, 1, 2), question("delay_ms", 1, 0, 2), leaf(1)], "leads to 0"),
        ([question("delay_ms", 1, 1, 3), leaf(1), leaf(1)], "leads to 3"),
        ([question("delay_ms", 1, -1, 1), leaf(1)], "leads to -1"),
        ([question("delay_ms", 1, 1, 1), leaf(1)], "one way to each"),
        ([leaf(1), leaf(2)], "one way to each"),
        ([leaf(1) | {"input": "delay_ms"}], "needs all of"),
        ([question("jitter", 1, 1, 2), leaf(1), leaf(1)], "jitter"),
        ([question("tiles", 1, 1, 2), leaf(1), leaf(1)], "not in `ranges`"),
        ([leaf(-1)], ">= 0"),
        ([leaf("nan")], "value"),
    ],
)
def test_a_malformed_tree_is_refused(nodes, message):
    with pytest.raises(ModelError, match=f"t.json: .*{message}"):
        predictor(FILE | {"trees": {"stall_s": nodes}})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(FILE | {"version": 2}), "reads version 1"),
        (json.dumps(FILE | {"model": "perceive"}), "vrqoe fit perceive"),
        (json.dumps(FILE | {"media_s": 0}), "media_s"),
        (json.dumps(FILE | {"trees": {}}), "empty"),
        (json.dumps(FILE | {"ranges": {"delay_ms": [9, 1]}}), "lowest value first"),
        (json.dumps(FILE)[:-9], "truncated"),
        ("[]", "object"),
    ],
)
def test_another_kind_of_file_is_refused(text, message):
    with pytest.raises(ModelError, match=message):
        trees.parse_perceive_trees(text, "t.json")


def test_a_file_survives_being_written():
    file = trees.parse_perceive_trees(json.dumps(FILE | {"credit": '{\n  "value": a b}'}), "t.json")
    assert trees.parse_perceive_trees(file.to_json().decode(), "again") == file


def test_the_shipped_trees_are_simulated_and_resemble_section_5_3():
    file = trees.load_shipped_trees()
    assert (file.origin, tuple(file.trees)) == ("simulated", trees.MEASURES)
    for measure in ("zone1_mbps", "zone2_mbps", "zone3_mbps", "stall_s", "startup_s"):
        assert file.trees[measure][0].input == "delay_ms"
    predict = trees.PlayoutPredictor(file, PAPER).predict
    good, bad = predict(5, None, 30_000, 48, 200)[0], predict(30, None, 60_000, 48, 200)[0]
    assert min(good[:3]) > 5.5
    assert good[6] < 5
    assert bad[0] < 3.9
    # 48 requests of 30 ms and 1.8 Mbit at 60 Mbit/s take 1.47 s for each second.
    assert bad[6] == pytest.approx(0.47 * 200, rel=0.3)


SHIPPED = trees.PlayoutPredictor(trees.load_shipped_trees(), PAPER)


@given(st.floats(0, 200), st.floats(0, 1e5), st.integers(1, 100))
def test_the_kernel_finds_the_leaf_that_the_file_describes(delay_ms, kbps, tiles):
    inputs = {"delay_ms": delay_ms, "throughput_kbps": kbps, "tiles": tiles}
    expected = []
    for nodes in trees.load_shipped_trees().trees.values():
        node = nodes[0]
        while node.input:
            node = nodes[node.at_most if inputs[node.input] <= node.threshold else node.above]
        expected.append(node.value)
    measures, index, _ = SHIPPED.predict(delay_ms, None, kbps, tiles, 200)
    assert list(measures) == expected
    assert math.isfinite(index)


def test_a_prediction_holds_plain_floats_even_without_the_compiler():
    predictor = trees.PlayoutPredictor(trees.load_shipped_trees(), PAPER)
    measures, index, _ = predictor.predict(15, None, 25000, 32, 60.0)
    assert {type(value) for value in (*measures, index)} == {float}
