"""The content catalogue: what the head end knows, so that a player need not send it."""

from .content import (
    ANY_CONTENT,
    VERSION,
    Area,
    Catalogue,
    CloudLevel,
    Content,
    Features,
    Layout,
    is_same_encoding,
    pixels_of,
)
from .storage import entry, entry_to_update, load, update

__all__ = [
    "ANY_CONTENT",
    "VERSION",
    "Area",
    "Catalogue",
    "CloudLevel",
    "Content",
    "Features",
    "Layout",
    "entry",
    "entry_to_update",
    "is_same_encoding",
    "load",
    "pixels_of",
    "update",
]
