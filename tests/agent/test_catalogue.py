import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support.needs import ROOT
from tests.support.scoring import score, stream
from vrqoe.agent import catalogue
from vrqoe.collectors.errors import InputError

# Users keep files like this one, so it must open for ever. Never edit it: add a newer one.
VERSION_1 = Path(__file__).parents[1] / "compatibility/343753d/catalogue.json"


def scored(*samples, path=VERSION_1):
    return score(samples, scoring={"catalogue": str(path), "headline": "papers"})[-1]


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copy(VERSION_1, tmp_path / "contents.json"))


def test_version_1_opens():
    contents = catalogue.load_catalogue(VERSION_1).contents
    assert contents["harbour"].ladder[2].psnr == 43
    assert contents["harbour"].tile_features[2].gabor_mean == 16
    assert contents["trailer"].audio.bitrate_kbps == 128
    assert contents["dancer"].pcpsnr_of_level(2) == 110


def test_the_manual_example_opens(tmp_path):
    manual = (ROOT / "docs" / "catalogue.md").read_text(encoding="utf-8")
    (tmp_path / "c.json").write_text(re.search(r"```json\n(.*?)```", manual, re.DOTALL)[1])
    assert catalogue.load_catalogue(tmp_path / "c.json").contents["harbour"].format == "360"


@pytest.mark.parametrize("video", [{"bitrate_kbps": 2150}, {"width": 1280, "height": 720}])
def test_a_bitrate_or_a_size_finds_the_rung_and_its_distortion(video):
    # On hdtv φ = 33.01° and u = 18.85, so Q_WR = ln(2.718 + 145.69·0.7960·0.5549) = 4.2057.
    assert {
        name: value
        for name, value in scored({"content": "trailer", "video": video}).scores.items()
        if name.startswith("wr_")
    } == pytest.approx(
        {
            "wr_psnr": -6.906 + 6.130 * 0.79813 * 0.96197 + 1.476 * 4.2057,
            "wr_ssim": -7.181 + 7.662 * 0.62569 * 0.80937 + 1.753 * 4.2057,
            "wr_vif": -12.09 + 12.117 * 0.42382 * 0.86540 + 2.763 * 4.2057,
            "wr_vmaf": -7.682 + 0.0753 * 0.48690 * 90 + 2.01 * 4.2057,
        },
        abs=1e-3,
    )


def test_a_bare_bitrate_scores_as_the_whole_description_does():
    bare = scored({"content": "harbour", "video": {"bitrate_kbps": 3000}})
    full = scored({"format": "360", "codec": "hevc", "video": stream(3000, 1920, 960, psnr=37)})
    assert (bare.format, bare.mos) == ("360", full.mos)
    assert bare.scores["wr_psnr"] == full.scores["wr_psnr"]
    assert "resolution_assumed" not in bare.flags


def test_qp_and_features_give_qstar():
    # H·[1, 5, 0.1, 10] gives αq = 3.3289 and αs = 1.4309. At QP 28 and a quarter of the pixels,
    # E(3.3289, 0.916, 0.5) = 0.85948 and E(1.4309·2.6351, 1.345, 0.25) = 0.45293.
    estimate = scored({"content": "harbour", "video": {"bitrate_kbps": 3000}})
    assert estimate.scores["qstar"] == pytest.approx(0.85948 * 0.45293, abs=1e-4)


def test_the_players_own_value_wins():
    estimate = scored({"content": "harbour", "video": {"bitrate_kbps": 12000, "qp": 22}})
    assert estimate.scores["qstar"] == pytest.approx(1)


@pytest.mark.parametrize(
    "tiles",
    [
        [{"visible": 0.75}, {}, {"visible": 0.25}, {}],
        [
            {"index": 2, "visible": 0.25, "share": 0.25},
            {"index": 0, "visible": 0.75, "share": 0.25},
        ],
    ],
)
def test_features_are_pooled_over_the_tiles_in_view(tiles):
    # Equations 12 and 13 on tiles 0 and 2: σ_DFD = √13, μ_FD = 4, σ = √1700 and Gm = 10, so
    # αq = 3.1989. Their density is the 12,000 kbit/s rung's, QP 28: E(3.1989, 0.916, 0.5).
    tiles = [stream(3000, 1920, 960, **tile) for tile in tiles]
    estimate = scored({"content": "harbour", "tiles": tiles})
    assert estimate.scores["qstar"] == pytest.approx(0.85120, abs=1e-4)


def test_a_level_gives_pcpsnr_and_the_diagonal_weighs_a_switch():
    def second(level):
        gof = {"frames": 30, "download_s": 0.2, "decode_s": 0.2, "distances": [0.5]}
        return {"content": "dancer", "gofs": [gof | {"level": level}]}

    assert scored(second(2)).scores["pointcloud"] == pytest.approx(-0.471 + 0.037 * 110)
    assert scored(second(2), second(1)).mos == pytest.approx(-0.471 + 0.037 * 105 - 0.007 * 2 / 0.5)
    unlisted = scored(second(7))
    assert (unlisted.mos, unlisted.flags) == (None, ("quality_unknown",))


def test_the_star_entry_serves_unknown_content(copy):
    sample = {"content": "other", "video": {"bitrate_kbps": 3000}}
    assert scored(sample, path=copy).format == "flat"
    catalogue.update_catalogue_entry(copy, "*", lambda _: {"format": "180"})
    assert scored(sample, path=copy).format == "180"


def test_an_update_keeps_every_other_value_as_typed(tmp_path):
    path = tmp_path / "contents.json"
    typed = {"Contents": {"café": {"Format": 360, "FPS": "25", "codec": None}, "other": {}}}
    path.write_text(json.dumps(typed), encoding="utf-16")
    catalogue.update_catalogue_entry(path, "café", lambda content: {"fps": content.fps * 2})
    typed["Contents"]["café"]["FPS"] = 50
    assert json.loads(path.read_bytes()) == typed
    assert [file.name for file in tmp_path.iterdir()] == ["contents.json"]


def test_an_update_that_would_not_load_changes_nothing(copy):
    with pytest.raises(InputError, match="'dancer': diagonal"):
        catalogue.update_catalogue_entry(copy, "dancer", lambda _: {"diagonal": -1})
    assert copy.read_bytes() == VERSION_1.read_bytes()


def test_updates_side_by_side_all_arrive(tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue.storage, "_LOCK_WAIT_S", 120)
    path = tmp_path / "new.json"
    with ThreadPoolExecutor(6) as pool:
        list(
            pool.map(
                lambda name: catalogue.update_catalogue_entry(path, name, lambda _: {"fps": 25}),
                "abcdef",
            )
        )
    assert sorted(catalogue.load_catalogue(path).contents) == list("abcdef")


def test_a_lock_left_behind_is_named(copy, monkeypatch):
    monkeypatch.setattr(catalogue.storage, "_LOCK_WAIT_S", 0)
    copy.with_name("contents.json.lock").touch()
    with pytest.raises(InputError, match=r"delete .*contents\.json\.lock"):
        catalogue.load_entry_for_update(copy, "dancer")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"version": 2, "novelty": 1}', "reads version 1"),
        ('{\n"contents": {,}}', "line 2"),
        ("[]", "expected {"),
        ('{"contents": []}', "contents: expected"),
        ('{"contents": {"a": {}, "a": {}}}', "'a' is given twice"),
        ('{"contents": {"a": {"ladders": []}}}', "did you mean 'ladder'"),
        ('{"contents": {"a": {"fps": NaN}}}', "a.fps"),
        ('{"contents": {"a": {"fps": -1}}}', "content 'a': fps"),
        ('{"version": "one"}', "reads version 1"),
        ('{"contents": {"a": {"format": "cube"}}}', "a.format: 'cube' is not one of"),
        ('{"contents": {"a": {"ladder": [{"bitrate_kbps": 1}]}}}', "needs bitrate_kbps, width"),
        (
            '{"contents": {"a": {"levels": [{"level":1,"pcpsnr":9}, {"level":1,"pcpsnr":8}]}}}',
            "level 1 is given twice",
        ),
    ],
)
def test_a_fault_is_named(tmp_path, text, message):
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        catalogue.load_catalogue(tmp_path / "c.json")


@pytest.mark.parametrize(("kbps", "codec"), [(30, "heaac"), (125, "aac")])
def test_audio_without_a_codec_has_that_of_the_manifests_nearest_track(tmp_path, kbps, codec):
    (tmp_path / "m.mpd").write_text(
        '<MPD><Period><AdaptationSet><Representation codecs="avc1" bandwidth="2000000"/>'
        '<Representation codecs="mp4a.40.2" bandwidth="128000"/>'
        '<Representation codecs="mp4a.40.5" bandwidth="32000"/></AdaptationSet></Period></MPD>'
    )
    video = {"bitrate_kbps": 2000, "width": 1280, "height": 720}
    named = {"video": video, "audio": {"bitrate_kbps": kbps, "codec": codec}}
    bare = {"video": video, "audio": {"bitrate_kbps": kbps}}
    scoring = {"headline": "papers", "manifests": {"*": str(tmp_path / "m.mpd")}}
    expected = score([named], scoring={"headline": "papers"})[0].mos
    assert score([bare], scoring=scoring)[0].mos == expected


def test_a_rung_without_a_size_does_not_borrow_anothers(tmp_path):
    (tmp_path / "m.m3u8").write_text(
        "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=600000\n0\n"
        "#EXT-X-STREAM-INF:BANDWIDTH=5000000,RESOLUTION=1920x1080\n1\n"
    )
    samples = [{"video": {"bitrate_kbps": kbps}} for kbps in (600, 5000)]
    estimates = score(samples, scoring={"manifests": {"*": str(tmp_path / "m.m3u8")}})
    assert ["resolution_assumed" in estimate.flags for estimate in estimates] == [True, False]


@pytest.mark.parametrize(
    ("entry", "nearest"),
    [
        ({"codec": "hvec"}, "hevc"),
        ({"ladder": [stream(900, 640, 360, codec="H.246")] * 2}, "h264"),
        ({"format": "volumetric", "codec": "v-pc"}, "vpcc"),
        ({"audio": {"bitrate_kbps": 96, "codec": "opsu"}}, "opus"),
        ({"codec": "hvc1.1.6.L153", "audio": {"bitrate_kbps": 96, "codec": "mp4a.40.2"}}, None),
        ({"format": "volumetric", "codec": "G-PCC"}, None),
    ],
)
def test_an_unknown_codec_is_warned_of_once_with_the_nearest(tmp_path, caplog, entry, nearest):
    (tmp_path / "c.json").write_text(json.dumps({"contents": {"a": entry, "b": entry}}))
    assert list(catalogue.load_catalogue(tmp_path / "c.json").contents) == ["a", "b"]
    endings = [message.rpartition("; ")[2] for message in caplog.messages]
    assert endings == ([f"did you mean {nearest!r}?"] if nearest else [])
