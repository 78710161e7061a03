"""Load what the scoring settings name: coefficients, the catalogue, trees and the display."""

import functools
import logging
from collections.abc import Iterable
from pathlib import Path

from vrqoe.collectors.errors import InputError, did_you_mean_hint
from vrqoe.collectors.log_rate_limiter import LogRateLimiter
from vrqoe.collectors.parsing.text import read_text
from vrqoe.collectors.sample import Display
from vrqoe.models import coefficients
from vrqoe.models.coefficients import displays
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import perceive, qstar
from vrqoe.models.live import trees

from .. import catalogue
from ..config.settings import ScoringSettings

log = logging.getLogger(__name__)

_preset = functools.lru_cache(maxsize=256)(displays.find_display_preset)


class ModelResources:
    def __init__(self, settings: ScoringSettings) -> None:
        self._files = [
            (_printable_file_name(path), _read_coefficient_file(path))
            for path in settings.coefficients
        ]
        self.coefficients = coefficients.Coefficients(file for _, file in self._files)
        self.by_papers = _uses_papers_headline(settings, self.coefficients)
        self.warning_limiter, self.unplaced_tiles_limiter = LogRateLimiter(), LogRateLimiter()
        self.contents, self.screen = (
            load_catalogue_entries(settings),
            load_configured_screen(settings),
        )
        self.perceive_coefficients = self.coefficients.for_model(perceive.Coefficients)
        self.qstar = self.coefficients.for_model(qstar.Coefficients)
        self.qstar_by_format = {
            form: self.coefficients.for_formats(form).for_model(qstar.Coefficients)
            for form in COVERAGE
        }
        self._unknown_content, self._unknown_display = LogRateLimiter(), LogRateLimiter()

    def coefficient_file_names(self, form: str) -> tuple[str, ...]:
        """Return the names of the user's coefficient files that apply to this format."""
        return tuple(name for name, file in self._files if file.applies_to_formats(form))

    def catalogue_entry_for(self, name: str | None) -> catalogue.CatalogueEntry | None:
        known, fallback = self.contents, self.contents.get(catalogue.ANY_CONTENT)
        if name is None:
            return fallback
        # A player may give a file's name, where `vrqoe features` leaves out the extension.
        content = known.get(name) or known.get(name.rpartition(".")[0]) or fallback
        if content is None and self._unknown_content.should_log(name):
            log.warning("the catalogue has no content %r%s", name, did_you_mean_hint(name, known))
        return content

    def screen_or_warn_unknown(self, display: str | Display) -> displays.Screen | None:
        screen = screen_from_display(display)
        if screen is None and self._unknown_display.should_log(display):
            hint = did_you_mean_hint(str(display), displays.PRESETS)
            log.warning("using the default for the unknown display %r%s", display, hint)
        return screen


def _uses_papers_headline(settings: ScoringSettings, known: coefficients.Coefficients) -> bool:
    """Under `auto`, choosing or fitting a base model selects the papers' headline."""
    if settings.headline != "auto":
        return settings.headline == "papers"
    return settings.base == "p1203" or any(
        known.merged_file(model, scope)
        is not coefficients.load_shipped_coefficients(f"{model}_{scope}")
        for model in ("y", "p1203")
        for scope in ("flat", "sphere")
    )


def screen_from_display(display: str | Display) -> displays.Screen | None:
    if isinstance(display, str):
        return _preset(display)
    if display.fov_deg is not None:
        return displays.Screen(display.width, display.height, display.fov_deg, headset=True)
    assert display.distance_heights is not None  # Display requires one or the other
    return displays.screen_at_distance(
        display.width, display.height, display.distance_heights, display.handheld
    )


def read_coefficients(paths: Iterable[str | Path]) -> coefficients.Coefficients:
    return coefficients.Coefficients(map(_read_coefficient_file, paths))


def _printable_file_name(path: str) -> str:
    return Path(path).name.encode(errors="replace").decode()  # it need not be valid Unicode


def _read_coefficient_file(path: str | Path) -> coefficients.CoefficientFile:
    return coefficients.parse_coefficient_file(read_text(Path(path)), str(path))


def load_perceive_trees(settings: ScoringSettings) -> trees.PerceiveTrees:
    path = settings.trees
    return (
        trees.parse_perceive_trees(read_text(Path(path)), path)
        if path
        else trees.load_shipped_trees()
    )


def load_catalogue_entries(settings: ScoringSettings) -> dict[str, catalogue.CatalogueEntry]:
    contents = (
        catalogue.load_catalogue(Path(settings.catalogue)).contents if settings.catalogue else {}
    )
    for name, path in settings.manifests.items():
        from vrqoe.collectors.players.manifest import read_manifest

        known = contents.get(name) or catalogue.CatalogueEntry()
        contents[name] = known.with_manifest(read_manifest(Path(path)))
    return contents


def load_configured_screen(settings: ScoringSettings) -> displays.Screen | None:
    if not settings.display:
        return None
    screen = screen_from_display(settings.display)
    if screen is None:
        hint = did_you_mean_hint(str(settings.display), displays.PRESETS)
        presets = ", ".join(displays.PRESETS)
        raise InputError(f"display {settings.display!r} is none of {presets}{hint}")
    return screen
