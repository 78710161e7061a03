import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import needs
from vrqoe.collectors.errors import InputError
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
def test_dash(tmp_path, encoding):
    assert read(tmp_path, "\r\n" + MPD, encoding) == (
        [
            Stream(2500.5, 1920, 960, "hvc1.1.6.L153", 30000 / 1001),
            Stream(12000, 3840, 1920, "hvc1.1.6.L153", 60),
        ],
        Audio(48, "mp4a.40.5"),
    )


def test_hls(tmp_path):
    assert read(tmp_path, PLAYLIST.replace("\n", "\r\n")) == (
        [Stream(800, 640, 360), Stream(5000, 1920, 1080, "avc1.64", 29.97)],
        Audio(96, "mp4a.40.2"),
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
    assert dash.audio.bitrate_kbps == 64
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
    assert all(rung.bitrate_kbps > 0 and rung.width > 0 and rung.height > 0 for rung in ladder)
