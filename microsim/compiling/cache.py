"""Compiled kernels on disk: one file for each, named by a digest of all that its machine code depends on.

numba's own cache looks only at the file that defines a function, and trusts whatever it finds on disk. This one takes
its place, in the folder that numba chooses. Nothing that goes wrong here stops a run: the kernel is compiled instead.
"""

import pickle
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from subprocess import Popen
from uuid import uuid4

import llvmlite
import numba
import numpy as np
from numba.core import config, event, serialize, sigutils, types
from numba.core.base import BaseContext
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler import CompileResult
from numba.core.types.containers import BaseTuple

from microsim.compiling.digests import code_digest

MOST_BYTES = 50_000_000
"""A folder keeps this much of the kernels that were used last: enough for several branches or kinds of processor."""
UNUSED_SECONDS = 30 * 24 * 3600
_CHECKSUM_BYTES = sha256().digest_size
_FIRST_RELEASE_FILES = "*.????????-*.py3*.nb[ic]"


class KernelCache(NullCache):
    def __init__(self, function: Callable[..., object], options: Mapping[str, object]) -> None:
        self._function = function
        self._options = options
        self._serializer = CompileResultCacheImpl(function)
        self.helper: Popen[bytes] | None = None
        """Another process that was asked to compile the kernel."""

    @property
    def cache_path(self) -> str:
        return self._serializer.locator.get_cache_path()

    def holds(self, signature: Sequence[types.Type], context: BaseContext) -> bool:
        return self._path(signature, context).exists()

    def load_overload(self, signature: Sequence[types.Type], context: BaseContext) -> CompileResult | None:
        if self.helper and self.helper.poll() is None:
            with event.trigger_event("numba:compile"):  # So that no estimate of the time left counts the wait.
                self.helper.wait()
        context.refresh()
        path = self._path(signature, context)
        try:
            compiled = self._serializer.rebuild(context, pickle.loads(_read_checked(path)))
        except Exception:  # Unpickling can raise anything.
            return None
        with suppress(OSError):
            path.touch()
        return compiled

    def save_overload(self, signature: Sequence[types.Type], compiled: CompileResult) -> None:
        if not self._serializer.check_cachable(compiled):
            return
        path = self._path(signature, compiled.target_context)
        with suppress(OSError, pickle.PicklingError):
            path.parent.mkdir(parents=True, exist_ok=True)
            _remove_stale(path.parent)
            _write_checked(path, serialize.dumps(self._serializer.reduce(compiled)))

    def _path(self, signature: Sequence[types.Type], context: BaseContext) -> Path:
        arguments, result = sigutils.normalize_signature(signature)
        parts = [
            self._function.__module__,
            self._function,
            self._options,
            [_layout(each) for each in (*arguments, result)],
            _compiler_settings(),
            context.codegen().magic_tuple(),
            [sys.version, numba.__version__, llvmlite.__version__, np.__version__],
        ]
        digest = code_digest(parts, own=[self._function.__module__])
        return Path(self.cache_path) / f"{self._function.__name__.strip('<>')}-{digest[:24]}.kernel"


def _layout(kind: types.Type | None) -> object:
    """What compiled code assumes of an argument. numba's name for a NamedTuple leaves out the names of its fields."""
    if isinstance(kind, BaseTuple):
        return [getattr(kind, "instance_class", None), *map(_layout, kind.types)]
    if isinstance(kind, types.Dispatcher):
        return kind.dispatcher
    return str(kind)


def _compiler_settings() -> dict[str, str]:
    """All of numba's settings, such as NUMBA_BOUNDSCHECK, apart from those of its threads and its cache."""
    names = [name for name in vars(config) if name.isupper() and "THREAD" not in name and "CACHE" not in name]
    return {name: repr(getattr(config, name)) for name in sorted(names)}


def _read_checked(path: Path) -> bytes:
    """Damaged machine code would not fail to load, but crash or give wrong numbers."""
    stored = path.read_bytes()
    content = stored[_CHECKSUM_BYTES:]
    if stored[:_CHECKSUM_BYTES] != _checksum(path, content):
        raise ValueError(f"{path} is damaged")
    return content


def _write_checked(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{uuid4().hex}.kernel")  # If the process is killed, this goes stale like any other.
    try:
        partial.write_bytes(_checksum(path, content) + content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _checksum(path: Path, content: bytes) -> bytes:
    return sha256(path.name.encode() + content).digest()


def _remove_stale(folder: Path) -> None:
    """Other processes may be doing the same, so any file may be gone by the time that it is reached."""
    for path in folder.glob(_FIRST_RELEASE_FILES):
        with suppress(OSError):
            path.unlink()
    files = []
    for path in folder.glob("*.kernel"):
        with suppress(OSError):
            status = path.stat()
            files.append((status.st_mtime, status.st_size, path))
    total = 0
    for last_used, size, path in sorted(files, reverse=True):
        total += size
        if total > MOST_BYTES or last_used < time.time() - UNUSED_SECONDS:
            with suppress(OSError):
                path.unlink()
