"""What the person at the desk can do about a fault. The run-book is made from the same tables."""

from collections.abc import Mapping
from typing import TypeAlias

from ..estimate import Cause, Estimate
from .evidence import EvidenceList

AdviceBySituation: TypeAlias = Mapping[str, str]

# A table of advice has a sentence for "any", and others for the situations that need their own.
SITUATIONS = {
    "native": "An app on the headset",
    "game": "A PC whose game is slow",
    "encoder": "A PC whose encoder is slow",
    "decoder": "A stream that the headset decodes slowly",
    "link": "A stream over a slow link",
    "streamed": "A stream from a PC",
    "pc": "A game on a PC",
    "volumetric": "Point clouds",
    "any": "Any",
}
_SITUATION_BY_SUBJECT = {
    "slow_game": "game",
    "render": "game",
    "encode": "encoder",
    "decode": "decoder",
    "network": "link",
    "game_keeps_up": "link",
}

_CHECK_WIFI = "Move the headset nearer to its Wi-Fi access point, and stop other downloads there."
_CHECK_NETWORK = "Check the player's Wi-Fi or cable, and stop other downloads on that network."
_LIGHTEN_APP = (
    "Restart the app, lower its graphics settings, and let the headset cool if it is hot."
)
_LIGHTEN_GAME = "Lower the game's graphics settings, and close other programs on the PC."
_LIGHTEN_PLAYER = "Close other programs on the device that plays it, or choose a lower quality."
_RENDERING: AdviceBySituation = {
    "native": _LIGHTEN_APP,
    "game": _LIGHTEN_GAME,
    "encoder": "Lower the stream's resolution, and stop any screen recording on the PC.",
    "decoder": "Lower the stream's bitrate or resolution, and let the headset cool if it is hot.",
    "link": _CHECK_WIFI,
    "streamed": "Check the headset's Wi-Fi first, and then that the game runs smoothly on the PC.",
    "pc": _LIGHTEN_GAME,
}
ADVICE_BY_CAUSE: dict[Cause, AdviceBySituation] = {
    "coding": {
        "streamed": "Check the headset's Wi-Fi, and if it is good, raise the stream's bitrate.",
        "any": "Check the player's network, and if it is good, ask for a better copy of the title.",
    },
    "resolution": {
        "streamed": "Raise the resolution in the streaming program on the PC.",
        "any": "Check the player's network, and that its quality setting is not turned down.",
    },
    "frame_rate": {**_RENDERING, "any": _LIGHTEN_PLAYER},
    "latency": {**_RENDERING, "any": _CHECK_NETWORK},
    "viewport": {
        "any": "Check the headset's Wi-Fi, since the sharp picture is not where the viewer looks."
    },
    "switching": {"any": _CHECK_NETWORK},
    "stalling": {
        **_RENDERING,
        "pc": "Check the game on the PC and the headset's cable, and restart the game if it hangs.",
        "any": _CHECK_NETWORK,
    },
    "decoding": {
        "volumetric": _LIGHTEN_PLAYER,
        "any": "Restart the player, and close other programs on its device.",
    },
    "startup": {"any": _CHECK_NETWORK},
}


def choose_advice(table: AdviceBySituation, estimate: Estimate, evidence: EvidenceList) -> str:
    """Return the sentence of `table` that best fits the source and the slowest part."""
    if estimate.native:
        situations = ["native"]
    elif estimate.format == "remote":
        situations = [_SITUATION_BY_SUBJECT.get(fact.subject, "") for fact in evidence]
        situations.append("pc" if "picture_assumed" in estimate.flags else "streamed")
    else:
        situations = [estimate.format]
    return next((table[name] for name in situations if name in table), table["any"])
