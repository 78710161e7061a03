"""Compilation: `formula` for equations, `kernel` for the entry points that call them.

numba's disk cache serves stale code when a callee in another file changes, can crash on a damaged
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
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import numba
import numpy as np
import platformdirs
from numba.extending import register_jitable

log = logging.getLogger(__name__)

P = ParamSpec("P")
R = TypeVar("R")

_CHECKSUM_FILE = "checksum.sha256"
_KEEP_OTHER_VERSIONS_S = 30 * 86400
_compiler_lock = threading.Lock()


def formula(function: Callable[P, R]) -> Callable[P, R]:
    """Leave `function` plain Python for Python callers, and compile it into kernels."""
    register_jitable(error_model="numpy")(function)
    return function


class Kernel(Generic[P, R]):
    """A function that is compiled on first use and cached on disk. Call it from Python only."""

    def __init__(self, function: Callable[P, R]) -> None:
        self._function = function
        self._compiled: dict[tuple[Any, ...], Callable[P, R]] = {}

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.compiled_for(*args, **kwargs)(*args, **kwargs)

    def compiled_for(self, *args: P.args, **_: P.kwargs) -> Callable[P, R]:
        """Return machine code for arguments of exactly these types; it checks none of them."""
        if numba.config.DISABLE_JIT:
            return self._function
        signature = tuple(map(numba.typeof, args))
        if signature not in self._compiled:
            with _compiler_lock:
                self._compiled[signature] = _compile(self._function, signature)
        return self._compiled[signature]

    def is_cached(self) -> bool:
        return (_directory_of(self._function) / _CHECKSUM_FILE).exists()


kernel = Kernel


class BoundKernel:
    """A kernel with its first arguments. Its machine code is loaded when first called for."""

    def __init__(self, function: Kernel[..., Any], fixed: tuple[Any, ...], *examples: Any) -> None:
        """`examples` have the types of the other arguments."""
        self.kernel, self._fixed, self._examples = function, fixed, examples
        self.call: Callable[..., Any] = self._load_and_call

    def _load_and_call(self, *others: Any) -> Any:
        return self.load()(*others)

    def load(self) -> Callable[..., Any]:
        compiled = self.kernel.compiled_for(*self._fixed, *self._examples)
        self.call = functools.partial(compiled, *self._fixed)
        return self.call


def can_cache() -> bool:
    """Whether kernels are compiled at all, and can be kept once they are."""
    try:
        _cache_directory().mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(_cache_directory(), os.W_OK) and not numba.config.DISABLE_JIT


def _directory_of(function: Callable[..., Any]) -> Path:
    return _cache_directory() / f"{function.__module__}.{function.__name__}"


def _compile(function: Callable[P, R], signature: tuple[Any, ...]) -> Callable[P, R]:
    directory = _directory_of(function)
    try:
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
        _remove_old_versions(directory.parent)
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
    root = os.environ.get("VRQOE_CACHE_DIR") or platformdirs.user_cache_dir("vrqoe", False)
    here = Path(__file__).parent
    toolchain = f"{here} {sys.version} {numba.__version__} {np.__version__}"
    return Path(root) / f"kernels-{_hash_files(sorted(here.rglob('*.py')), toolchain)[:16]}"


def _remove_old_versions(current: Path) -> None:
    for other in current.parent.glob("kernels-*"):
        if other != current and time.time() - other.stat().st_mtime > _KEEP_OTHER_VERSIONS_S:
            shutil.rmtree(other, ignore_errors=True)
