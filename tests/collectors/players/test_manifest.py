import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import needs, tiled
from vrqoe.collectors.errors import InputError
from vrqoe.collectors.players.codec_names import video_codec_family
from vrqoe.collectors.players.manifest import read_manifest
from vrqoe.collectors.sample import Audio, Stream

PERIOD = """<Period>
<AdaptationSet mimeType="video/mp4" codecs="hvc1.1.6.L153" frameRate="30000/1001">
  <Representation id="hi" bandwidth="12000000" width="3840" height="1920" frameRate="60"/>
  <Representation id="lo" bandwidth="2500500" width="1920" height="960"/>
</AdaptationSet>
<AdaptationSet contentType="video">
  <EssentialProperty schemeIdUri="http://dashif.org/guidelines/trickmode" value="1"/>
  <Representation bandwidth="50000" width="640" height="320"/>
</AdaptationSet>
<AdaptationSet mimeType="image/jpeg"><Representation bandwidth="9" width="9" height="9"/>
</AdaptationSet>
<AdaptationSet><Representation codecs="stpp" bandwidth="900"/></AdaptationSet>
<AdaptationSet><Representation codecs="mp4a.40.5" bandwidth="48000"/></AdaptationSet>
</Period>"""
MPD = f"""<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011">{PERIOD}{PERIOD}</MPD>"""
PLAYLIST = """#EXTM3U
#EXT-X-STREAM-INF:AVERAGE-BANDWIDTH=1,BANDWIDTH=5000000,CODECS="mp4a.40.2,avc1.64",\
RESOLUTION=1920x1080,FRAME-RATE=29.970
high.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=800000, RESOLUTION=640x360
low.m3u8
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=9000,RESOLUTION=640x360,URI="frames.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=96000,CODECS="mp4a.40.2"
audio.m3u8
"""


def read(folder, text, encoding="utf-8"):
    (folder / "manifest").write_bytes(text.encode(encoding))
    return read_manifest(folder / "manifest")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_dash_manifest_gives_its_ladder_and_audio(tmp_path, encoding):
    assert read(tmp_path, "\r\n" + MPD, encoding)[:2] == (
        [
            Stream(2500.5, 1920, 960, "hvc1.1.6.L153", 30000 / 1001),
            Stream(12000, 3840, 1920, "hvc1.1.6.L153", 60),
        ],
        [Audio(48, "mp4a.40.5")],
    )


def test_an_hls_playlist_gives_its_ladder(tmp_path):
    assert read(tmp_path, PLAYLIST.replace("\n", "\r\n"))[:2] == (
        [Stream(800, 640, 360), Stream(5000, 1920, 1080, "avc1.64", 29.97)],
        [],  # the variant without video is an alternative, not the sound of the others
    )


def test_what_ffmpeg_writes(tmp_path):
    options = (
        "-v error -f lavfi -i color=s=128x72:r=24:d=1 -f lavfi -i sine=d=1 -map 0 -map 0 -map 1 "
        "-c:v libx264 -b:v:0 300k -b:v:1 100k -s:v:1 64x36 -b:a 64k -hls_playlist 1 -f dash a.mpd"
    )
    subprocess.run([needs.program("ffmpeg"), *options.split()], cwd=tmp_path, check=True)
    dash, hls = read_manifest(tmp_path / "a.mpd"), read_manifest(tmp_path / "master.m3u8")
    assert [(r.bitrate_kbps, r.height, r.fps) for r in dash.ladder] == [
        (100, 36, 24),
        (300, 72, 24),
    ]
    assert dash.sounds[0].bitrate_kbps == 64
    assert [(rung.width, rung.codec[:4]) for rung in hls.ladder] == [(64, "avc1"), (128, "avc1")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE MPD [<!ENTITY a "b"><!ENTITY c "&a;&a;">]><MPD>&c;</MPD>', "XML entities"),
        ("#EXTM3U\n#EXTINF:2,\na.ts", "multivariant"),
        ("<html/>", "lists no video"),
        ("\n", "empty"),
        (MPD[:200], "well-formed XML.*line"),
        (MPD.replace("12000000", "NaN"), "representation 'hi': the bandwidth is 'NaN'"),
        (MPD.replace("30000/1001", "30/0"), "representation 'lo': the frame rate"),
        (PLAYLIST.replace("640x360\n", "99999x360\n"), "line 4: width"),
        (PLAYLIST.replace("BANDWIDTH=800000,", ""), "line 4: the bandwidth is missing"),
    ],
    ids=range(9),
)
def test_errors_say_where(tmp_path, text, message):
    with pytest.raises(InputError, match=f"manifest: .*{message}"):
        read(tmp_path, text)


@given(st.sampled_from([MPD, PLAYLIST]), st.data())
def test_a_damaged_manifest_gives_a_ladder_or_an_error(tmp_path, text, data):
    start = data.draw(st.integers(0, len(text)))
    damage = data.draw(st.text('<>&"=,/x.-09é\n', max_size=4))
    try:
        ladder = read(tmp_path, text[:start] + damage + text[start + 3 :]).ladder
    except InputError:
        return
    assert all(rung.bitrate_kbps > 0 and bool(rung.width) == bool(rung.height) for rung in ladder)


def variant(attributes):
    return f"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=8000000,{attributes}\n0.m3u8\n"


def described(descriptor, codecs="hvc1"):
    return (
        f'<MPD xmlns:omaf="urn:mpeg:mpegI:omaf:2017"><Period><AdaptationSet codecs="{codecs}">'
        f'{descriptor}<Representation bandwidth="8000000" width="3840" height="1920"/>'
        "</AdaptationSet></Period></MPD>"
    )


def test_a_size_is_optional_and_the_video_may_be_listed_last(tmp_path):
    text = variant('CODECS="apac.31.00,wvtt,av01.0.08M.08"')
    assert read(tmp_path, text).ladder == [Stream(8000, codec="av01.0.08M.08")]
    muxed = read(tmp_path, described("", "mp4a.40.2,avc1.64"))
    assert muxed[:2] == ([Stream(8000, 3840, 1920, "avc1.64")], [])


def test_the_main_sound_comes_first(tmp_path):
    commentary = (
        '<AdaptationSet contentType="audio"><Role schemeIdUri="urn:mpeg:dash:role:2011" '
        'value="commentary"/><Representation bandwidth="24000"/></AdaptationSet>'
    )
    manifest = read(tmp_path, MPD.replace("<Period>", "<Period>" + commentary))
    assert manifest.sounds == [Audio(48, "mp4a.40.5"), Audio(24)]


PROJECTED = (
    '<EssentialProperty schemeIdUri="urn:mpeg:mpegI:omaf:2017:pf" omaf:projection_type="0"/>'
)
COVERING = (
    '<SupplementalProperty schemeIdUri="urn:mpeg:mpegI:omaf:2017:cc"><omaf:cc>'
    '<omaf:coverageInfo azimuth_range="{}"/></omaf:cc></SupplementalProperty>'
)
PACKED = '<FramePacking schemeIdUri="urn:mpeg:{}" value="{}"/>'
PACKED_AVC = PACKED.format("dash:14496:10:frame_packing_arrangement_type:2011", 3)


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        (variant('REQ-VIDEO-LAYOUT="CH-MONO/PROJ-EQUI"'), ("360", "mono")),
        (variant('REQ-VIDEO-LAYOUT="PROJ-HEQU/CH-STEREO,CH-MONO"'), ("180", None)),
        (variant('REQ-VIDEO-LAYOUT="PROJ-NEW"'), (None, None)),
        (described(""), (None, None)),
        (described(PROJECTED + COVERING.format(360 << 16)), ("360", None)),
        (described(PROJECTED + COVERING.format(180 << 16)), ("180", None)),
        (described("").replace("<Period>", PROJECTED + "<Period>"), ("360", None)),
        (described("", "resv.podv+erpv.hvc1.1.6.L153"), ("360", None)),
        (described(PACKED.format("mpegB:cicp:VideoFramePackingType", 4)), (None, "top_bottom")),
        (described(PROJECTED + PACKED_AVC), ("360", "side_by_side")),
    ],
    ids=range(10),
)
def test_projection_and_stereo(tmp_path, text, layout):
    manifest = read(tmp_path, text)
    assert (manifest.format, manifest.stereo) == layout


def test_tiles_are_not_rungs(tmp_path):
    caps_and_belt = [
        (0, 1440, 3840, 480),
        (0, 0, 3840, 480),
        (0, 480, 960, 960),
        (960, 480, 2880, 960),
    ]
    base = (
        f'<AdaptationSet mimeType="video/mp4">{tiled.SRD.format("1,0,0,0,0")}'
        '<Representation codecs="hvc2" width="3840" height="1920" bandwidth="9000"/>'
        "</AdaptationSet>"
    )
    manifest = read(tmp_path, tiled.mpd(caps_and_belt, more=base))
    assert [(r.bitrate_kbps, r.width, r.height) for r in manifest.ladder] == [
        (800, 3840, 1920),
        (12000, 3840, 1920),
    ]
    assert [area.picture_share for area in manifest.tiling.areas] == [1 / 4, 1 / 8, 3 / 8, 1 / 4]
    assert [(tile.index, tile.level) for tile, _ in manifest.tiling.tracks[:2]] == [(3, 0), (3, 1)]


def test_tiles_that_each_declare_the_whole_bandwidth():
    manifest = read_manifest(needs.shared("headsets/gpac_srd_10x5.mpd"))
    assert len(manifest.tiling.areas) == 50
    assert [(r.width, r.height, r.fps) for r in manifest.ladder] == [(3840, 1920, 27)] * 6
    assert manifest.ladder[-1].bitrate_kbps == pytest.approx(505_127.296)


@pytest.mark.parametrize(
    ("value", "message"),
    [("1,0,0", "needs source"), ("1,0,0,a,1", "'a', not a number"), ("1,9,0,1,1,2,2", "outside")],
)
def test_a_bad_srd_value(tmp_path, value, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, described(tiled.SRD.format(value)))


def one_set(attributes, inner="", more=""):
    chosen = f'<Representation bandwidth="3000000" codecs="hvc1" {attributes}/>'
    return f"<MPD><Period><AdaptationSet>{inner}{chosen}</AdaptationSet>{more}</Period></MPD>"


HD = 'width="1280" height="720"'
SMALL = '<Representation mimeType="video/mp4" bandwidth="2900000" width="320" height="180" {}/>'
SIGNER = '<Role schemeIdUri="urn:mpeg:dash:role:2011" value="sign"/>' + SMALL.format("")
WINDING = SMALL.format('maxPlayoutRate="32" codingDependency="false"')


@pytest.mark.parametrize(
    "text",
    [
        one_set(f'mimeType="application/mp4" {HD}'),
        one_set('height="720" par="16:9"'),
        one_set(HD, more=f"<AdaptationSet>{SIGNER}</AdaptationSet>"),
        one_set(HD, WINDING),
        (
            '#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=64000,CODECS="mp4a.40.2",RESOLUTION=0x0\na\n'
            '#EXT-X-STREAM-INF:BANDWIDTH=3000000,CODECS="hvc1",RESOLUTION=1280x720\nv\n'
        ),
    ],
)
def test_the_ladder_is_the_main_video_however_it_is_declared(tmp_path, text):
    assert read(tmp_path, text).ladder == [Stream(3000, 1280, 720, "hvc1")]


def test_one_side_alone_is_no_size(tmp_path):
    assert read(tmp_path, one_set('height="720"')).ladder == [Stream(3000, codec="hvc1")]


@pytest.mark.parametrize("scheme", ["mpegI:omaf:2017:pf", "mpegB:cicp:PF"])
def test_a_projection_given_as_a_value(tmp_path, scheme):
    projection = f'<SupplementalProperty schemeIdUri="urn:mpeg:{scheme}" value="1"/>'
    manifest = read(tmp_path, tiled.mpd(tiled.even(3, 2), more=projection))
    assert (manifest.format, manifest.tiling.cubemap) == ("360", True)


@pytest.mark.parametrize(
    ("name", "known"),
    [("c2.qti.hevc.decoder", "hevc"), ("V_MPEG4/ISO/AVC", "h264"), ("video/x-vnd.on2.vp9", "vp9")],
)
def test_a_codec_among_other_words(name, known):
    assert video_codec_family(name) == known


def layer(columns, rows, side, ranking="", source=1):
    """Tiles placed in the layer's own pixels, with no total size."""
    return "".join(
        f'<AdaptationSet mimeType="video/mp4" codecs="hvc1">'
        f"{tiled.SRD.format(f'{source},{x},{y},{side},{side}')}"
        f'<Representation bandwidth="900000" width="{side}" height="{side}" {ranking}/>'
        "</AdaptationSet>"
        for x, y, _, _ in tiled.even(columns, rows, side)
    )


SHARP, COARSE = 'qualityRanking="1"', 'qualityRanking="2"'


@pytest.mark.parametrize(
    ("layers", "coarse_size"),
    [
        (layer(6, 3, 640, SHARP) + layer(2, 1, 480, COARSE), (960, 480)),
        (layer(2, 2, 640, COARSE) + layer(6, 3, 640, SHARP), (1280, 1280)),
        (layer(6, 3, 640) + layer(2, 1, 480), (960, 480)),
        (layer(6, 3, 640).replace(',640"', ',640,3840,1920"') + layer(2, 1, 480), (960, 480)),
        (layer(6, 3, 640) + layer(2, 1, 640, source=2), (1280, 640)),
        (layer(6, 3, 640, SHARP) + layer(1, 1, 512, COARSE), (512, 512)),
    ],
)
def test_each_layer_in_its_own_pixels_covers_the_picture(tmp_path, layers, coarse_size):
    manifest = read(tmp_path, f"<MPD><Period>{layers}</Period></MPD>")
    assert [(rung.width, rung.height) for rung in manifest.ladder] == [coarse_size, (3840, 1920)]
    covered = [sum(t.share for t, _ in manifest.tiling.tracks if t.level == n) for n in (0, 1)]
    assert covered == pytest.approx([1, 1])


@pytest.mark.parametrize("bandwidth", ["", 'bandwidth="0"', 'bandwidth="2000"'])
@pytest.mark.parametrize(
    ("codecs", "descriptor"),
    [
        ("hvc1", tiled.SRD.format("1,0,0,0,0")),
        ("resv.podv+ercm.hvc2.2.4.L150.80", ""),
        (
            "vvc1",
            '<EssentialProperty schemeIdUri="urn:mpeg:dash:preselection:2016" value="e,9 1"/>',
        ),
    ],
)
def test_a_track_that_only_joins_tiles_needs_no_bandwidth(tmp_path, codecs, descriptor, bandwidth):
    joining = (
        f'<AdaptationSet mimeType="video/mp4" codecs="{codecs}">{descriptor}'
        f'<Representation width="1920" height="960" {bandwidth}/></AdaptationSet>'
    )
    alone = read(tmp_path, tiled.mpd(tiled.even(2, 1)))
    assert read(tmp_path, tiled.mpd(tiled.even(2, 1), more=joining)).tiling == alone.tiling


@pytest.mark.parametrize("descriptor", ["", tiled.SRD.format("1,0,0,1920,960,1920,960")])
def test_a_whole_picture_without_bandwidth_beside_tiles_is_left_out(tmp_path, descriptor):
    empty = f'<AdaptationSet mimeType="video/mp4">{descriptor}<Representation/></AdaptationSet>'
    alone = read(tmp_path, tiled.mpd(tiled.even(2, 1)))
    assert read(tmp_path, tiled.mpd(tiled.even(2, 1), more=empty)).tiling == alone.tiling
