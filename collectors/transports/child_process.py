"""Run a program whose output the agent reads."""

import asyncio
import contextlib
import subprocess
import sys
from collections.abc import AsyncIterator
from typing import Any

from .. import limits

_EXIT_TIMEOUT_S = 2.0


@contextlib.asynccontextmanager
async def run_child_process(
    program: str,
    *arguments: str,
    stdin: int = subprocess.DEVNULL,
    stderr: int | None = subprocess.STDOUT,
) -> AsyncIterator[asyncio.subprocess.Process]:
    """Start a program with no window of its own, and kill it on leaving the block."""
    hidden: dict[str, Any] = {}
    if sys.platform == "win32":  # or a service would flash a console at the player
        hidden["creationflags"] = subprocess.CREATE_NO_WINDOW
    process = await asyncio.create_subprocess_exec(
        program,
        *arguments,
        stdin=stdin,
        stdout=subprocess.PIPE,
        stderr=stderr,
        limit=limits.LINE_BYTES,
        **hidden,
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        with contextlib.suppress(TimeoutError):  # a wrapper's child may keep the pipe open
            async with asyncio.timeout(_EXIT_TIMEOUT_S):
                await process.communicate()
