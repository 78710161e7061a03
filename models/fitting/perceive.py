"""Train PERCEIVE's eight trees, each pruned to its least cross-validated error (section 5.3)."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.tree import DecisionTreeRegressor

from ..common import Floats
from ..errors import ModelError
from ..live.trees import (
    INPUTS,
    MEASURES,
    PER_SECOND,
    Input,
    Measure,
    PerceiveTrees,
    TreeAccuracy,
    TreeNode,
)
from .playbacks import TrainingPlaybacks
from .simulator import LEVELS_KBPS

Indices: TypeAlias = NDArray[np.intp]

FOLDS = 10
MIN_PLAYBACKS = 20
MIN_TRACES = 3  # one to test on, one to prune by and one to grow on
TOP_MBPS = LEVELS_KBPS[-1] / 1000  # section 5.4 gives bitrate residuals as a share of this
# Inferred: a table counts switches, so take each to be a step of the paper's ladder.
USUAL_SWITCH_MBPS = float(np.diff(LEVELS_KBPS).mean()) / 1000

# Section 5.4, on the paper's own data: what 90% of the residuals stay under.
PUBLISHED_RESIDUALS: dict[Measure, float] = dict(
    zip(MEASURES, (0.0373, 0.0367, 0.045, 0.00745, 0.01604, 0.01877, 0.13, 0.00473), strict=True)
)

_MAX_LEAVES = 128
_MIN_LEAF_SIZE = 5
# What a leaf must save, as a share of the root's squared error; the largest first, to win a tie.
_PRUNING_PENALTIES = np.geomspace(1, 1e-6, 37)


def train_perceive_trees(
    playbacks: TrainingPlaybacks, advance: Callable[[], object] = lambda: None
) -> PerceiveTrees:
    """Train a tree for each measure that is known, and measure its residuals on held-out folds.

    `advance` is called once for each of `MEASURES`.
    """
    known = ~np.isnan(playbacks.inputs[0])
    names, inputs = [n for n, k in zip(INPUTS, known, strict=True) if k], playbacks.inputs[:, known]
    media_s = float(np.median(playbacks.media_s))
    groups = np.arange(len(inputs))
    if playbacks.traces is not None:
        groups = np.unique(playbacks.traces, return_inverse=True)[1]
    trees, accuracy = {}, {}
    for measure, values in zip(MEASURES, playbacks.measures.T, strict=True):
        rows = ~np.isnan(values)
        if rows.sum() >= MIN_PLAYBACKS and len(set(groups[rows])) >= MIN_TRACES:
            lengths_s = playbacks.media_s[rows]
            x, y = inputs[rows], values[rows]
            if measure in PER_SECOND:
                y, lengths_s = y * media_s / lengths_s, np.full(len(y), media_s)
            scale = np.full(len(y), TOP_MBPS) if measure.endswith("mbps") else lengths_s
            trees[measure] = UnprunedTree(x, y).pruned_nodes(
                _best_pruning_penalty(x, y, groups[rows]), names
            )
            accuracy[measure] = _held_out_accuracy(x, y, groups[rows], scale)
        advance()
    if not trees:
        needed = f"{MIN_PLAYBACKS} playbacks"
        if playbacks.traces is not None:
            needed += f" on {MIN_TRACES} traces (without a trace column, folds go by playback)"
        raise ModelError(f"too little to train on: a tree needs at least {needed}")
    by = "playback" if playbacks.traces is None else "trace"
    return PerceiveTrees(
        origin="fitted",
        method=(
            f"{len(inputs)} playbacks. CART of up to {_MAX_LEAVES} leaves, pruned by nested "
            f"{min(FOLDS, len(set(groups)))}-fold cross-validation with folds by {by}."
        ),
        media_s=media_s,
        switch_mbps=USUAL_SWITCH_MBPS,
        ranges={n: (float(c.min()), float(c.max())) for n, c in zip(names, inputs.T, strict=True)},
        accuracy=accuracy,
        trees=trees,
    )


def _held_out_fold_masks(groups: Indices) -> Iterator[NDArray[np.bool_]]:
    """Yield, for each fold, a mask of the rows that it holds out."""
    distinct, group = np.unique(groups, return_inverse=True)
    fold = np.random.default_rng(0).permutation(len(distinct))[group] % FOLDS
    return (fold == number for number in np.unique(fold))


def _best_pruning_penalty(x: Floats, y: Floats, groups: Indices) -> float:
    errors = np.zeros(len(_PRUNING_PENALTIES))
    for out in _held_out_fold_masks(groups):
        predicted = UnprunedTree(x[~out], y[~out]).predict(x[out], _PRUNING_PENALTIES)
        errors += ((predicted - y[out, None]) ** 2).sum(axis=0)
    return float(_PRUNING_PENALTIES[errors.argmin()])


def _held_out_accuracy(x: Floats, y: Floats, groups: Indices, scale: Floats) -> TreeAccuracy:
    """Each fold is pruned without its own rows, or the pruning would flatter the result."""
    predicted, means = np.empty_like(y), np.empty_like(y)
    for out in _held_out_fold_masks(groups):
        penalty = _best_pruning_penalty(x[~out], y[~out], groups[~out])
        predicted[out] = UnprunedTree(x[~out], y[~out]).predict(x[out], np.array([penalty]))[:, 0]
        means[out] = y[~out].mean()
    return TreeAccuracy(
        *(_round_to_six_digits(np.percentile(abs(p - y) / scale, 90)) for p in (predicted, means))
    )


def _round_to_six_digits(value: float) -> float:
    return float(f"{value:.6g}")


class UnprunedTree:
    """A full-grown tree that can be pruned at all penalties at once, unlike those of sklearn."""

    def __init__(self, x: Floats, y: Floats) -> None:
        self._grower = DecisionTreeRegressor(
            max_leaf_nodes=_MAX_LEAVES, min_samples_leaf=_MIN_LEAF_SIZE, random_state=0
        )
        self._tree: Any = self._grower.fit(x, y).tree_
        pairs = zip(self._tree.children_left, self._tree.children_right, strict=True)
        # scikit-learn numbers a child after its parent, and marks a leaf with -1.
        self._children = {node: pair for node, pair in enumerate(pairs) if pair[0] >= 0}

    def _nodes_worth_splitting(self, penalties: Floats) -> NDArray[np.bool_]:
        """Return, by node and penalty, whether the best subtree there is more than a leaf."""
        errors = np.maximum(self._tree.impurity, 0) * self._tree.n_node_samples
        costs = errors[:, None] + penalties * errors[0]
        splits = np.zeros(costs.shape, bool)
        for node, (left, right) in reversed(self._children.items()):
            below = costs[left] + costs[right]
            splits[node] = below < costs[node]
            costs[node] = np.minimum(below, costs[node])
        return splits

    def predict(self, x: Floats, penalties: Floats) -> Floats:
        """Return the prediction for each row under each pruning penalty."""
        going = self._nodes_worth_splitting(penalties)
        values: Floats = np.repeat(self._tree.value[:, 0], len(penalties), axis=1)
        for node, pair in self._children.items():
            for child in pair:
                values[child] = np.where(going[node], values[child], values[node])
                going[child] &= going[node]
        leaves: Indices = self._grower.apply(x)
        return values[leaves]

    def pruned_nodes(self, penalty: float, names: list[Input]) -> list[TreeNode]:
        tree, splits = self._tree, self._nodes_worth_splitting(np.array([penalty]))[:, 0]
        kept, nodes = [0], []
        for index in kept:  # it grows as children are found
            node = TreeNode(
                _round_to_six_digits(tree.value[index, 0, 0]), int(tree.n_node_samples[index])
            )
            if splits[index]:
                node.input = names[tree.feature[index]]
                node.threshold = _round_to_six_digits(tree.threshold[index])
                node.at_most, node.above = len(kept), len(kept) + 1
                kept.extend(self._children[index])
            nodes.append(node)
        return nodes
