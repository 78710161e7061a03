"""Load what the settings name: coefficients, the catalogue with its manifests, and the display."""

from collections.abc import Iterable
from pathlib import Path

from msgspec.structs import replace

from vrqoe.collectors.errors import InputError, suggestion
from vrqoe.collectors.parsing.text import read_text
from vrqoe.models import coefficients
from vrqoe.models.coefficients import displays
from vrqoe.models.live import trees

from .. import catalogue
from ..config.settings import Scoring
from .picture import screen_of


def read_coefficients(paths: Iterable[str | Path]) -> coefficients.Coefficients:
    return coefficients.Coefficients(
        coefficients.parse(read_text(Path(path)), str(path)) for path in paths
    )


def load_trees(settings: Scoring) -> trees.Trees:
    path = settings.trees
    return trees.parse(read_text(Path(path)), path) if path else trees.shipped()


def load_contents(settings: Scoring) -> dict[str, catalogue.Content]:
    contents = catalogue.load(Path(settings.catalogue)).contents if settings.catalogue else {}
    for name, path in settings.manifests.items():
        from vrqoe.collectors.players.manifest import read_manifest

        manifest, known = read_manifest(Path(path)), contents.get(name) or catalogue.Content()
        contents[name] = replace(
            known, ladder=known.ladder or manifest.ladder, audio=known.audio or manifest.audio
        )
    return contents


def load_screen(settings: Scoring) -> displays.Screen | None:
    if not settings.display:
        return None
    screen = screen_of(settings.display)
    if screen is None:
        hint = suggestion(str(settings.display), displays.PRESETS)
        presets = ", ".join(displays.PRESETS)
        raise InputError(f"display {settings.display!r} is none of {presets}{hint}")
    return screen
