"""A history that is written in this process, and made-up sessions to fill one."""

import asyncio
import contextlib
import functools
import random
import sqlite3
import time
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from tests.support.scoring import FLAT, sample, scorer
from vrqoe.agent.config.settings import Config
from vrqoe.agent.estimate import Loss
from vrqoe.agent.exporters.history.history_exporter import HistoryExporter
from vrqoe.agent.exporters.history.incidents import find_incidents
from vrqoe.agent.exporters.history.notes import missing_data_notes
from vrqoe.agent.exporters.history.query import HistoryQuery
from vrqoe.agent.exporters.history.ranking import rank_sessions
from vrqoe.agent.exporters.history.reading import HistoryReader
from vrqoe.agent.exporters.history.records import (
    PackedSession,
    SessionRecord,
    SessionSnapshot,
    pack_curve,
    pack_session_record,
)
from vrqoe.agent.exporters.history.schema import FILE_NAME
from vrqoe.agent.exporters.history.store import HistoryStore
from vrqoe.agent.sessions.downsampled_series import DownsampledSeries
from vrqoe.agent.sessions.fleet import Fleet

WEEK_S = 7 * 86400


class KeptSession(NamedTuple):
    id: int
    summary: object
    alerts: list
    reader: HistoryReader

    @property
    def curve(self):
        return self.reader.session_curve(self.id, self.summary.ts)

    @property
    def titles(self):
        return self.reader.title_figures(self.id)


def kept_in(path, **asked):
    reader = HistoryReader(path)
    return [
        KeptSession(key, r.summary, r.alerts, reader)
        for key, r in reader.records(reader.session_ids(HistoryQuery.from_parameters(asked)))
    ]


def sql(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(statement).fetchall()


class ScorerWithHistory:
    """A scorer with a history, and all that the scorer's listeners heard."""

    def __init__(self, folder, **config):
        config = {"host_id": "test", "state_dir": str(folder), **config}
        self.path, self.scorer = folder / FILE_NAME, scorer(**config)
        self.fleet = Fleet(msgspec.convert(config, Config))
        self.history = HistoryExporter(msgspec.convert(config, Config), self.fleet)
        self.alerts, self.summaries = [], []
        self.scorer.on_alert.append(self.alerts.append)
        self.scorer.on_summary.append(self.summaries.append)

    def send(self, times=1, **fields):
        return [self.scorer.score(sample(FLAT | fields)) for _ in range(times)]

    def kept(self, **asked):
        return kept_in(self.path, **asked)

    def ranking(self, **asked):
        return rank_sessions(HistoryReader(self.path), HistoryQuery.from_parameters(asked))

    def incidents(self, **asked):
        return find_incidents(HistoryReader(self.path), HistoryQuery.from_parameters(asked))[0]

    def notes(self, **asked):
        return " ".join(
            missing_data_notes(HistoryReader(self.path), HistoryQuery.from_parameters(asked))
        )

    def metric(self, name):
        return next(m.samples[0].value for m in self.history.metrics() if m.name.endswith(name))


@contextlib.asynccontextmanager
async def keeping(folder, end_sessions=True, **config):
    """Without `end_sessions` the file is left as by a kill."""
    run = ScorerWithHistory(folder, **config)
    await run.history.start()
    run.history.attach(run.scorer)
    try:
        yield run
        if end_sessions:
            run.scorer.close()
    finally:
        await run.history.stop()


async def until(condition):
    async with asyncio.timeout(30):
        while not (result := condition()):
            await asyncio.sleep(0.01)
    return result


@functools.cache
def _played_session():
    """The summary and the packed curve of five minutes of video."""
    rng, scoring, summaries = random.Random(0), scorer(), []
    scoring.on_summary.append(summaries.append)
    series = DownsampledSeries(120)
    scoring.on_estimate.append(series.add)
    for second in range(300):
        video = FLAT["video"] | {"bitrate_kbps": rng.randint(2000, 4000)}
        scoring.score(sample({"video": video, "stall_s": 0.3 * (second == 99)}))
    scoring.close()
    return summaries[0], pack_curve(series.packed_points(summaries[0]))


def fill(folder, count, size_mb=64, host="test"):
    """A week of sessions of 40 headsets and 25 titles. `title-7` and `hmd-13` are a point worse."""
    played, curve = _played_session()
    rng, start = random.Random(0), time.time() - WEEK_S + 3600

    def entry(number):
        player, content = f"hmd-{rng.randrange(40)}", f"title-{rng.randrange(25)}"
        coding = rng.uniform(0.3, 0.7) + (content == "title-7")
        stalling = rng.uniform(0, 0.2) + (player == "hmd-13")
        loss = Loss(coding, rng.random() / 4, 0, 0, rng.random() / 9, stalling, 0, rng.random() / 9)
        mos, ts = 5 - sum(msgspec.structs.astuple(loss)), start + (WEEK_S - 3600) * number / count
        played_s = rng.uniform(200, 400)
        summary = replace(
            played,
            host=host,
            player=player,
            content=content,
            session=f"{rng.getrandbits(64):x}",
            ts=ts,
            started_ts=ts - played_s,
            played_s=played_s,
            **{name: mos + rng.random() / 9 for name in ("mos", "video_mos", "max_mos")},
            session_mos=mos,
            min_mos=mos - rng.random() / 9,
            stall_s=stalling * 9,
            loss=replace(loss, coding=rng.random()),
            mean_loss=loss,
            labels={"condition": "abc"[number % 3]},
            scores={name: rng.uniform(1, 5) for name in played.scores},
            stall_ratio=stalling * 9 / (played_s + stalling * 9),
        )
        record = SessionRecord(summary, [])
        packed = PackedSession(
            2 * number + 2, 0, 0.0, time.time() - ts, pack_session_record(record), curve, []
        )
        return SessionSnapshot.from_packed(packed)

    folder.mkdir(parents=True, exist_ok=True)
    most_bytes = 0
    with contextlib.closing(HistoryStore(folder / FILE_NAME, int(size_mb * 1e6), host)) as store:
        for first in range(0, count, store.batch_size):
            store.save([entry(n) for n in range(first, min(first + store.batch_size, count))])
            store.trim_to_size_limit()
            most_bytes = max(most_bytes, sum(file.stat().st_size for file in folder.iterdir()))
    return most_bytes
