"""The events of an ALVR server, from version 20.0 to 21. Unknown ones and fields are ignored."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import msgspec
from msgspec import Raw, Struct

from ..errors import SampleError
from ..sample import Device
from .readings import get_nested_value, number_in_range

_CODECS = {"0": "h264", "1": "hevc", "2": "av1", "H264": "h264", "Hevc": "hevc", "AV1": "av1"}
_PLACEHOLDER_EYE_SIZE = 800, 900  # the size of an eye until one has connected


class AlvrBitrateTarget(Struct, gc=False):
    requested_bps: float | None = None
    requested_bitrate_bps: float | None = None


class AlvrFrameEvent(Struct, gc=False):
    """`GraphStatistics`: one frame that the headset has shown."""

    client_fps: float | None = None  # the reciprocal of this one frame's interval
    server_fps: float | None = None  # the same for the game's latest frame
    total_pipeline_latency_s: float | None = None
    game_time_s: float | None = None
    encoder_s: float | None = None
    network_s: float | None = None
    decoder_s: float | None = None
    nominal_bitrate: AlvrBitrateTarget | None = None  # up to 20.11
    bitrate_directives: AlvrBitrateTarget | None = None
    frame_index: int | None = None  # only in the fork NeSt-VR

    @property
    def target_kbps(self) -> float | None:
        """The encoder's target. The bits sent mislead: a still scene takes few and looks fine."""
        target = self.bitrate_directives or self.nominal_bitrate
        bps = target and (target.requested_bitrate_bps or target.requested_bps)
        return number_in_range(bps / 1000, 1, 1e8) if bps else None


class AlvrFrameReceivedEvent(Struct, gc=False):
    """`GraphNetworkStatistics`, where the research fork NeSt-VR gives both frame rates."""

    client_fps: float | None = None
    server_fps: float | None = None


class AlvrDisconnectEvent(NamedTuple):
    """The `Log` message that a headset has gone."""

    timed_out: bool  # its link died; otherwise it closed the connection


class AlvrSessionEvent(NamedTuple):
    """`Session`: the server's settings, and who is connected."""

    version: str = ""
    streaming: bool | None = None  # early versions do not say
    width: int | None = None  # of both eyes
    height: int | None = None
    refresh_hz: float | None = None
    codec: str | None = None
    constant_kbps: float | None = None  # for 20.0, whose frames have no target


AlvrEvent: TypeAlias = (
    AlvrFrameEvent | AlvrFrameReceivedEvent | AlvrDisconnectEvent | AlvrSessionEvent | Device
)


class _AlvrEventBody(Struct, gc=False):
    id: str
    data: Raw = Raw(b"null")


class _AlvrMessage(Struct, gc=False):
    event_type: _AlvrEventBody
    timestamp: str = ""


_decode_message = msgspec.json.Decoder(_AlvrMessage).decode
_decode_frame = msgspec.json.Decoder(AlvrFrameEvent, strict=False).decode
_decode_received_frame = msgspec.json.Decoder(AlvrFrameReceivedEvent, strict=False).decode


def decode_alvr_event(text: str | bytes) -> tuple[str, AlvrEvent | None]:
    """Return a message's time of day, and its event, or None for a kind that is not used."""
    try:
        message = _decode_message(text)
        body = message.event_type
        if body.id == "GraphStatistics":
            return message.timestamp, _decode_frame(body.data)
        if body.id == "GraphNetworkStatistics":
            return message.timestamp, _decode_received_frame(body.data)
        if parse := _PARSER_BY_EVENT.get(body.id):
            return message.timestamp, parse(msgspec.json.decode(body.data))
    except (ValueError, RecursionError) as error:
        raise SampleError("syntax", f"not an event of ALVR: {str(error)[:200]}") from None
    return message.timestamp, None


def _parse_alvr_session_event(data: Any) -> AlvrSessionEvent:
    picture = get_nested_value(data, "openvr_config") or get_nested_value(
        data, "steamvr_hmd_init_config"
    )
    video, clients = (
        get_nested_value(data, "session_settings", "video"),
        get_nested_value(data, "client_connections"),
    )
    states = (
        [get_nested_value(clients, n, "connection_state") for n in clients]
        if type(clients) is dict
        else []
    )
    codec, mode = get_nested_value(picture, "codec"), get_nested_value(video, "bitrate", "mode")
    if codec is None:  # version 21 has only the preferred codec
        codec = get_nested_value(video, "preferred_codec", "variant")
    mbps = number_in_range(get_nested_value(mode, "ConstantMbps"), 0.001, 1e5)
    session = AlvrSessionEvent(
        version=str(get_nested_value(data, "server_version") or "")[:40],
        streaming=None if None in states else "Streaming" in states,
        codec=_CODECS.get(str(codec)),
        constant_kbps=1000 * mbps
        if mbps and get_nested_value(mode, "variant") == "ConstantMbps"
        else None,
    )
    width = number_in_range(get_nested_value(picture, "eye_resolution_width"), 1, 32768)
    height = number_in_range(get_nested_value(picture, "eye_resolution_height"), 1, 65536)
    if not width or not height or (width, height) == _PLACEHOLDER_EYE_SIZE:
        return session
    refresh_hz = number_in_range(get_nested_value(picture, "refresh_rate"), 1, 1000)
    return session._replace(width=2 * int(width), height=int(height), refresh_hz=refresh_hz)


def _parse_alvr_battery_event(data: Any) -> Device | None:
    percent = number_in_range(
        get_nested_value(data, "battery_hmd"), 1, 100
    )  # 0 until the headset says
    plugged = get_nested_value(data, "hmd_plugged")
    charging = plugged if isinstance(plugged, bool) else None
    return Device(percent / 100, charging) if percent else None


def _parse_alvr_disconnect_event(data: Any) -> AlvrDisconnectEvent | None:
    text = str(get_nested_value(data, "content"))
    if not text.startswith("Client disconnected"):
        return None
    return AlvrDisconnectEvent(timed_out=text.startswith("Client disconnected. Timeout"))


_PARSER_BY_EVENT: dict[str, Callable[[Any], AlvrEvent | None]] = {
    "Session": _parse_alvr_session_event,
    "StatisticsSummary": _parse_alvr_battery_event,
    "Statistics": _parse_alvr_battery_event,  # its name in 20.0
    "Log": _parse_alvr_disconnect_event,
}
