"""The events of an ALVR server, from version 20.0 to 21. Unknown ones and fields are ignored."""

from typing import Any, NamedTuple

import msgspec
from msgspec import Raw, Struct

from ..errors import SampleError
from .readings import number_in_range

_CODECS = {"0": "h264", "1": "hevc", "2": "av1", "H264": "h264", "Hevc": "hevc", "AV1": "av1"}
_PLACEHOLDER_EYE_SIZE = 800, 900  # the size of an eye until one has connected


class AlvrBitrateTarget(Struct, gc=False):
    requested_bps: float | None = None
    requested_bitrate_bps: float | None = None


class AlvrFrameEvent(Struct, gc=False):
    """`GraphStatistics`: one frame that the headset has shown."""

    client_fps: float  # the reciprocal of this one frame's interval
    total_pipeline_latency_s: float | None = None
    game_time_s: float | None = None
    encoder_s: float | None = None
    network_s: float | None = None
    decoder_s: float | None = None
    nominal_bitrate: AlvrBitrateTarget | None = None  # up to 20.11
    bitrate_directives: AlvrBitrateTarget | None = None

    @property
    def target_kbps(self) -> float | None:
        """The encoder's target. The bits sent mislead: a still scene takes few and looks fine."""
        target = self.bitrate_directives or self.nominal_bitrate
        bps = target and (target.requested_bitrate_bps or target.requested_bps)
        return number_in_range(bps / 1000, 1, 1e8) if bps else None


class AlvrSessionEvent(NamedTuple):
    """`Session`: the server's settings, and who is connected."""

    version: str = ""
    streaming: bool | None = None  # early versions do not say
    width: int | None = None  # of both eyes
    height: int | None = None
    refresh_hz: float | None = None
    codec: str | None = None
    constant_kbps: float | None = None  # for 20.0, whose frames have no target


class _AlvrEventBody(Struct, gc=False):
    id: str
    data: Raw = Raw(b"null")


class _AlvrMessage(Struct, gc=False):
    event_type: _AlvrEventBody
    timestamp: str = ""


_decode_message = msgspec.json.Decoder(_AlvrMessage).decode
_decode_frame = msgspec.json.Decoder(AlvrFrameEvent, strict=False).decode


def decode_alvr_event(text: str | bytes) -> tuple[str, AlvrFrameEvent | AlvrSessionEvent | None]:
    """Return a message's time of day, and its event, or None for a kind that is not used."""
    try:
        message = _decode_message(text)
        body = message.event_type
        if body.id == "GraphStatistics":
            return message.timestamp, _decode_frame(body.data)
        if body.id == "Session":
            return message.timestamp, _parse_session(msgspec.json.decode(body.data))
    except (ValueError, RecursionError) as error:
        raise SampleError("syntax", f"not an event of ALVR: {str(error)[:200]}") from None
    return message.timestamp, None


def _parse_session(data: Any) -> AlvrSessionEvent:
    picture = _get_path(data, "openvr_config") or _get_path(data, "steamvr_hmd_init_config")
    video, clients = (
        _get_path(data, "session_settings", "video"),
        _get_path(data, "client_connections"),
    )
    states = (
        [_get_path(clients, n, "connection_state") for n in clients]
        if type(clients) is dict
        else []
    )
    codec, mode = _get_path(picture, "codec"), _get_path(video, "bitrate", "mode")
    if codec is None:  # version 21 has only the preferred codec
        codec = _get_path(video, "preferred_codec", "variant")
    mbps = number_in_range(_get_path(mode, "ConstantMbps"), 0.001, 1e5)
    session = AlvrSessionEvent(
        version=str(_get_path(data, "server_version") or "")[:40],
        streaming=None if None in states else "Streaming" in states,
        codec=_CODECS.get(str(codec)),
        constant_kbps=1000 * mbps
        if mbps and _get_path(mode, "variant") == "ConstantMbps"
        else None,
    )
    width = number_in_range(_get_path(picture, "eye_resolution_width"), 1, 32768)
    height = number_in_range(_get_path(picture, "eye_resolution_height"), 1, 65536)
    if not width or not height or (width, height) == _PLACEHOLDER_EYE_SIZE:
        return session
    refresh_hz = number_in_range(_get_path(picture, "refresh_rate"), 1, 1000)
    return session._replace(width=2 * int(width), height=int(height), refresh_hz=refresh_hz)


def _get_path(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value
