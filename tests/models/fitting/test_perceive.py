import numpy as np
import pytest
from sklearn.tree import DecisionTreeRegressor

from tests.support import needs
from vrqoe.collectors.parsing.tables import read_table
from vrqoe.models.errors import ModelError
from vrqoe.models.fitting.perceive import UnprunedTree, train_perceive_trees
from vrqoe.models.fitting.playbacks import parse_playbacks


def table(rows):
    return parse_playbacks(
        (n, {k: str(v) for k, v in row.items()}) for n, row in enumerate(rows, 2)
    )


def test_pruning_agrees_with_scikit_learn():
    rng = np.random.default_rng(1)
    x, unseen = rng.random((300, 2)), rng.random((100, 2))
    y = np.sin(6 * x[:, 0]) + x[:, 1] + rng.normal(0, 0.2, 300)
    penalties = np.array([0.9, 0.05, 0.003, 1e-5])
    grown = UnprunedTree(x, y)
    for penalty, predicted in zip(penalties, grown.predict(unseen, penalties).T, strict=True):
        reference = DecisionTreeRegressor(
            min_samples_leaf=5, max_leaf_nodes=128, ccp_alpha=penalty * y.var(), random_state=0
        ).fit(x, y)
        assert predicted == pytest.approx(reference.predict(unseen))
        assert len(grown.pruned_nodes(penalty, ["delay_ms", "tiles"])) == reference.tree_.node_count


def test_a_step_is_found_and_lengths_are_evened_out():
    delays = [*range(20), *range(30, 50)]
    rows = [
        {"delay_ms": d, "media_s": s, "stall_s": 0.5 * s * (d > 25), "startup_s": 2}
        for d in delays
        for s in (30, 60, 120)
    ]
    file = train_perceive_trees(table(rows).playbacks)
    root, low, high = file.trees["stall_s"]
    assert (root.input, root.threshold) == ("delay_ms", 24.5)
    assert (file.media_s, low.value, high.value) == (60, 0, 30)
    assert file.accuracy["stall_s"].residual == 0
    assert [node.value for node in file.trees["startup_s"]] == [2]
    assert file.ranges == {"delay_ms": (0, 49)}


def test_a_trace_is_never_tested_on_itself():
    """Each trace has its own delay and a random stall, which only memory could predict."""
    stalls = np.random.default_rng(0).uniform(0, 60, 12)
    rows = [{"delay_ms": i, "media_s": 60, "stall_s": s} for i, s in enumerate(stalls)] * 10
    by_trace = [row | {"trace": row["delay_ms"]} for row in rows]
    assert train_perceive_trees(table(rows).playbacks).accuracy["stall_s"].residual < 0.01
    assert train_perceive_trees(table(by_trace).playbacks).accuracy["stall_s"].residual > 0.25


def test_other_names_and_units_are_converted():
    row = {"throughput_mbps": 2.5, "loss_pct": 3, "tiling": "12 × 4", "segments": 60, "z2_mbps": 2}
    playbacks = table([row]).playbacks
    assert playbacks.inputs[0] == pytest.approx([np.nan, 0.03, 2500, 48], nan_ok=True)
    assert (playbacks.measures[0, 1], playbacks.media_s[0]) == (2, 60)


def test_a_bad_row_is_named_and_loses_nothing_else():
    good = {"delay_ms": 5, "media_s": 60, "stall_s": 1, "trace": "a"}
    faults = [{"delay_ms": "slow"}, {"stall_s": -1}, {"media_s": ""}, {"stall_s": "inf"}]
    result = table([good, *(good | fault for fault in faults), good | {"stall_s": "NA"}])
    assert result.problems == [
        "line 3: delay_ms: 'slow' is not a number",
        "line 4: stall_s: -1 is outside 0 to 1e+09",
        "line 5: media_s: missing",
        "line 6: stall_s: inf is outside 0 to 1e+09",
    ]
    assert result.playbacks.measures[:, 6] == pytest.approx([1, np.nan], nan_ok=True)
    assert result.playbacks.traces == ["a", "a"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "no rows"),
        ([{"media_s": 60, "stall_s": 1}], "no input"),
        ([{"media_s": 60, "delay_ms": 1}], "no measure"),
        ([{"stall_s": 6, "delay_ms": 1}], "media_s"),
        ([{"stall_s": 6, "delay_ms": 1, "media_s": 60}] * 19, "at least 20"),
        ([{"stall_s": 6, "delay_ms": 1, "media_s": 60, "trace": "a"}] * 30, "3 traces"),
    ],
)
def test_an_unusable_table_says_what_it_lacks(rows, message):
    with pytest.raises(ModelError, match=message):
        train_perceive_trees(table(rows).playbacks)


def test_residuals_on_a_real_player():
    """The limits are a quarter above an independent fit of the same data."""
    rows = read_table(needs.shared("traces/islam2023_quic_sessions.csv"), ())
    file = train_perceive_trees(parse_playbacks(rows).playbacks)
    limits = {"zone1_mbps": 0.059, "zone2_mbps": 0.030, "zone3_mbps": 0.011, "stall_s": 0.17}
    for measure, limit in limits.items():
        assert file.accuracy[measure].residual <= 1.25 * limit
    assert "folds by trace" in file.method
    assert "startup_s" not in file.trees  # the data's is mis-logged, and named so
