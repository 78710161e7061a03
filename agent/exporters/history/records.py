"""What is kept of a session, and its bytes. Changing those needs a new `schema.VERSION`."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from vrqoe.models.outputs import session_losses

from ...estimate import Count, Estimate, Loss, Mos, Summary, is_failed_start
from ...scoring.scored_sample import watched_seconds
from ...sessions import chart_points
from ...sessions.downsampled_series import AlertEpisode

# zlib's preset dictionary, which takes a record from 900 bytes to 250. It must never change.
_ZLIB_DICTIONARY = (
    b'["ts","state","stall_s","mos","video_mos","mos_error","coding","resolution","frame_rate",'
    b'"viewport","switching","stalling","decoding","startup","latency"]\n'
    b'"observed":{"zone_mbps":[null,"zone_switches":["predicted":"perceive":"decode_load":'
    b'"download_load":"latency_ms":"stages_ms":{"render":"encode":"network":"decode":"remote"'
    b'"pointcloud":"volumetric""tile_a":"tile_b":"tile_c":"qstar":"labels":{"idle""stopped"'
    b',{"v":1,"id":"","rule":"stalled","drop","low","status":"resolved","cause":"stalling",'
    b'"message":"Frozen for 2.0 s: the player is waiting for data"MOS fell from MOS is under '
    b'{"summary":{"v":1,"host":"","player":"","session":"","seq":,"ts":17,"state":"ended",'
    b'"format":"360","format":"flat","mos":4.,"video_mos":4.,"session_mos":4.,"model":"unified",'
    b'"loss":{"coding":0.,"resolution":0.,"frame_rate":0.0,"viewport":0.0,"switching":0.0,'
    b'"stalling":0.0,"decoding":0.0,"startup":0.0},"scores":{"p1203":4.,"y":4.,"unified":4.},'
    b'"stall_count":0,"stall_s":0.0,"startup_s":0.0,"played_s":0.0,"flags":["extrapolated",'
    b'"display_assumed"],"mos_error":0.,"content":"","reason":"ended","started_ts":17,"samples":'
    b',"min_mos":,"max_mos":4.,"stall_ratio":0.0,"alerts":0,"mean_loss":{"coding":0.},"alerts":[]}'
)
_PLACES = 6
_CURVE_STEPS = 100  # to a second, or to a point of MOS
_UNKNOWN = -1
_MAX_UNPACKED_BYTES = 8_000_000


Revision: TypeAlias = Annotated[int, Meta(ge=0, le=2**62)]
_Seconds: TypeAlias = Annotated[float, Meta(ge=-1e12, le=1e12)]


class SessionRecord(Struct, omit_defaults=True):
    """A session as its player timed it. Until it ends, `summary.state` is the player's."""

    summary: Summary
    alerts: list[AlertEpisode]
    step_s: _Seconds = 0.0  # how far that clock has stepped back since `started_ts`
    lowest_mos: dict[str, float] = {}  # while each alert fired, by its id

    @property
    def is_open(self) -> bool:
        """Whether the session or one of its alerts has yet to end."""
        return self.summary.state != "ended" or any(a.status == "firing" for _, a in self.alerts)

    @property
    def alerts_omitted(self) -> int:
        """How many of the earliest alerts there was no room for."""
        return max(self.summary.alerts - len(self.alerts), 0)

    def with_times_shifted(self, by_s: float) -> "SessionRecord":
        """Return it with every time on one clock, which is `by_s` ahead of the player's last."""
        if not (by_s or self.step_s):
            return self
        summary, started_ts = self.summary, self.summary.started_ts - self.step_s + by_s
        summary = replace(summary, ts=summary.ts + by_s, started_ts=started_ts)
        return SessionRecord(summary, shifted_alerts(self.alerts, by_s), 0.0, self.lowest_mos)

    def as_ended(self) -> "SessionRecord":
        """Return it as it would be if the agent had stopped in good order."""
        last, alerts = self.summary, list(self.alerts)
        for index, (since, alert) in enumerate(alerts):
            if alert.status == "firing":
                ts = max(alert.ts, last.ts)
                alerts[index] = since, replace(alert, status="resolved", ts=ts, reason="ended")
        return replace(self, summary=replace(last, state="ended"), alerts=alerts)


def shifted_alerts(alerts: Iterable[AlertEpisode], by_s: float) -> list[AlertEpisode]:
    return [(since + by_s, replace(alert, ts=alert.ts + by_s)) for since, alert in alerts]


class RankingFigures(Struct):
    """What a ranking needs of a session, or of one title in it."""

    content: str | None
    mos: Mos | None  # None if nothing was watched
    watched_s: _Seconds
    stall_s: _Seconds
    alerts: Count = 0
    failed_starts: Count = 0
    losses: dict[str, Annotated[float, Meta(ge=0, le=1000)]] = {}  # avoidable points, by cause

    @classmethod
    def from_estimate(cls, last: Estimate, mean_loss: Loss | None) -> "RankingFigures":
        """Return the figures of a session up to `last`."""
        figures = cls(last.content, None, watched_seconds(last), last.stall_s)
        if figures.watched_s:
            figures.mos, loss = last.session_mos or last.mos, mean_loss or last.loss
            figures.losses = session_losses(loss, figures.mos, last.model) if loss else {}
        return figures

    @classmethod
    def from_summary(cls, summary: Summary) -> "RankingFigures":
        figures = cls.from_estimate(summary, summary.mean_loss)
        figures.alerts, figures.failed_starts = summary.alerts, int(is_failed_start(summary))
        return figures


class PackedSession(Struct):
    """A session as a host sends it to a fleet agent, and as it waits beside a locked file."""

    id: Annotated[int, Meta(ge=0, le=2**62)]
    revision: Revision
    offset_s: _Seconds  # from the player's clock to the host's
    age_s: _Seconds  # how long before it was packed it ended
    record: bytes
    curve: bytes
    titles: list[RankingFigures]  # if it played several
    rebuilt: bool = False  # from another host's messages


@dataclass(slots=True)
class SessionSnapshot:
    """A session at one moment, on its way to the file. Any thread may then `pack` it."""

    id: int
    record: SessionRecord
    offset_s: float
    age_s: float
    points: bytes  # the curve, as `chart_points` has it, until it is packed
    titles: list[RankingFigures]
    rebuilt: bool = False
    _packed: PackedSession | None = None

    def pack(self) -> PackedSession:
        if self._packed is None:
            data, times = (
                (pack_session_record(self.record), pack_curve(self.points)),
                (self.offset_s, self.age_s),
            )
            self._packed = PackedSession(self.id, 0, *times, *data, self.titles, self.rebuilt)
            self.points = b""
        return self._packed

    @classmethod
    def from_packed(cls, packed: PackedSession) -> "SessionSnapshot | None":
        """Return None if its record is garbled."""
        if (record := unpack_session_record(packed.record)) is None:
            return None
        times = packed.offset_s, packed.age_s
        return cls(packed.id, record, *times, b"", packed.titles, packed.rebuilt, packed)


_decode = msgspec.json.Decoder(SessionRecord).decode


def pack_session_record(record: SessionRecord) -> bytes:
    return _deflate(msgspec.json.encode(_round_nested_floats(msgspec.to_builtins(record))))


def unpack_session_record(data: bytes) -> SessionRecord | None:
    """Return None if the record is garbled."""
    try:
        return _decode(_inflate(data))
    except (zlib.error, TypeError, ValueError, RecursionError):
        return None


def pack_curve(curve: bytes) -> bytes:
    """Pack the columns' names, then each as its steps. Time counts back from the last point."""
    import numpy as np

    times = np.frombuffer(curve, np.float64)[:: chart_points.POINT_BYTES // 8]
    rows = np.frombuffer(curve, np.float32).reshape(len(times), -1)
    fields = rows[:, 2 : 2 + len(chart_points.FIELDS)]
    table = np.vstack([times[-1] - times, fields.T]) * _CURVE_STEPS
    whole = np.where(np.isnan(table), _UNKNOWN, table.round().clip(0, 2**31 - 2))
    steps = np.diff(whole, prepend=0).astype("<i4")
    return _deflate(msgspec.json.encode(["ts", *chart_points.FIELDS]) + b"\n" + steps.tobytes())


def unpack_curve(data: bytes | None, last_ts: float) -> dict[str, list[Any]]:
    """Return columns as `chart_json_columns` does, empty if the curve is gone or garbled."""
    import numpy as np

    try:
        header, _, body = _inflate(data or b"").partition(b"\n")
        names = msgspec.json.decode(header)
        table = np.frombuffer(body, "<i4").reshape(len(names), -1).cumsum(axis=1)
        columns: dict[str, list[Any]] = {
            name: [0.0] * table.shape[1] for name in chart_points.FIELDS
        }
        for name, values in zip(names, table.tolist(), strict=True):
            columns[name] = [None if x == _UNKNOWN else x / _CURVE_STEPS for x in values]
        columns["ts"] = [round(last_ts - before_s, 2) for before_s in columns["ts"]]
        columns["state"] = [chart_points.STATES[int(code)] for code in columns["state"]]
    except (zlib.error, TypeError, ValueError, LookupError):
        return chart_points.chart_json_columns(b"")
    return columns


def _round_nested_floats(value: Any) -> Any:
    if type(value) is float:
        return round(value, _PLACES)
    if type(value) is dict:
        return {key: _round_nested_floats(item) for key, item in value.items()}
    return [_round_nested_floats(item) for item in value] if type(value) in (list, tuple) else value


def _deflate(data: bytes) -> bytes:
    packer = zlib.compressobj(zdict=_ZLIB_DICTIONARY)
    return packer.compress(data) + packer.flush()


def _inflate(data: bytes) -> bytes:
    return zlib.decompressobj(zdict=_ZLIB_DICTIONARY).decompress(data, _MAX_UNPACKED_BYTES)
