"""Choose encodings for a bitrate budget (`star`), or a ladder for your screens (`ladder`).

vrqoe plan star --rate harbor --budget-kbps 500 2000
vrqoe plan ladder encodes.csv --rungs 4
"""

import argparse
from pathlib import Path

from .. import output
from ..flag_types import integer_flag_type, kbps, number_flag_type, parse_dimensions

_STAR = """The frame size, frame rate and QP with the best Q-STAR+ for each budget: as any values
(continuous), and by halving the sides and the rate (dyadic).

  vrqoe plan star --rate harbor --budget-kbps 500 2000
  vrqoe plan star --coefficients rate.json --catalogue contents.json --content harbour
"""
_LADDER = """The MOS of each stream on each device, the averages, and the ladders with the best mean
MOS and with the least worst-case quality gap.

STREAMS is a CSV file with bitrate_kbps, width, height and one of psnr, ssim, vif and vmaf.
--devices is a CSV file with a row for each kind of device: `display` (a preset; or a name beside
width, height and either distance_heights or fov_deg), and optionally share, bandwidth_kbps,
spread and limit_kbps.

  vrqoe plan ladder encodes.csv --display hdtv --display quest3 --bandwidth-kbps 6000
  vrqoe plan ladder --catalogue contents.json --content harbour --devices audience.csv
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    plans = parser.add_subparsers(dest="plan", required=True)
    layout = argparse.RawDescriptionHelpFormatter
    star = plans.add_parser(
        "star", help="size, frame rate and QP", description=_STAR, formatter_class=layout
    )
    add = star.add_argument
    text = "default: halvings of the bitrate at full quality"
    add("--budget-kbps", type=kbps, nargs="+", action="extend", metavar="KBPS", help=text)
    add("--rate", metavar="NAME", help="a published R-STAR set, such as harbor (yours, if fitted)")
    add("--size", type=parse_dimensions, metavar="WIDTHxHEIGHT", help="of the source")
    add("--fps", type=number_flag_type(4, 1000), default=30.0, help="of the source (30)")

    ladder = plans.add_parser(
        "ladder", help="a ladder for several screens", description=_LADDER, formatter_class=layout
    )
    add = ladder.add_argument
    add("streams", type=Path, nargs="?", metavar="STREAMS", help="default: the catalogue's ladder")
    add("--rungs", type=integer_flag_type(1, 30), default=5, metavar="N", help="at most (5)")
    add("--model", metavar="NAME", help="one of twelve; default: the best wr_ model for STREAMS")
    add("--format", choices=("flat", "360", "180"), help="default: the catalogue's, else flat")
    add("--display", action="append", metavar="PRESET", help="a device; repeatable")
    add("--devices", type=Path, metavar="FILE", help="your audience, as CSV")
    add("--bandwidth-kbps", type=kbps, metavar="KBPS", help="a device's median bandwidth")
    add("--limit-kbps", type=kbps, metavar="KBPS", help="on a device's average bitrate")

    for plan in (star, ladder):
        add = plan.add_argument
        add("--catalogue", type=Path, metavar="FILE", help="the content catalogue")
        add("--content", metavar="NAME", help="its entry, if it has several")
        text = "a file from `vrqoe fit`; repeatable"
        add("--coefficients", action="append", default=[], metavar="FILE", help=text)
        output.add_output_format_flag(plan)


def run(arguments: argparse.Namespace) -> int:
    from vrqoe.collectors.errors import InputError

    from ... import catalogue
    from ...scoring.model_resources import read_coefficients
    from . import ladder, star

    content = catalogue.CatalogueEntry()
    if arguments.catalogue:
        content = catalogue.load_catalogue_entry(arguments.catalogue, arguments.content)
    elif arguments.content:
        raise InputError("--content names an entry of a catalogue: add --catalogue FILE")
    planner = star if arguments.plan == "star" else ladder
    report = planner.build_plan_report(
        arguments, content, read_coefficients(arguments.coefficients)
    )
    if arguments.output == "json":
        output.print_json(report)
    else:
        planner.print_plan_report(report)
    return 0
