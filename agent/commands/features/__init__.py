"""Measure a title for the catalogue: its source's content features, and each rung of its ladder.

A source gives Q-STAR+'s features, for the whole frame and for each tile. A rung gives its size,
bitrate, codec and frame rate, its PSNR with --reference, and its VMAF with --vmaf. With
--catalogue they are stored in that file, whose other values stay as they are.

  vrqoe features harbour.mp4 --tiles 8x4 --catalogue contents.json
  vrqoe features 720p.mp4 --content harbour --catalogue contents.json
  vrqoe features 720p.mp4 --reference harbour.mp4 --vmaf 720p.json --catalogue contents.json
"""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vrqoe.collectors import limits
from vrqoe.collectors.errors import InputError

from ...logs import escape_unprintable
from .. import flag_types, output

if TYPE_CHECKING:
    from vrqoe.collectors.sample import Stream
    from vrqoe.models.measuring.features import MeasuredFeatures

    from ...catalogue import CatalogueEntry
    from .video_file import VideoFile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("video", type=Path, metavar="VIDEO", help="any file that ffmpeg can play")
    add(
        "--tiles",
        type=flag_types.parse_dimensions,
        metavar="COLUMNSxROWS",
        help="also measure each tile",
    )
    text = "default: the catalogue's; else 360 for a 2:1 picture, and flat for any other"
    add("--format", choices=("flat", "360", "180"), help=text)
    flag_types.add_frame_step_flag(parser, default=30)
    add("--catalogue", type=Path, metavar="FILE", help="store the result; created if absent")
    add("--content", metavar="NAME", help="the entry to store it in (the source's name)")
    add(
        "--as",
        dest="role",
        choices=("source", "rung"),
        help="what VIDEO is; default: a rung if it has a flag below, or if it is in a streaming "
        "codec and --content is not its own name",
    )
    add("--reference", type=Path, metavar="SOURCE", help="gives the rung's PSNR, and the features")
    add("--vmaf", type=Path, metavar="LOG", help="libvmaf's log of the rung: JSON, XML or CSV")
    text = "the rung's bitrate as players report it (its measured mean)"
    add("--bitrate-kbps", type=flag_types.kbps, metavar="KBPS", help=text)
    output.add_output_format_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from vrqoe.models.errors import ModelError
    from vrqoe.models.measuring import features

    from ... import catalogue
    from . import frame_pairs
    from .video_file import VideoFile

    columns, rows = arguments.tiles or (1, 1)
    if columns * rows > limits.TILES:
        raise InputError(f"--tiles: a sample holds {limits.TILES} tiles at most")
    best_path = arguments.reference or arguments.video
    name = best_path.stem if arguments.content is None else arguments.content
    known = catalogue.CatalogueEntry()
    if arguments.catalogue:
        known = catalogue.load_entry_for_update(arguments.catalogue, name)
    elif arguments.content:
        raise InputError("--content names an entry of a catalogue: add --catalogue FILE")

    video = VideoFile(arguments.video)
    source = VideoFile(arguments.reference) if arguments.reference else None
    rung = (
        _measure_ladder_rung(arguments, video, source, known)
        if _is_ladder_rung(arguments, video, name)
        else None
    )
    moving = frame_pairs.frame_pairs_for_motion(
        source or video, arguments.format or known.format, arguments.every
    )
    try:
        found = features.measure_content_features(moving, columns, rows)
    except ModelError as error:
        raise InputError(f"{best_path}: {error}") from None
    stored = [
        {field: round(value, 4) for field, value in part._asdict().items()}
        for part in (found.whole, *(found.tiles if arguments.tiles else ()))
    ]
    _print_content_features(arguments.output, found, stored, rung)
    if arguments.catalogue:
        _store_in_catalogue(arguments, name, stored, rung)
    return 0


def _is_ladder_rung(arguments: argparse.Namespace, video: "VideoFile", name: str) -> bool:
    """Whether the video is an encode. Samples would be matched to a source in the ladder."""
    from vrqoe.collectors.players import codec_names

    if arguments.reference or arguments.vmaf or arguments.bitrate_kbps:
        if arguments.role == "source":
            raise InputError("--reference, --vmaf and --bitrate-kbps are for a rung, not a source")
        return True
    if arguments.role:
        return bool(arguments.role == "rung")
    return name not in (video.path.stem, video.path.name) and bool(
        codec_names.video_codec_family(video.codec)
    )


def _measure_ladder_rung(
    arguments: argparse.Namespace,
    video: "VideoFile",
    source: "VideoFile | None",
    known: "CatalogueEntry",
) -> "Stream":
    from ...catalogue import pixel_count
    from . import rung

    found = rung.ladder_rung_from_video(video, arguments.bitrate_kbps)
    if arguments.vmaf:
        largest = max(map(pixel_count, (found, *known.ladder)))
        source_pixels = source.width * source.height if source else largest
        found.vmaf_upscaled = rung.vmaf_upscaled(arguments.vmaf, source_pixels)
    if source:
        found.psnr_upscaled = rung.psnr_upscaled(video, source)
    return found


def _print_content_features(
    form: str, found: "MeasuredFeatures", stored: list[dict[str, float]], rung: "Stream | None"
) -> None:
    import msgspec

    from vrqoe.models import coefficients
    from vrqoe.models.equations import qstar

    model = coefficients.Coefficients().for_model(qstar.Coefficients)
    names = "alpha_q", "alpha_s", "alpha_t"
    shown = [
        measures | dict(zip(names, qstar.content_sensitivities(model, part), strict=True))
        for measures, part in zip(stored, (found.whole, *found.tiles), strict=False)
    ]
    if form == "json":
        basis = {"width": found.width, "height": found.height, "frame_pairs": found.pairs}
        result = basis | {"features": shown[0], "tile_features": shown[1:]}
        output.print_json(result | ({"rung": rung} if rung else {}))
        return
    print(f"Frame pairs measured: {found.pairs}, at {found.width}x{found.height}\n")
    output.print_table(
        ("tile", *shown[0]),
        ((i - 1 if i else "whole", *row.values()) for i, row in enumerate(shown)),
    )
    if rung:
        fields = msgspec.to_builtins(rung)
        print()
        output.print_table(list(fields), [list(map(str, fields.values()))])


def _store_in_catalogue(
    arguments: argparse.Namespace, name: str, stored: list[dict[str, float]], rung: "Stream | None"
) -> None:
    from ... import catalogue
    from .rung import catalogue_feature_changes, ladder_with_rung

    changes: dict[str, Any] = {"format": arguments.format} if arguments.format else {}

    def catalogue_entry_changes(entry: catalogue.CatalogueEntry) -> dict[str, Any]:
        measured_on = None if arguments.reference else rung
        changes.update(catalogue_feature_changes(entry, stored[0], stored[1:], measured_on))
        if rung:
            changes["ladder"] = ladder_with_rung(entry.ladder, rung)
        return changes

    catalogue.update_catalogue_entry(arguments.catalogue, name, catalogue_entry_changes)
    note = "the source's features. For an encode that players fetch, add --as rung"
    if rung:
        note = f"a rung, in a ladder of {len(changes['ladder'])}. "
        if arguments.reference:
            note += "The features are the reference's"
        else:
            note += "The features are its own" if "features" in changes else "The features stay"
            note += "; if it is the source, add --as source"
    print(
        escape_unprintable(f"Stored as {name!r} in {arguments.catalogue}: {note}"), file=sys.stderr
    )
