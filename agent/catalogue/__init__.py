"""The content catalogue, which describes each title so that its players can send less."""

from .content import ANY_CONTENT as ANY_CONTENT
from .content import CatalogueEntry as CatalogueEntry
from .content import PointCloudLevel as PointCloudLevel
from .content import is_same_encoding as is_same_encoding
from .content import pixel_count as pixel_count
from .storage import load_catalogue as load_catalogue
from .storage import load_catalogue_entry as load_catalogue_entry
from .storage import load_entry_for_update as load_entry_for_update
from .storage import update_catalogue_entry as update_catalogue_entry
