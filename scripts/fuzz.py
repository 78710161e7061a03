"""Feed spoilt inputs to every parser, and score what they accept.

An input fails if it raises anything but the project's own errors, takes too long, or gives a
sample or an estimate that is not finite and in range. The same seed gives the same inputs.

  python scripts/fuzz.py --inputs 1000000
  python scripts/fuzz.py --target csv --again FILE
"""

import argparse
import contextlib
import faulthandler
import functools
import gzip
import io
import itertools
import json
import logging
import math
import random
import re
import shutil
import sys
import tempfile
import time
import traceback
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import fuzz_seeds as seeds
import msgspec
from msgspec.structs import replace

from vrqoe.agent.commands.fit.ratings import RatingsTable
from vrqoe.agent.config import loading as config
from vrqoe.agent.config.settings import Config, ScoringSettings
from vrqoe.agent.estimate import Estimate
from vrqoe.agent.progress import progress
from vrqoe.agent.sessions.scorer import Scorer
from vrqoe.collectors.errors import InputError, SampleError
from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.logs.files import read_log
from vrqoe.collectors.logs.head_trace import HeadTrace
from vrqoe.collectors.logs.log_format import LogContext
from vrqoe.collectors.logs.reader import LogReader
from vrqoe.collectors.parsing.text import read_text
from vrqoe.collectors.players import mpv as mpv_playback
from vrqoe.collectors.players.cmcd.registry import CmcdPlaybackRegistry, labels_from_query
from vrqoe.collectors.players.cmcd.report import parse_reports
from vrqoe.collectors.sample import Sample
from vrqoe.collectors.transports import mpv
from vrqoe.models import coefficients
from vrqoe.models.equations import perceive
from vrqoe.models.errors import ModelError
from vrqoe.models.live import trees

Items: TypeAlias = Iterable[Sample | SampleError]

_MAX_CPU_S = 5.0  # of processor time, for one input
_HUNG_S = 300  # then the process is stopped, with a traceback
_TOKEN = re.compile(rb'"[^"\n]*"|-?\d[\d.]*(?:e-?\d+)?|\w+')
_NUMBER = re.compile(rb"(?<![\w.])-?\d[\d.]*(?:e-?\d+)?")
_NUMBERS = [
    *b"0 -0.0 1 -1 2 63 1000 3600 65536 0.001 0.01 0.999999 1e-6 1e-12 1e6 1e8 1e9 1e11".split(),
    *b"1e12 -1e12 5e-324 1e308 1e999 NaN Infinity -inf 1,234 1.234,5".split(),
    *(b"%d" % (2**63 - 1), b"%d" % 2**63, b"9" * 400, b"9" * 5000),
]
_WORDS = [
    *rb'null true [] {} "" [[]] {"":0} "\ud800" "\u0000" " , ; : = \ % %25 { } [ ] < &x;'.split(),
    *(b"\n", b"\r", b"\t", b"\0", b"\xff", b"\xef\xbb\xbf", "²٣１".encode(), b"[" * 2000),
    *(b'"%s"' % word for word in (b"stalled", b"seeking", b"ended", b"volumetric", b"vp9")),
]
_SAMPLES = msgspec.convert(seeds.SAMPLES, list[Sample])


def mutate(data: bytes, rng: random.Random) -> bytes:
    """Half of the changes put in an extreme number, so that much still parses and is scored."""
    for _ in range(rng.choice((1, 1, 2, 3, 8))):
        start = rng.randint(0, len(data))
        end, roll = start + rng.choice((0, 1, 1, 4, 40)), rng.random()
        if roll < 0.7 and (found := list((_NUMBER if roll < 0.5 else _TOKEN).finditer(data))):
            start, end = rng.choice(found).span()
            new = rng.choice(_NUMBERS if roll < 0.5 else [*_WORDS, *[rng.choice(found)[0]] * 20])
        elif roll < 0.8:
            lines = data.splitlines(keepends=True) or [b""]
            start = end = data.rfind(b"\n", 0, start) + 1
            new = rng.choice(lines)[:4000] * rng.choice((1, 1, 30))
        elif roll < 0.83:
            end, new = len(data), b""
        else:
            new = rng.choice((b"", rng.randbytes(2), rng.choice(_WORDS)))
        data = data[:start] + new + data[end:]
    if rng.random() < 0.02:
        data = data.decode(errors="replace").encode(rng.choice(("utf-16", "utf-8-sig")))
    return data


def _all_floats(value: Any) -> Iterator[float]:
    if isinstance(value, float):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _all_floats(item)


def check_estimate(estimate: Estimate) -> None:
    fields = msgspec.to_builtins(estimate)
    assert all(map(math.isfinite, _all_floats(fields))), f"not finite: {fields}"
    msgspec.json.decode(msgspec.json.encode(estimate), type=type(estimate))  # it has the ranges
    if estimate.mos is not None:
        assert abs(sum(fields["loss"].values()) + estimate.mos - 5) < 1e-6, f"losses: {fields}"


def _checking_scorer(settings: Config | None = None) -> Scorer:
    scorer = Scorer(settings)
    scorer.on_summary.append(check_estimate)
    return scorer


_default_scorer = functools.cache(_checking_scorer)  # making one takes longer than ten inputs
_input_numbers = itertools.count()


def _score_samples(items: Items, settings: Config | None = None) -> int:
    """Return how many were scored."""
    scorer, scored = _checking_scorer(settings) if settings else _default_scorer(), 0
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
    playbacks = CmcdPlaybackRegistry(lambda item: intake.items([item]), intake.warn)
    for now, report in parse_reports(data.decode(errors="replace")):
        if not isinstance(report, SampleError):
            playbacks.add(report, labels_from_query("")[0], "client", 1.7e9 + now, now)
            playbacks.tick(now)
    playbacks.finish()


def _collect_mpv(intake: SampleIntake, data: bytes) -> None:
    playback = mpv_playback.MpvPlayback(functools.partial(mpv.submit_sample, intake, "mpv"))
    for count, line in enumerate(data.splitlines()):
        try:
            message = json.loads(line.decode(errors="replace"))
        except (ValueError, RecursionError):
            continue
        if isinstance(message, dict):
            playback.tick(0.4 * count)
            playback.message(message, 0.4 * count)


def _fuzz_configuration(path: Path) -> int:
    """Only the file is read: nothing that it names is opened, or listened on."""
    loaded = config.load(path)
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


def _fuzz_scoring_file(setting: Callable[[str], dict[str, Any]], path: Path) -> int:
    return _score_samples(_SAMPLES, Config(scoring=ScoringSettings(**setting(str(path)))))


def _score_tile_log(
    manifest: Path, log: bytes, settings: Config | None, trace: HeadTrace | None
) -> int:
    reader = LogReader(LogContext(manifests={"*": str(manifest)}))
    samples = [
        item for _, item in [*reader.feed(log), *reader.finish()] if isinstance(item, Sample)
    ]
    return _score_samples(map(trace.joined, samples) if trace else samples, settings)


def _fuzz_tile_manifest(path: Path) -> int:
    settings = Config(scoring=ScoringSettings(manifests={"*": str(path)}))
    return _score_tile_log(path, seeds.TILE_LOGS[0].encode(), settings, None)


def _fuzz_tile_log(path: Path, is_trace: bool = False) -> int:
    manifest = path.with_name("tiles.mpd")
    manifest.write_text(seeds.TILED_MANIFEST)
    if is_trace:
        return _score_tile_log(manifest, seeds.TILE_LOGS[0].encode(), None, HeadTrace(path))
    return _score_tile_log(manifest, path.read_bytes(), None, None)


def _fuzz_trees(path: Path) -> int:
    weights = coefficients.Coefficients().get(perceive.Coefficients)
    predictor = trees.PlayoutPredictor(trees.parse(read_text(path), path.name), weights)
    for delay_ms in (0.0, 1e6):
        measures, index, _ = predictor.predict(delay_ms, 0.01, 20000.0, 32.0, 60.0)
        assert not any(map(math.isinf, (*measures, index))), measures  # NaN stands for unknown
    return _fuzz_scoring_file(lambda name: {"trees": name}, path)


class FuzzTarget(NamedTuple):
    run: Callable[[Path], int]
    seeds: Sequence[str | bytes]


_PAYLOADS = [*map(json.dumps, seeds.SAMPLES), seeds.JSON_LINES, seeds.PRETTY, *seeds.JSON_ARRAYS]
_COEFFICIENTS = [
    path.read_bytes()
    for path in sorted(Path(coefficients.__file__).parent.glob("*.json"))
    if "trees" not in path.name
]
TARGETS = {
    "payload": FuzzTarget(functools.partial(_fuzz_collector, SampleIntake.payload), _PAYLOADS),
    "jsonl": FuzzTarget(_fuzz_log, [seeds.JSON_LINES]),
    "array": FuzzTarget(_fuzz_log, [*seeds.JSON_ARRAYS, seeds.PRETTY]),
    "csv": FuzzTarget(_fuzz_log, seeds.CSV),
    "untidy": FuzzTarget(_fuzz_log, seeds.UNTIDY),
    "p1203": FuzzTarget(_fuzz_log, [seeds.P1203]),
    "workbook": FuzzTarget(_fuzz_workbook, [seeds.SHEET]),
    "parquet": FuzzTarget(_fuzz_log, [_parquet_seed()]),
    "gzip": FuzzTarget(_fuzz_log, [gzip.compress(seeds.JSON_LINES.encode(), mtime=0) * 2]),
    "vrexp": FuzzTarget(_fuzz_log, [seeds.VREXP]),
    "alvr": FuzzTarget(_fuzz_log, seeds.ALVR),
    "quest": FuzzTarget(_fuzz_log, seeds.QUEST),
    "vr2gather": FuzzTarget(_fuzz_log, [seeds.VR2GATHER]),
    "access": FuzzTarget(_fuzz_log, seeds.ACCESS_LOGS),
    "export": FuzzTarget(_fuzz_log, seeds.EXPORTS),
    "cmcd": FuzzTarget(functools.partial(_fuzz_collector, _collect_cmcd), [seeds.CMCD_REPORTS]),
    "mpv": FuzzTarget(functools.partial(_fuzz_collector, _collect_mpv), [seeds.MPV]),
    "configuration": FuzzTarget(_fuzz_configuration, [seeds.CONFIGURATION]),
    "ratings": FuzzTarget(_fuzz_ratings, seeds.RATINGS),
    "catalogue": FuzzTarget(
        functools.partial(_fuzz_scoring_file, lambda p: {"catalogue": p}), [seeds.CATALOGUE]
    ),
    "manifest": FuzzTarget(
        functools.partial(_fuzz_scoring_file, lambda p: {"manifests": {"*": p}}), seeds.MANIFESTS
    ),
    "srd": FuzzTarget(_fuzz_tile_manifest, [seeds.TILED_MANIFEST]),
    "tiles": FuzzTarget(_fuzz_tile_log, seeds.TILE_LOGS),
    "trace": FuzzTarget(functools.partial(_fuzz_tile_log, is_trace=True), seeds.HEAD_TRACES),
    "coefficients": FuzzTarget(
        functools.partial(_fuzz_scoring_file, lambda p: {"coefficients": [p]}), _COEFFICIENTS
    ),
    "trees": FuzzTarget(_fuzz_trees, [seeds.TREES]),
}


def try_input(target: FuzzTarget, path: Path) -> tuple[bool, str | None]:
    """Return whether anything was accepted, and what went wrong."""
    started_s = time.process_time()
    faulthandler.dump_traceback_later(_HUNG_S, exit=True, file=2)
    try:
        accepted = target.run(path) > 0
    except (InputError, ModelError):
        accepted = False
    except Exception as error:
        _default_scorer.cache_clear()
        where = traceback.extract_tb(error.__traceback__)[-1]
        return False, f"{Path(where.filename).name}:{where.lineno}: {error!r}"
    finally:
        faulthandler.cancel_dump_traceback_later()
    return accepted, "too slow: input" if time.process_time() - started_s > _MAX_CPU_S else None


def fuzz_target(name: str, inputs: int, seed: int, folder: Path) -> int:
    """Return the number of failures. The first input of each kind is kept in `folder`."""
    target, rng, path = TARGETS[name], random.Random(f"{name} {seed}"), folder / f"{name}-running"
    originals = [text.encode() if isinstance(text, str) else text for text in target.seeds]
    for original in originals:  # a seed that is refused would test little; this also compiles
        path.write_bytes(original)
        assert target.run(path), f"a seed of {name} gives nothing"
    failures: Counter[str] = Counter()
    accepted = 0
    with progress(name, inputs) as bar:
        for count in range(inputs):
            path.write_bytes(mutate(rng.choice(originals), rng))
            useful, fault = try_input(target, path)
            accepted += useful
            if fault is not None:
                kind = fault.partition(": ")[0]
                if kind not in failures:
                    print(f"{path.rename(folder / f'{name}-{count}')}: {fault[:900]}")
                failures[kind] += 1
            bar.update()
    print(
        f"{name}: {inputs} inputs, {accepted} gave a result, {failures.total()} failed", flush=True
    )
    return failures.total()


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--inputs", type=int, default=15_000, help="in all (%(default)s)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--target", choices=TARGETS, action="append", help="default: all")
    parser.add_argument("--again", type=Path, metavar="FILE", help="run one input that was kept")
    arguments = parser.parse_args()
    names = arguments.target or list(TARGETS)
    if arguments.again:
        if len(names) != 1:
            parser.error("--again needs one --target")
        print(TARGETS[names[0]].run(arguments.again), "accepted")
        return 0
    logging.disable(logging.WARNING)
    faulthandler.enable()
    folder = Path(tempfile.mkdtemp(prefix="vrqoe-fuzz-"))
    print(f"inputs that fail, hang or crash are left in {folder}", flush=True)
    each = math.ceil(arguments.inputs / len(names))
    if sum(fuzz_target(name, each, arguments.seed, folder) for name in names):
        return 1
    shutil.rmtree(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
