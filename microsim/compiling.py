"""How kernels are compiled: once, cached on disk, and free of the interpreter lock.

Kernels allocate nothing. Their callers hand them every array, which lets numba leave out reference counting;
otherwise that would cost more than the work in the inner loops.
"""

from collections.abc import Callable
from hashlib import sha256
from numbers import Real
from pathlib import Path
from typing import Any

from numba import njit

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    function.__qualname__ += "." + _imported_code(function.__globals__)  # It names the cache's files.
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder that numba could cache in is writable, so compile in every process.
        return njit(**_OPTIONS)(function)


def _imported_code(namespace: dict[str, Any]) -> str:
    """A digest of the parts and constants that a module imports. numba notices changes only in the module itself."""
    modules, parts = [namespace], []
    for module in modules:
        for name, value in module.items():
            source = getattr(value, "py_func", None) or getattr(value, "_defn", None)
            if source and not any(source.__globals__ is each for each in modules):
                modules.append(source.__globals__)
                parts.append(Path(source.__code__.co_filename).read_bytes())
            elif isinstance(value, Real):
                parts.append(f"{name}={value}".encode())
    return sha256(b"".join(parts)).hexdigest()[:8]


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. Inlining it makes passing a tuple of tables free."""
    return njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
