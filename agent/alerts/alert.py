"""`Alert`: the message that a rule fired or was resolved. Fields are added, never changed."""

from typing import TYPE_CHECKING, Literal, TypeAlias

from msgspec import Struct

from ..estimate import Cause, Mos
from .rules import RULES

if TYPE_CHECKING:
    Rule: TypeAlias = str
else:
    Rule = Literal[tuple(RULES)]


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
