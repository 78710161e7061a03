"""A table of where viewers looked, joined by time to samples that have no `gaze`."""

import bisect
import itertools
import logging
import re
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

from msgspec.structs import replace

from ...errors import InputError, SampleError
from ...parsing import columns as sample_columns
from ...parsing.tables import to_column_name
from ...players.tiled import MAX_GAZE_AGE_S
from ...sample import Gaze, Sample
from .orientation import GazeConverter, parse_gaze_convention
from .rows import HeadTraceRow, parse_head_trace_rows
from .table import HeadTraceTable, head_trace_field_name

log = logging.getLogger(__name__)

_UNITS_S = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_EARLIEST_UNIX_S = 1e8  # a smaller time counts the seconds that a session has played
_MAX_START_S = 120.0  # a trace that starts later counts from another origin, such as the boot
_MIN_STEP_MS = 4.0  # no tracker waits so many seconds between two rows
_MAX_SHARE_OUT_OF_RANGE = 0.1  # beyond it, the pitch has another meaning
_USUAL_FPS = 30.0
_NO_EFFECT = (
    "changed nothing: a gaze counts only for `tiles` without their own `visible` or `gaze`, "
    "and for `high` with `aim`. A tile log needs its --manifest"
)
_GENERATED_SESSION = re.compile(r"(client|no-sid)-[0-9a-f]{8}|gpac|")


@dataclass
class _SessionGazeJoinState:
    """How far one session of the log has played, and how its tiled samples fared."""

    viewer: str | None  # whose rows it uses
    played_s: float = 0.0
    tiled: int = 0
    joined: int = 0
    first_miss_s: float | None = None


class HeadTrace:
    """Reads a trace at once. Add its gaze to each sample in order, then ask for the warnings."""

    def __init__(
        self, path: Path, renames: Mapping[str, str] | None = None, convention: str | None = None
    ) -> None:
        """`renames` are those of `--column`, of which `log_renames` keeps the ones for the log."""
        self._path, renames = path, renames or {}
        converter = GazeConverter(
            parse_gaze_convention(convention) if convention else None, self._log_warning
        )
        fields = {
            to_column_name(k): field
            for k, v in renames.items()
            if (field := head_trace_field_name(v))
        }
        table = HeadTraceTable(path, fields)
        self.renamed = table.renamed  # the normalised names in `renames` that the trace has
        self.log_renames = {k: v for k, v in renames.items() if self._rename_applies_to_log(k, v)}
        self._time_column, self._time_unit = table.time_column()
        self._timelines: dict[str, list[tuple[float, Gaze]]] = {}  # by viewer
        self._read_gazes(table, converter)
        self._sessions: dict[tuple[str, str | None], _SessionGazeJoinState] = {}

    @property
    def is_used(self) -> bool:
        return any(session.joined for session in self._sessions.values())

    def add_gaze_to_sample(self, sample: Sample) -> Sample:
        """Return the sample with the gaze that is nearest to the middle of its interval."""
        if sample.state != "playing":
            return sample
        key = sample.player, sample.session
        if key not in self._sessions:
            self._sessions[key] = _SessionGazeJoinState(self._viewer_for_sample(sample))
        session = self._sessions[key]
        media_s = max(sample.duration_s - (sample.stall_s or 0.0), 0.0)
        session.played_s += media_s
        needs_gaze = _needs_gaze(sample)
        session.tiled += needs_gaze
        if session.viewer is None:
            return sample
        timeline, per_s = self._timelines[session.viewer], 1.0
        if self._time_unit == "frame":
            per_s = sample.fps or (sample.tiles and sample.tiles[0].fps) or _USUAL_FPS
        is_unix = timeline[0][0] >= _EARLIEST_UNIX_S
        middle_s = ((sample.ts or 0.0) if is_unix else session.played_s) - media_s / 2
        after = bisect.bisect(timeline, middle_s * per_s, key=lambda row: row[0])
        nearby = timeline[max(after - 1, 0) : after + 1]
        at, gaze = min(nearby, key=lambda row: abs(row[0] / per_s - middle_s))
        if abs(at / per_s - middle_s) <= MAX_GAZE_AGE_S:
            session.joined += needs_gaze
            return replace(sample, gaze=sample.gaze or gaze)
        if needs_gaze and session.first_miss_s is None:
            session.first_miss_s = middle_s
        return sample

    def mismatch_warnings(self) -> list[str]:
        """Return a sentence for each way in which the trace and the log did not meet."""
        tiled = {key: session for key, session in self._sessions.items() if session.tiled}
        if not tiled:
            return [f"{self._path} {_NO_EFFECT}"]
        names: dict[str | None, list[str]] = defaultdict(list)  # of sessions, by viewer
        for (player, name), session in tiled.items():
            names[session.viewer].append(name or player)
        problems = []
        if unmatched := names.pop(None, None):
            problems.append(
                f"{self._path} has no session {_join_names(unmatched)} of the log, whose best "
                "tiles are therefore taken as in view. "
                f"Its sessions are {_join_names(self._timelines)}"
            )
        elif unused := [viewer for viewer in self._timelines if viewer and viewer not in names]:
            problems.append(f"the log has no session {_join_names(unused)} of {self._path}")
        for viewer, sessions in names.items():
            if len(sessions) > 1 and (not viewer or _GENERATED_SESSION.fullmatch(sessions[0])):
                problems.append(
                    f"{self._path} is one viewer's, and was used for each of "
                    f"{_join_names(sessions)}. "
                    "If they are several viewers, give those names in a `session` column"
                )
            elif viewer and viewer not in sessions and _GENERATED_SESSION.fullmatch(sessions[0]):
                problems.append(
                    f"the log has no session {viewer!r} and does not name its viewer, "
                    f"so {self._path} was used for {sessions[0]!r}"
                )
        if missed := [session for session in tiled.values() if session.first_miss_s is not None]:
            timeline = self._timelines[missed[0].viewer or ""]
            problems.append(
                f"{self._path} has no gaze near {missed[0].first_miss_s:.1f} s, the time of a "
                f"sample; {sum(s.tiled - s.joined for s in missed)} of "
                f"{sum(s.tiled for s in tiled.values())} samples got none. Its "
                f"{self._time_column} runs from {timeline[0][0]:.1f} to {timeline[-1][0]:.1f}"
            )
        return problems

    def _viewer_for_sample(self, sample: Sample) -> str | None:
        names = sample.session, sample.player, *(sample.labels or {}).values(), ""
        known = {_normalise_viewer_name(name): name for name in self._timelines}
        matches = (
            name if name in self._timelines else known.get(_normalise_viewer_name(name))
            for name in names
            if name is not None
        )
        viewer = next((name for name in matches if name is not None), None)
        is_anonymous = _GENERATED_SESSION.fullmatch(sample.session or "")
        if viewer is None and len(self._timelines) == 1 and is_anonymous:
            (viewer,) = self._timelines
        return viewer

    def _rename_applies_to_log(self, theirs: str, ours: str) -> bool:
        """Both files may have a column such as `time`, which is then renamed in both."""
        if head_trace_field_name(ours) is None or sample_columns.resolve_user_column_name(
            to_column_name(ours)
        ):
            return not (theirs.isdecimal() and theirs in self.renamed)
        if to_column_name(theirs) not in self.renamed:
            raise InputError(f"{self._path}: there is no column {theirs!r} to read as {ours}")
        return False

    def _read_gazes(self, table: HeadTraceTable, converter: GazeConverter) -> None:
        columns, *others = table.orientation_columns()
        if any(other.kind == columns.kind for other in others):
            self._log_warning(f"reading {', '.join(columns.names)}; --column chooses other columns")
        rows, errors = parse_head_trace_rows(table)
        if rows:
            values, vectors = [r.orientation for r in rows], [r.view_vector for r in rows]
            if columns.kind == "quaternion":
                gazes = converter.from_quaternions(values, vectors)
            elif columns.kind == "vector":
                gazes = converter.from_vectors(values)
            else:
                gazes = converter.from_angles(values, columns)
            pairs = [(row, gaze) for row, gaze in zip(rows, gazes, strict=True) if gaze]
            detail = "must be from -90 to 90; if it counts from the top, see --gaze-convention"
            steep = [
                SampleError("invalid", detail, columns.names[1], row.line)
                for row, gaze in pairs
                if not abs(gaze.pitch_deg) <= 90
            ]
            if len(steep) > _MAX_SHARE_OUT_OF_RANGE * len(rows):
                raise InputError(f"{self._path}: {steep[0]}")
            errors += steep
            self._store_gazes_by_viewer(
                [(row, gaze) for row, gaze in pairs if abs(gaze.pitch_deg) <= 90]
            )
        if not self._timelines:
            raise InputError(f"{self._path}: {errors[0] if errors else 'has no rows'}")
        if errors:
            first = min(errors, key=attrgetter("line"))
            self._log_warning(f"leaving out {len(errors)} of its rows, first {first}")

    def _store_gazes_by_viewer(self, rows: list[tuple[HeadTraceRow, Gaze]]) -> None:
        by_viewer: dict[str, list[tuple[float, Gaze]]] = defaultdict(list)
        for row, gaze in rows:
            by_viewer[row.viewer].append((row.time, gaze))
        unit_s = _UNITS_S.get(self._time_unit or "", 1.0)
        steps = [
            abs(after - before)
            for timeline in by_viewer.values()
            for (before, _), (after, _) in itertools.pairwise(timeline)
            if after != before and after < _EARLIEST_UNIX_S
        ]
        if self._time_unit is None and steps and statistics.median(steps) >= _MIN_STEP_MS:
            unit_s, name = _UNITS_S["ms"], self._time_column
            self._log_warning(
                f"reading {name} as milliseconds; if not, give --column {name}=time_s"
            )
        for viewer, timeline in by_viewer.items():
            timeline.sort(key=lambda row: row[0])
            start_s = timeline[0][0] * unit_s
            if self._time_unit == "frame" or not _MAX_START_S < start_s < _EARLIEST_UNIX_S:
                start_s = 0.0
            else:
                self._log_warning(
                    f"its time starts at {start_s:g} s, which is taken as the start of play"
                )
            self._timelines[viewer] = [(time * unit_s - start_s, gaze) for time, gaze in timeline]

    def _log_warning(self, message: str) -> None:
        log.warning("%s: %s", self._path, message)


def _needs_gaze(sample: Sample) -> bool:
    """Whether a gaze from the trace can change the sample's score."""
    is_placed = sample.gaze or any(tile.visible for tile in sample.tiles or ())
    return bool((sample.tiles or sample.aim) and not is_placed)


def _normalise_viewer_name(name: str) -> str:
    """Ignore what typists and spreadsheets change: case, and the zeros of `007`."""
    return (name.lstrip("0") or "0") if name.isdecimal() else name.casefold()


def _join_names(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(map(repr, names[:5])) + f" and {len(names) - 5} more" * (len(names) > 5)
