"""The accuracy tables of our own models."""

import tempfile
from pathlib import Path

import left_out
import numpy as np
import reference
from playback import RatingsReplayer

from vrqoe.agent.commands.fit.own_models import (
    read_point_cloud_ratings,
    read_remote_rendering_ratings,
)
from vrqoe.agent.commands.fit.ratings import RatingsTable
from vrqoe.models.coefficients import Coefficients
from vrqoe.models.equations import band, cloud_metadata, remote
from vrqoe.models.fitting import point_clouds
from vrqoe.models.fitting.agreement import measure_prediction_accuracy
from vrqoe.models.fitting.headline.predict import (
    CONTINUOUS,
    FIGURES,
    FINAL,
    METADATA,
    predict_study,
)

Line = tuple[str, ...]
_CURVES = {"qp": "V-PCC from QP", "frame_kbit": "V-PCC from bytes", "points": "Octree and raw"}


def headline(data: Path, trials: dict[tuple[str, str], left_out.HeldOutPredictions]) -> list[Line]:
    papers, studies = RatingsReplayer("papers"), left_out.studies(data)
    sets = {
        name: entry.values for name, entry in Coefficients().merged_file("unified").sets.items()
    }
    lines: list[Line] = [
        ("Set", "Rates", "`papers`", "`unified`", "With VMAF", "With QP", "With PSNR")
    ]
    for path in reference.unified_files(data):
        study = studies[path.stem]
        if study.clips:
            kind, what, theirs = METADATA, f"{len(study.clips)} clips", papers.clips(path)
        elif study.name == reference.FINAL:
            kind, what, theirs = FINAL, "`session_mos`", papers.finals(path)
        else:
            kind, what, theirs = CONTINUOUS, "`mos`", papers.continuous(study.sessions)
        pcc, _, rmse = measure_prediction_accuracy(theirs, predict_study(sets, study, kind)[1])
        ours = [trials.get((study.name, one)) for one in (kind, *FIGURES)]
        cells = (_cell(trial) if trial else "" for trial in ours)
        lines.append((f"`{study.name}`", what, f"{pcc:.2f}, {rmse:.2f}", *cells))
    return lines


def others(data: Path) -> list[Line]:
    """Their bands are inferred, and tested on the ratings that the models were fitted to."""
    shipped = Coefficients()
    widths = shipped.for_model(band.Coefficients)

    def line(title: str, model: str, prefix: str, trial: left_out.HeldOutPredictions) -> Line:
        got = shipped.set_with_provenance(model).accuracy
        figures = f"{got[prefix + 'pcc']:.2f}, {got[prefix + 'rmse']:.2f}"
        return title, str(len(trial.observed)), figures, f"{trial.share_in_band():.0%}"

    c = shipped.for_model(remote.Coefficients)
    tables = (RatingsTable(path, (), (1, 5)) for path in reference.remote_files(data))
    rows = [
        row for table in tables for row in read_remote_rendering_ratings(table, c.usual_latency_ms)
    ]
    pairs = [
        (remote.remote_rendering_mos(c, r.bitrate_kbps, r.pixels, r.fps, r.latency_ms), r.mos)
        for r in rows
    ]
    lines: list[Line] = [
        ("Model", "Conditions", "PCC, RMSE", "In the band"),
        line("Remote rendering", "remote", "", _trial(pairs, widths.remote)),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        tables = (
            RatingsTable(path, (), (1, 5)) for path in reference.cloud_files(data, Path(scratch))
        )
        rated = [row for table in tables for row in read_point_cloud_ratings(table, [])]
    curves = shipped.for_model(cloud_metadata.Coefficients)
    for name, title in _CURVES.items():
        having = [row for row in rated if not np.isnan(getattr(row, name))]
        for study in dict.fromkeys(row.study for row in having) if name == "qp" else [""]:
            own = [row for row in having if study in ("", row.study)]
            pairs = [(point_clouds.predict_cloud_mos(curves, name, row), row.mos) for row in own]
            label, prefix = (
                (f"{title}, `{study}`", f"{name}.{study}.") if study else (title, f"{name}.")
            )
            lines.append(line(label, "cloud_metadata", prefix, _trial(pairs, widths.cloud)))
    return lines


def _trial(pairs: list[tuple[float, float]], widest: float) -> left_out.HeldOutPredictions:
    predicted, observed = np.transpose(pairs)
    return left_out.HeldOutPredictions(predicted, observed, widest)


def _cell(trial: left_out.HeldOutPredictions) -> str:
    pcc, _, rmse = trial.agreement()
    return f"{pcc:.2f}, {rmse:.2f}, {trial.share_in_band():.0%}"
