from datetime import datetime

import pytest

from tests.support.logs import EPOCH_S, samples
from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.parsing.times import TimestampParser


def local(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    "value",
    [
        "20/12/2026 15:04:05",
        "20.12.2026, 15:04:05",
        "20-12-26 15:04:05,000",
        "12/20/2026 3:04:05 pm",
        "2026/12/20 15:04:05",
        "20 Dec 2026 15:04:05",
        "20-Dec-2026 15:04:05",
        "December 20, 2026 3:04:05\u202fPM",
        "Sun Dec 20 15:04:05 2026",
        "20261220150405",
        20261220150405,
        20261220150405.0,
        20261220150405000,
        "20261220_150405",
        "20261220T150405",
        "20.12.2026 15.04.05",
        "2026-12-20_15-04-05",
        "2026.12.20-15.04.05:000",
        "2026年12月20日 15:04:05",
        "Dec 20, 2026 @ 15:04:05.000",
        "20/12/2026 03:04:05 p. m.",
        (739_969 * 86_400 + 54_245) * 10**7,  # .NET's ticks: days since the year 1, and seconds
    ],
)
def test_a_local_time(value, caplog):
    assert TimestampParser().unix_seconds(value) == local("2026-12-20 15:04:05")
    assert not caplog.text


@pytest.mark.parametrize(
    "value",
    [
        *(EPOCH_S * 1000**power for power in range(4)),
        (EPOCH_S + 134_774 * 86_400) * 10**7,  # Windows' FILETIME, which begins in 1601
        "2026-12-20 15:04:05 UTC",
        "2026-12-20 16:04:05 +0100 UTC",
        "2026-12-20T16:04:05+01:00[Europe/Paris]",
        "20/Dec/2026:16:04:05 +0100",
        "Sun, 20 Dec 2026 15:04:05 GMT",
        "Sun Dec 20 2026 16:04:05 GMT+0100 (Central European Standard Time)",
    ],
)
def test_a_time_with_its_zone(value):
    assert TimestampParser().unix_seconds(value) == EPOCH_S


@pytest.mark.parametrize(
    "value", ["01:02:03.5", "1:02:03:500", "1:02:03.5 AM", "0 days 01:02:03.5"]
)
def test_a_time_of_day_counts_from_midnight(value):
    assert TimestampParser().unix_seconds(value) == 3723.5


@pytest.mark.parametrize("value", ["31/02/2026 10:00", "20/12/2026", "15:04", "1 Foo 2026 10:00"])
def test_what_is_no_time_says_how_to_write_one(value):
    with pytest.raises(SampleError, match="write it as 2026-12-20 15:04:05"):
        TimestampParser().unix_seconds(value)


@pytest.mark.parametrize(
    ("other", "first", "warns"),
    [("13/03", "2026-03-12", False), ("12/13", "2026-12-03", False), ("12/03", "2026-03-12", True)],
)
def test_the_other_dates_tell_the_day_from_the_month(other, first, warns, caplog):
    found = samples(f"player,ts\na,12/03/2026 10:00\nb,{other}/2026 10:00\n")
    assert found[0].ts == local(f"{first} 10:00")
    assert ("the day or the month first" in caplog.text) == warns


@pytest.mark.parametrize(
    "text",
    [
        "2026-12-20 17:04:05 CEST",
        "20.12.2026 16:04:05 MEZ",
        "2026-12-20T16:04:05.000CET",
        "12/20/2026 10:04:05 AM EST",
        "Sun Dec 20 07:04:05 PST 2026",
        "Sun, 20 Dec 2026 17:04:05 CEST",
        "2026-12-20 17:04:05 +0200 CEST",
        "2026-12-20 20:34:05 +0530 IST",
    ],
)
def test_a_zones_abbreviation_is_its_offset(text):
    assert TimestampParser().unix_seconds(text) == EPOCH_S


def test_an_abbreviation_of_several_zones_is_read_only_as_the_hosts_own(monkeypatch):
    monkeypatch.setattr("time.tzname", ("CST", "CDT"))
    assert TimestampParser().unix_seconds("2026-12-20 15:04:05 CST") == local("2026-12-20 15:04:05")
    with pytest.raises(SampleError, match="IST"):
        TimestampParser().unix_seconds("2026-12-20 15:04:05 IST")
