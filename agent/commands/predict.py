"""Predict tiled 360° playback from the state of the network, with both stages of PERCEIVE.

The shipped trees come from a simulated player. Train your own with `vrqoe fit perceive`.
Give an input several values to compare them.

  vrqoe predict --delay-ms 5 15 25 50 --throughput-kbps 25000 --tiles 8x4
  vrqoe predict --show stall_s
"""

import argparse
import itertools
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vrqoe.collectors.errors import InputError, did_you_mean_hint

from ..logs import escape_unprintable
from . import output
from .flag_types import integer_flag_type, number_flag_type, parse_dimensions

if TYPE_CHECKING:
    from vrqoe.models.live.trees import PerceiveTrees


def _parse_tile_count(text: str) -> float:
    return (
        integer_flag_type(1, 10**6)(text) if text.isdecimal() else math.prod(parse_dimensions(text))
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    network = parser.add_argument_group("inputs")
    for flag, metavar, kind, text in (
        ("--delay-ms", "MS", number_flag_type(0, 10**6), "the time of a round trip to the server"),
        (
            "--throughput-kbps",
            "KBPS",
            number_flag_type(0, 10**9),
            "what the link can carry over TCP",
        ),
        (
            "--loss-ratio",
            "RATIO",
            number_flag_type(0, 1),
            "of packets; the shipped trees do not use it",
        ),
        ("--tiles", "GRID", _parse_tile_count, "as 8x4, or a count"),
    ):
        network.add_argument(flag, nargs="+", type=kind, metavar=metavar, help=text)
    add = parser.add_argument
    add(
        "--media-s",
        type=number_flag_type(1, 10**6),
        default=60.0,
        metavar="SECONDS",
        help="of video (60)",
    )
    add("--trees", type=Path, metavar="FILE", help="a file from `vrqoe fit perceive`")
    add("--coefficients", action="append", metavar="FILE", help="other weights for the index")
    add("--show", metavar="MEASURE", help="print the tree of a measure, such as stall_s")
    add("--depth", type=integer_flag_type(0, 1000), default=3, metavar="N", help="to --show (3)")
    output.add_output_format_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from vrqoe.collectors.parsing.text import read_text
    from vrqoe.models.live import trees

    path = arguments.trees
    file = (
        trees.parse_perceive_trees(read_text(path), str(path))
        if path
        else trees.load_shipped_trees()
    )
    if arguments.show is not None:
        _print_decision_tree(file, arguments)
    elif any(getattr(arguments, name) for name in trees.INPUTS):
        _predict_playout(file, arguments)
    else:
        raise InputError(
            "describe the network, as in: vrqoe predict --delay-ms 15 --throughput-kbps 25000 "
            "--tiles 8x4; or print a tree with --show stall_s"
        )
    return 0


def _predict_playout(file: "PerceiveTrees", arguments: argparse.Namespace) -> None:
    from vrqoe.models.equations import perceive
    from vrqoe.models.live.trees import INPUTS, MEASURES, PlayoutPredictor

    from ..scoring.model_resources import read_coefficients

    weights = read_coefficients(arguments.coefficients or ()).for_model(perceive.Coefficients)
    predict = PlayoutPredictor(file, weights).predict
    results: list[dict[str, Any]] = []
    for inputs in itertools.product(*(getattr(arguments, name) or [None] for name in INPUTS)):
        delay_ms, loss_ratio, kbps, tiles = inputs
        measures, index, extrapolated = predict(
            delay_ms, loss_ratio, kbps, tiles, arguments.media_s
        )
        steady = predict(delay_ms, loss_ratio, kbps, tiles, arguments.media_s, False)[1]
        results.append(
            dict(zip((*INPUTS, *MEASURES), (*inputs, *measures), strict=True))
            | {"perceive": index, "perceive_after_startup": steady, "extrapolated": extrapolated}
        )
    if arguments.output == "json":
        output.print_json(
            {"origin": file.origin, "media_s": arguments.media_s, "predictions": results}
        )
    else:
        _print_predictions(file, results, arguments.media_s)


def _print_predictions(
    file: "PerceiveTrees", results: list[dict[str, Any]], media_s: float
) -> None:
    from vrqoe.models.live.trees import INPUTS

    def format_prediction_cell(result: dict[str, Any], *names: str) -> str:
        return " / ".join("-" if math.isnan(result[n]) else f"{result[n]:.1f}" for n in names)

    given, origin = [n for n in INPUTS if results[0][n] is not None], _describe_training_data(file)
    columns = {
        "zone Mbit/s": ("zone1_mbps", "zone2_mbps", "zone3_mbps"),
        "zone switches": ("zone1_switches", "zone2_switches", "zone3_switches"),
        "stall_s": ("stall_s",),
        "startup_s": ("startup_s",),
        "index": ("perceive" if "startup_s" in file.trees else "perceive_after_startup",),
    }
    output.print_table(
        (*given, *columns, ""),
        (
            (
                *(f"{result[name]:.10g}" for name in given),
                *(format_prediction_cell(result, *names) for names in columns.values()),
                "extrapolated" if result["extrapolated"] else "",
            )
            for result in results
        ),
    )
    print(f"\nFor {media_s:g} s of video, from {origin}. Zones go from the centre outwards.")
    print("The index is PERCEIVE's for each second of video: higher is better; it is not a MOS.")
    if "startup_s" not in file.trees:
        print("There is no tree for start-up, so the index leaves it out.")
    absent = [f"--{name.replace('_', '-')}" for name in file.ranges if name not in given]
    if absent and any(math.isnan(result[name]) for result in results for name in file.trees):
        print(f"A dash is unknown: the trees also ask for {' and '.join(absent)}.")
    if any(result["extrapolated"] for result in results):
        ranges = (f"{name} {low:g} to {high:g}" for name, (low, high) in file.ranges.items())
        print(f"The trees have seen only {', '.join(ranges)}.")


def _print_decision_tree(file: "PerceiveTrees", arguments: argparse.Namespace) -> None:
    from vrqoe.models.live.trees import walk_tree_to_depth

    measure, depth = arguments.show, arguments.depth
    if measure not in file.trees:
        hint = did_you_mean_hint(measure, file.trees)
        raise InputError(f"no tree for {measure!r} among {', '.join(file.trees)}{hint}")
    nodes = file.trees[measure]
    if arguments.output == "json":
        output.print_json({"measure": measure, "media_s": file.media_s, "nodes": nodes})
        return
    rows = [
        ("|  " * level + answer + " ..." * bool(level == depth and node.input), node)
        for level, answer, node in walk_tree_to_depth(nodes, depth)
    ]
    output.print_table(
        ("when", measure, "playbacks"),
        ((text, f"{node.value:.2f}", node.playbacks) for text, node in rows),
    )
    print(f"\nFor {file.media_s:g} s of video, from {_describe_training_data(file)}.")
    if len(rows) < len(nodes):
        print("A branch that ends in ... goes on: raise --depth.")


def _describe_training_data(file: "PerceiveTrees") -> str:
    if file.origin == "simulated":
        return "trees trained on a simulated player"
    return escape_unprintable(f"trees trained on {file.data or 'measured playbacks'}")
