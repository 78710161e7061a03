from statistics import median

import pytest

from tests.support.headsets import samples_in
from tests.support.logs import items
from tests.support.needs import shared
from vrqoe.collectors.logs.reader import LogReader
from vrqoe.collectors.sample import Gof


def line(at_s, component, values):
    return f"stats: seq=1, ts={(86_395 + at_s) % 86_400:.3f}, component={component}, {values}\n"


def joins(number=1, renderers=(1,)):
    opening = [f"self=0, userid=u{number}", f"tile=0, decoder=AsyncPCDecoder#{number}"]
    opening += [f"renderer=PointCloudRenderer#{n}, tile={n}" for n in renderers]
    opening += [f"reader=AsyncTCPPCReader#{number}, codec=cwi1"]
    return "".join(line(0, f"PointCloudPipelineOther#{number}", values) for values in opening)


def shows(seconds, renderers=(1,), fps="15.00"):
    values = f"fps={fps}, latency_ms=80, points_per_cloud=50000, framenumber=1,  timestamp=0"
    return "".join(line(s, f"PointCloudRenderer#{n}", values) for s in seconds for n in renderers)


def test_a_person_is_the_sum_of_tiles_and_the_own_body_is_not_scored():
    own = line(0, "PointCloudPipelineSelf#0", "renderer=PointCloudRenderer#0")
    parts = line(0.5, "AsyncPCDecoder#1", "fps=15,00, decoder_ms=10,00, decoder_queue_ms=0")
    parts += line(0.5, "AsyncTCPPCReader#1.0", "fps=15,00, bytes_per_packet=2000")
    log = own + joins(1, (1, 2)) + joins(2, (3,)) + "Unity says something\n" + parts
    samples = samples_in(log + shows(range(1, 9), (0, 1, 2, 3), fps="15,00"))
    first, second = ([s for s in samples if s.player == f"vr2gather-u{n}"] for n in (1, 2))
    assert [s.gofs for s in first[:-1]] == [[Gof(15, bytes=30_000, decode_s=0.15, points=1e5)]] * 8
    assert [s.gofs for s in second[:-1]] == [[Gof(15, points=50_000)]] * 8
    assert len(samples) == 18
    assert {(s.fps, s.codec, s.duration_s) for s in samples if s.gofs} == {(15, "octree", 1)}


@pytest.mark.parametrize("meanwhile", ["nothing", "other lines", "lines of no clouds"])
def test_a_freeze_is_counted_once(meanwhile):
    during = {
        "nothing": "",
        "other lines": shows(range(4, 9), renderers=(0,)),
        "lines of no clouds": shows(range(4, 9), fps="0.00"),
    }[meanwhile]
    samples = samples_in(joins() + shows([1, 2, 3]) + during + shows([9, 10]))
    assert sum(s.stall_s or 0 for s in samples) == pytest.approx(5)
    assert sum(s.duration_s for s in samples) == pytest.approx(10)


def test_a_live_freeze_is_reported_while_it_lasts():
    reader = LogReader()
    list(reader.feed((joins() + shows([1, 2, 3])).encode()))
    states = [
        s.state for quiet_s in (0.5, 1.5, 2, 3, 4) for _, s in reader.flush_due_samples(quiet_s)
    ]
    assert states == ["playing", "stalled", "stalled", "stalled"]


def test_the_sleep_of_the_host_is_no_freeze():
    samples = samples_in(joins() + shows([1, 2, 3, 900, 901, 902]))
    assert [(s.duration_s, s.stall_s) for s in samples[:-1]] == [(1, 0)] * 5


def test_old_lines_say_who_is_there_and_give_no_sample():
    reader = LogReader()
    reader.skip_old_content((joins() + shows([1, 2, 3])).encode())
    assert list(reader.flush_due_samples(10)) == []
    items = [*reader.feed(shows([4, 5]).encode()), *reader.flush_due_samples(0.2)]
    assert [(s.player, s.stall_s) for _, s in items][-2:] == [("vr2gather-u1", 0)] * 2


def test_the_octree_recording_gives_its_totals():
    *samples, end = samples_in(shared("headsets/vr2gather_octree.log").read_text())
    seconds = sum(s.duration_s for s in samples)
    assert seconds == pytest.approx(28.1, abs=0.2)
    assert sum(s.fps * s.duration_s for s in samples) / seconds == pytest.approx(5.77, abs=0.05)
    assert {(s.gofs[0].points, s.stall_s) for s in samples} == {(15_759, 0)}
    assert median(s.network.delay_ms for s in samples) == pytest.approx(300, abs=15)
    assert end.ts == pytest.approx(1_720_189_635.57)  # 16:27 in Amsterdam, on 5 July 2024


def test_the_raw_recording_has_four_visits_of_one_person():
    samples = [
        s for s in samples_in(shared("headsets/vr2gather_raw_backlog.log").read_text()) if s.gofs
    ]
    # The first of the eight lines of #4 is its first cloud alone, which only starts the clock.
    assert [s.session[-1] for s in samples] == list("2" + "4" * 7 + "6" + "88")
    points = [s.gofs[0].points for s in samples]
    assert (min(points), max(points), samples[-1].fps) == (265_384, 302_928, 3.79)
    assert {(s.codec, s.stall_s) for s in samples} == {("raw", 0)}


def test_a_log_without_its_opening_lines_says_so():
    (error,) = items(shows(range(5)))
    assert "keep the log from its start" in str(error)
