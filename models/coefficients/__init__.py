"""Coefficient files: their format, the shipped ones, and users' files laid over them."""

import functools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar, get_type_hints

import msgspec

from ..common import CODECS, COVERAGE
from ..equations import (
    band,
    cloud_metadata,
    multiscreen,
    p1203,
    perceive,
    pointcloud,
    qstar,
    remembered,
    remote,
    rolling,
    rstar,
    smoothness,
    tile,
    unified,
)
from ..equations.shapes import RatedRange
from ..errors import ModelError

VERSION = 1
DEFAULT = "default"  # the name of a model's only set
MODELS_BY_FORMAT = ("unified", "qstar")  # their sets serve several formats; see `formats`

Origin: TypeAlias = Literal["published", "fitted", "inferred"]
Scope: TypeAlias = Literal["flat", "sphere", "any"]
T = TypeVar("T")

LAYOUTS: dict[str, Any] = {
    "p1203": p1203.Coefficients,
    "y": tile.YModelCoefficients,
    "tile": tile.TileWeights,
    "qstar": qstar.Coefficients,
    "rstar": rstar.Coefficients,
    "multiscreen": multiscreen.Coefficients,
    "perceive": perceive.Coefficients,
    "pointcloud": pointcloud.Coefficients,
    "unified": unified.Coefficients,
    "remote": remote.Coefficients,
    "cloud_metadata": cloud_metadata.Coefficients,
    "rolling": rolling.Coefficients,
    "remembered": remembered.Coefficients,
    "band": band.Coefficients,
    "smoothness": smoothness.Coefficients,
}
# These are sets in another model's file, so that one file holds the whole unified headline.
_FILE_OF = dict.fromkeys(("rolling", "remembered", "band"), "unified")
_MODELS = [name for name in LAYOUTS if name not in _FILE_OF]
_MODEL_OF_RANGES: dict[Any, str] = {
    unified.VideoRatedRanges: "unified",
    remote.RemoteRenderingRatedRanges: "remote",
    cloud_metadata.PointCloudRatedRanges: "cloud_metadata",
}
_MAX_MAGNITUDE = 1e12
_MIN_MAGNITUDE = 1 / _MAX_MAGNITUDE
_POSITIVE, _NEGATIVE = (_MIN_MAGNITUDE, _MAX_MAGNITUDE), (-_MAX_MAGNITUDE, -_MIN_MAGNITUDE)
_NOT_NEGATIVE = (0.0, _MAX_MAGNITUDE)
_EXPONENT, _EXPONENT_OR_ZERO = (_MIN_MAGNITUDE, 10.0), (0.0, 10.0)
_TERM, _MODERATE = (-20.0, 20.0), (0.01, 1e5)
# Beyond these a formula leaves its domain, overflows, or turns a loss into a gain. They are checked
# on loading, so that no file can make a score that is not finite.
_LIMITS = {
    "p1203": {"q3 t3": _POSITIVE, "a2 q2": _NEGATIVE, "a4 u1 u2 t2": _NOT_NEGATIVE},
    "y": {"v1": _EXPONENT, "v2 v3 v4 v5 v7": _POSITIVE, "v6": _NOT_NEGATIVE},
    "tile": {"w3": _EXPONENT_OR_ZERO, "wc": (0.0, 1.0)},
    "qstar": {"beta_q beta_s beta_t": _EXPONENT, "alpha_q alpha_s alpha_t": _POSITIVE},
    "rstar": {"a": _EXPONENT, "b c": _EXPONENT_OR_ZERO, "max_kbps": _POSITIVE},
    "perceive": {"zone1": _POSITIVE, "stall switch startup zone2 zone3": _NOT_NEGATIVE},
    "pointcloud": {"pcpsnr stall switch": _NOT_NEGATIVE},
    "unified": {
        "top": (1.0, 4.0),
        "level sharp sharp_headset smooth coding coding_sphere hevc vp9 av1 vmaf qp psnr": _TERM,
        "vmaf_ceiling": _TERM,
        "sharp_pixels smooth_fps coding_bitrate vmaf_slope qp_slope psnr_slope": _EXPONENT,
        "sharp_far coding_fps coding_far qp_pixels": _EXPONENT_OR_ZERO,
        "vmaf_metadata qp_metadata psnr_metadata": _EXPONENT_OR_ZERO,
        "coding_hd": (0.0, 0.4),  # the few ratings on such screens would make it absurdly steep
        "poor_weight": (0.0, 0.25),  # above it, a better second could lower the mean
        "recent_s patience_s shock_s notice_s span_s grudge_memories": _MODERATE,
        "recent_share startup_share": (0.0, 1.0),
        "shock grudge late_weight late_power stall_count stall_ratio": _EXPONENT_OR_ZERO,
        "metadata measured remote cloud": (0.01, 4.0),
    },
    "remote": {
        "half_kbps megapixels half_fps half_delay_ms": _POSITIVE,
        "bitrate_power fps_power delay_power": _EXPONENT,
        "usual_latency_ms": _NOT_NEGATIVE,
    },
    "smoothness": {
        "half_unevenness_s": _POSITIVE,
        "memory_s": _MODERATE,
        "unevenness_power dropped_power": _EXPONENT,
    },
    "cloud_metadata": {
        "qp_top bits_top": (1.0, 4.0),
        "qp_half half_kbit half_points geometry_half": _POSITIVE,
        "qp_power bits_power points_power geometry_power": _EXPONENT,
        "qp_distance bits_distance fps_power qp_close_up": _EXPONENT_OR_ZERO,
        "qp_assumed_distance": (0.1, 100.0),
    },
}
# Coefficients that came after a release, by layout. A file that lacks one gets the value here,
# which keeps that file's scores as they were.
ADDED_COEFFICIENTS: dict[str, dict[str, float]] = {
    "cloud_metadata": {
        "geometry_half": _MIN_MAGNITUDE,
        "geometry_power": 2.0,
        "qp_close_up": 0.0,
        "qp_assumed_distance": 2.5,
    }
}


class CoefficientSet(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    values: dict[str, float]
    origin: Origin | dict[str, Origin]  # of all the values, or of each
    ranges: dict[str, tuple[float, float]] = {}  # of the inputs that the data covered
    accuracy: dict[str, float | None] = {}
    note: str = ""

    def origin_of(self, field: str) -> Origin:
        return self.origin if isinstance(self.origin, str) else self.origin[field]


class CoefficientFile(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    version: int
    model: str
    scope: Scope
    sets: dict[str, CoefficientSet]  # by codec for `p1203` and `y`
    data: str = ""
    credit: str = ""
    method: str = ""
    scale_by_share: bool = True  # score part of a sphere as the sphere of the same density
    formats: list[str] = []  # the only formats that the file applies to; empty for all of them

    def applies_to_formats(self, *formats: str) -> bool:
        return not self.formats or set(formats) <= set(self.formats)

    def to_json(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"


def parse_coefficient_file(text: str, source: str) -> CoefficientFile:
    """Read and check a coefficient file. `source` names it in errors."""
    try:
        head = msgspec.json.decode(text, type=dict[str, Any])
        if head.get("model") == "perceive_trees":
            raise ModelError("it holds trees; give it with --trees")
        version = head.get("version")
        if str(version) != str(VERSION):
            raise ModelError(f"`version` is {version}, and this vrqoe reads version {VERSION}")
        file = msgspec.json.decode(text, type=CoefficientFile, strict=False)
        _add_missing_coefficients(file)
        validate_coefficient_file(file)
    except (msgspec.DecodeError, RecursionError, ModelError) as error:
        raise ModelError(f"{source}: not a usable coefficient file: {error}") from None
    return file


def _add_missing_coefficients(file: CoefficientFile) -> None:
    for name, entry in file.sets.items():
        for field, value in ADDED_COEFFICIENTS.get(_layout_name(file.model, name), {}).items():
            if field not in entry.values:
                origins: dict[str, Origin] = {field: "inferred"}
                known = entry.origin
                origins |= known if isinstance(known, dict) else dict.fromkeys(entry.values, known)
                entry.values[field], entry.origin = value, origins


def _layout_name(model: str, set_name: str) -> str:
    return set_name if _FILE_OF.get(set_name) == model else model


def validate_coefficient_file(file: CoefficientFile) -> None:
    if file.model not in _MODELS:
        raise ModelError(f"`model` is {file.model!r}; expected one of {', '.join(_MODELS)}")
    by_codec = file.model in ("p1203", "y")
    if by_codec == (file.scope == "any"):
        raise ModelError(f"`scope` must be {'flat or sphere' if by_codec else 'any'}")
    if file.formats and file.model not in MODELS_BY_FORMAT:
        raise ModelError(f"`formats` is only for the models {' and '.join(MODELS_BY_FORMAT)}")
    if unknown := set(file.formats).difference(COVERAGE):
        raise ModelError(f"`formats` has {min(unknown)!r}; expected any of {', '.join(COVERAGE)}")
    for name, entry in file.sets.items():
        fields = coefficient_limits(file.model, name)
        if by_codec and name not in CODECS:
            raise ModelError(f"set {name!r} must be named after a codec: {', '.join(CODECS)}")
        if set(entry.values) != set(fields):
            raise ModelError(f"set {name!r} must hold exactly {', '.join(fields)}")
        if isinstance(entry.origin, dict) and set(entry.origin) != set(fields):
            raise ModelError(f"`origin` of set {name!r} must cover exactly {', '.join(fields)}")
        for field, (lowest, highest) in fields.items():
            if not lowest <= (value := entry.values[field]) <= highest:
                raise ModelError(f"{name}.{field} is {value:g}; expected {lowest:g} to {highest:g}")
        for field, (lowest, highest) in entry.ranges.items():
            if not lowest <= highest:
                raise ModelError(f"the range of {field} in set {name!r} must be lowest, highest")


def coefficient_limits(model: str, name: str = DEFAULT) -> dict[str, tuple[float, float]]:
    """The lowest and the highest value that each coefficient of a set may take."""
    narrow = {f: span for fields, span in _LIMITS.get(model, {}).items() for f in fields.split()}
    layout = LAYOUTS[_layout_name(model, name)]
    return {field: narrow.get(field, (-_MAX_MAGNITUDE, _MAX_MAGNITUDE)) for field in layout._fields}


@functools.cache
def load_shipped_coefficients(name: str) -> CoefficientFile:
    """A shipped file, by its name without `.json`."""
    return parse_coefficient_file(
        Path(__file__).with_name(f"{name}.json").read_text(encoding="utf-8"), name
    )


class Coefficients:
    """The shipped coefficients, each set replaced by a set of the same name in `overrides`."""

    def __init__(self, overrides: Iterable[CoefficientFile] = ()) -> None:
        self._overrides = list(overrides)
        for file in self._overrides:
            known = (
                CODECS if file.scope != "any" else tuple(load_shipped_coefficients(file.model).sets)
            )
            if file.model == "rstar":  # it describes one video, so only users have a default
                known = (*known, DEFAULT)
            if unknown := set(file.sets).difference(known):
                raise ModelError(
                    f"{file.model} has no set {min(unknown)!r}; it has {', '.join(known)}"
                )

    @property
    def depend_on_video_format(self) -> bool:
        return any(file.formats for file in self._overrides)

    def for_formats(self, *formats: str) -> "Coefficients":
        """Return these coefficients without the files that leave out one of `formats`."""
        return Coefficients(file for file in self._overrides if file.applies_to_formats(*formats))

    def merged_file(self, model: str, scope: Scope = "any") -> CoefficientFile:
        merged = load_shipped_coefficients(model if scope == "any" else f"{model}_{scope}")
        for file in self._overrides:
            if (file.model, file.scope) == (model, scope):
                merged = msgspec.structs.replace(file, sets=merged.sets | file.sets)
        return merged

    def for_model(self, layout: type[T], name: str = DEFAULT, scope: Scope = "any") -> T:
        """Return one set as the named tuple that its formulas take."""
        model = next(model for model, known in LAYOUTS.items() if known is layout)
        if model in _FILE_OF:
            model, name = _FILE_OF[model], model
        return layout(**self.set_with_provenance(model, name, scope).values)

    def rated_ranges(self, layout: type[T]) -> T:
        """Return the range of each input that a model's ratings covered, or an endless one."""
        ranges = self.set_with_provenance(_MODEL_OF_RANGES[layout]).ranges
        anything = (-math.inf, math.inf)
        return layout(*(RatedRange(*ranges.get(name, anything)) for name in get_type_hints(layout)))

    def set_with_provenance(
        self, model: str, name: str = DEFAULT, scope: Scope = "any"
    ) -> CoefficientSet:
        """Return a set with its provenance. The file's first set stands in for a missing codec."""
        sets = self.merged_file(model, scope).sets
        if scope != "any" and name not in sets:
            name = next(iter(sets))
        return sets[name]
