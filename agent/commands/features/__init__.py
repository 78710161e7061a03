"""Measure a video's Q-STAR+ content features, for the whole frame and for each tile.

Give it the source, before encoding. With --catalogue the features are stored in that file,
whose other values stay as they are.

  vrqoe features harbour.mp4
  vrqoe features harbour.mp4 --tiles 8x4 --catalogue contents.json
"""

import argparse
import sys
from pathlib import Path
from typing import Any

from vrqoe.collectors import limits
from vrqoe.collectors.errors import InputError

from ...logs import printable
from .. import output, values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("video", type=Path, metavar="VIDEO", help="any file that ffmpeg can play")
    add("--tiles", type=values.dimensions, metavar="COLUMNSxROWS", help="also measure each tile")
    add(
        "--format",
        choices=("flat", "360", "180"),
        help="default: the catalogue's; else 360 for a 2:1 picture, and flat for any other",
    )
    values.add_every_flag(parser, default=30)
    add("--catalogue", type=Path, metavar="FILE", help="store the features; created if absent")
    add("--content", metavar="NAME", help="the entry to store them in (the video's name)")
    output.add_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from vrqoe.models import coefficients
    from vrqoe.models.equations import qstar
    from vrqoe.models.errors import ModelError
    from vrqoe.models.measuring import features

    from ... import catalogue
    from .footage import frame_pairs

    columns, rows = arguments.tiles or (1, 1)
    if columns * rows > limits.TILES:
        raise InputError(f"--tiles: a sample holds {limits.TILES} tiles at most")
    name = arguments.video.stem if arguments.content is None else arguments.content
    form = arguments.format
    if arguments.catalogue:
        known = catalogue.entry_to_update(arguments.catalogue, name)
        form = form or known.format
    elif arguments.content:
        raise InputError("--content names an entry of a catalogue: add --catalogue FILE")

    try:
        found = features.measure(frame_pairs(arguments.video, form, arguments.every), columns, rows)
    except ModelError as error:
        raise InputError(f"{arguments.video}: {error}") from None
    model = coefficients.Coefficients().get(qstar.Coefficients)
    stored, shown = [], []
    for part in (found.whole, *(found.tiles if arguments.tiles else ())):
        stored.append({field: round(value, 4) for field, value in part._asdict().items()})
        alphas = qstar.sensitivities(model, part)
        shown.append(stored[-1] | dict(zip(("alpha_q", "alpha_s", "alpha_t"), alphas, strict=True)))

    if arguments.output == "json":
        basis = {"width": found.width, "height": found.height, "frame_pairs": found.pairs}
        output.print_json(basis | {"features": shown[0], "tile_features": shown[1:]})
    else:
        print(f"Frame pairs measured: {found.pairs}, at {found.width}x{found.height}\n")
        output.print_table(
            ("tile", *shown[0]),
            ((i - 1 if i else "whole", *row.values()) for i, row in enumerate(shown)),
        )
    if arguments.catalogue:
        changes: dict[str, Any] = {"format": arguments.format} if arguments.format else {}
        changes["features"] = stored[0]
        if arguments.tiles:
            changes["tile_features"] = stored[1:]
        catalogue.update(arguments.catalogue, name, lambda _: changes)
        print(printable(f"Stored as {name!r} in {arguments.catalogue}"), file=sys.stderr)
    return 0
