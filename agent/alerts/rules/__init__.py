"""The table of alert rules. Each name is also that of the rule's table under `[alerts]`."""

from typing import Any

from .base import AlertRule
from .device import BatteryRule, HeatRule
from .mos import DropRule, LowRule
from .progress import DisconnectedRule, SilentRule, StalledRule, StuckRule
from .stutter import StutterRule

# In the order in which they are evaluated.
RULES: dict[str, type[AlertRule[Any]]] = {
    "disconnected": DisconnectedRule,
    "silent": SilentRule,
    "stuck": StuckRule,
    "stalled": StalledRule,
    "stutter": StutterRule,
    "drop": DropRule,
    "low": LowRule,
    "heat": HeatRule,
    "battery": BatteryRule,
}
RULES_BY_PRIORITY = tuple(sorted(RULES, key=lambda name: RULES[name].priority))
