"""How kernels are compiled: once, cached on disk, and free of the interpreter lock.

Kernels allocate nothing. Their callers hand them every array, which lets numba leave out reference counting;
otherwise that would cost more than the work in the inner loops.

A Python function goes into `kernel`, `inlined` or `called`, and a compiled one comes out. Read this file
first, then `cache.py`. `parts.py`, `references.py` and `ahead.py` keep compiling quick. `digests.py` and `sources.py`
tell when code has changed, for the cache and for result folders.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit

from microsim.compiling import sources  # noqa: F401 (It must be imported when the engines are.)
from microsim.compiling.cache import KernelCache
from microsim.compiling.parts import PartCompiler

_OPTIONS: dict[str, bool | str] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    compiled = njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # No folder that numba could cache in is writable, so compile in every process.
        compiled._cache = KernelCache(function, _OPTIONS)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. Inlining it makes passing a tuple of tables free."""
    return njit(forceinline=True, no_cpython_wrapper=True, pipeline_class=PartCompiler, **_OPTIONS)(function)


def called(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel once, for all the places in which the cost of a call does not show.

    Its option is spelt out, since numba would otherwise inline all that an `inlined` part calls.
    """
    return njit(forceinline=False, no_cpython_wrapper=True, pipeline_class=PartCompiler, **_OPTIONS)(function)
