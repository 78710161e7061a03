"""Orientations are made with SciPy's rotations, or worked out by hand."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support import needs
from vrqoe.collectors.errors import InputError
from vrqoe.collectors.logs.head_trace import HeadTrace
from vrqoe.collectors.sample import Gaze, Sample, Tile

# Seconds, yaw to the right and pitch upwards. Each is the middle of a sample.
PATH = [(0.5, 20, 35), (1.5, 100, -10), (2.5, -150, 25), (3.5, -60, -40)]
ANGLES = np.array(PATH)[:, 1:]


def tiled(**fields):
    return Sample(tiles=[Tile(100, 960, 960)], **fields)


@pytest.fixture
def trace(tmp_path):
    def read(text, *options, encoding="utf-8"):
        (tmp_path / "trace.csv").write_bytes(text.encode(encoding))
        return HeadTrace(tmp_path / "trace.csv", *options)

    return read


def table(header, row, separator=","):
    rows = [separator.join(map(str, row(*step))) for step in PATH]
    return "\n".join([header, *rows]).strip() + "\n"


def angles(trace, **fields):
    gazes = [trace.add_gaze_to_sample(tiled(**fields)).gaze for _ in PATH]
    return pytest.approx(np.array([(gaze.yaw_deg, gaze.pitch_deg) for gaze in gazes]), abs=0.01)


def quaternion(axes, yaw_sign, pitch_sign):
    """Turn about the first of `axes`, then nod about the second."""
    return lambda t, yaw, pitch: (
        t,
        *Rotation.from_euler(axes, [yaw_sign * yaw, pitch_sign * pitch], degrees=True).as_quat(),
    )


def vector(yaw, pitch):
    a, b = math.radians(yaw), math.radians(pitch)
    return math.sin(a) * math.cos(b), math.sin(b), math.cos(a) * math.cos(b)


def as_given(*step):
    return step


UNITY, Y_DOWN, Z_UP = quaternion("YX", 1, -1), quaternion("YX", 1, 1), quaternion("ZY", -1, -1)
CLEAN = table("time_s,yaw_deg,pitch_deg", as_given)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", " "),
        table("time_s,yaw_deg,pitch_deg", lambda t, y, p: (f"{t} s", f"{y} deg", f"{p}°")),
        CLEAN.replace(",", "   ").replace("\n", " \n  "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        "Yaw and pitch over time, P4\n\n" + CLEAN.replace("\n", "\r\n") + ",,\r\n",
        "# made by a tracker\n# " + CLEAN.replace(",", " ") + "# end\n",
        table("Time (s) Yaw (deg) Pitch (deg)", as_given, " "),
        table("Time [ms],HeadYaw [degrees],HeadPitch [degrees]", lambda t, *a: (1000 * t, *a)),
        table("t_us,yaw_rad,pitch_rad", lambda t, *a: (int(1e6 * t), *np.radians(a))),
        table("frame,yaw_deg,pitch_deg", lambda t, *a: (int(30 * t), *a)),
        table("user,time_s,yaw_deg,pitch_deg", lambda *step: ("p4", *step)),
        table("time_s,x,y,z,w", UNITY),
        table("timestamp,qx,qy,qz,qw,x,y,z", lambda *step: (*UNITY(*step), 0.1, 1.6, 0.2)),
        table("t,q1,q2,q3,q0", UNITY),
        table("MediaTime,RotationX,RotationY,RotationZ,RotationW", UNITY),
        table(
            "Timestamp PlaybackTime Turn.x Turn.y Turn.z Turn.w",
            lambda *step: ("2026-05-01 10:00:00.000", *UNITY(*step)),
            " ",
        ),
        table("time_s,x,y,z,w,vx,vy,vz", lambda t, *a: (*UNITY(t, *a), *vector(*a))),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_trace_as_people_save_it_reads_like_a_clean_one(trace, text, encoding, caplog):
    read = trace(text, encoding=encoding)
    assert (angles(read, session="a") == ANGLES, read.mismatch_warnings(), caplog.text) == (
        True,
        [],
        "",
    )


@pytest.mark.parametrize(
    ("convention", "header", "row"),
    [
        ("unity", "x,y,z,w", UNITY),
        ("openxr", "x,y,z,w", quaternion("YX", -1, 1)),
        ("unreal", "x,y,z,w", quaternion("ZY", 1, -1)),
        ("z-up", "x,y,z,w", Z_UP),
        ("ros", "x,y,z,w", Z_UP),
        ("y-down", "x,y,z,w", Y_DOWN),
        ("right-up", "yaw,pitch", as_given),
        ("right-up", "view_x,view_y,view_z", lambda t, *a: (t, *vector(*a))),
        ("unity", "yaw,pitch", lambda t, yaw, pitch: (t, yaw % 360, -pitch % 360)),
        ("openxr", "yaw_deg,pitch_deg", lambda t, yaw, pitch: (t, -yaw, pitch)),
        ("z-up", "azimuth,elevation", lambda t, yaw, pitch: (t, -yaw, pitch)),
        ("ros", "yaw,pitch", lambda t, yaw, pitch: (t, -yaw, -pitch)),
        ("top-left", "yaw,pitch", lambda t, yaw, pitch: (t, yaw + 180, 90 - pitch)),
        ("top-left", "lon,lat", lambda t, yaw, pitch: (t, yaw / 360 + 0.5, 0.5 - pitch / 180)),
        ("Unity+90", "x,y,z,w", lambda t, yaw, pitch: UNITY(t, yaw - 90, pitch)),
        ("z-up-90", "x,y,z,w", lambda t, yaw, pitch: Z_UP(t, yaw + 90, pitch)),
    ],
)
def test_a_named_convention_sets_the_axes_and_signs(trace, convention, header, row, caplog):
    assert angles(trace(table(f"time_s,{header}", row), {}, convention)) == ANGLES
    assert caplog.text == ""


def with_mirrored_quaternion(t, *direction):
    return *Y_DOWN(t, *direction), *vector(*direction)


@pytest.mark.parametrize(
    ("header", "row", "warning"),
    [
        ("time_s,x,y,z,w", Z_UP, "rolled on its side"),
        ("time_s,x,y,z,w,view_x,view_y,view_z", with_mirrored_quaternion, "disagree"),
        ("time_s,yaw,pitch", as_given, "right and up as positive"),
        ("time_s,yaw,pitch", lambda t, *a: (t, *np.radians(a)), "read as radians"),
        ("time_s,yaw_deg,pitch_deg", lambda t, y, p: (t, y % 360, -p % 360), "as in Unity"),
        ("t,longitude,latitude", lambda t, y, p: (t, y / 360 + 0.5, 0.5 - p / 180), "top left"),
        ("time,yaw_deg,pitch_deg", lambda t, *a: (1000 * t, *a), "as milliseconds"),
        ("time_s,yaw_deg,pitch_deg", lambda t, *a: (5000 + 1.1 * t, *a), "start of play"),
    ],
)
def test_what_is_inferred_from_the_data_is_said(trace, header, row, warning, caplog):
    read = trace(table(header, row))
    if "start" in warning:  # the first row is then at 0 s
        read.add_gaze_to_sample(tiled(duration_s=0))
    assert angles(read) == ANGLES
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("header", "row", "convention", "warning"),
    [
        ("x,y,z,w", Z_UP, "unity", "rolled on its side"),
        ("x,y,z,w", UNITY, "z-up", "rolled on its side"),
        ("x,y,z,w", lambda t, *_: Z_UP(t, 180, 0), "openxr", "rolled on its side"),
        ("x,y,z,w,view_x,view_y,view_z", with_mirrored_quaternion, "unity", "disagree"),
        ("yaw_deg,pitch_deg", lambda t, *_: (t, (6.1 + t / 10) % math.tau, 0), None, "radians"),
    ],
)
def test_data_that_contradicts_its_convention_is_warned_of(
    trace, header, row, convention, warning, caplog
):
    trace(table(f"time_s,{header}", row), {}, convention)
    assert warning in caplog.text


def test_a_real_trace_fits_unitys_axes_and_no_other_up(caplog):
    path = needs.shared("headsets/head_trace.csv")
    HeadTrace(path)
    assert caplog.text == ""
    HeadTrace(path, {}, "z-up")
    assert "rolled on its side" in caplog.text


def test_column_names_the_traces_columns_and_leaves_the_logs(trace):
    renames = {"Uhr": "time_s", "Links Rechts": "yaw_deg", "H": "gaze.pitch_deg", "br": "fps"}
    text = table("Uhr,Links Rechts,H,time_s,x,y,z,w", lambda *step: (*step, 9, 0, 0, 0, 1))
    read = trace(text, renames)
    assert (angles(read), read.log_renames) == (ANGLES, {"H": "gaze.pitch_deg", "br": "fps"})


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_a_trace_without_a_header_is_read_by_the_numbers_of_its_columns(trace, separator):
    text = table("", lambda *step: (*Z_UP(*step), "x"), separator)
    read = trace(text, dict(zip("12345", ("time_s", "x", "y", "z", "w"), strict=True)), "z-up")
    assert (angles(read), read.log_renames) == (ANGLES, {})


@pytest.mark.parametrize(
    "lost",
    [
        "1,,,,",
        "1,NaN,nan,NA,",
        ",0,0,0,1",
        "1,0,0,0,0",
        "1,inf,0,0,1",
        "1,0,0",
        "lost",
        "1,2,3,4,5,6",
    ],
)
def test_a_row_without_tracking_costs_only_itself(trace, lost, caplog):
    header, first, *rest = table("time_s,x,y,z,w", UNITY).splitlines()
    assert angles(trace("\n".join([header, first, *[lost] * 9, *rest]))) == ANGLES
    assert "leaving out 9 of its rows, first line 3" in caplog.text


def test_a_time_from_zero_counts_the_seconds_played(trace):
    read = trace("time_ms;yaw_deg;pitch_deg\n1500;270;2,5\n500;10;0\n0;99;0\n")
    samples = [tiled(), tiled(state="stalled"), tiled(), tiled(duration_s=20)]
    assert [read.add_gaze_to_sample(one).gaze for one in samples] == [
        Gaze(10, 0),
        None,
        Gaze(-90, 2.5),
        None,
    ]
    assert "no gaze near 12.0 s, the time of a sample; 1 of 3" in read.mismatch_warnings()[0]


TWO_VIEWERS = "ts,session,yaw_deg,pitch_deg\n1780000000,a,1,0\n2026-05-28T20:26:40Z,b,2,0\n"


@pytest.mark.parametrize("column", ["session", "Participant ID"])
def test_a_viewer_is_found_by_session_player_or_label(trace, column):
    read = trace(TWO_VIEWERS.replace("session", column))
    names = {"session": "b"}, {"player": "a"}, {"labels": {"who": "b"}}, {"session": "c"}
    gazes = [read.add_gaze_to_sample(tiled(ts=1780000001, **name)).gaze for name in names]
    assert gazes == [Gaze(2, 0), Gaze(1, 0), Gaze(2, 0), None]
    assert "has no session 'c' of the log" in read.mismatch_warnings()[0]


P04 = "session,time_s,yaw_deg,pitch_deg\nP04,0,1,0\n"
ANONYMOUS = [tiled(session="client-0123abcd"), tiled(session="client-4567abcd")]


@pytest.mark.parametrize(
    ("text", "samples", "is_used", "problem"),
    [
        (P04, ANONYMOUS[:1], True, "does not name its viewer"),
        (P04, [tiled(session="P05")], False, "Its sessions are 'P04'"),
        (TWO_VIEWERS, ANONYMOUS, False, "Its sessions are 'a', 'b'"),
        (TWO_VIEWERS, [tiled(session="a", ts=1780000001)], True, "the log has no session 'b'"),
        (TWO_VIEWERS, [tiled(session="a", ts=1780003600)], False, "1 of 1 samples got none"),
        (CLEAN, ANONYMOUS, True, "was used for each of"),
        (CLEAN, [Sample()], False, "changed nothing"),
        (CLEAN, [tiled(gaze=Gaze(0, 0))], False, "changed nothing"),
    ],
)
def test_a_trace_is_never_dropped_in_silence(trace, text, samples, is_used, problem):
    read = trace(text)
    for sample in samples:
        read.add_gaze_to_sample(sample)
    assert read.is_used == is_used
    assert problem in " ".join(read.mismatch_warnings())


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("when,yaw_deg,pitch_deg\n0,0,0", (), "no column of time among when, .*--column"),
        ("time_s,a,b\n0,0,0", (), "no columns of angles"),
        ("time_s,x,y,z\n0,0,0,1", (), "no columns of angles"),
        ("0.1 20 30\n0.2 21 30", (), "--column 1=time_s"),
        ("time_s,yaw_deg,pitch_deg\n0,0,170", (), "line 2: pitch_deg.*--gaze-convention"),
        ("time_s,x,y,z,w\n0,5,5,5,5", (), "line 2: .*quaternion"),
        ("time_s,yaw_deg,pitch_deg\n", (), "no rows"),
        (CLEAN, ({"clock": "time_s"},), "no column 'clock'"),
        (CLEAN, ({}, "unty"), "did you mean 'unity'"),
    ],
)
def test_an_unusable_trace_is_refused_with_the_reason(trace, text, options, message):
    with pytest.raises(InputError, match=message):
        trace(text, *options)


def test_a_time_that_excel_saved_as_minutes_and_seconds_is_read(trace):
    assert angles(trace(table("time,yaw_deg,pitch_deg", lambda t, *a: (f"00:0{t}", *a)))) == ANGLES


@pytest.mark.parametrize("lost", [("", "", ""), ("NaN", 0, 0), (0, 0, 0)])
def test_a_quaternion_does_not_need_the_direction_beside_it(trace, caplog, lost):
    def row(t, yaw, pitch):
        return *UNITY(t, yaw, pitch), *(lost if t > 1 else vector(yaw, pitch))

    assert angles(trace(table("time_s,x,y,z,w,view_x,view_y,view_z", row))) == ANGLES
    assert not caplog.text


def test_a_blank_session_costs_only_its_row(trace, caplog):
    text = table("session,time_s,yaw_deg,pitch_deg", lambda *step: ("P1", *step)) + ",1,0,0\n"
    assert angles(trace(text), session="client-0123abcd") == ANGLES
    assert "leaving out 1 of its rows, first line 6: session" in caplog.text


@pytest.mark.parametrize(("written", "logged"), [("P04", "p04"), ("7", "007")])
def test_a_viewer_is_found_in_any_case_and_without_leading_zeros(trace, written, logged):
    text = table("session,time_s,yaw_deg,pitch_deg", lambda *step: (written, *step)) + "P9,1,0,0\n"
    assert angles(trace(text), session=logged) == ANGLES


@pytest.mark.parametrize("text", ['{"time_s": 0, "yaw_deg": 1, "pitch_deg": 2}', '[\n {\n  "t": 0'])
def test_a_trace_in_json_is_refused_by_name(trace, text):
    with pytest.raises(InputError, match="this is JSON"):
        trace(text)
