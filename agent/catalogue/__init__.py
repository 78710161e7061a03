"""The content catalogue, which describes each title so that its players can send less."""

from .content import ANY_CONTENT as ANY_CONTENT
from .content import CatalogueEntry as CatalogueEntry
from .content import PointCloudLevel as PointCloudLevel
from .content import is_same_encoding as is_same_encoding
from .content import pixel_count as pixel_count
from .storage import entry_to_update as entry_to_update
from .storage import load as load
from .storage import load_entry as load_entry
from .storage import update as update
