import itertools
from pathlib import Path

import pytest

from tests.support.offline import tool, tool_error, tool_json
from tests.support.scoring import score

CATALOGUE = Path(__file__).parents[2] / "compatibility/343753d/catalogue.json"
STREAMS = "bitrate_kbps,width,height,psnr\n6000,1920,1080,41\n500,640,360,36\n2000,1280,720,38\n"


@pytest.fixture
def table(tmp_path):
    def write(text):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_text(text, encoding="utf-8")
        return path

    return write


def test_star_takes_features_from_the_catalogue(capsys):
    flags = "--rate", "harbor", "--catalogue", CATALOGUE, "--content", "harbour"
    report = tool_json(capsys, "plan", "star", *flags, "--budget-kbps", 9000, 8523 / 2**1.87, 2)
    assert (report["alpha_q"], report["flags"]) == (pytest.approx(3.32893), [])
    ample, quarter, tiny = report["plans"]
    assert ample["dyadic"] == ample["continuous"]
    assert [ample["dyadic"][key] for key in ("width", "fps", "qp", "qstar")] == [1280, 30, 22, 1]
    # Halving the rate saves 2^0.71, which buys 6·0.71/1.87 of QP from 28.
    assert (quarter["dyadic"]["fps"], quarter["dyadic"]["qp"]) == pytest.approx((15, 25.72), 1e-3)
    assert (tiny["dyadic"], tiny["continuous"]["flags"]) == (None, ["extrapolated"])


def test_star_never_exceeds_the_source(capsys):
    out = tool(capsys, "plan", "star", "--rate", "harbor", "--size", "960x540", "--fps", 50)[1]
    assert out.split("Dyadic")[1].splitlines()[2].split()[1:4] == ["960x540", "25.0", "22.0"]


def test_star_plans_at_the_size_of_a_fitted_rate_model(capsys, table, tmp_path):
    rows = ["content,width,height,fps,qp,bitrate_kbps"]
    for side, rate, steps in itertools.product((1, 2, 4), (1, 2), (0, 1, 2)):
        kbps = 40000 / 2**steps / rate**0.5 / side**1.5
        rows.append(f"a,{3840 // side},{1920 // side},{30 / rate},{22 + 6 * steps},{kbps}")
    fitted = tmp_path / "rate.json"
    status, _, err = tool(capsys, "fit", "rstar", table("\n".join(rows)), "--out", fitted)
    assert status == 0, err
    report = tool_json(capsys, "plan", "star", "--coefficients", fitted, "--budget-kbps", 50000)
    best = report["plans"][0]["dyadic"]
    assert (best["width"], best["bitrate_kbps"]) == pytest.approx((3840, 40000), rel=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "vrqoe fit rstar"),
        (["--rate", "harbour"], "did you mean 'harbor'"),
        (["--rate", "highway", "--budget-kbps", 2], "raise --budget-kbps to 2.1 or more"),
        (["--catalogue", CATALOGUE], "give --content; it has 'harbour', 'trailer', 'dancer'"),
        (["--content", "harbour"], "add --catalogue"),
    ],
)
def test_star_says_what_to_do(capsys, flags, message):
    assert message in tool_error(capsys, "plan", "star", *flags)


@pytest.mark.parametrize("content", ["harbour", "trailer"])
def test_the_matrix_is_what_the_agent_would_score(capsys, content):
    displays = ["uhdtv", "mobile", "quest3"]
    flags = "--catalogue", CATALOGUE, "--content", content, *(f"--display={d}" for d in displays)
    report = tool_json(capsys, "plan", "ladder", *flags)
    assert report["model"] == {"harbour": "wr_psnr", "trailer": "wr_vmaf"}[content]
    assert ["extrapolated" in device["flags"] for device in report["devices"]] == [0, 0, 1]
    for display, row in zip(displays, report["quality"], strict=True):
        samples = [{"content": content, "display": display, "video": s} for s in report["streams"]]
        live = score(samples, scoring={"catalogue": str(CATALOGUE)})
        assert row == pytest.approx([estimate.scores[report["model"]] for estimate in live])


def test_a_ladder_measured_after_upscaling_takes_the_papers_baseline(capsys, table):
    upscaled = table(STREAMS.replace("psnr", "psnr_upscaled"))
    report = tool_json(capsys, "plan", "ladder", upscaled)
    named = tool_json(capsys, "plan", "ladder", table(STREAMS), "--model", "x_psnr")
    assert (report["model"], report["quality"]) == ("x_psnr", named["quality"])


def test_own_devices_and_the_two_objectives(capsys, table):
    devices = table(
        "Display;Share;Bandwidth (kbps);Spread;Width;Height;Distance heights\n"
        "Café wall;90,5%;8000;0;1920;1080;3,0\nmobile;9,5%;2500;0;;;\n"
    )
    words = "plan", "ladder", table(STREAMS), "--devices", devices
    report = tool_json(capsys, *words, "--rungs", 1)
    assert report["quality"][0][1] == pytest.approx(4.008, abs=1e-3)  # as hdtv
    assert report["devices"][0]["share"] == pytest.approx(0.905)
    # One rung serves the many well and starves the few, or serves both passably.
    assert [ladder["streams"] for ladder in report["ladders"].values()] == [[0, 1, 2], [2], [1]]
    assert report["ladders"]["mean"]["starved"] == [0, 1]
    assert "\n1280x720 at 2000, 1920x1080 at 6000\n" in tool(capsys, *words)[1]
    assert tool_json(capsys, *words, "--limit-kbps", 1999)["ladders"]["mean"]["streams"] == [0]


@pytest.mark.parametrize(
    ("streams", "devices", "flags", "message"),
    [
        (STREAMS, "", ["--limit-kbps", 400], "raise it to 500 or more"),
        (STREAMS, "", ["--bandwidth-kbps", 8], "check that the bandwidth is in kbit/s"),
        (STREAMS, "", ["--model", "x_ssim"], "has no ssim"),
        (STREAMS, "", ["--model", "wr-psnr"], "did you mean 'wr_psnr'"),
        (STREAMS, "", ["--display", "hd"], "did you mean 'hdtv'"),
        (STREAMS + "900,640,360,\n", "", [], "900 kbit/s at 640x360 has no psnr"),
        (STREAMS + "900,,360,30\n", "", [], "line 5: width: missing"),
        (STREAMS + "-9,640,360,30\n", "", [], "line 5: bitrate_kbps"),
        ("bitrate_kbps,width,height\n", "", [], "no rows"),
        (STREAMS, "display,width,height\nwall,800,600\n", [], "line 2: give `distance_heights`"),
        (STREAMS, "display,share\nhdtv,0\n", [], "every share is 0"),
        (STREAMS, "display,share\nhdtv,60\nmobile,\n", [], "line 3: share: missing"),
    ],
)
def test_ladder_says_what_to_do(capsys, table, streams, devices, flags, message):
    flags = [*flags, "--devices", table(devices)] if devices else flags
    assert message in tool_error(capsys, "plan", "ladder", table(streams), *flags)
