import contextlib
import errno
import json
import os

import pytest

from tests.support.offline import tool
from tests.support.scoring import FLAT

resource = pytest.importorskip("resource")

CLOUD = """ply
format ascii 1.0
element vertex 2
property float x
property float y
property float z
property uchar r
property uchar g
property uchar b
end_header
0 0 0 1 2 3
1 1 1 1 2 3
"""
ENCODES = "content,width,height,fps,qp,bitrate_kbps\n" + "".join(
    f"a,{3840 // side},{1920 // side},{fps},{qp},{9000 * fps / qp / side}\n"
    for side in (1, 2, 4)
    for fps in (15, 30)
    for qp in (22, 28, 34)
)


@contextlib.contextmanager
def disk_full_after(size):
    """Python ignores the limit's signal, so a write fails as it does on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    ("command", "given"),
    [
        ("score in --html out", json.dumps(FLAT)),
        ("fit rstar in --out out", ENCODES),
        ("pcpsnr in in --content a --level 1 --catalogue out", CLOUD),
    ],
    ids=["report", "coefficients", "catalogue"],
)
def test_a_full_disk_leaves_the_previous_file_whole(capsys, monkeypatch, tmp_path, command, given):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_text(given)
    assert tool(capsys, *command.split())[0] == 0
    previous, names = (tmp_path / "out").read_bytes(), set(tmp_path.iterdir())
    with disk_full_after(len(previous) // 2):
        status, _, err = tool(capsys, *command.split())
    assert (status, f"out: {os.strerror(errno.EFBIG)}" in err) == (2, True), err
    assert ((tmp_path / "out").read_bytes(), set(tmp_path.iterdir())) == (previous, names)
