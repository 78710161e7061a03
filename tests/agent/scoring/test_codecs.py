import pytest

from vrqoe.agent.scoring.codecs import (
    audio_codec_number,
    video_codec_family,
    video_codec_number,
)
from vrqoe.collectors.players.codec_names import point_cloud_codec_family
from vrqoe.models.equations.p1203 import AUDIO_CODECS

ENTRIES = {
    (0, True, True): "avc1.64001f avc3 dva1.09.05 mvc1 H.264 libx264 h264_nvenc",
    (1, True, True): "hvc1.1.6.L153 hev1 hvc2 hev2 hvc3 hev3 hvt1.1.6 hvt2 hvt3 lhv1 lhe1 lht1 "
    "dvh1.05.06 dvhe MV-HEVC H.265 video/hevc",
    (2, True, False): "vp09.00.10.08 VP9 libvpx-vp9",
    (3, True, False): "av01.0.08M.08 dav1.10.09 AV1 libaom-av1 libsvtav1",
    (3, True, True): "vvc1.1.L51 vvi1 vvs1 vvcN H.266",
    (0, False, False): "vp8 mp4v.20.9 resv.podv+erpv opus",
}
WAYS = [
    "{}",
    "resv.podv+erpv.{}",
    "resv.podv+ercm+erpv.{}",
    "encv.cenc.resv.stvi.{}",
    "mp4a.40.2,{}",
    "apac.31.00, wvtt, {}, ec-3",
    'video/mp4; codecs="Opus, {}"',
]


@pytest.mark.parametrize("way", WAYS)
def test_every_sample_entry_wrapped_or_listed(way):
    for family, names in ENTRIES.items():
        for name in names.split():
            assert video_codec_family(way.format(name)) == family, name


def test_the_papers_score_newer_codecs_as_hevc():
    names = ["avc1", "hvt1", "vp9", "av01", "vvi1", "theora"]
    expected = [(0, True), (1, True), (2, True), (1, False), (1, False), (0, False)]
    assert list(map(video_codec_number, names)) == expected


@pytest.mark.parametrize(
    ("name", "codec", "known"),
    [
        ("mp4a.40.2", "aaclc", True),
        ("avc1.64,mp4a.40.05", "heaac", True),
        ("mp4a.40.29", "heaac", True),
        ("mp4a.a5", "ac3", True),
        ("mp4a.40.34", "aaclc", False),
        ("ec-3", "aaclc", False),
    ],
)
def test_audio_codecs_are_known_by_any_spelling(name, codec, known):
    assert audio_codec_number(name) == (AUDIO_CODECS.index(codec), known)


def test_point_cloud_codecs_are_known_by_any_spelling():
    names = ["V-PCC", "v3e1", "MPEG G-PCC", "cwi1", "Draco", "cwi0", "RAW", "hevc"]
    expected = ["vpcc", "vpcc", "gpcc", "gpcc", "draco", "raw", "raw", None]
    assert list(map(point_cloud_codec_family, names)) == expected
