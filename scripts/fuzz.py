"""Feed spoilt inputs to every parser, and score what they accept.

An input fails if it raises anything but the project's own errors, takes too long, or gives a
sample or an estimate that is not finite and in range. The same seed gives the same inputs.
The quick targets, which score nothing, get more of the inputs.

  python scripts/fuzz.py --inputs 1000000
  python scripts/fuzz.py --target csv --again FILE
"""

import argparse
import faulthandler
import logging
import math
import random
import re
import shutil
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

import fuzz_targets
from fuzz_targets import TARGETS, FuzzTarget, default_scorer

from vrqoe.agent.progress import progress_bar
from vrqoe.collectors.errors import InputError
from vrqoe.models.errors import ModelError

_MAX_CPU_S = 5.0  # of processor time, for one input
_TOO_SLOW = "too slow: input"
_HUNG_S, _HUNG_INPUTS = 900, 100  # if so few inputs take so long, the process is stopped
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


def try_input(target: FuzzTarget, path: Path) -> tuple[bool, str | None]:
    """Return whether anything was accepted, and what went wrong."""
    started_s = time.process_time()
    try:
        accepted = target.run(path) > 0
    except (InputError, ModelError):
        accepted = False
    except Exception as error:
        default_scorer.cache_clear()
        where = traceback.extract_tb(error.__traceback__)[-1]
        return False, f"{Path(where.filename).name}:{where.lineno}: {error!r}"
    return accepted, _TOO_SLOW if time.process_time() - started_s > _MAX_CPU_S else None


def fuzz_target(name: str, inputs: int, seed: int, folder: Path) -> int:
    """Return the number of failures. The first input of each kind is kept in `folder`."""
    target, rng, path = TARGETS[name], random.Random(f"{name} {seed}"), folder / f"{name}-running"
    originals = [text.encode() if isinstance(text, str) else text for text in target.seeds]
    for original in originals:  # a seed that is refused would test little; this also compiles
        path.write_bytes(original)
        assert target.run(path), f"a seed of {name} gives nothing"
    failures: Counter[str] = Counter()
    accepted = 0
    with progress_bar(name, inputs) as bar:
        for count in range(inputs):
            if count % _HUNG_INPUTS == 0:
                faulthandler.dump_traceback_later(_HUNG_S, exit=True, file=2)
            path.write_bytes(mutate(rng.choice(originals), rng))
            useful, fault = try_input(target, path)
            if fault == _TOO_SLOW:  # it may have been the first to need a kernel
                useful, fault = try_input(target, path)
            accepted += useful
            if fault is not None:
                kind = fault.partition(": ")[0]
                if kind not in failures:
                    print(f"{path.rename(folder / f'{name}-{count}')}: {fault[:900]}")
                failures[kind] += 1
            bar.update()
    faulthandler.cancel_dump_traceback_later()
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
    parser.add_argument("--engine", choices=("numba", "python"), default="numba")
    arguments = parser.parse_args()
    fuzz_targets.engine = arguments.engine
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
    each = math.ceil(arguments.inputs / sum(TARGETS[name].weight for name in names))
    if sum(fuzz_target(n, each * TARGETS[n].weight, arguments.seed, folder) for n in names):
        return 1
    shutil.rmtree(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
