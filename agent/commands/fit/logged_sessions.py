"""Rated sessions from players' logs and a sheet of ratings, joined on labels.

The logs go through the agent's own scorer, so a fit sees exactly what `vrqoe score` sees: tiles
weighed by the gaze, the catalogue's figures, and the stalls.
"""

import logging
import math
import re
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from vrqoe.collectors.errors import InputError, SampleError
from vrqoe.collectors.parsing.tables import to_column_name
from vrqoe.models.coefficients import Coefficients
from vrqoe.models.equations.cloud_metadata import Coefficients as CloudCoefficients
from vrqoe.models.equations.remote import Coefficients as RemoteCoefficients
from vrqoe.models.equations.smoothness import freeze_seconds_for_mos, freeze_seconds_for_session_mos
from vrqoe.models.fitting import remote
from vrqoe.models.fitting.headline.predict import scale_blend_to_scores
from vrqoe.models.fitting.headline.rated import (
    PictureBlendWeight,
    RatedInterval,
    RatedSession,
    ViewedPicture,
    as_records,
)
from vrqoe.models.fitting.point_clouds import CURVES, PointCloudMetadataRating, predict_cloud_mos

from ...estimate import Summary
from ...logs import suppress_repeated_logs
from ...progress import progress_bar
from ...scoring.pictures.gofs import PointCloudPicture, gof_metadata_inputs
from ...scoring.pictures.picture import Picture
from ...scoring.pictures.remote import RemoteRenderedPicture
from ...scoring.scored_sample import ScoredSample
from ...sessions.scorer import Scorer
from .. import options
from ..score import score_options_and_log_paths
from ..score.job import feed_log_to_scorer
from ..session_sheet import SessionSheet, read_session_rows
from .ratings import RatingsRow, RatingsTable

log = logging.getLogger(__name__)

_MAIN_SHARE = 0.9  # of the media that a row matches; the other sessions are then false starts
_UNNAMED = "unnamed session #"
_RATING_COLUMNS = ("mos", "rating", "score")  # in order of preference
_SCALE_IN_NAME = re.compile(r"_\d+_(to_)?\d+$")  # as in `Rating (1-5)`


class LoggedPlaybackInterval(NamedTuple):
    """Media that played with one picture, and the wait before it."""

    frozen_before_s: float
    media_s: float
    quality: float  # the picture's score under the starting coefficients
    model: str | None
    picture: Picture
    layers: list[tuple[float, ViewedPicture]]  # of video, each with its share of the view


@dataclass
class SessionRecording:
    """What a fit needs of one session's samples."""

    intervals: list[LoggedPlaybackInterval] = field(default_factory=list)
    frozen_s: float = 0.0  # since the last interval
    waited_s: float = 0.0  # in the whole session
    played_s: float = 0.0

    def add_scored_sample(
        self, scored: ScoredSample, layers: list[tuple[float, ViewedPicture]]
    ) -> None:
        estimate, frozen_after_s = scored.estimate, scored.interval.stall_after_s
        waited_s = estimate.startup_s + estimate.stall_s
        media_s, quality = estimate.played_s - self.played_s, scored.instant.quality
        self.frozen_s += waited_s - self.waited_s
        self.waited_s, self.played_s = waited_s, estimate.played_s
        if media_s > 0 and not math.isnan(quality):
            before_s = max(self.frozen_s - frozen_after_s, 0.0)
            shown = quality, estimate.model, scored.picture, layers
            self.intervals.append(LoggedPlaybackInterval(before_s, media_s, *shown))
            self.frozen_s = frozen_after_s


class LoggedSession(NamedTuple):
    """A session of the logs, with its rating."""

    content: str
    mos: float
    summary: Summary
    recording: SessionRecording

    def as_rated_session(self, start: Coefficients) -> RatedSession:
        intervals, frozen_s = self.recording.intervals, self.recording.frozen_s
        steps = [RatedInterval(intervals[0].frozen_before_s, intervals[0].media_s, 0.0, math.nan)]
        for wait_s, media_s, *_ in intervals[1:]:  # a short wait is partly a long frame
            shown_s = media_s + wait_s - freeze_seconds_for_mos(wait_s)
            steps.append(
                RatedInterval(freeze_seconds_for_session_mos(wait_s), shown_s, 0.0, math.nan)
            )
        steps[-1] = steps[-1]._replace(frozen_after_s=freeze_seconds_for_session_mos(frozen_s))
        shown = as_records(ViewedPicture, [seen for one in intervals for _, seen in one.layers])
        weights = [(at, weight) for at, one in enumerate(intervals) for weight, _ in one.layers]
        records, blend = as_records(RatedInterval, steps), as_records(PictureBlendWeight, weights)
        session = RatedSession(self.content, records, shown, None, self.mos, blend)
        values = start.for_formats(self.summary.format).set_with_provenance("unified").values
        return scale_blend_to_scores(session, values, np.array([one.quality for one in intervals]))

    def as_remote_rating(self, start: RemoteCoefficients) -> remote.RemoteRenderingRating:
        def picture_model_inputs(picture: RemoteRenderedPicture) -> tuple[float | None, ...]:
            given = picture.given
            pixels = given.width * given.height if given.width and given.height else None
            return given.bitrate_kbps, pixels, picture.fps, picture.latency_ms

        kbps, pixels, fps, latency_ms = self._mean_model_inputs(picture_model_inputs)
        row = remote.RemoteRenderingRating(self.content, kbps, pixels, fps, latency_ms, self.mos)
        return row._replace(
            kept_share=self._score_share_after_stalls(remote.predict_remote_rating(start, row))
        )

    def as_cloud_rating(self, start: CloudCoefficients) -> PointCloudMetadataRating:
        def picture_model_inputs(picture: PointCloudPicture) -> tuple[float | None, ...]:
            distance = fmean(picture.latest.distances or [math.nan])
            return (
                *gof_metadata_inputs(picture.latest, picture.context.codec),
                distance,
                picture.fps,
            )

        qp, kbit, points, geometry_qp, distance, fps = self._mean_model_inputs(picture_model_inputs)
        row = PointCloudMetadataRating(
            self.content, qp, geometry_qp, kbit, points, distance, fps, self.mos
        )
        curve = next((name for name in CURVES if not math.isnan(getattr(row, name))), "points")
        return row._replace(
            kept_share=self._score_share_after_stalls(predict_cloud_mos(start, curve, row))
        )

    def _mean_model_inputs(self, inputs: Callable[[Any], tuple[float | None, ...]]) -> list[float]:
        """Return each input's mean over the media for which it is known, or else NaN."""
        intervals = self.recording.intervals
        table = np.ma.masked_invalid(np.array([inputs(one.picture) for one in intervals], float))
        means = np.ma.average(table, 0, [one.media_s for one in intervals])
        return list(map(float, np.ma.filled(means, math.nan)))

    def _score_share_after_stalls(self, steady_score: float) -> float:
        """Return what stalls and changes left of the mean picture's score above 1."""
        above_floor = (self.summary.session_mos or 1.0) - 1
        return above_floor / (steady_score - 1) if steady_score > 1.01 else 1.0


class LoggedRatingsSheet(RatingsTable):
    """A sheet with a rating for each session of the logs. Several for one session are averaged."""

    def __init__(self, path: Path, arguments: Namespace) -> None:
        super().__init__(path, (), arguments.scale, read_session_rows(path, arguments.on))
        self._sheet, self._arguments = SessionSheet(path, self.rows, arguments.on), arguments
        self._rating_column = self._find_rating_column()

    def _find_rating_column(self) -> str:
        named = [to_column_name(theirs) for theirs, ours in self._arguments.column if ours == "mos"]
        for wanted in named or _RATING_COLUMNS:
            for column in self.column_names():
                if wanted in (column, _SCALE_IN_NAME.sub("", column)):
                    return column
        raise InputError(
            f"{self.path}: found no ratings among {', '.join(self.column_names())[:300]}; name "
            "their column `mos` or `rating`, or give --column THEIRS=mos"
        )

    def read_sessions(self, notes: list[str]) -> list[LoggedSession]:
        """Play the logs and return each session that has a rating. Remarks go into `notes`."""
        played = self._score_and_record_logs()
        if not any(recording.waited_s for _, recording in played):
            self.refuse_rows_with_stalls(
                "With --logs they must be in the logs, and these show none"
            )
        matches: defaultdict[int, list[int]] = defaultdict(list)  # by line, places in `played`
        for place, (summary, _) in enumerate(played):
            for row in self._sheet.rows_for_session(summary):
                matches[row.line].append(place)
        example = self._sheet.describe_session_key(played[0][0])

        def rating_from_row(row: RatingsRow) -> tuple[int, str, float]:
            places = matches[row.line]
            total_s = sum(played[place][0].played_s for place in places)
            places = [p for p in places if played[p][0].played_s >= _MAIN_SHARE * total_s] or places
            key = ", ".join(
                f"{name} {row.cells.get(name, '')!r}" for name in self._sheet.key_columns
            )
            if not places:
                raise SampleError("invalid", f"no session has {key}; the first has {example}")
            if len(places) > 1:
                detail = f"{len(places)} sessions have {key}; tell them apart with --on"
                raise SampleError("invalid", detail)
            summary, recording = played[places[0]]
            _check_scored_by_model(recording, self._arguments.model)
            # A session without a content's name can only be left out by itself.
            content = row.cells.get("content") or summary.content or f"{_UNNAMED}{places[0]}"
            mos = row.mos(self._rating_column)
            self.formats |= {one.picture.context.format for one in recording.intervals}
            return places[0], self.source_video_of(content), mos

        ratings: defaultdict[int, list[tuple[str, float]]] = defaultdict(list)
        for place, content, mos in self.convert_rows(rating_from_row):
            ratings[place].append((content, mos))
        notes.append(f"{len(ratings)} of the {len(played)} sessions in the logs are rated")
        if self._rating_column != "mos":
            notes.append(f"the ratings are read from the column `{self._rating_column}`")
        if any(content.startswith(_UNNAMED) for content in self.sources):
            notes.append(
                "sessions without a `content` are left out one by one, which flatters the "
                "accuracy if they show the same video"
            )
        return [
            LoggedSession(given[0][0], fmean(mos for _, mos in given), *played[place])
            for place, given in ratings.items()
        ]

    def _score_and_record_logs(self) -> list[tuple[Summary, SessionRecording]]:
        """Return every session that showed a picture."""
        arguments = self._arguments
        settings = {"scoring.headline": "unified", "scoring.coefficients": arguments.coefficients}
        settings |= {"scoring.display": getattr(arguments, "display", None)}
        config = options.load_configuration(Namespace(**vars(arguments) | settings))
        task, paths = score_options_and_log_paths(
            arguments, arguments.logs, config, self.path, arguments.out
        )
        renames = {theirs: ours for theirs, ours in task.renames.items() if ours != "mos"}
        scoring = config.scoring
        inputs = *paths, arguments.gaze, scoring.catalogue, *scoring.manifests.values()
        options.check_output_path(arguments.out, *inputs)
        task = replace(
            task, renames=renames, names_files=not task.is_piped, by=self._sheet.key_labels
        )
        played = []
        with suppress_repeated_logs(), progress_bar("reading logs", len(paths), " files") as bar:
            for path in paths:
                scorer = Scorer(config)
                sessions = _record_sessions(scorer)
                result = feed_log_to_scorer(task, path, scorer)
                if result.failure:
                    log.warning("%s", result.failure)
                self.has_other_problems |= result.has_problems or bool(result.failure)
                played += [session for session in sessions if session[1].intervals]
                bar.update()
        if not played:
            raise InputError("--logs: no session in them has a picture to score")
        return played


def _record_sessions(scorer: Scorer) -> list[tuple[Summary, SessionRecording]]:
    """Return a list that fills as the scorer's sessions end."""
    ended: list[tuple[Summary, SessionRecording]] = []
    live: defaultdict[tuple[str, str], SessionRecording] = defaultdict(SessionRecording)

    def record_scored_sample(scored: ScoredSample) -> None:
        in_view = scorer.estimator.layers_in_view() if scored.estimate.model == "unified" else []
        layers = [(weight, ViewedPicture(picture, view)) for weight, picture, view in in_view]
        live[scored.estimate.player, scored.estimate.session].add_scored_sample(scored, layers)

    def finish_session_recording(summary: Summary) -> None:
        ended.append((summary, live.pop((summary.player, summary.session), SessionRecording())))

    scorer.on_scored.append(record_scored_sample)
    scorer.on_summary.append(finish_session_recording)
    return ended


def _check_scored_by_model(recording: SessionRecording, model: str) -> None:
    if others := {str(interval.model) for interval in recording.intervals} - {model}:
        detail = f"its session is scored by the model `{min(others)}`, and this fits `{model}`"
        raise SampleError("invalid", detail)
