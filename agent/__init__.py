"""Sessions, estimates, alerts, exporters and the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .alerts.alert import Alert
    from .commands.score.frame import score_frame
    from .config.settings import Config
    from .estimate import Estimate, Summary
    from .sessions.scorer import Scorer

__all__ = ["Alert", "Config", "Estimate", "Scorer", "Summary", "score_frame"]
_MODULE_BY_NAME = {
    "Alert": "alerts.alert",
    "Config": "config.settings",
    "Scorer": "sessions.scorer",
    "score_frame": "commands.score.frame",
}


def __getattr__(name: str) -> Any:
    """Import on first use: the command line starts here, and `--help` must not wait for numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _MODULE_BY_NAME.get(name, "estimate")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
