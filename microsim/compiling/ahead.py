"""Compiling a kernel in another process, while this one compiles those that it needs sooner.

numba compiles one function at a time in a process. The helper leaves the kernel in the cache, and `KernelCache` waits
for it there. If the helper fails in any way, the kernel is compiled here as usual.
"""

import atexit
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

from numba import typeof

from microsim.compiling.cache import KernelCache
from microsim.garbage import rare_collections


def is_missing(kernel: Any, *arguments: object) -> bool:
    """Whether it is neither compiled, cached nor under way for arguments like these, and could be cached."""
    cache = getattr(kernel, "_cache", None)
    if not isinstance(cache, KernelCache) or kernel.overloads or cache.helper:
        return False
    return not cache.holds(tuple(map(typeof, arguments)), kernel.targetctx)


def compile_ahead(kernel: Any, *arguments: object) -> None:
    """One that `is_missing`."""
    request = pickle.dumps((kernel.__module__, kernel.__name__, tuple(map(typeof, arguments))))
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(each or os.curdir for each in sys.path)}
    unheard = subprocess.DEVNULL
    with suppress(OSError):
        command = [sys.executable, "-m", __name__]
        helper = subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=unheard, stderr=unheard)
        kernel._cache.helper = helper
        atexit.register(_stop, helper)
        assert helper.stdin
        with helper.stdin:
            helper.stdin.write(request)


def _stop(helper: "subprocess.Popen[bytes]") -> None:
    helper.kill()
    helper.wait()


if __name__ == "__main__":
    with rare_collections():
        module, name, types = pickle.load(sys.stdin.buffer)
        getattr(import_module(module), name).compile(types)
