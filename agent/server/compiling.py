"""Have every kernel ready before the agent scores, so that no sample waits for the compiler."""

import contextlib
import logging
import subprocess
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from ..config.settings import Config, ScoringSettings

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

log = logging.getLogger(__name__)

_POLL_S = 0.2


def load_scorer(config: Config, note_progress: Callable[[int, int], None]) -> "Scorer":
    """Return a scorer with its kernels loaded. `note_progress` hears how many are compiled."""
    from vrqoe.models.jit import cache, is_compiling_disabled

    from ..sessions.scorer import Scorer

    scorer = Scorer(config)
    kernels = scorer.estimator.kernels
    if (
        cache.is_writable()
        and not is_compiling_disabled()
        and not all(kernel.is_cached() for kernel in kernels)
    ):
        # The compiler never gives its memory back, so it runs in a process of its own.
        log.info("compiling the models, which is needed only once; samples are kept meanwhile")
        headline = "papers" if scorer.estimator.by_papers else "unified"
        command, quiet = [sys.executable, "-P", "-m", __name__, headline], subprocess.DEVNULL
        with (
            contextlib.suppress(OSError),  # whatever it fails to do is done, or reported, below
            subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as compiler,
        ):
            while compiler.returncode is None:
                note_progress(sum(kernel.is_cached() for kernel in kernels), len(kernels))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    compiler.wait(_POLL_S)
    scorer.estimator.load_kernels()
    return scorer


def _compile(by_papers: bool) -> None:
    from .process import reduce_numba_startup_cost

    reduce_numba_startup_cost()
    from ..scoring.estimator import Estimator

    Estimator(ScoringSettings(headline="papers" if by_papers else "unified"), "").load_kernels()


if __name__ == "__main__":
    _compile(by_papers=sys.argv[1] == "papers")
