"""Train the shipped PERCEIVE trees again, on the simulated tile player.

  python scripts/train_trees.py ../shared/data/traces/ghent_4g_lte.csv

It needs vrqoe with the `tools` extra. The same input gives the same file.
"""

import argparse
import itertools
import math
import random
from collections import defaultdict
from pathlib import Path

import numpy as np

from vrqoe.agent.commands.fit.perceive import print_tree_accuracy
from vrqoe.agent.progress import progress_bar
from vrqoe.collectors.parsing.tables import read_table
from vrqoe.models.fitting import simulator
from vrqoe.models.fitting.perceive import train_perceive_trees
from vrqoe.models.fitting.playbacks import TrainingPlaybacks
from vrqoe.models.live import trees

SHIPPED = Path(__file__).resolve().parent.parent / "models/coefficients/perceive_trees.json"
# The paper's section 5.2.
SEGMENTS = 200
TILINGS = 8 * 4, 12 * 4
DELAYS_MS = 1, 130

PLAYBACKS_A_TRACE = 150
# The traces average over 10 Mbit/s, so half the playbacks get them slowed, by up to this factor.
MAX_SLOWING = 30


def read_traces(path: Path) -> dict[str, list[tuple[float, float]]]:
    traces = defaultdict(list)
    for _, cells in read_table(path, ("trace", "duration_ms", "bandwidth_kbps")):
        kbps, duration_s = float(cells["bandwidth_kbps"]), float(cells["duration_ms"]) / 1000
        traces[cells["trace"]].append((kbps, duration_s))
    return traces


def simulate(traces: dict[str, list[tuple[float, float]]]) -> tuple[TrainingPlaybacks, float]:
    """Return the playbacks and the mean size of a switch."""
    rng = random.Random(0)
    inputs, measures, names, change_mbps, switches = [], [], [], 0.0, 0
    with progress_bar("simulating", len(traces) * PLAYBACKS_A_TRACE) as bar:
        for (name, trace), turn in itertools.product(traces.items(), range(PLAYBACKS_A_TRACE)):
            # Evenly on a log scale, because playback changes most at short delays.
            delay_ms = round(math.exp(rng.uniform(*map(math.log, DELAYS_MS))), 1)
            slowing = MAX_SLOWING ** rng.random() if turn % 2 else 1
            tiles, start = rng.choice(TILINGS), rng.randrange(len(trace))
            links = (
                (simulator.NetworkLink(kbps / slowing, delay_ms), duration_s)
                for kbps, duration_s in itertools.cycle(trace[start:] + trace[:start])
            )
            p = simulator.simulate_tiled_playback(tiles, SEGMENTS, links)
            inputs.append((delay_ms, math.nan, round(p.throughput_kbps), tiles))
            measures.append((*p.zone_mbps, *p.zone_switches, p.stall_s, p.startup_s))
            names.append(name)
            change_mbps += p.change_mbps
            switches += sum(p.zone_switches)
            bar.update()
    media_s = np.full(len(names), SEGMENTS * simulator.SEGMENT_S)
    return TrainingPlaybacks(
        np.array(inputs), np.array(measures), media_s, names
    ), change_mbps / switches


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("traces", type=Path, help="columns: trace, duration_ms, bandwidth_kbps")
    parser.add_argument("--out", type=Path, default=SHIPPED, help="default: the shipped file")
    arguments = parser.parse_args()

    traces = read_traces(arguments.traces)
    playbacks, switch_mbps = simulate(traces)
    with progress_bar("training", len(trees.MEASURES)) as bar:
        result = train_perceive_trees(playbacks, bar.update)
    result.origin, result.switch_mbps = "simulated", round(switch_mbps, 3)
    result.ranges["delay_ms"] = DELAYS_MS
    result.data = (
        f"A simulation of the paper's player on the {len(traces)} traces of "
        f"{arguments.traces.name}, half the playbacks slowed by up to {MAX_SLOWING} times"
    )
    result.credit = "Method: da Costa Filho et al., MMSys 2018. Traces: van der Hooft et al. 2016"
    arguments.out.write_bytes(result.to_json())
    print_tree_accuracy(result)


if __name__ == "__main__":
    main()
