"""The mean VMAF in a log of libvmaf, which ffmpeg and the `vmaf` tool write as JSON, XML or CSV."""

import json
import logging
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple, TypeAlias
from xml.etree import ElementTree

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.parsing.tables import read_table
from vrqoe.collectors.parsing.text import TextDecoder

log = logging.getLogger(__name__)

_Frames: TypeAlias = Sequence[Mapping[str, Any]]

_ADVICE = "give the log that ffmpeg's libvmaf=log_path=FILE writes, as JSON, XML or CSV"
_NO_SCORE = re.compile(r"feature|bagging|stddev|ci_?p?95|_\d{4}$")  # beside a model's own score


class VmafLogSummary(NamedTuple):
    mean: float
    pixels: float | None  # at which it was measured; only XML tells


def read_vmaf_log(path: Path) -> VmafLogSummary:
    text = TextDecoder(str(path)).decode(path.read_bytes(), final=True).lstrip()
    pixels = None
    if not text:
        raise InputError(f"{path}: the file is empty; {_ADVICE}")
    if text.startswith("<"):
        frames, pixels = _parse_vmaf_xml(text, path)
    elif text.startswith("{"):
        frames = _parse_vmaf_json(text, path)
    else:
        frames = [row.cells for row in read_table(path, ())]
    frames = [{name.strip().lower(): value for name, value in frame.items()} for frame in frames]
    name = _vmaf_score_column({name for frame in frames for name in frame}, path)
    scores = [score for frame in frames if math.isfinite(score := _number_or_nan(frame.get(name)))]
    # A model's score is clipped to 0 to 100 unless the user turned that off.
    if not scores or min(scores) < -50 or max(scores) > 150:
        raise InputError(f"{path}: `{name}` does not hold scores from 0 to 100; {_ADVICE}")
    if len(scores) < len(frames):
        log.warning(
            "%s: %d of %d frames have no VMAF", path, len(frames) - len(scores), len(frames)
        )
    return VmafLogSummary(min(max(fmean(scores), 0.0), 100.0), pixels)


def _parse_vmaf_xml(text: str, path: Path) -> tuple[_Frames, float | None]:
    if "<!ENTITY" in text:  # a few lines of them can expand to gigabytes
        raise InputError(f"{path}: defines XML entities; {_ADVICE}")
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path}: damaged or cut short ({error}); {_ADVICE}") from None
    size = next((params.attrib for params in root.iter("params")), {})
    pixels = _number_or_nan(size.get("qualityWidth")) * _number_or_nan(size.get("qualityHeight"))
    pooled = [{metric.get("name", ""): metric.get("mean") for metric in root.iter("metric")}]
    frames = [frame.attrib for frame in root.iter("frame")]
    return frames or pooled, pixels if 0 < pixels < math.inf else None


def _parse_vmaf_json(text: str, path: Path) -> _Frames:
    """Some pipelines keep only the pooled figures, which then stand for one frame."""
    try:
        # Older versions print a missing number as C does.
        document = json.loads(re.sub(r"(?<=:)\s*-?(nan|inf)\b", "null", text))
        frames = [dict(frame.get("metrics", frame)) for frame in document.get("frames", ())]
        return frames or [{name: of["mean"] for name, of in document["pooled_metrics"].items()}]
    except (AttributeError, KeyError, TypeError):
        raise InputError(f"{path}: no frames with scores; {_ADVICE}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged or cut short ({error}); {_ADVICE}") from None


def _vmaf_score_column(names: set[str], path: Path) -> str:
    """Return the name of the score: that of its model, which is `vmaf` unless renamed."""
    models = sorted(name for name in names if "vmaf" in name and not _NO_SCORE.search(name))
    if "vmaf" in models:
        return "vmaf"
    if len(models) > 1:
        raise InputError(f"{path}: it has {', '.join(models)}; name the model to use `vmaf`")
    if not models:
        raise InputError(f"{path}: no score named `vmaf`; {_ADVICE}")
    return models[0]


def _number_or_nan(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
