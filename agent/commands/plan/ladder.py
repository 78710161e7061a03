"""`vrqoe plan ladder`: from flags to a report, and the report as tables."""

import math
import statistics
from argparse import Namespace
from typing import Any

from vrqoe.collectors.errors import InputError, did_you_mean_hint
from vrqoe.collectors.sample import Stream
from vrqoe.models.coefficients import Coefficients
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import multiscreen
from vrqoe.models.planning import ladder, ladder_search

from ...catalogue import CatalogueEntry
from ...logs import escape_unprintable
from ...progress import progress_bar
from .. import output
from . import audience

_MAX_STREAMS, _MAX_DEVICES = 500, 50
_BY_ACCURACY = ("vmaf", "vif", "ssim", "psnr")  # Table V
_UPSCALED = {"x_vmaf": "vmaf_upscaled", "x_psnr": "psnr_upscaled"}
_FLAT_DISPLAYS, _HEADSETS = ("uhdtv", "hdtv", "mobile"), ("vive_pro", "quest2", "quest3")
_TITLES = {"all": "All streams", "mean": "Best mean MOS", "worst_gap": "Least worst-case gap"}


def build_plan_report(
    arguments: Namespace, content: CatalogueEntry, coefficients: Coefficients
) -> dict[str, Any]:
    streams = (
        audience.read_candidate_streams(arguments.streams) if arguments.streams else content.ladder
    )
    if not streams:
        raise InputError("give STREAMS, a CSV file of encodes, or a catalogue entry with a ladder")
    streams = sorted(streams, key=lambda s: (s.bitrate_kbps, s.width))
    model, metric, field = _choose_quality_model(arguments.model, streams, coefficients)
    measures = [(s.bitrate_kbps or 0.0, s.width or 0, getattr(s, field)) for s in streams]
    coverage = COVERAGE.get(arguments.format or content.format or "", 0.0)

    listed = audience.read_audience_devices(arguments.devices) if arguments.devices else []
    presets = arguments.display or (() if listed else _HEADSETS if coverage else _FLAT_DISPLAYS)
    listed += [(audience.AudienceRow(name), audience.screen_for_display(name)) for name in presets]
    if len(streams) > _MAX_STREAMS or len(listed) > _MAX_DEVICES:
        raise InputError(f"give at most {_MAX_STREAMS} streams and {_MAX_DEVICES} devices")
    usual_kbps = arguments.bandwidth_kbps or statistics.median_high(m[0] for m in measures)
    devices = [
        ladder.AudienceDevice(
            screen,
            1.0 if viewers.share is None else viewers.share,
            viewers.bandwidth_kbps or usual_kbps,
            viewers.spread,
            viewers.limit_kbps or arguments.limit_kbps or math.inf,
        )
        for viewers, screen in listed
    ]
    if not any(device.share for device in devices):
        raise InputError(f"{arguments.devices}: every share is 0; give a device some viewing")
    c = coefficients.for_model(multiscreen.Coefficients, model)
    problem = ladder.build_ladder_problem(c, metric, measures, devices, coverage)
    if problem.reach.max() < 0.01:
        raise InputError(
            f"no device's bandwidth carries the cheapest stream, {measures[0][0]:g} kbit/s; "
            "add a cheaper one, or check that the bandwidth is in kbit/s"
        )

    lowest, highest = coefficients.set_with_provenance("multiscreen", model).ranges.get(
        "angle_deg", (0, 360)
    )
    device_fields = []
    for place, ((viewers, screen), device) in enumerate(zip(listed, devices, strict=True)):
        flags = {
            "extrapolated": screen.headset or not lowest - 1 <= screen.angle_deg <= highest + 1,
            "bandwidth_assumed": not (viewers.bandwidth_kbps or arguments.bandwidth_kbps),
        }
        device_fields.append(
            {
                "display": viewers.display,
                "share": float(problem.shares[place]),
                "bandwidth_kbps": device.bandwidth_kbps,
                "spread": device.spread,
                "limit_kbps": device.limit_kbps,
                "best_mos": float(problem.ceilings[place]),
                "flags": [flag for flag, raised in flags.items() if raised],
            }
        )
    return {
        "model": model,
        "devices": device_fields,
        "streams": streams,
        "quality": problem.quality,
        "ladders": _best_bitrate_ladders(problem, arguments.rungs),
    }


def _choose_quality_model(
    name: str | None, streams: list[Stream], coefficients: Coefficients
) -> tuple[str, str, str]:
    """The model's name, the metric that it takes, and the field of a stream that holds it."""

    def count_streams_with_field(field: str) -> int:
        return sum(getattr(s, field) is not None for s in streams)

    if name is None:  # for the metric that most streams have, so that an error names what lacks it
        fields = {f"wr_{metric}": metric for metric in _BY_ACCURACY} | _UPSCALED
        name = max(fields, key=lambda model: count_streams_with_field(fields[model]))
    models = coefficients.merged_file("multiscreen").sets
    if name not in models:
        hint = did_you_mean_hint(name, models) or "."
        raise InputError(f"no model {name!r}{hint} Use one of {', '.join(models)}")
    metric = next(metric for metric in multiscreen.METRICS if name.endswith(metric))
    field = (
        _UPSCALED[name]
        if name in _UPSCALED and count_streams_with_field(_UPSCALED[name])
        else metric
    )
    for s in streams:
        if getattr(s, field) is None:
            raise InputError(
                f"the stream of {s.bitrate_kbps:g} kbit/s at {s.width}x{s.height} has no {field}, "
                f"which {name} needs; give every stream one of {', '.join(multiscreen.METRICS)} "
                "and a --model that takes it"
            )
    return name, metric, field


def _best_bitrate_ladders(problem: ladder.LadderProblem, max_rungs: int) -> dict[str, Any]:
    chosen: dict[str, tuple[list[int], float | None]] = {
        "all": (list(range(len(problem.bitrates_kbps))), None)
    }
    for objective in ladder_search.OBJECTIVES:
        with progress_bar(_TITLES[objective], None, " ladders") as bar:
            choice = ladder_search.best_ladder(problem, max_rungs, objective, bar.update)
        if choice is None:
            raise InputError(
                f"nothing fits a limit of {problem.limits_kbps.min():g} kbit/s; raise it to "
                f"{problem.bitrates_kbps[0]:g} or more, or add a cheaper stream"
            )
        chosen[objective] = choice
    ladders = {}
    for name, (rungs, shortfall) in chosen.items():
        served = ladder.evaluate_ladder(problem, rungs)
        summary = {"streams": rungs, "worst_gap": served.gaps.max(), "shortfall": shortfall}
        ladders[name] = summary | served._asdict()
    return ladders


def print_plan_report(report: dict[str, Any]) -> None:
    devices, ladders = report["devices"], report["ladders"]
    names = [device["display"] for device in devices]
    print(f"MOS by stream and device, from {escape_unprintable(report['model'])}\n")
    output.print_table(
        ("bitrate_kbps", "size", *names),
        (
            (
                _format_kbps(s.bitrate_kbps),
                f"{s.width}x{s.height}",
                *(f"{mos:.2f}" for mos in column),
            )
            for s, column in zip(report["streams"], report["quality"].T, strict=True)
        ),
    )
    print()
    output.print_table(
        ("device", "share", "bandwidth_kbps", "limit_kbps", "best_mos", "note"),
        (
            (
                d["display"],
                f"{d['share']:.0%}",
                _format_kbps(d["bandwidth_kbps"]),
                _format_kbps(d["limit_kbps"]),
                f"{d['best_mos']:.2f}",
                " ".join(d["flags"]),
            )
            for d in devices
        ),
    )
    if any("bandwidth_assumed" in device["flags"] for device in devices):
        print("The averages depend on bandwidth: give yours with --bandwidth-kbps or --devices.")
    for name, served in ladders.items():
        mean, gap = served["mean_mos"], served["worst_gap"]
        print(f"\n{_TITLES[name]}: mean MOS {mean:.3f}, worst gap {gap:.1%}")
        if name != "all":
            rungs = (report["streams"][place] for place in served["streams"])
            print(
                ", ".join(f"{s.width}x{s.height} at {_format_kbps(s.bitrate_kbps)}" for s in rungs)
            )
        if served["shortfall"]:
            print(f"The search was cut short; a ladder may be {served['shortfall']:.2g} better.")
        columns = (served[key] for key in ("mos", "gaps", "average_kbps", "starved"))
        output.print_table(
            ("device", "mos", "gap", "average_kbps", "starved"),
            (
                (device, f"{mos:.2f}", f"{gap:.1%}", f"{kbps:.0f}", f"{starved:.1%}")
                for device, mos, gap, kbps, starved in zip(names, *columns, strict=True)
            ),
        )


def _format_kbps(value: float) -> str | None:
    return f"{value:.10g}" if math.isfinite(value) else None
