"""Measure the PCPSNR of a point cloud against its reference: two PLY files, or two folders.

The frames of two folders are paired in the order of their names. A frame that cannot be read
is reported and skipped; the exit status is then 1.

  vrqoe pcpsnr source.ply decoded.ply
  vrqoe pcpsnr source/ level2/ --every 30 --catalogue contents.json --content dancer --level 2
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Any

from vrqoe.collectors.errors import InputError
from vrqoe.models.errors import ModelError

from ...logs import escape_unprintable
from .. import flag_types, output

_DECIBELS = ("point_db", "plane_db", "colour_db", "pcpsnr")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reference", type=Path, metavar="REFERENCE", help="a PLY file, or a folder of them")
    add("received", type=Path, metavar="RECEIVED", help="the same, after coding")
    flag_types.add_frame_step_flag(parser, default=1)
    add("--catalogue", type=Path, metavar="FILE", help="store the mean; created if absent")
    add("--content", metavar="NAME", help="the entry to store it in")
    add(
        "--level",
        type=flag_types.integer_flag_type(0, 1000),
        metavar="N",
        help="the quality level of RECEIVED",
    )
    output.add_output_format_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from ... import catalogue
    from ...progress import progress_bar
    from . import ply

    if 0 < [arguments.catalogue, arguments.content, arguments.level].count(None) < 3:
        raise InputError("to store the result, give all of --catalogue, --content and --level")
    references, receiveds = (
        ply.list_ply_files(arguments.reference),
        ply.list_ply_files(arguments.received),
    )
    if len(references) != len(receiveds):
        raise InputError(
            f"the frames do not pair up: {len(references)} in {arguments.reference} and "
            f"{len(receiveds)} in {arguments.received}; give two files, or folders of equal length"
        )
    if arguments.catalogue:
        catalogue.load_entry_for_update(arguments.catalogue, arguments.content)

    pairs = list(zip(references, receiveds, strict=True))[:: arguments.every]
    frames = []
    with progress_bar("PCPSNR", len(pairs), "frame") as bar:
        bar.bar_format = "{l_bar}{bar}| {n:.1f}/{total} frames [{elapsed}<{remaining}]"
        for done, pair in enumerate(pairs, 1):
            try:
                frames.append(_measure_frame_pcpsnr(*pair, lambda share: bar.update(share * 0.99)))
            except (InputError, OSError) as error:
                if len(pairs) == 1:
                    raise
                bar.write(escape_unprintable(f"skipped: {error}"), file=sys.stderr)
            bar.update(done - bar.n)
    if not frames:
        raise InputError("no pair of frames could be measured")

    means = {name: fmean(frame[name] for frame in frames) for name in _DECIBELS}
    if arguments.output == "json":
        output.print_json(means | {"skipped": len(pairs) - len(frames), "frames": frames})
    else:
        _print_pcpsnr_table(frames, means)
    if arguments.catalogue:
        measured = catalogue.PointCloudLevel(arguments.level, round(means["pcpsnr"], 3))

        def levels_with_measurement(content: catalogue.CatalogueEntry) -> dict[str, Any]:
            levels = {known.level: known for known in (*content.levels, measured)}
            return {"levels": [levels[level] for level in sorted(levels)]}

        catalogue.update_catalogue_entry(
            arguments.catalogue, arguments.content, levels_with_measurement
        )
        place = f"level {arguments.level} of {arguments.content!r} in {arguments.catalogue}"
        print(escape_unprintable(f"Stored as {place}"), file=sys.stderr)
    return int(len(frames) < len(pairs))


def _measure_frame_pcpsnr(
    reference: Path, received: Path, advance: Callable[[float], object]
) -> dict[str, Any]:
    from vrqoe.models.measuring import pcpsnr, psnr

    from .ply import read_point_cloud

    clouds = read_point_cloud(reference), read_point_cloud(received)
    try:
        found = pcpsnr.compare_point_clouds(*clouds, advance)
    except ModelError as error:
        raise InputError(f"{reference}: {error}") from None
    flags = {
        "normals_estimated": any(cloud.normals is None for cloud in clouds),
        "lossless": max(found.plane_db, found.colour_db) >= psnr.LOSSLESS_DB,
    }
    return {
        "reference": escape_unprintable(reference.name),
        "received": escape_unprintable(received.name),
        "reference_points": len(clouds[0].xyz),
        "received_points": len(clouds[1].xyz),
        "diagonal": found.diagonal,
        **{name: getattr(found, name) for name in _DECIBELS},
        "mse_from_reference": found.from_reference._asdict(),
        "mse_from_received": found.from_received._asdict(),
        "flags": [flag for flag, raised in flags.items() if raised],
    }


def _print_pcpsnr_table(frames: list[dict[str, Any]], means: dict[str, float]) -> None:
    header = ("reference", "received", "received_points", *_DECIBELS)
    rows = [[frame[name] for name in header] for frame in frames]
    if len(frames) > 1:
        rows.append(["mean", "", "", *means.values()])
    output.print_table(header, rows)
    if any("lossless" in frame["flags"] for frame in frames):
        print("\nWhere geometry or colour has no error, its PSNR counts as 100 dB.")
