"""`vrqoe plan star`: from flags to a report, and the report as a table."""

import math
from argparse import Namespace
from typing import Any

from vrqoe.collectors.errors import InputError, did_you_mean_hint
from vrqoe.models.coefficients import DEFAULT, Coefficients
from vrqoe.models.equations import qstar, rstar
from vrqoe.models.planning import star_plan

from ...catalogue import CatalogueEntry
from ...logs import escape_unprintable
from ...progress import progress_bar
from .. import output

_SEARCHES = {
    "continuous": star_plan.best_continuous_encoding_plan,
    "dyadic": star_plan.best_dyadic_encoding_plan,
}
_HALVINGS = 7


def build_plan_report(
    arguments: Namespace, content: CatalogueEntry, coefficients: Coefficients
) -> dict[str, Any]:
    rates = coefficients.merged_file("rstar")
    name = arguments.rate or DEFAULT
    if name not in rates.sets:
        fault = (
            f"no rate model {name!r}{did_you_mean_hint(name, rates.sets)}" if arguments.rate else ""
        )
        raise InputError(
            f"{fault or 'a plan needs a rate model.'} Give --coefficients with a file from "
            f"`vrqoe fit rstar`, or --rate with one of {', '.join(rates.sets)}"
        )
    # A fitted `max_kbps` holds at the largest size in its data, and the paper's at a viewport's.
    full_pixels = max(1.0, *rates.sets[name].ranges.get("pixels", [qstar.VIEWPORT_PIXELS]))
    width, height = arguments.size or _frame_size_from_pixels(full_pixels)

    quality = coefficients.for_model(qstar.Coefficients)
    known = content.features
    features = known.to_qstar_features() if known else None
    source = star_plan.SourceVideo(
        quality,
        qstar.content_sensitivities(quality, features),
        coefficients.for_model(rstar.Coefficients, name),
        min(width * height / full_pixels, 1.0) if arguments.size else 1.0,
        _reduce_to_30_fps_or_less(arguments.fps),
    )
    max_kbps = rstar.predict_bitrate_kbps(
        source.rate, star_plan.FINEST_QP, source.size_ratio, source.fps
    )
    budgets = arguments.budget_kbps or [math.ceil(max_kbps / 2**n) for n in range(_HALVINGS)]

    def encoding_plan_as_dict(found: star_plan.EncodingPlan | None) -> dict[str, Any] | None:
        if found is None:
            return None
        side = math.sqrt(found.size_ratio * full_pixels / (width * height))
        size = {"width": max(1, round(width * side)), "height": max(1, round(height * side))}
        return size | found._asdict() | {"flags": ["extrapolated"] if found.extrapolated else []}

    plans = []
    with progress_bar("Planning", len(budgets), "budget") as bar:
        for kbps in budgets:
            found = {
                kind: encoding_plan_as_dict(search(source, kbps))
                for kind, search in _SEARCHES.items()
            }
            plans.append({"budget_kbps": kbps} | found)
            bar.update()
    min_kbps = star_plan.min_budget_kbps(source)
    if not any(each["continuous"] for each in plans):
        raise InputError(
            f"nothing fits {max(budgets):g} kbit/s, even at QP {star_plan.COARSEST_QP:g} and the "
            f"least size and rate; raise --budget-kbps to {math.ceil(min_kbps * 100) / 100:g} "
            "or more. The unit is kbit/s"
        )
    return {
        "rate": {"name": name} | source.rate._asdict(),
        **dict(zip(("alpha_q", "alpha_s", "alpha_t"), source.alphas, strict=True)),
        "flags": [] if features else ["features_assumed"],
        "plans": plans,
    }


def _frame_size_from_pixels(pixels: float) -> tuple[float, float]:
    """Sides of a common aspect ratio, whole ones if there are any."""
    shapes = [(math.sqrt(pixels * a), math.sqrt(pixels / a)) for a in (16 / 9, 2, 4 / 3, 1)]
    return next((s for s in shapes if round(s[0]) * round(s[1]) == pixels), shapes[0])


def _reduce_to_30_fps_or_less(fps: float) -> float:
    """Divide the frame rate by a whole number to 30 or less, above which Q-STAR+ sees no gain."""
    return fps / math.ceil(fps / qstar.FULL_FPS)


def print_plan_report(report: dict[str, Any]) -> None:
    alphas = ", ".join(f"{key} {report[key]:.2f}" for key in ("alpha_q", "alpha_s", "alpha_t"))
    origin = "typical; `vrqoe features` measures yours" if report["flags"] else "from the catalogue"
    print(f"Rate model: {escape_unprintable(report['rate']['name'])}\nContent: {alphas} ({origin})")
    for kind in _SEARCHES:
        print(f"\n{kind.capitalize()}")
        output.print_table(
            ("budget_kbps", "size", "fps", "qp", "bitrate_kbps", "qstar", "note"),
            (
                (f"{each['budget_kbps']:.10g}", *_plan_table_cells(each[kind]))
                for each in report["plans"]
            ),
        )


def _plan_table_cells(found: dict[str, Any] | None) -> tuple[object, ...]:
    if found is None:
        return (*[None] * 5, "nothing fits; raise the budget")
    numbers = (f"{found[name]:.1f}" for name in ("fps", "qp", "bitrate_kbps"))
    return f"{found['width']}x{found['height']}", *numbers, found["qstar"], " ".join(found["flags"])
