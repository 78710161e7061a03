import subprocess

from tests.support.processes import wait_for

CSV = "player,video.bitrate_kbps,video.width,video.height\r\n" + "a,3000,1280,720\r\n" * 3


def test_samples_are_scored_and_an_open_pipe_does_not_block_the_exit(start_agent):
    agent = start_agent("--stdin", stdin=subprocess.PIPE, ready=False)
    with agent.process.stdin as pipe:
        pipe.write(CSV.encode("utf-16"))
        pipe.flush()
        wait_for(lambda: [s["played_s"] for s in agent.sessions()] == [3], 180)
        agent.stop()
    assert "Traceback" not in agent.log
    assert "Fatal" not in agent.log


def test_the_agent_outlives_its_input(start_agent, tmp_path):
    (tmp_path / "log").write_text(CSV + "a,fast,1280,720", newline="")
    with (tmp_path / "log").open() as file:
        agent = start_agent("--stdin", stdin=file)
    agent.wait_for_log("standard input has ended")
    agent.wait_for_log("line 5: video.bitrate_kbps: 'fast' is not a number")
    assert [session["played_s"] for session in agent.sessions()] == [3]


def test_a_quiet_pipe_does_not_keep_it_from_becoming_ready(start_agent):
    agent = start_agent("--stdin", stdin=subprocess.PIPE)
    with agent.process.stdin as pipe:
        pipe.write(CSV.encode())
    wait_for(lambda: [s["played_s"] for s in agent.sessions()] == [3])
