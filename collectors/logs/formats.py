"""Every log format. The one that shows itself on the earliest line reads the log."""

from .access_log import AccessLog
from .alvr_log import AlvrFrames, AlvrLog
from .csv_log import CsvLog
from .json_export import JsonExport
from .json_log import JsonLines, JsonText, PrefixedJsonLines
from .log_format import Context, Found, LogFormat
from .ovr_metrics import OvrMetrics
from .p1203_input import P1203Input
from .quest_log import QuestLog
from .tile_log import GpacLog, TileLog
from .vr2gather_log import Vr2GatherLog
from .vrexp import VrExpLog

# Of two that recognise the same line, the first wins.
FORMATS: tuple[type[LogFormat], ...] = (
    JsonExport,
    TileLog,
    AccessLog,
    AlvrLog,
    Vr2GatherLog,
    QuestLog,
    GpacLog,
    P1203Input,
    JsonText,
    JsonLines,
    VrExpLog,
    AlvrFrames,
    OvrMetrics,
    CsvLog,
    PrefixedJsonLines,
)


def detect(
    lines: list[str], unfinished: str, context: Context
) -> tuple[type[LogFormat], Found] | None:
    best = None
    for kind in FORMATS:
        found = kind.recognise(lines, unfinished, context)
        if found and (best is None or found.place < best[1].place):
            best = kind, found
            lines, unfinished = lines[: found.place], [*lines, unfinished][found.place]
    return best
