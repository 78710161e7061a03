"""A followed file and standard input, read as the configuration says."""

from pathlib import Path

from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.transports import follow, stdin

from ..config.settings import Config


async def follow_file(path: str, config: Config, intake: SampleIntake) -> None:
    bookmarks = config.state_path / "followed"
    await follow.follow(Path(path), intake, config.scoring.manifests, bookmarks)


async def read_stdin(config: Config, intake: SampleIntake) -> None:
    await stdin.read_stdin(intake, config.scoring.manifests)
