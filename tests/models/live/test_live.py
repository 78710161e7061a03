"""The window's kernel against the outputs of the itu-p1203 reference program."""

import json

import numpy as np
import pytest

from tests.support import from_scratch, needs
from vrqoe.models.equations import integration
from vrqoe.models.live import engine, state, timeline
from vrqoe.models.live.p1203_window import record_per_second_quality, score_p1203_window
from vrqoe.models.records import zeroed_record_array


def golden_sessions():
    lines = needs.shared("golden/p1203_sessions.jsonl").read_text().splitlines()
    # In s37 the audio is shorter than the video, which a sample cannot express.
    return [session for session in map(json.loads, lines) if session["id"] != "s37"]


def audio_of(session):
    return session["O21"] or [integration.NO_AUDIO] * len(session["O22"])


def stalls_of(session):
    return [
        (at, length) for at, length in session["stalls"] if length and at <= len(session["O22"])
    ]


def through_the_window(session):
    """Play the session's scores and stalls through the live state, as plain Python."""
    count = len(session["O22"])
    window = engine.SessionKernelState(count, by_papers=True)
    totals, context = window.totals[0], zeroed_record_array(state.KernelContext, 1)[0]
    context.settings.stall_horizon_s = engine.STALL_HORIZON_S
    stalls = stalls_of(session)
    startup_s = stalls.pop(0)[1] if stalls and stalls[0][0] == 0 else 0.0
    for second, (audio, picture) in enumerate(zip(audio_of(session), session["O22"], strict=True)):
        instant = state.InstantQuality(
            picture, integration.audiovisual_score(audio, picture), 0, 0, 0, 0, 0
        )
        for at, length in [*(s for s in stalls if second < s[0] <= second + 1), (second + 1, 0)]:
            start_s = totals.position_s
            timeline.advance_media_clock(totals, window.stalls, at - start_s, True)
            record_per_second_quality(window.seconds, instant, start_s, totals.position_s)
            timeline.record_stall(totals, window.stalls, length, 0.0)
    frozen = timeline.stalls_in_window(totals, window.stalls, 0, count)
    score_p1203_window(
        context.settings, window.seconds, 0, count, frozen, startup_s, True, context.out
    )
    return context.out.result.mos


def test_a_window_as_long_as_the_session_gives_the_reference_score():
    sessions = golden_sessions()
    assert len(sessions) == 39
    for session in sessions:
        assert through_the_window(session) == pytest.approx(session["O46_no_forest"], abs=1e-6)


def test_each_part_matches_the_reference():
    for session in golden_sessions():
        picture = np.array(session["O22"])
        quality = np.array(list(map(integration.audiovisual_score, audio_of(session), picture)))
        assert quality == pytest.approx(session["O34"], abs=1e-6)
        mean = integration.per_second_weights(quality) @ quality
        coded = mean - integration.switching_penalty(picture, quality, mean)
        assert coded == pytest.approx(session["O35"], abs=1e-6)

        stalls, count = stalls_of(session) or [(0, 0)], len(picture)
        index = integration.stall_index(
            len(stalls_of(session)),
            sum(length for _, length in stalls),
            sum(length * integration.stall_recency_weight(count - at) for at, length in stalls),
            stalls[-1][0] - stalls[0][0],
            count,
        )
        assert 1 + 4 * index == pytest.approx(session["O23"], abs=1e-6)


def test_the_tests_own_reference_matches_the_reference_program():
    for session in golden_sessions():
        score = from_scratch.parametric(session["O22"], session["O34"], stalls_of(session))
        assert score == pytest.approx(session["O46_parametric"], abs=1e-6)
