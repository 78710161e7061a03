"""Compile a kernel with numba, and keep its machine code on disk.

numba's own cache serves stale code when a callee in another file changes, can crash on a damaged
file, and raises when it has nowhere to write. So the directory is named after a hash of every
model source, its files are checked against a checksum before numba sees them, and any fault falls
back to compiling afresh.
"""

import functools
import hashlib
import logging
import os
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
import platformdirs

log = logging.getLogger(__name__)

P = ParamSpec("P")
R = TypeVar("R")

_CHECKSUM_FILE = "checksum.sha256"
_KEEP_OTHER_VERSIONS_S = 30 * 86400


def is_machine_code_cached(function: Callable[..., Any]) -> bool:
    return os.path.exists(_function_cache_directory(function) / _CHECKSUM_FILE)  # noqa: PTH110 (never raises)


def is_cache_writable() -> bool:
    try:
        _cache_directory().mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(_cache_directory(), os.W_OK)


def _function_cache_directory(function: Callable[..., Any]) -> Path:
    return _cache_directory() / f"{function.__module__}.{function.__name__}"


def load_or_compile(function: Callable[P, R], signature: tuple[Any, ...]) -> Callable[P, R]:
    """Return the machine code of `function` for arguments of these numba types."""
    import numba
    from filelock import FileLock

    directory = _function_cache_directory(function)
    try:
        directory.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{directory}.lock"):  # of several processes, one compiles and the rest load
            return _compile_with_cache(directory, function, signature)
    except numba.core.errors.NumbaError:
        raise
    except Exception as error:  # numba raises whatever its unpickling or writing met
        shutil.rmtree(directory, ignore_errors=True)
        log.warning(
            "cannot use the cache of compiled models in %s (%s); compiling without it. "
            "Set VRQOE_CACHE_DIR to a writable folder for faster starts",
            directory.parent,
            error,
        )
    compiled: Callable[P, R] = numba.njit(error_model="numpy")(function).compile(signature)
    return compiled


def _compile_with_cache(
    directory: Path, function: Callable[P, R], signature: tuple[Any, ...]
) -> Callable[P, R]:
    import numba

    checksum = directory / _CHECKSUM_FILE
    stored = checksum.read_bytes() if checksum.exists() else None
    if stored != _directory_digest(directory):
        if stored is not None:
            log.warning("the cache of compiled models in %s is damaged; rebuilding it", directory)
        shutil.rmtree(directory, ignore_errors=True)
    directory.mkdir(parents=True, exist_ok=True)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
    try:
        dispatcher = numba.njit(cache=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = usual
    if not Path(dispatcher.stats.cache_path).is_relative_to(directory):
        raise PermissionError("not writable")  # numba chose a place outside the checksum
    compiled: Callable[P, R] = dispatcher.compile(signature)
    if dispatcher.stats.cache_misses:
        checksum.write_bytes(_directory_digest(directory))
        _remove_old_cache_versions(directory.parent)
    return compiled


def _directory_digest(directory: Path) -> bytes:
    return _hash_files(sorted(directory.rglob("*.nb[ci]"))).encode()


def _hash_files(paths: list[Path], salt: str = "") -> str:
    digest = hashlib.sha256(salt.encode())
    for path in paths:
        digest.update(path.read_bytes())
    return digest.hexdigest()


@functools.cache
def _cache_directory() -> Path:
    from importlib.metadata import version

    root = os.environ.get("VRQOE_CACHE_DIR") or platformdirs.user_cache_dir("vrqoe", False)
    here = Path(__file__).parents[1]
    toolchain = f"{here} {sys.version} {version('numba')} {np.__version__}"
    return Path(root) / f"kernels-{_hash_files(sorted(here.rglob('*.py')), toolchain)[:16]}"


def _remove_old_cache_versions(current: Path) -> None:
    for other in current.parent.glob("kernels-*"):
        if other != current and time.time() - other.stat().st_mtime > _KEEP_OTHER_VERSIONS_S:
            shutil.rmtree(other, ignore_errors=True)
