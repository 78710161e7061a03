"""The table of alert rules. Each name is also that of the rule's table under `[alerts]`."""

from typing import Any

from .base import AlertRule
from .device import LowBatteryRule, OverheatingRule
from .mos import LowMosRule, MosDropRule
from .progress import DisconnectedRule, SilentPlayerRule, StalledRule, StuckLoadingRule
from .stutter import StutterRule

# In the order in which they are evaluated.
RULES: dict[str, type[AlertRule[Any]]] = {
    "disconnected": DisconnectedRule,
    "silent": SilentPlayerRule,
    "stuck": StuckLoadingRule,
    "stalled": StalledRule,
    "stutter": StutterRule,
    "drop": MosDropRule,
    "low": LowMosRule,
    "heat": OverheatingRule,
    "battery": LowBatteryRule,
}
RULES_BY_PRIORITY = tuple(sorted(RULES, key=lambda name: RULES[name].priority))
