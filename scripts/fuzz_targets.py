"""The parsers that the fuzzer feeds: for each, its good inputs and how to run one."""

import asyncio
import contextlib
import functools
import gzip
import io
import itertools
import json
import math
import zipfile
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias
from unittest import mock

import fuzz_fleet
import fuzz_seeds as seeds
import msgspec
from msgspec.structs import astuple, replace

from vrqoe.agent.commands.features import vmaf_log
from vrqoe.agent.commands.fit.ratings import RatingsTable
from vrqoe.agent.commands.fit.sessions import SLIDER, RatedSessionsFile
from vrqoe.agent.commands.pcpsnr import ply
from vrqoe.agent.commands.session_sheet import SessionSheet
from vrqoe.agent.config import loading as config
from vrqoe.agent.config.settings import Config, ScoringSettings
from vrqoe.agent.estimate import Estimate, Summary
from vrqoe.agent.sessions.scorer import Scorer
from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.logs.files import read_log
from vrqoe.collectors.logs.head_trace import HeadTrace
from vrqoe.collectors.logs.log_format import LogContext
from vrqoe.collectors.logs.reader import LogReader
from vrqoe.collectors.parsing.text import read_text
from vrqoe.collectors.players import mpv as mpv_playback
from vrqoe.collectors.players.cmcd.registry import CmcdPlaybackRegistry, labels_from_query
from vrqoe.collectors.players.cmcd.report import parse_cmcd_reports
from vrqoe.collectors.players.quest import QuestSampler
from vrqoe.collectors.players.steamvr import SteamVrReport, SteamVrSampler
from vrqoe.collectors.sample import Sample
from vrqoe.collectors.transports import adb, mpv
from vrqoe.models import coefficients
from vrqoe.models.equations import perceive
from vrqoe.models.jit import EngineName
from vrqoe.models.live import trees

Items: TypeAlias = Iterable[Sample | SampleError]

engine: EngineName = "numba"  # the fuzzer's flag sets it
_SAMPLES = msgspec.convert(seeds.SAMPLES, list[Sample])


def _all_floats(value: Any) -> Iterator[float]:
    if isinstance(value, float):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _all_floats(item)


def check_estimate(estimate: Estimate) -> None:
    """The type has the ranges, and JSON turns a number that is not finite into null."""
    decoded = msgspec.json.decode(msgspec.json.encode(estimate), type=type(estimate))
    assert decoded == estimate, f"not finite: {estimate}"
    if estimate.mos is not None:
        assert estimate.loss is not None
        assert abs(sum(astuple(estimate.loss)) + estimate.mos - 5) < 1e-6, f"losses: {estimate}"


def _checking_scorer(settings: Config | None = None) -> Scorer:
    settings = settings or Config()
    settings.scoring.engine = engine
    scorer = Scorer(settings)
    scorer.dispatcher.raises = True
    scorer.on_summary.append(check_estimate)
    scorer.on_alert.append(msgspec.json.encode)
    return scorer


default_scorer = functools.cache(_checking_scorer)  # making one takes longer than ten inputs
_input_numbers = itertools.count()


def _score_samples(items: Items, settings: Config | None = None) -> int:
    """Return how many were scored."""
    scorer, scored = _checking_scorer(settings) if settings else default_scorer(), 0
    turn = next(_input_numbers)  # in the players' names, so that no input meets another's sessions
    for item in items:
        if isinstance(item, Sample):
            msgspec.json.decode(msgspec.json.encode(item), type=Sample)
            with contextlib.suppress(SampleError):
                check_estimate(scorer.score(replace(item, player=f"{turn} {item.player}")))
                scored += 1
    scorer.close()
    return scored


def _fuzz_log(path: Path) -> int:
    """Half of the logs come in small pieces, as from a pipe."""
    data = path.read_bytes()
    return _score_samples(
        item for _, item in read_log(_ChunkedStream(data, 97 if len(data) % 2 else 1 << 16))
    )


def _fuzz_workbook(path: Path) -> int:
    """What is spoilt is the sheet, since a spoilt archive only fails its checksum."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in seeds.WORKBOOK.items():
            archive.writestr(name, text)
        archive.writestr("xl/worksheets/a.xml", path.read_bytes())
    packed.seek(0)
    return _score_samples(item for _, item in read_log(packed))


def _parquet_seed() -> bytes:
    import pandas as pd

    frame = pd.DataFrame(seeds.SAMPLES[:3]).drop(columns="display", errors="ignore")
    return bytes(frame.to_parquet(compression=None))


class _ChunkedStream(io.BytesIO):
    def __init__(self, data: bytes, size: int) -> None:
        super().__init__(data)
        self._size = size

    def read1(self, _: int | None = -1, /) -> bytes:
        return self.read(self._size)


def _fuzz_collector(collect: Callable[[SampleIntake, bytes], None], path: Path) -> int:
    samples: list[Sample] = []
    collect(SampleIntake("fuzz", lambda sample, _: samples.append(sample)), path.read_bytes())
    return _score_samples(samples)


def _collect_cmcd(intake: SampleIntake, data: bytes) -> None:
    playbacks = CmcdPlaybackRegistry(lambda item: intake.submit_items([item]), intake.warn)
    for now, report in parse_cmcd_reports(data.decode(errors="replace")):
        if not isinstance(report, SampleError):
            playbacks.add(report, labels_from_query("")[0], "client", 1.7e9 + now, now)
            playbacks.flush_due_samples(now)
    playbacks.finish()


def _collect_mpv(intake: SampleIntake, data: bytes) -> None:
    playback = mpv_playback.MpvPlayback(functools.partial(mpv.submit_sample, intake, "mpv"))
    for count, line in enumerate(data.splitlines()):
        try:
            message = json.loads(line.decode(errors="replace"))
        except (ValueError, RecursionError):
            continue
        if isinstance(message, dict):
            playback.flush_due_samples(0.4 * count)
            playback.feed_message(message, 0.4 * count)


def _collect_steamvr(intake: SampleIntake, data: bytes) -> None:
    sampler = SteamVrSampler("pc")
    for line in data.splitlines():
        try:
            report = msgspec.json.decode(line, type=SteamVrReport)
        except (ValueError, RecursionError):
            continue
        intake.submit_items(sampler.feed_report(report))
    intake.submit_items(sampler.close())


def _fuzz_adb(path: Path) -> int:
    """No adb is run: the input is the answer to every command."""
    answer = path.read_bytes()

    @contextlib.asynccontextmanager
    async def run_adb(*_: str) -> AsyncIterator[SimpleNamespace]:
        stdout = asyncio.StreamReader()
        stdout.feed_data(answer)
        stdout.feed_eof()
        communicate = functools.partial(asyncio.sleep, 0, (answer, b""))
        yield SimpleNamespace(stdout=stdout, communicate=communicate, returncode=0)

    async def ask() -> list[Sample]:
        serial = next(iter(await adb.list_adb_devices("adb")), "192.0.2.1:5555")
        sampler = QuestSampler(f"quest-{await adb.read_hardware_serial('adb', serial)}")
        sampler.set_device(await adb.read_device_state("adb", serial))
        sampler.feed_message(
            seeds.VRAPI, "7", 0.0, None, await adb.read_package_name("adb", serial, "7")
        )
        return sampler.flush()

    with mock.patch.object(adb, "run_adb", run_adb):
        return _score_samples(asyncio.run(ask()))


def _fuzz_configuration(path: Path) -> int:
    """Only the file is read: nothing that it names is opened, or listened on."""
    loaded = config.load_config(path)
    given = loaded.scoring
    loaded.scoring = ScoringSettings(
        given.window_s, given.idle_timeout_s, given.base, given.display
    )
    return _score_samples(_SAMPLES, loaded)


def _fuzz_ratings(path: Path) -> int:
    rows = RatingsTable(path, ("mos",), (1, 5)).convert_rows(
        lambda cells: (cells.mos(), cells.kbps(), cells.pixels(), cells.codec(), cells.content())
    )
    assert all(map(math.isfinite, _all_floats(rows))), rows
    return len(rows)


def _fuzz_session_sheet(path: Path) -> int:
    """One sheet serves both `score --labels` and `fit --logs`."""
    table, summary = RatingsTable(path, (), (1, 5)), _seventh_players_summary()
    labels = SessionSheet(path, table.rows, []).labels_for_session(summary)
    ratings = table.convert_rows(lambda row: row.mos("rating"))
    assert all(1 <= rating <= 5 for rating in ratings), ratings
    return len(labels) + len(table.stall_columns())


@functools.cache
def _seventh_players_summary() -> Summary:
    summary = msgspec.json.decode(fuzz_fleet.MESSAGES[-1], type=Summary)
    return replace(summary, player="7", labels={"file": "logs/p01.log"})


def _fuzz_rated_sessions(path: Path) -> int:
    sessions = RatedSessionsFile(path, (1, 5), SLIDER).read(None, None)
    assert all(math.isfinite(session.steps["media_s"].sum()) for session in sessions), sessions
    return len(sessions)


def _fuzz_point_cloud(path: Path) -> int:
    positions, colours, _ = ply.read_point_cloud(path)
    assert math.isfinite(positions.sum() + colours.sum()), (positions, colours)
    return len(positions)


def _fuzz_vmaf_log(path: Path) -> int:
    summary = vmaf_log.read_vmaf_log(path)
    assert all(map(math.isfinite, _all_floats(summary))), summary
    return 1


def _fuzz_scoring_file(setting: Callable[[str], dict[str, Any]], path: Path) -> int:
    return _score_samples(_SAMPLES, Config(scoring=ScoringSettings(**setting(str(path)))))


def _score_tile_log(
    manifest: Path, log: bytes, settings: Config | None, trace: HeadTrace | None
) -> int:
    reader = LogReader(LogContext(manifests={"*": str(manifest)}))
    samples = [
        item for _, item in [*reader.feed(log), *reader.finish()] if isinstance(item, Sample)
    ]
    return _score_samples(map(trace.add_gaze_to_sample, samples) if trace else samples, settings)


def _fuzz_tile_manifest(path: Path) -> int:
    settings = Config(scoring=ScoringSettings(manifests={"*": str(path)}))
    return _score_tile_log(path, seeds.TILE_LOGS[0].encode(), settings, None)


def _fuzz_tile_log(path: Path) -> int:
    return _score_tile_log(_tiled_manifest_beside(path), path.read_bytes(), None, None)


def _fuzz_head_trace(path: Path, renames: dict[str, str], convention: str | None) -> int:
    trace = HeadTrace(path, renames, convention)
    scored = _score_tile_log(_tiled_manifest_beside(path), seeds.TILE_LOGS[0].encode(), None, trace)
    trace.mismatch_warnings()
    return scored


def _tiled_manifest_beside(path: Path) -> Path:
    manifest = path.with_name("tiles.mpd")
    if not manifest.exists():
        manifest.write_text(seeds.TILED_MANIFEST)
    return manifest


def _fuzz_trees(path: Path) -> int:
    weights = coefficients.Coefficients().for_model(perceive.Coefficients)
    predictor = trees.PlayoutPredictor(
        trees.parse_perceive_trees(read_text(path), path.name), weights
    )
    for delay_ms in (0.0, 1e6):
        measures, index, _ = predictor.predict(delay_ms, 0.01, 20000.0, 32.0, 60.0)
        assert not any(map(math.isinf, (*measures, index))), measures  # NaN stands for unknown
    return _fuzz_scoring_file(lambda name: {"trees": name}, path)


class FuzzTarget(NamedTuple):
    run: Callable[[Path], int]
    seeds: Sequence[str | bytes]
    weight: int = 1  # its share of the inputs


_QUICK = 20
_PAYLOADS = [*map(json.dumps, seeds.SAMPLES), *seeds.JSON_LINES, *seeds.PRETTY, *seeds.JSON_ARRAYS]
_COEFFICIENTS = [
    path.read_bytes()
    for path in sorted(Path(coefficients.__file__).parent.glob("*.json"))
    if "trees" not in path.name
]
_TRACE_COLUMNS = dict(zip("12345", ("time_s", "w", "x", "y", "z"), strict=True))
TARGETS = {
    "payload": FuzzTarget(
        functools.partial(_fuzz_collector, SampleIntake.submit_payload), _PAYLOADS
    ),
    "jsonl": FuzzTarget(_fuzz_log, seeds.JSON_LINES),
    "array": FuzzTarget(_fuzz_log, [*seeds.JSON_ARRAYS, *seeds.PRETTY]),
    "csv": FuzzTarget(_fuzz_log, seeds.CSV),
    "untidy": FuzzTarget(_fuzz_log, seeds.UNTIDY),
    "p1203": FuzzTarget(_fuzz_log, [seeds.P1203]),
    "workbook": FuzzTarget(_fuzz_workbook, [seeds.SHEET]),
    "parquet": FuzzTarget(_fuzz_log, [_parquet_seed()]),
    "gzip": FuzzTarget(_fuzz_log, [gzip.compress(seeds.JSON_LINES[0].encode(), mtime=0) * 2]),
    "vrexp": FuzzTarget(_fuzz_log, [seeds.VREXP]),
    "alvr": FuzzTarget(_fuzz_log, seeds.ALVR),
    "quest": FuzzTarget(_fuzz_log, seeds.QUEST),
    "vr2gather": FuzzTarget(_fuzz_log, [seeds.VR2GATHER]),
    "access": FuzzTarget(_fuzz_log, seeds.ACCESS_LOGS),
    "export": FuzzTarget(_fuzz_log, seeds.EXPORTS),
    "cmcd": FuzzTarget(functools.partial(_fuzz_collector, _collect_cmcd), [seeds.CMCD_REPORTS]),
    "mpv": FuzzTarget(functools.partial(_fuzz_collector, _collect_mpv), [seeds.MPV]),
    "configuration": FuzzTarget(_fuzz_configuration, [seeds.CONFIGURATION]),
    "ratings": FuzzTarget(_fuzz_ratings, seeds.RATINGS, _QUICK),
    "catalogue": FuzzTarget(
        functools.partial(_fuzz_scoring_file, lambda p: {"catalogue": p}), [seeds.CATALOGUE]
    ),
    "manifest": FuzzTarget(
        functools.partial(_fuzz_scoring_file, lambda p: {"manifests": {"*": p}}), seeds.MANIFESTS
    ),
    "srd": FuzzTarget(_fuzz_tile_manifest, [seeds.TILED_MANIFEST]),
    "tiles": FuzzTarget(_fuzz_tile_log, seeds.TILE_LOGS),
    "trace": FuzzTarget(lambda path: _fuzz_head_trace(path, {}, None), seeds.HEAD_TRACES),
    "numbered_trace": FuzzTarget(
        lambda path: _fuzz_head_trace(path, _TRACE_COLUMNS, "z-up+90"), [seeds.NUMBERED_TRACE]
    ),
    "webrtc": FuzzTarget(_fuzz_log, seeds.WEBRTC_DUMPS),
    "coefficients": FuzzTarget(
        functools.partial(_fuzz_scoring_file, lambda p: {"coefficients": [p]}), _COEFFICIENTS
    ),
    "trees": FuzzTarget(_fuzz_trees, [seeds.TREES]),
    "steamvr": FuzzTarget(functools.partial(_fuzz_collector, _collect_steamvr), [seeds.STEAMVR]),
    "adb": FuzzTarget(_fuzz_adb, seeds.ADB_ANSWERS),
    "session_sheet": FuzzTarget(_fuzz_session_sheet, seeds.SESSION_SHEETS, _QUICK),
    "rated_sessions": FuzzTarget(_fuzz_rated_sessions, seeds.RATED_SESSIONS),
    "ply": FuzzTarget(_fuzz_point_cloud, seeds.POINT_CLOUDS, _QUICK),
    "vmaf": FuzzTarget(_fuzz_vmaf_log, seeds.VMAF_LOGS, _QUICK),
    "fleet_message": FuzzTarget(fuzz_fleet.fuzz_message, fuzz_fleet.MESSAGES, _QUICK),
    "sync_request": FuzzTarget(fuzz_fleet.fuzz_request, fuzz_fleet.REQUESTS, _QUICK),
    "sync_alerts": FuzzTarget(fuzz_fleet.fuzz_firing_alerts, fuzz_fleet.FIRING_ALERTS, _QUICK),
    "sync_history": FuzzTarget(fuzz_fleet.fuzz_history_page, fuzz_fleet.HISTORY_PAGES),
    "history_query": FuzzTarget(fuzz_fleet.fuzz_query, fuzz_fleet.QUERIES),
}
