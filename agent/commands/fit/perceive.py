"""Train PERCEIVE's regression trees on playbacks of your own tiled player.

The table is a CSV file with a row for each playback, and these columns:

  inputs, one or more    delay_ms, loss_ratio, throughput_kbps, tiles (32 or 8x4)
  measures, one or more  zone1_mbps to zone3_mbps, zone1_switches to zone3_switches,
                         stall_s, startup_s
  media_s                the length of the video
  trace                  optional: playbacks on one network trace are held out together

A bad row is reported and left out; the exit status is then 1.

  vrqoe fit perceive playbacks.csv --out trees.json
  vrqoe run --trees trees.json
"""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from vrqoe.models.errors import ModelError

from ... import files
from ...logs import escape_unprintable
from .. import options, output

if TYPE_CHECKING:
    from vrqoe.models.live.trees import PerceiveTrees

_MAX_ERRORS_SHOWN = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=Path, metavar="CSV", help="a row for each playback")
    add = parser.add_argument
    add("--out", type=Path, metavar="FILE", help="the file to write (NAME-OF-CSV-perceive.json)")
    add("--data", metavar="TEXT", help="describe the data in the file (the table's name)")
    add("--credit", default="", metavar="TEXT", help="say in the file whose data it is")
    output.add_output_format_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from vrqoe.collectors.parsing.tables import read_table
    from vrqoe.models.fitting import perceive, playbacks
    from vrqoe.models.live.trees import MEASURES

    from ...progress import progress_bar

    path = arguments.table
    rows = read_table(path, ())
    target = arguments.out or Path(f"{path.stem}-perceive.json")
    options.check_output_path(target, path)
    try:
        table = playbacks.parse_playbacks(rows)
        for problem in table.problems[:_MAX_ERRORS_SHOWN]:
            print(escape_unprintable(f"{path}: {problem}"), file=sys.stderr)
        with progress_bar("training", len(MEASURES)) as bar:
            trees = perceive.train_perceive_trees(table.playbacks, bar.update)
    except ModelError as error:
        raise ModelError(escape_unprintable(f"{path}: {error}")) from None
    trees.data, trees.credit = (
        escape_unprintable(arguments.data or path.name),
        escape_unprintable(arguments.credit),
    )
    files.write_atomically(target, trees.to_json())

    untrained = [measure for measure in MEASURES if measure not in trees.trees]
    if arguments.output == "json":
        output.print_json(
            {
                "file": escape_unprintable(str(target)),
                "playbacks": len(table.playbacks.media_s),
                "rejected": len(table.problems),
                "columns": table.columns,
                "method": trees.method,
                "accuracy": trees.accuracy,
                "untrained": untrained,
            }
        )
    else:
        read = (f"{a} (from {b})" if a != b else a for a, b in table.columns.items())
        print(f"Columns: {', '.join(read)}\n{trees.method}\n")
        print_tree_accuracy(trees)
        if untrained:
            print(f"No tree for {', '.join(untrained)}: too few values, or no such column.")
        if table.problems:
            print(f"Rows left out: {len(table.problems)}.")
        print(escape_unprintable(f"Use it with --trees {target}"))
    return 1 if table.problems else 0


def print_tree_accuracy(trees: "PerceiveTrees") -> None:
    from vrqoe.models.fitting.perceive import PUBLISHED_RESIDUALS, TOP_MBPS

    output.print_table(
        ("measure", "leaves", "residual", "baseline", "paper"),
        (
            (
                measure,
                sum(node.input is None for node in trees.trees[measure]),
                *(f"{r:.1%}" for r in (own.residual, own.baseline, PUBLISHED_RESIDUALS[measure])),
            )
            for measure, own in trees.accuracy.items()
        ),
    )
    print(
        f"\n90% of held-out playbacks are within `residual`: a share of {TOP_MBPS:g} Mbit/s for "
        "bitrates, and\nof the video's seconds for the rest. `baseline` is the same for always "
        "answering the mean;\n`paper` is PERCEIVE's on its own data."
    )
