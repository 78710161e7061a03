"""The table of alert rules. Each name is also that of the rule's table under `[alerts]`."""

from typing import Any

from .base import AlertRule
from .mos import DropRule, LowRule
from .progress import SilentRule, StalledRule, StuckRule

# In the order in which they are evaluated.
RULES: dict[str, type[AlertRule[Any]]] = {
    "silent": SilentRule,
    "stuck": StuckRule,
    "stalled": StalledRule,
    "drop": DropRule,
    "low": LowRule,
}
RULES_BY_PRIORITY = tuple(sorted(RULES, key=lambda name: RULES[name].priority))
