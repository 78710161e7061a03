"""Measure every figure of docs/performance.md, in the page's order, in twenty minutes."""

import importlib

from .common import agent

NAMES = (
    "footprint",
    "steamvr",
    "score",
    "scaling",
    "ingest",
    "latency",
    "history",
    "memory",
    "pcpsnr",
)

if __name__ == "__main__":
    with agent():  # which fills the cache of compiled models
        pass
    for name in NAMES:
        print(f"\n{name}", flush=True)
        importlib.import_module(f".{name}", __package__).main()
