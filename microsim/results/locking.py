"""Letting one run at a time write to a folder."""

import sys
from contextlib import AbstractContextManager
from pathlib import Path
from tempfile import TemporaryFile

from filelock import FileLock, SoftFileLock, Timeout

from microsim.errors import InputError

LOCK = ".lock"
MARKER = ".running"


def lock_folder(folder: Path) -> AbstractContextManager[object]:
    """A lock that is held until its block ends.

    Many clusters' file systems have no locks, so there a marker file names the process that is writing. The marker of
    a killed run is broken by the next run on that machine, but another machine cannot tell that the process is gone.
    """
    marker = folder / MARKER
    marked = marker.exists() or not _has_locks(folder)
    lock = SoftFileLock(marker) if marked else FileLock(folder / LOCK)
    try:
        return lock.acquire(timeout=0.2 if marked else 0)  # Breaking a marker takes one try, and taking it another.
    except Timeout:
        cure = f". If that run was killed, delete {marker}" if marked else ""
        raise InputError(f"another run is writing to {folder}. Wait for it, or choose another folder{cure}") from None


def _has_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
