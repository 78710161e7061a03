"""The content catalogue: what the head end knows, so that a player need not send it."""

from .content import (
    ANY_CONTENT,
    VERSION,
    Catalogue,
    CatalogueEntry,
    CatalogueFeatures,
    PointCloudLevel,
    TileLayout,
    TileRectangle,
    is_same_encoding,
    pixel_count,
)
from .storage import entry_to_update, load, load_entry, update

__all__ = [
    "ANY_CONTENT",
    "VERSION",
    "Catalogue",
    "CatalogueEntry",
    "CatalogueFeatures",
    "PointCloudLevel",
    "TileLayout",
    "TileRectangle",
    "entry_to_update",
    "is_same_encoding",
    "load",
    "load_entry",
    "pixel_count",
    "update",
]
