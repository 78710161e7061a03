import json

import pytest

from tests.support import needs
from tests.support.offline import tool
from tests.support.scoring import HIGH_LOW, sample, score, stream
from tests.support.tiled import counted, even, mpd, request
from vrqoe.agent.config.settings import ScoringSettings
from vrqoe.agent.scoring.model_resources import ModelResources
from vrqoe.agent.scoring.pictures import PictureTracker
from vrqoe.agent.scoring.pictures.viewing_context import ViewingContextCache
from vrqoe.agent.scoring.timing import IntervalBreakdown
from vrqoe.collectors.logs.head_trace import HeadTrace
from vrqoe.collectors.logs.log_format import LogContext
from vrqoe.collectors.logs.reader import LogReader

SPHERE = (3840, 1920)
CAPS_AND_BELT = [
    (0, 0, 3840, 320),
    *((x, 320, 960, 1280) for x in range(0, 3840, 960)),
    (0, 1600, 3840, 320),
]
HARD_GAZES = [(0, 0), (180, 0), (-180, 10), (171, -40), (350, 20), (0, 90), (77, -90), (-130, 80)]


def pictures(**settings):
    made = PictureTracker(ViewingContextCache(ModelResources(ScoringSettings(**settings))))
    return lambda given: made.picture_for_sample(
        sample(given) if isinstance(given, dict) else given, IntervalBreakdown(media_s=1)
    )


def gaze(yaw_deg, pitch_deg=0):
    return {"yaw_deg": yaw_deg, "pitch_deg": pitch_deg}


def apart(areas):
    """A level for each tile, so that each one's `visible` can be read."""
    return [stream(500, w, h, level=index) for index, (_, _, w, h) in enumerate(areas)]


def visible(picture):
    return [level.visible for level in picture.levels]


def sharp_at(*indices):
    return [stream(*((3000, 960, 960) if n in indices else (100, 240, 240))) for n in range(8)]


@pytest.mark.parametrize("areas", [even(10, 5, 384), CAPS_AND_BELT], ids=["even", "unequal"])
@pytest.mark.parametrize("source", ["manifest", "catalogue", "sizes"])
def test_visible_is_a_count_of_pixels(tmp_path, areas, source):
    (tmp_path / "m.mpd").write_text(mpd(areas))
    grid = {"areas": [dict(zip(("x", "y", "width", "height"), a, strict=True)) for a in areas]}
    grid = {"columns": 10, "rows": 5} if len(areas) == 50 else grid
    (tmp_path / "c.json").write_text(json.dumps({"contents": {"*": {"grid": grid}}}))
    picture = pictures(
        manifests={"*": str(tmp_path / "m.mpd")} if source == "manifest" else {},
        catalogue=str(tmp_path / "c.json") if source == "catalogue" else "",
    )
    for angles in HARD_GAZES:
        seen = visible(picture({"tiles": apart(areas), "gaze": gaze(*angles)}))
        assert seen == pytest.approx(counted(areas, SPHERE, *angles), abs=0.01), angles


def test_right_and_up_are_positive():
    narrow = {"width": 100, "height": 100, "fov_deg": 20}
    picture = pictures()({"tiles": apart(even(4, 2)), "gaze": gaze(45, 45), "display": narrow})
    assert visible(picture) == [0, 0, 1, 0, 0, 0, 0, 0]


def test_half_a_sphere_and_both_eyes():
    half = {"format": "180", "tiles": apart(even(2, 2))}
    assert visible(pictures()(half | {"gaze": gaze(90)})) == pytest.approx([0, 0.5] * 2, abs=0.01)
    assert "viewport_assumed" in score([half | {"gaze": gaze(180)}])[0].flags
    packed = {"stereo": "top_bottom", "tiles": apart(even(2, 2)), "gaze": gaze(90)}
    assert visible(pictures()(packed)) == pytest.approx([0, 0.5] * 2, abs=0.01)


def test_a_gpac_manifest_with_a_log_made_from_a_head_trace():
    manifest = {"*": str(needs.shared("headsets/gpac_srd_10x5.mpd"))}
    path = needs.shared("headsets/head_trace.csv")
    trace, reader, areas = (
        HeadTrace(path),
        LogReader(LogContext(manifests=manifest)),
        even(10, 5, 384),
    )
    names = ["coaster2_500mbps", "coaster2_scale4x4_500mbps", "empty"]
    log = "".join(
        request(f"/{names[(tile + n) % 3]}_10x5_dash_track{tile + 2}_{27 * n}.m4s", n, 9000)
        for n in range(60)
        for tile in range(50)
    )
    samples = [
        trace.add_gaze_to_sample(item) for _, item in [*reader.feed(log.encode()), *reader.finish()]
    ]
    assert [len(one.tiles) for one in samples] == [50] * 60
    picture = pictures(manifests=manifest)
    for one in samples:
        pixels = counted(areas, SPHERE, one.gaze.yaw_deg, one.gaze.pitch_deg, panel=(90, 100))
        by_level = [sum(pixels[first::3]) for first in range(3)]
        assert visible(picture(one)) == pytest.approx(by_level, abs=0.03)


def test_gaze_scores_as_the_players_own_geometry_would():
    tiles = sharp_at(1, 2, 5, 6)
    shares = counted(even(4, 2), SPHERE, 70, 20)
    own = [tile | {"visible": share} for tile, share in zip(tiles, shares, strict=True)]
    (worked_out,), (given,) = (
        score([{"tiles": tiles, "gaze": gaze(70, 20)}]),
        score([{"tiles": own}]),
    )
    assert worked_out.video_mos == pytest.approx(given.video_mos, abs=0.02)
    assert "viewport_assumed" not in worked_out.flags
    assert score([{"tiles": own, "gaze": gaze(180)}])[0].video_mos == given.video_mos


def test_a_sample_with_only_a_gaze_uses_the_last_tiles():
    tiles = sharp_at(1, 2, 5, 6)
    turned = score([{"tiles": tiles}, {"gaze": gaze(0)}, {"gaze": gaze(180)}, {}])
    ahead, behind = (score([{"tiles": tiles, "gaze": gaze(yaw)}])[0].video_mos for yaw in (0, 180))
    assert [estimate.video_mos for estimate in turned[1:]] == [ahead, behind, behind]
    assert ahead > behind + 1
    later = score([{"tiles": tiles, "gaze": gaze(180)}, *[{"tiles": tiles}] * 3])
    assert ["viewport_assumed" in estimate.flags for estimate in later] == [False] * 3 + [True]


def test_what_no_tile_covers_is_the_worst_and_a_background_shows_through(tmp_path):
    (tmp_path / "m.mpd").write_text(mpd([*even(2, 1, 1920), (0, 0, *SPHERE)]))
    manifests = {"*": str(tmp_path / "m.mpd")}
    left, background = stream(9000, 1920, 1920, index=0), stream(900, 960, 480, index=2)
    picture = pictures(manifests=manifests)({"tiles": [left, background], "gaze": gaze(0)})
    assert visible(picture) == pytest.approx([0.5, 0.5], abs=0.01)
    looks = [{"tiles": [left], "gaze": gaze(yaw)} for yaw in (-90, 0, 90)]
    on, half, off = (e.video_mos for e in score(looks, scoring={"manifests": manifests}))
    assert (off, half) == pytest.approx((1, (on + 1) / 2), abs=0.03)


def test_a_grid_with_a_hole_for_one_eye(tmp_path):
    grid = {"areas": [{"x": 0, "y": 0, "width": 2, "height": 1}], "width": 2, "height": 2}
    entry = {"grid": grid, "stereo": "top_bottom"}
    (tmp_path / "c.json").write_text(json.dumps({"contents": {"*": entry}}))
    looked = {"tiles": [stream(9000, *SPHERE)], "gaze": gaze(0)}
    assert visible(pictures(catalogue=str(tmp_path / "c.json"))(looked)) == [0.5]


def test_a_layout_that_cannot_be_known_is_not_guessed(caplog):
    (estimate,) = score([{"tiles": [stream(500, 960, 960)] * 7, "gaze": gaze(0)}])
    assert "viewport_assumed" in estimate.flags
    assert "`grid`" in caplog.text


def test_the_delay_of_a_grid():
    picture, left, right = pictures(), sharp_at(0, 4), sharp_at(3, 7)
    steps = [(left, -135), *[(left, 135)] * 3, (right, 135), (right, -135), (left, -135)]
    steps += [(right, 135)]
    delays = [
        picture({"tiles": t, "gaze": gaze(yaw, 10)}).stream_stats().delay_s for t, yaw in steps
    ]
    assert delays == [None, 1, 2, 3, 3, 3, 1, 0]


def test_the_delay_of_a_sharp_tile():
    untimed = {name: value for name, value in HIGH_LOW.items() if name != "delay_s"}
    steps = [(0, 0), (30, 0), (30, 0), (30, 45), (170, 45), (170, 45), (170, 45), (170, 180)]
    samples = [untimed | {"gaze": gaze(yaw), "aim": gaze(aim)} for yaw, aim in steps]
    picture = pictures()
    assert [picture(one).stream_stats().delay_s for one in samples] == [None] * 3 + [2, 2, 2, 3, 3]
    assert score(samples)[-1].video_mos == score([untimed | {"delay_s": 3}])[0].video_mos


def test_score_takes_the_best_tiles_as_in_view_until_it_has_a_trace(tmp_path, capsys):
    (tmp_path / "m.mpd").write_text(mpd(even(2, 1, 1920)))
    asked = [("t0q1", 1_000_000), ("t1q0", 10_000)]
    log = [request(f"/{name}/{n:03}.m4s", n, sent) for n in (1, 2) for name, sent in asked]
    (tmp_path / "access.log").write_text("".join(log))
    (tmp_path / "trace.csv").write_text("time_s,yaw_deg,pitch_deg\n0.5,-90,0\n1.5,90,0\n")

    def run(*more):
        words = "score", tmp_path / "access.log", "--manifest", tmp_path / "m.mpd", *more
        status, out, err = tool(capsys, *words, "--output", "jsonl")
        assert status == 0, err
        return [json.loads(line) for line in out.splitlines()][:2]

    whole = {"format": "360", "codec": "hevc"}
    good, poor = (score([whole | {"video": stream(kbps, *SPHERE)}])[0] for kbps in (16000, 160))
    assumed, traced = run(), run("--gaze", tmp_path / "trace.csv")
    assert [e["video_mos"] for e in assumed + traced] == pytest.approx(
        [good.video_mos] * 3 + [poor.video_mos], abs=0.001
    )
    assert {"stalls_unknown", "viewport_assumed"} <= set(assumed[0]["flags"])
    assert "viewport_assumed" not in traced[0]["flags"]


def by_bitrate(rates, *marks):
    """Eight tiles of one size. The first few get a mark each."""
    marks = [*marks, *[{}] * (8 - len(marks))]
    return [stream(kbps, 960, 960) | mark for kbps, mark in zip(rates, marks, strict=True)]


RATES, LEVELS = [3000, 2700, 900, 1000, 210, 190, 200, 180], [2, 2, 1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize("headline", ["unified", "papers"])
@pytest.mark.parametrize("mark", [{"visible": 1}, {"zone": 1}, None], ids=str)
def test_tiles_that_differ_only_in_bitrate_score_as_with_their_levels(mark, headline):
    def mos(place, with_levels):
        tiles = by_bitrate(RATES, *[{}] * place, mark or {})
        if with_levels:
            tiles = [tile | {"level": level} for tile, level in zip(tiles, LEVELS, strict=True)]
        looks = {} if mark else {"gaze": gaze(90 * (place % 4) - 135, 50 if place < 4 else -50)}
        return score([{"tiles": tiles} | looks], scoring={"headline": headline})[0].mos

    inferred = [mos(place, False) for place in (0, 2, 6)]
    assert inferred == pytest.approx([mos(place, True) for place in (0, 2, 6)])
    assert inferred[0] > inferred[1] + 0.1 > inferred[2] + 0.2


def test_levels_are_inferred_over_a_background_and_in_a_steady_slope():
    background = stream(500, 960, 480, share=1)
    tiles = [*by_bitrate(RATES, *[{"share": 1 / 8, "visible": 1 / 8}] * 8), background]
    assert [level.kbps for level in pictures()({"tiles": tiles}).levels] == [5700, 1900, 780, 500]
    slope = by_bitrate([100 * 1.3**n for n in range(8)], {"visible": 1})
    assert [sum(level.in_zone) for level in pictures()({"tiles": slope}).levels] == [5, 3]


@pytest.mark.parametrize(
    "tiles",
    [
        by_bitrate([900, 1000, 1100, 950, 1200, 800, 1050, 990], {"visible": 1}),
        [tile | {"qp": 27} for tile in by_bitrate(RATES, {"visible": 1})],
        [tile | {"level": 1} for tile in by_bitrate(RATES, {"visible": 1})],
        by_bitrate(RATES),
    ],
    ids=["near bitrates", "one qp", "one level", "no viewport"],
)
def test_tiles_of_one_quality_stay_one_level(tiles):
    assert len(pictures()({"tiles": tiles}).levels) == 1


@pytest.mark.parametrize("headline", ["unified", "papers"])
@pytest.mark.parametrize("tiles", [sharp_at(0, 4), by_bitrate([4000, 60, 60, 60] * 2)])
def test_a_viewer_who_looks_away_from_every_sharp_tile_loses_to_the_viewport(tiles, headline):
    looks = [[{"tiles": tiles, "gaze": gaze(yaw)}] * 3 for yaw in (-135, 45)]
    on, away = (score(look, scoring={"headline": headline})[-1] for look in looks)
    assert away.loss.viewport > 1
    assert away.loss.coding == pytest.approx(on.loss.coding, abs=0.01)


def test_a_grid_says_once_that_its_delay_is_not_used(caplog):
    score([{"tiles": sharp_at(0), "delay_s": delay_s} for delay_s in (0, 1, 2)])
    assert sum("`delay_s` is not used" in message for message in caplog.messages) == 1


def test_score_reads_a_trace_by_its_columns_and_fails_one_that_fits_no_session(tmp_path, capsys):
    (tmp_path / "m.mpd").write_text(mpd(even(2, 1, 1920)))
    asked = [("t0q1", 1_000_000), ("t1q0", 10_000)]
    log = [request(f"/{name}/001.m4s?CMCD=sid%3Dp1", 1, sent) for name, sent in asked]
    (tmp_path / "access.log").write_text("".join(log))

    def run(viewer, *more):
        (tmp_path / "t.txt").write_text(f"Who Clock Turn Nod\n{viewer} 0.5 90 0\n")
        columns = "Who=session,Clock=time_s,Turn=yaw_deg,Nod=pitch_deg"
        words = "--manifest", tmp_path / "m.mpd", "--gaze", tmp_path / "t.txt", "--column", columns
        status, out, err = tool(
            capsys, "score", tmp_path / "access.log", *words, *more, "--output", "jsonl"
        )
        assert out, err
        return status, json.loads(out.splitlines()[0])["video_mos"] > 3, err

    assert run("p1") == (0, False, "")
    assert run("p1", "--gaze-convention", "openxr") == (0, True, "")
    status, _, err = run("p2")
    assert (status, "has no session 'p1' of the log" in err) == (1, True)
