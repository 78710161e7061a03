import msgspec
import pytest

from vrqoe.collectors.sample import Sample

STREAM = {"bitrate_kbps": 3000, "width": 1280, "height": 720, "qp": 120}


@pytest.mark.parametrize(
    "picture", [{"video": STREAM}, {"high": STREAM, "low": STREAM}, {"tiles": [STREAM]}]
)
def test_a_qp_over_63_needs_a_codec_that_has_a_quantiser_index(picture):
    assert msgspec.convert(picture | {"codec": "av01.0.08M.08"}, Sample).codec
    with pytest.raises(msgspec.ValidationError, match="qp: expected at most 63"):
        msgspec.convert(picture | {"codec": "hevc"}, Sample)
