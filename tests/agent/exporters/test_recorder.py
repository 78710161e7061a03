import json
import subprocess
import sys

import pytest

from tests.support.processes import WINDOWS
from tests.support.scoring import FLAT, sample
from tests.support.windows import locked
from vrqoe.agent import Scorer
from vrqoe.agent.exporters import recorder as module
from vrqoe.agent.exporters.recorder import Recorder


def record(recorder, names):
    scorer = Scorer()
    recorder.attach(scorer)
    for name in names:
        scorer.score(sample(FLAT | {"player": name}))


def players(text):
    return "".join(json.loads(line)["player"] for line in text.splitlines())


async def test_a_line_that_a_crash_cut_short_spoils_no_other(tmp_path):
    path = tmp_path / "record.jsonl"
    path.write_text('{"play')
    recorder = Recorder(path)
    record(recorder, "ab")
    await recorder.flush()
    assert players(path.read_text().removeprefix('{"play\n')) == "ab"


def test_a_path_that_cannot_be_written_is_refused_at_once(tmp_path):
    with pytest.raises(OSError, match=tmp_path.name):
        Recorder(tmp_path)


if WINDOWS:

    async def test_samples_wait_while_a_reader_locks_the_file(tmp_path, caplog):
        path = tmp_path / "record.jsonl"
        path.touch()
        with locked(path):
            recorder = Recorder(path)
            for names in ("ab", "c"):
                record(recorder, names)
                await recorder.flush()
        await recorder.flush()
        assert (players(path.read_text()), recorder.dropped) == ("abc", 0)
        assert caplog.text.count("locked") == 1

    async def test_a_lock_that_outlasts_the_agent_is_reported(tmp_path, caplog, monkeypatch):
        monkeypatch.setattr(module, "_WRITE_EVERY_S", 0.01)
        recorder = Recorder(tmp_path / "record.jsonl")
        await recorder.start()
        with locked(tmp_path / "record.jsonl"):
            record(recorder, "ab")
            await recorder.stop()
        assert "its last 2 samples are lost" in caplog.text

else:

    def test_on_a_full_disk_recorded_and_dropped_add_up(tmp_path):
        """In a child, since a limit on the size of files holds for a whole process."""
        program = """if True:
            import asyncio, pathlib, resource, sys
            from vrqoe.agent import Scorer
            from vrqoe.agent.exporters.recorder import Recorder
            from vrqoe.collectors import Sample
            scorer, recorder = Scorer(), Recorder(pathlib.Path(sys.argv[1]))
            recorder.attach(scorer)
            for _ in range(100):
                scorer.score(Sample(player="a"))
            resource.setrlimit(resource.RLIMIT_FSIZE, (1001, 1001))
            asyncio.run(recorder.flush())
            print(recorder.dropped)
        """
        path = tmp_path / "record.jsonl"
        dropped = int(subprocess.check_output([sys.executable, "-c", program, path]))
        assert 0 < len(players(path.read_text())) == 100 - dropped < 100
