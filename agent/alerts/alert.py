"""`Alert`: the message that a rule fired or was resolved. Fields are added, never changed."""

from typing import TYPE_CHECKING, Literal, TypeAlias

from msgspec import Struct

from ..estimate import Cause, Mos
from .evidence import EvidenceList
from .rules import RULES
from .rules.base import CloseReason

if TYPE_CHECKING:
    Rule: TypeAlias = str
else:
    Rule = Literal[tuple(RULES)]

# A player's alerts of one kind that overlap or touch in time are one fault.
FAULT_BY_RULE: dict[Rule, str] = {name: rule.fault for name, rule in RULES.items()}


class Alert(Struct, omit_defaults=True, gc=False):
    """A rule fired or was resolved. Both messages of a pair have the same `id`."""

    v: int
    id: str
    host: str
    player: str
    session: str
    ts: float
    rule: Rule
    status: Literal["firing", "resolved"]
    cause: Cause | None
    mos: Mos | None
    message: str
    content: str | None = None
    name: str | None = None  # what people call the player
    advice: str | None = None  # what the person at the desk can do
    evidence: EvidenceList = ()  # the facts that `message` words
    reason: CloseReason | None = None  # why it was resolved
