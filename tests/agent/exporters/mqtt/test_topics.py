from urllib.parse import unquote

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.scoring import FLAT, sample, scorer
from vrqoe.agent.exporters.mqtt.topics import (
    TopicNames,
    encode_topic_level,
    is_valid_topic,
    validate_topic_filters,
)
from vrqoe.collectors.errors import InputError


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("hmd-1", "hmd-1"),
        ("Zoë's Quest 3 (大厅) $5", "Zoë's Quest 3 (大厅) $5"),
        ("a/b", "a%2Fb"),
        ("a%2Fb", "a%252Fb"),
        ("+", "%2B"),
        ("#", "%23"),
        ("$SYS", "%24SYS"),
        ("a\n\x00", "a%0A%00"),
        ("\x85\uffff", "%C2%85%EF%BF%BF"),
    ],
)
def test_a_name_as_a_level(name, expected):
    assert encode_topic_level(name) == expected


@given(st.text(st.characters() | st.sampled_from("%/+#$2F"), min_size=1))
def test_any_name_is_one_level_and_can_be_read_back(name):
    assert is_valid_topic(encode_topic_level(name))
    assert "/" not in encode_topic_level(name)
    assert unquote(encode_topic_level(name), errors="surrogatepass") == name


def test_the_prefix_may_have_levels_and_the_host_may_not():
    assert TopicNames("site/vr/", "a/b").player_topic("p", "alert") == "site/vr/a%2Fb/p/alert"


@pytest.mark.parametrize("prefix", ["a/#", "+", "$SYS", "a\n", "/"])
def test_a_bad_prefix_is_refused(prefix):
    with pytest.raises(InputError, match=r"mqtt\.prefix"):
        TopicNames(prefix, "host")


def test_output_is_known_under_any_prefix():
    topics, scoring, said = TopicNames("vrqoe", "me"), scorer(), []
    for kind in ("estimate", "alert", "summary"):
        getattr(scoring, f"on_{kind}").append(lambda m, kind=kind: said.append((kind, m)))
    for fields in (FLAT, {"state": "stalled", "duration_s": 5}, {"state": "ended"}):
        scoring.score(sample(fields))
    assert len({kind for kind, _ in said}) == 3
    for kind, message in said:
        assert topics.is_agent_output(f"elsewhere/h/p/{kind}", msgspec.json.encode(message))
    assert topics.is_agent_output("elsewhere/h/status", b"offline")
    assert topics.is_agent_output("vrqoe/other/p/estimate", b"anything")
    assert not topics.is_agent_output("headsets/a/status", b'{"state":"paused"}')
    assert not topics.is_agent_output("vrqoe/headsets/a/samples", b'{"v":1,"host":"a"}')


@pytest.mark.parametrize(
    "text", ["", "a/#/b", "a#", "a/b+", "a\0", "#/#", "$share/g/a", "$queue/a"]
)
def test_a_bad_or_shared_filter_is_refused(text):
    with pytest.raises(InputError, match=r"mqtt\.subscribe has"):
        validate_topic_filters([text])


@pytest.mark.parametrize(
    ("filters", "kept"),
    [
        (["a/+", "a/b", "a/+"], ["a/+"]),
        (["a", "a/+/c", "a/#"], ["a/#"]),
        (["a/+", "a/#"], ["a/#"]),
        (["a/+", "a/b/c", "a"], ["a/+", "a/b/c", "a"]),
        (["#", "$bridge/a", "+/+"], ["#", "$bridge/a"]),
    ],
)
def test_a_covered_filter_is_left_out(filters, kept):
    assert validate_topic_filters(filters) == kept
