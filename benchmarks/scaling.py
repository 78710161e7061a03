"""Whether a sample costs more in an old session, or among many."""

import time

from vrqoe.agent.config.settings import Config, ScoringSettings
from vrqoe.agent.sessions.scorer import Scorer
from vrqoe.collectors.parsing.decode import SampleDecoder
from vrqoe.collectors.sample import Sample

from .common import lines, report

ROUNDS = 7


def cost_us(scorer: Scorer, samples: list[Sample]) -> float:
    start = time.process_time()
    for sample in samples:
        scorer.score(sample)
    return (time.process_time() - start) / len(samples) * 1e6


def samples_of(count: int, players: int) -> list[Sample]:
    return list(map(SampleDecoder().from_json, lines(count, players)))


def aged(players: int, seconds: int) -> Scorer:
    scorer = Scorer(Config(scoring=ScoringSettings(engine="numba")))
    ten_seconds = samples_of(10 * players, players)
    for _ in range(seconds // 10):
        cost_us(scorer, ten_seconds)
    return scorer


def compare(measure: str, costs: list[tuple[float, float]]) -> None:
    one, other = map(min, zip(*costs, strict=True))
    report(measure, f"{one:.1f} µs over {other:.1f} µs, ratio {one / other:.2f}")


def main() -> None:
    minute, old = samples_of(60 * 20, 20), aged(20, 9 * 3600)
    costs = [(cost_us(old, minute), cost_us(aged(20, 60), minute)) for _ in range(ROUNDS)]
    compare("hour 10 over minute 2", costs)

    many, crowd = aged(10_000, 60), samples_of(30_000, 10_000)
    few, handful = aged(100, 60), samples_of(30_000, 100)
    costs = [(cost_us(many, crowd), cost_us(few, handful)) for _ in range(ROUNDS)]
    compare("10,000 sessions over 100", costs)


if __name__ == "__main__":
    main()
