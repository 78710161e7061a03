"""Hand the ratings to the chosen model's fit, and limit its file to the rated formats."""

from argparse import Namespace
from collections.abc import Callable

from vrqoe.models.coefficients import MODELS_BY_FORMAT, CoefficientFile
from vrqoe.models.fitting.fitter import CoefficientFitter

from . import own_models, paper_models
from .choices import MODELS
from .ratings import RatingsFile, RatingsTable, formats_to_fit

_FITS: dict[str, Callable[..., list[CoefficientFile]]] = {
    "unified": own_models.fit_unified_model,
    "remote": own_models.fit_remote_rendering_model,
    "cloud_metadata": own_models.fit_point_cloud_metadata_model,
    "y": paper_models.fit_base_video_model,
    "p1203": paper_models.fit_base_video_model,
    "tile": paper_models.fit_tile_model,
    "coverage": paper_models.fit_viewport_coverage,
    "qstar": paper_models.fit_qstar,
    "rstar": paper_models.fit_rstar,
    "multiscreen": paper_models.fit_multiscreen,
    "pointcloud": paper_models.fit_pointcloud,
}


def fit_chosen_model(
    fitter: CoefficientFitter, files: list[RatingsFile], arguments: Namespace
) -> list[CoefficientFile]:
    """Return the fitted files: the model's own, and then its base model's if that was asked for."""
    model = arguments.model
    if MODELS[model].several:
        fitted = _FITS[model](fitter, files, arguments)
    else:
        (table,) = files
        assert isinstance(table, RatingsTable)
        if model == "pointcloud":
            table.refuse_rows_with_stalls("Give only their total length, as `stall_s`", "stall_s")
        elif "mos" in MODELS[model].required:
            table.refuse_rows_with_stalls(
                "Keep only the rows without stalls, or use `vrqoe fit unified`"
            )
        fitted = _FITS[model](fitter, table, arguments)
    if model in MODELS_BY_FORMAT and not arguments.all_formats:
        fitted[0].formats = formats = formats_to_fit(files, arguments)
        fitter.notes.append(
            f"the file applies only to the format{'s' * (len(formats) > 1)} "
            f"{' and '.join(formats)}; --all-formats applies it to the others too"
        )
    if {"y", "p1203"} & {file.model for file in fitted}:
        fitter.notes.append(
            "a base model's file selects the papers' headline for every format, unless you "
            "give --headline; `vrqoe fit unified` changes only the formats that were rated"
        )
    return fitted
