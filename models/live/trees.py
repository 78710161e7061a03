"""PERCEIVE stage 1: regression trees from the state of the network to tiled playback."""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, get_args

import msgspec
from msgspec import Meta, Struct

from ..equations import perceive
from ..equations.perceive import BORDER_TILES, CENTRE_TILES
from ..errors import ModelError
from ..jit import BoundJitKernel, jit_compilable, kernel
from ..records import zeroed_record_array

VERSION = 1
MODEL = "perceive_trees"

Input: TypeAlias = Literal["delay_ms", "loss_ratio", "throughput_kbps", "tiles"]
Measure: TypeAlias = Literal[
    "zone1_mbps",
    "zone2_mbps",
    "zone3_mbps",
    "zone1_switches",
    "zone2_switches",
    "zone3_switches",
    "stall_s",
    "startup_s",
]
INPUTS: tuple[Input, ...] = get_args(Input)
MEASURES: tuple[Measure, ...] = get_args(Measure)
PER_SECOND = MEASURES[3:7]  # these grow with the length of the video

Amount: TypeAlias = Annotated[float, Meta(ge=0, le=1e12)]
Prediction: TypeAlias = tuple[tuple[float, ...], float, bool]

_LEAF = -1
_NODE_TEXT = re.compile(rb'\{\n +"value"[^}]*\}')


class TreeNode(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """A leaf, or with `input` a question. Its children come later in the tree's list."""

    value: Amount  # the mean of the playbacks that came this way
    playbacks: Annotated[int, Meta(ge=0)]
    input: Input | None = None
    threshold: Amount | None = None
    at_most: int | None = None
    above: int | None = None


class TreeAccuracy(Struct, forbid_unknown_fields=True):
    """90th percentiles of eq. 3 on held-out playbacks."""

    residual: float
    baseline: float  # of always answering with the mean


class PerceiveTrees(Struct, kw_only=True, forbid_unknown_fields=True):
    version: int = VERSION
    model: str = MODEL
    origin: Literal["simulated", "fitted"]
    data: str = ""
    credit: str = ""
    method: str = ""
    media_s: Annotated[float, Meta(ge=1e-3, le=1e9)]  # of the video that the values are for
    switch_mbps: Amount  # the mean size of a switch: stage 2 wants sizes, and the trees count
    ranges: dict[Input, tuple[Amount, Amount]]  # of the inputs that the data had
    accuracy: dict[Measure, TreeAccuracy] = {}
    trees: dict[Measure, list[TreeNode]]

    def to_json(self) -> bytes:
        """One node to a line."""
        text = msgspec.json.format(msgspec.json.encode(self))
        return _NODE_TEXT.sub(lambda node: b"".join(node[0].split()), text) + b"\n"


def parse_perceive_trees(text: str, source: str) -> PerceiveTrees:
    """Read and check a file of trees. `source` names it in errors."""
    try:
        head = msgspec.json.decode(text, type=dict[str, Any])
        if head.get("model") != MODEL:
            raise ModelError(f"`model` must be {MODEL!r}; `vrqoe fit perceive` writes such a file")
        if (version := head.get("version")) not in (VERSION, str(VERSION)):
            raise ModelError(f"`version` is {version}, and this vrqoe reads version {VERSION}")
        file = msgspec.json.decode(text, type=PerceiveTrees, strict=False)
        if not file.trees:
            raise ModelError("`trees` is empty")
        for name, (lowest, highest) in file.ranges.items():
            if lowest > highest:
                raise ModelError(f"ranges.{name} must give the lowest value first")
        for measure, nodes in file.trees.items():
            _check_tree(f"trees.{measure}", nodes, file)
    except (msgspec.DecodeError, RecursionError, ModelError) as error:
        raise ModelError(f"{source}: not a usable file of trees: {error}") from None
    return file


def _check_tree(name: str, nodes: list[TreeNode], file: PerceiveTrees) -> None:
    """The kernel follows indices unchecked, so every walk must end at a leaf of this tree."""
    children = []
    for index, node in enumerate(nodes):
        if (node.input, node.threshold, node.at_most, node.above).count(None) not in (0, 4):
            raise ModelError(f"{name}[{index}] needs all of input, threshold, at_most and above")
        if node.input is not None and node.input not in file.ranges:
            raise ModelError(f"{name}[{index}] asks for {node.input}, which is not in `ranges`")
        for child in (node.at_most, node.above):
            if child is not None:
                if not index < child < len(nodes):
                    raise ModelError(f"{name}[{index}] leads to {child}, which is not a later node")
                children.append(child)
    if not nodes or sorted(children) != list(range(1, len(nodes))):
        raise ModelError(f"{name} must have a root, and one way to each other node")


@functools.cache
def load_shipped_trees() -> PerceiveTrees:
    path = Path(__file__).parents[1] / "coefficients" / f"{MODEL}.json"
    return parse_perceive_trees(path.read_text(encoding="utf-8"), path.name)


def walk_tree_to_depth(nodes: list[TreeNode], depth: int) -> Iterator[tuple[int, str, TreeNode]]:
    """Yield each node down to `depth`, parents first, with its level and its condition."""
    waiting = [(0, "all", nodes[0])]
    while waiting:
        level, answer, node = waiting.pop()
        yield level, answer, node
        if level < depth and node.at_most is not None and node.above is not None:
            for sign, child in ((">", node.above), ("<=", node.at_most)):
                waiting.append((level + 1, f"{node.input} {sign} {node.threshold:g}", nodes[child]))


class _PackedTreeNode:
    input: int
    threshold: float
    at_most: int
    above: int
    value: float


class _PredictorSettings:
    weights: perceive.Coefficients
    media_s: float
    switch_mbps: float


class _InputRange:
    lowest: float
    highest: float


class PlayoutPredictor:
    """Predicts tiled playback and its index from the network, with both stages of PERCEIVE."""

    def __init__(self, trees: PerceiveTrees, weights: perceive.Coefficients) -> None:
        # The roots come first, in the order of MEASURES. An untrained tree is a leaf of NaN.
        roots: list[tuple[float, ...]] = []
        others: list[tuple[float, ...]] = []
        for measure in MEASURES:
            offset = len(MEASURES) + len(others) - 1
            root, *rest = trees.trees.get(measure) or [TreeNode(math.nan, 0)]
            roots.append(_pack_tree_node(root, offset))
            others += [_pack_tree_node(node, offset) for node in rest]
        ranges = [trees.ranges.get(name, (-math.inf, math.inf)) for name in INPUTS]
        model = _as_records(_PredictorSettings, [(weights, trees.media_s, trees.switch_mbps)])[0]
        fixed = (
            model,
            _as_records(_PackedTreeNode, roots + others),
            _as_records(_InputRange, ranges),
        )
        self.kernel = BoundJitKernel(_predict_tiled_playout, fixed, 0.0, 0.0, 0.0, 0.0, 0.0, True)

    def predict(
        self,
        delay_ms: float | None,
        loss_ratio: float | None,
        throughput_kbps: float | None,
        tiles: float | None,
        media_s: float,
        with_startup: bool = True,
    ) -> Prediction:
        """Return `MEASURES` for `media_s` of media, the index for each second, and `extrapolated`.

        An unknown is NaN. Turn `with_startup` off for a window that has moved past the start.
        """
        nan = math.nan
        prediction: Prediction = self.kernel.call(
            nan if delay_ms is None else delay_ms,
            nan if loss_ratio is None else loss_ratio,
            nan if throughput_kbps is None else throughput_kbps,
            nan if tiles is None else tiles,
            media_s,
            with_startup,
        )
        return prediction


def _pack_tree_node(node: TreeNode, offset: int) -> tuple[float, ...]:
    if node.input is None:
        return _LEAF, 0.0, 0, 0, node.value
    at_most, above = offset + (node.at_most or 0), offset + (node.above or 0)
    return INPUTS.index(node.input), node.threshold or 0.0, at_most, above, node.value


def _as_records(layout: type, rows: list[Any]) -> Any:
    array: Any = zeroed_record_array(layout, len(rows))
    array[:] = rows
    return array


@kernel
def _predict_tiled_playout(
    model: _PredictorSettings,
    nodes: list[_PackedTreeNode],
    ranges: list[_InputRange],
    delay_ms: float,
    loss_ratio: float,
    throughput_kbps: float,
    tiles: float,
    media_s: float,
    with_startup: bool,
) -> Prediction:
    inputs = delay_ms, loss_ratio, throughput_kbps, tiles
    length = float(media_s / model.media_s)  # numpy's floats cannot be encoded as JSON
    mbps = (
        _leaf_value(nodes, 0, inputs),
        _leaf_value(nodes, 1, inputs),
        _leaf_value(nodes, 2, inputs),
    )
    switches = (
        length * _leaf_value(nodes, 3, inputs),
        length * _leaf_value(nodes, 4, inputs),
        length * _leaf_value(nodes, 5, inputs),
    )
    stall_s = length * _leaf_value(nodes, 6, inputs)
    startup_s = _leaf_value(nodes, 7, inputs) if with_startup else 0.0

    outer = tiles - CENTRE_TILES - BORDER_TILES
    counts = float(CENTRE_TILES), float(BORDER_TILES), 0.0 if outer < 0 else outer
    total = 0.0
    for zone in range(perceive.ZONES):
        weight = perceive.viewport_zone_weight(model.weights, zone)
        if weight > 0:  # so that an unknown in a zone that does not count leaves the index known
            megabits = counts[zone] * mbps[zone] * media_s
            change_mbps = counts[zone] * switches[zone] * model.switch_mbps
            total += weight * perceive.viewport_zone_quality(
                model.weights, megabits, change_mbps, stall_s, startup_s
            )
    extrapolated = False
    for place in range(len(inputs)):
        if inputs[place] < ranges[place].lowest or inputs[place] > ranges[place].highest:
            extrapolated = True
    index = float(total / media_s) if media_s > 0 else math.nan
    return (*mbps, *switches, stall_s, startup_s), index, extrapolated


@jit_compilable
def _leaf_value(
    nodes: list[_PackedTreeNode], index: int, inputs: tuple[float, float, float, float]
) -> float:
    while nodes[index].input != _LEAF:
        node = nodes[index]
        value = inputs[node.input]
        if math.isnan(value):
            return math.nan
        index = node.at_most if value <= node.threshold else node.above
    return float(nodes[index].value)
