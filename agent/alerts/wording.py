"""The one place where an alert's evidence becomes English."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from ..estimate import CAUSES
from .evidence import Evidence

_NOUNS = {"vmaf": "VMAF", "qp": "the QP", "psnr": "PSNR", "points": "a frame's point count"}
_STAGE_NOUNS = {"render": "game", "encode": "encoder", "network": "network", "decode": "decoder"}
_PER_SECOND = "s for each second of video"

# A subject that is not here reads "the SUBJECT is NOW UNIT", or "went from BEFORE to NOW".
_PHRASES: dict[str, Callable[[Any], str]] = {
    "mos": lambda e: _mos_phrase(e, "under"),
    "held_down_mos": lambda e: f"MOS is {e.now:.1f}, and could be {e.before:.1f}",
    "recovering_mos": lambda e: _mos_phrase(e, "not yet"),
    "rising_mos": lambda e: f"MOS is {e.now:.1f} and rising",
    "steady_mos": lambda e: f"MOS is holding at {e.now:.1f}",
    "picture_mos": lambda e: f"the picture is back at {e.now:.1f}",
    "former_cause": lambda e: f"{CAUSES[e.now].title} is no longer the cause",
    "coding": lambda _: "the picture is heavily compressed",
    "background": lambda _: "the viewer sees the low-quality background",
    "frozen": lambda e: f"frozen for {e.now:.1f} s",
    "open_freeze": lambda e: f"the picture has been frozen for {e.now:.1f} s",
    "last_freeze": lambda e: f"playback has just frozen for {_format_two_digits(e.now)} s",
    "stall_count": lambda e: f"has stalled {e.now:.0f} times",
    "no_frames": lambda _: "no frames arrive",
    "no_data": lambda _: "the player is waiting for data",
    "decode_load": lambda e: f"decoding takes {_format_load_above_one(e.now)} {_PER_SECOND}",
    "download_load": lambda e: f"downloading takes {_format_load_above_one(e.now)} {_PER_SECOND}",
    "combined_load": lambda e: (
        f"downloading and decoding take {_format_load_above_one(e.now)} {_PER_SECOND}"
    ),
    "state": lambda e: f"the player is now {e.now}",
    "moving": lambda _: "the picture is moving again",
    "starting": lambda e: f"the player has been starting for {e.now:.0f} s",
    "seeking": lambda e: f"the player has been seeking for {e.now:.0f} s",
    "wait_over": lambda _: "the wait is over",
    "silence": lambda e: f"the player has sent nothing for {e.now:.0f} s while {e.before}",
    "reporting": lambda _: "the player is reporting again",
    "link_lost": lambda _: "the connection to the headset is lost",
    "vanished": lambda _: "the player was disconnected while playing",
    "reconnected": lambda _: "the headset is connected again",
    "dismissed": lambda _: "the lost player was dismissed",
    "not_returned": lambda _: "the lost player has not returned, and is no longer shown",
    "missed_frames": lambda e: f"the picture stutters, with {e.now:.0%} of its frames missed",
    "hitch": lambda e: (
        f"the picture stops for up to {_format_two_digits(e.now / 1000)} s at a time"
    ),
    "smooth": lambda _: "the picture is smooth again",
    "slow_game": lambda e: f"the game makes only {_format_two_digits(e.now)} fps",
    "game_keeps_up": lambda e: (
        f"the game makes {e.now:.0f} fps, so the link or the decoder is slow"
    ),
    "no_app_frames": lambda _: "the app shows no new frames",
    "full_buffer": lambda e: (
        f"the player has stopped with {f'{e.now:.0f} s' if e.now else 'media'} in its buffer"
    ),
    "stalls": lambda e: f"playback has stalled {'once' if e.now == 1 else f'{e.now:.0f} times'}",
    "repeated_freeze": lambda _: "the picture keeps freezing",
    "repeated_fault": lambda _: "the fault keeps coming back",
    "calm": lambda e: f"it last ended {e.now:.0f} s ago",
    "as_it_fired": lambda _: "as the alert fired",
    "battery": lambda e: f"the battery is at {e.now:.0%}",
    "charging": lambda _: "the headset is charging",
    "throttled": lambda _: "the headset is too hot, and has slowed itself down",
    "cooled": lambda _: "the headset has cooled down",
    "session_over": lambda _: "the session is over",
}
_FORMAT_BY_UNIT: dict[str | None, Callable[[float], str]] = {
    None: "{:,.0f}".format,
    "kbit/s": lambda x: (
        f"{x / 1000:.1f} Mbit/s" if x >= 999.5 else f"{_format_two_digits(x)} kbit/s"
    ),
    "ms": "{:.0f} ms".format,
    "s": "{:.1f} s".format,
    "dB": "{:.1f} dB".format,
}


def describe_fault(evidence: Sequence[Evidence]) -> str:
    """Return a sentence that gives the first fact, a colon, and the others as its reasons."""
    what, reasons = (
        describe_evidence(evidence[:1]),
        ", and ".join(map(_evidence_phrase, evidence[1:])),
    )
    return f"{what}: {reasons}" if reasons else what


def describe_evidence(evidence: Sequence[Evidence]) -> str:
    """Return a sentence that lists the facts as equals."""
    sentence = ", and ".join(map(_evidence_phrase, evidence))
    return sentence[:1].upper() + sentence[1:]


def _evidence_phrase(fact: Evidence) -> str:
    if fact.subject in _PHRASES:
        return _PHRASES[fact.subject](fact)
    if fact.now is None:
        return CAUSES[fact.subject].meaning.lower()
    now = _format_with_unit(fact.now, fact.unit)
    if stage := _STAGE_NOUNS.get(fact.subject):
        verb = "takes" if fact.before is None else f"went from {fact.before:.0f} to"
        return f"the {stage} {verb} {now}"
    noun = _NOUNS.get(fact.subject, f"the {fact.subject.replace('_', ' ')}")
    before = now if fact.before is None else _format_with_unit(fact.before, fact.unit)
    return f"{noun} is {now}" if before == now else f"{noun} went from {before} to {now}"


def _mos_phrase(fact: Any, relation: str) -> str:
    """Add a decimal place where rounding would hide a fall, or lift the MOS to its limit."""
    now = f"{fact.now:.1f}"
    if fact.before is not None:
        places = 2 if f"{fact.before:.1f}" == now else 1
        return f"MOS fell from {fact.before:.{places}f} to {fact.now:.{places}f}"
    if fact.limit is None:
        return f"MOS is {now}"
    if float(now) >= fact.limit:
        now = f"{math.floor(fact.now * 100) / 100:.2f}"
    return f"MOS is {now}, {relation} {float(fact.limit)}"


def _format_with_unit(value: float | str, unit: str | None) -> str:
    if isinstance(value, str):
        return value
    write = _FORMAT_BY_UNIT.get(unit)
    return write(value) if write else f"{_format_two_digits(value)} {unit}"


def _format_load_above_one(load: float) -> str:
    return f"{load:.1f}" if load >= 1.1 else f"{math.ceil(load * 100) / 100:.2f}"


def _format_two_digits(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{round(value, 3):.2g}"
