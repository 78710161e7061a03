"""Run the models as machine code or as plain Python, from one source.

Mark an equation with `jit_compilable`, and an entry point that calls equations with `kernel`.
numba is imported only when a kernel is first compiled or loaded from the cache.
"""

import contextlib
import functools
import os
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, Literal, ParamSpec, TypeAlias, TypeVar

import numpy as np

from . import cache
from .record_views import as_record_view

P = ParamSpec("P")
R = TypeVar("R")
EngineName: TypeAlias = Literal["auto", "numba", "python"]

# What it usually costs to get a kernel's machine code, in seconds of CPU.
_LOADING_S, _COMPILING_S = 0.8, 15.0

_unregistered_formulas: list[Callable[..., Any]] = []
_compiler_lock = threading.Lock()


def jit_compilable(function: Callable[P, R]) -> Callable[P, R]:
    """Leave `function` plain Python for Python callers, and compile it into kernels."""
    _unregistered_formulas.append(function)
    return function


def is_compiling_disabled() -> bool:
    """Return whether numba's own switch for debuggers is set."""
    return os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")


class JitKernel(Generic[P, R]):
    """A function that is compiled on first use and cached on disk. Call it from Python only."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function = function
        self.compiled: dict[tuple[Any, ...], Callable[P, R]] = {}  # by the arguments' types
        self.interpreted_s = 0.0  # the CPU time that this process has spent on it in Python

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.compile_for_arguments(*args, **kwargs)(*args, **kwargs)

    def compile_for_arguments(self, *args: P.args, **_: P.kwargs) -> Callable[P, R]:
        """Return machine code for arguments of exactly these types; it checks none of them."""
        if is_compiling_disabled():
            return self.function
        from numba import typeof
        from numba.extending import register_jitable

        signature = tuple(map(typeof, args))
        with _compiler_lock:
            if signature not in self.compiled:
                while _unregistered_formulas:
                    register_jitable(error_model="numpy")(_unregistered_formulas.pop())
                self.compiled[signature] = cache.load_or_compile(self.function, signature)
        return self.compiled[signature]

    def is_cached(self) -> bool:
        return cache.is_machine_code_cached(self.function)


kernel = JitKernel


class BoundJitKernel:
    """A kernel with its first arguments. `call` takes the others, and runs on either engine.

    All state is in the arguments, so the engine may change between any two calls.
    """

    def __init__(
        self, function: JitKernel[..., Any], fixed: tuple[Any, ...], *examples: Any
    ) -> None:
        """`examples` have the types of the other arguments."""
        self.kernel, self._fixed, self._examples = function, fixed, examples
        self.call: Callable[..., Any] = self._load_and_call
        self.work_ahead = 1.0  # for `auto`: the calls expected, as a multiple of those so far
        self.while_compiling: Callable[[], contextlib.AbstractContextManager[object]]
        self.while_compiling = contextlib.nullcontext
        self._interpreted_s = 0.0

    def use_engine(self, engine: EngineName) -> None:
        """`auto` runs in Python until machine code would repay the time that it takes to get."""
        calls = {"auto": self._call_on_cheaper_engine, "numba": self._load_and_call}
        self.call = calls.get(engine, self._call_in_python)

    def is_cached(self) -> bool:
        return self.kernel.is_cached()

    def load_machine_code(self) -> None:
        """Change to machine code, which is compiled now unless the cache has it."""
        if is_compiling_disabled():
            self.call = self._call_in_python
            return
        is_at_hand = self.kernel.compiled or self.is_cached()
        with contextlib.nullcontext() if is_at_hand else self.while_compiling():
            compiled = self.kernel.compile_for_arguments(*self._fixed, *self._examples)
        self.call = functools.partial(compiled, *self._fixed)

    def _load_and_call(self, *others: Any) -> Any:
        self.load_machine_code()
        return self.call(*others)

    def _call_on_cheaper_engine(self, *others: Any) -> Any:
        # Work that is already done counts too, since the amount ahead may be unknown.
        python_s = max(self.kernel.interpreted_s, self._interpreted_s * self.work_ahead)
        if self.kernel.compiled or (
            python_s > _LOADING_S and python_s > self._compile_or_load_cost_s
        ):
            return self._load_and_call(*others)
        start_s = time.thread_time()
        result = self._call_in_python(*others)
        spent_s = time.thread_time() - start_s
        self._interpreted_s += spent_s
        self.kernel.interpreted_s += spent_s
        return result

    @functools.cached_property
    def _compile_or_load_cost_s(self) -> float:
        return _LOADING_S if self.is_cached() else _COMPILING_S

    @functools.cached_property
    def _bound_argument_views(self) -> tuple[Any, ...]:
        return tuple(map(as_record_view, self._fixed))

    def _call_in_python(self, *others: Any) -> Any:
        with np.errstate(all="ignore"):  # machine code gives infinity or NaN without a warning
            result = self.kernel.function(*self._bound_argument_views, *map(as_record_view, others))
        return _with_python_numbers(result)


def _with_python_numbers(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_with_python_numbers, result))
    return result.item() if isinstance(result, np.generic) else result
