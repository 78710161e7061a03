"""Every log format. The one that shows itself on the earliest line reads the log."""

from .access_log import AccessLog
from .alvr_log import AlvrFrameTable, AlvrLog
from .csv_log import CsvLog
from .json_export import JsonRecordsLog
from .json_log import JsonLinesLog, MultilineJsonLog, PrefixedJsonLinesLog
from .log_format import FormatMatch, LogContext, LogFormat
from .ovr_metrics import OvrMetricsLog
from .p1203_input import P1203Input
from .quest_log import AndroidStudioLogcatExport, QuestLog
from .tile_log import GpacLog, TileAccessLog
from .vr2gather_log import Vr2GatherLog
from .vrexp import VrExpLog
from .webrtc_dump import WebRtcDump

# Of two that recognise the same line, the first wins.
FORMATS: tuple[type[LogFormat], ...] = (
    AndroidStudioLogcatExport,
    WebRtcDump,
    JsonRecordsLog,
    TileAccessLog,
    AccessLog,
    AlvrLog,
    Vr2GatherLog,
    QuestLog,
    GpacLog,
    P1203Input,
    MultilineJsonLog,
    JsonLinesLog,
    VrExpLog,
    AlvrFrameTable,
    OvrMetricsLog,
    CsvLog,
    PrefixedJsonLinesLog,
)


def detect_log_format(
    lines: list[str], partial: str, context: LogContext
) -> tuple[type[LogFormat], FormatMatch] | None:
    best = None
    for kind in FORMATS:
        found = kind.match_first_lines(lines, partial, context)
        if found and (best is None or found.place < best[1].place):
            best = kind, found
            lines, partial = lines[: found.place], [*lines, partial][found.place]
    return best
