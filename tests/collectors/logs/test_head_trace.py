import pytest

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.logs.head_trace import HeadTrace
from vrqoe.collectors.sample import Gaze, Sample


def gazes(folder, text, samples):
    (folder / "trace.csv").write_text(text)
    trace = HeadTrace(folder / "trace.csv")
    return [trace.joined(sample).gaze for sample in samples]


def test_a_time_from_zero_counts_the_seconds_played(tmp_path, caplog):
    text = "time_ms;yaw_deg;pitch_deg\n1500;270;2,5\n500;10;0\n0;99;0\n"
    samples = [Sample(), Sample(state="stalled"), Sample(), Sample(duration_s=20)]
    assert gazes(tmp_path, text, samples) == [Gaze(10, 0), None, Gaze(-90, 2.5), None]
    assert "no gaze near 12.0 s" in caplog.text


def test_unix_time_and_sessions(tmp_path):
    text = "ts,session,yaw_deg,pitch_deg\n1780000000,a,1,0\n2026-05-28T20:26:40Z,b,2,0\n"
    samples = [Sample(session=name, ts=1780000001) for name in "bac"]
    assert gazes(tmp_path, text, samples) == [Gaze(2, 0), Gaze(1, 0), None]


@pytest.mark.parametrize(
    ("quaternion", "angles"), [("0,0.7071,0,0.7071", (90, 0)), ("0.2588,0,0,0.9659", (0, -30))]
)
def test_unitys_quaternions(tmp_path, quaternion, angles):
    (gaze,) = gazes(tmp_path, f"time_s,x,y,z,w\n0,{quaternion}\n", [Sample()])
    assert (gaze.yaw_deg, gaze.pitch_deg) == pytest.approx(angles, abs=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("when,yaw_deg,pitch_deg\n0,0,0", "no column of time"),
        ("time_s,yaw,pitch\n0,0,0", "needs the columns yaw_deg"),
        ("time_s,yaw_deg,pitch_deg\n0,0,170", "line 2: pitch_deg"),
        ("time_s,x,y,z,w\n0,5,5,5,5", "line 2: .*quaternion"),
        ("time_s,yaw_deg,pitch_deg\n", "no rows"),
    ],
)
def test_an_unusable_trace_is_refused_with_the_reason(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        gazes(tmp_path, text, [])
