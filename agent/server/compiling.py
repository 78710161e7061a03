"""Get the kernels' machine code for a running agent, without holding up its event loop."""

import asyncio
import contextlib
import signal
import subprocess
import sys
from collections.abc import Coroutine, Sequence
from typing import TYPE_CHECKING

from vrqoe.collectors.intake import SampleIntake

from ..config.settings import ScoringSettings

if TYPE_CHECKING:
    from vrqoe.models.jit import BoundJitKernel

_POLL_S = 0.2
_TURN_S, _PAUSE_S = 0.005, 0.002  # of scoring the queues, and of reading the sockets in between
_IDLE_PAUSE_S = 0.02


def needs_compiling(kernels: Sequence["BoundJitKernel"]) -> bool:
    from vrqoe.models.jit import is_compiling_disabled

    return not (is_compiling_disabled() or all(kernel.is_cached() for kernel in kernels))


async def load_kernels(kernels: Sequence["BoundJitKernel"], headline: str) -> None:
    """Change each kernel to machine code as soon as it is compiled. Cancelling stops the compiler.

    The compiler never gives its memory back, so it runs in a process of its own. Whatever that
    process cannot leave in the cache is compiled here, in a thread.
    """
    from vrqoe.models.jit import cache

    compiler = None
    if needs_compiling(kernels) and cache.is_cache_writable():
        command, quiet = [sys.executable, "-P", "-m", __name__, headline], subprocess.DEVNULL
        with contextlib.suppress(OSError):  # asyncio's own processes need a special loop on Windows
            compiler = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)  # noqa: ASYNC220
    try:
        for kernel in kernels:
            while compiler and compiler.poll() is None and not kernel.is_cached():  # noqa: ASYNC110
                await asyncio.sleep(_POLL_S)
            await asyncio.to_thread(kernel.load_machine_code)
    finally:
        if compiler:
            compiler.kill()
            compiler.wait()


async def queue_samples_while_loading(
    loading: Coroutine[None, None, None], intakes: Sequence[SampleIntake]
) -> None:
    """Await `loading`, and meanwhile score the samples of `intakes` in short turns.

    Python may be too slow for a fleet. With a queue, the sockets are still read on time, so no
    datagram is dropped and each sample keeps its time of arrival.
    """
    task = asyncio.create_task(loading)
    for intake in intakes:
        intake.is_queueing = True
    try:
        while (busy := [intake for intake in intakes if intake.waiting]) or not task.done():
            for intake in busy:
                intake.submit_waiting(_TURN_S / len(busy))
            await asyncio.sleep(_PAUSE_S if busy else _IDLE_PAUSE_S)
        for intake in intakes:
            intake.is_queueing = False
    finally:
        task.cancel()
        await task


def _compile_kernels_into_cache(by_papers: bool) -> None:
    from .process import reduce_numba_startup_cost

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the agent decides when this process stops
    reduce_numba_startup_cost()
    from ..scoring.estimator import QualityEstimator

    settings = ScoringSettings(headline="papers" if by_papers else "unified")
    for kernel in QualityEstimator(settings, "").kernels:
        kernel.load_machine_code()


if __name__ == "__main__":
    _compile_kernels_into_cache(by_papers=sys.argv[1] == "papers")
