"""What this process may use: the least that the machine, `ulimit`, and a container's or a job's cgroups allow."""

import os
import sys
from collections.abc import Iterator
from math import ceil, inf
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

PROCESS = Path("/proc/self")
_MEMORY_FILES = {"memory.max": ("anon", "shmem"), "memory.limit_in_bytes": ("total_rss", "total_shmem")}
"""The limit's file in cgroups v2 and v1, with the entries of `memory.stat` that cannot be given up to make room."""


class FreeMemory(NamedTuple):
    size: int
    where: str


def free_memory() -> FreeMemory:
    machine = FreeMemory(psutil.virtual_memory().available, "on this machine")
    return min([machine, *_free_under_ulimit(), *_free_in_cgroups()])


def available_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *map(ceil, _cpu_quotas())])


def cpu_seconds_allowed() -> float:
    return _ulimit("RLIMIT_CPU")


def _ulimit(name: str) -> float:
    if sys.platform == "win32":
        return inf
    import resource

    limit, _ = resource.getrlimit(getattr(resource, name))
    return inf if limit == resource.RLIM_INFINITY else limit


def _free_under_ulimit() -> Iterator[FreeMemory]:
    used = psutil.Process().memory_info()
    for name, flag, taken in [("RLIMIT_AS", "-v", used.vms), ("RLIMIT_DATA", "-d", getattr(used, "data", 0))]:
        limit = _ulimit(name)
        if limit < inf:
            yield FreeMemory(max(0, int(limit) - taken), f"under `ulimit {flag}`")


def _free_in_cgroups() -> Iterator[FreeMemory]:
    for folder in _cgroups("memory"):
        words = _read(folder / "memory.stat").split()
        statistics = dict(zip(words[::2], words[1::2]))
        for limit_file, entries in _MEMORY_FILES.items():
            limit = _read(folder / limit_file)
            if limit.isdigit():
                used = sum(int(statistics.get(entry, 0)) for entry in entries)
                yield FreeMemory(max(0, int(limit) - used), "under the limit of this job or container")


def _cpu_quotas() -> Iterator[float]:
    """In cores."""
    for folder in _cgroups("cpu"):
        quota, _, period = _read(folder / "cpu.max").partition(" ")
        if not quota:
            quota = _read(folder / "cpu.cfs_quota_us")
            period = _read(folder / "cpu.cfs_period_us")
        if quota.isdigit() and period.isdigit():
            yield int(quota) / int(period)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, since each one's limit holds."""
    own = {}
    for line in _read(PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        own.update(dict.fromkeys(controllers.split(","), PurePosixPath(path)))
    for name, root, mount_point in _mounts(controller):
        yield mount_point
        if name in own and own[name].is_relative_to(root):
            parts = own[name].relative_to(root).parts
            yield from (mount_point.joinpath(*parts[: depth + 1]) for depth in range(len(parts)))


def _mounts(controller: str) -> Iterator[tuple[str, str, Path]]:
    """Each hierarchy that may hold a controller: its name (empty in v2), the cgroup at its top, and where it is."""
    for line in _read(PROCESS / "mountinfo").splitlines():
        mount, _, file_system = line.partition(" - ")
        kind, *_, options = file_system.split(" ")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
            root, mount_point = mount.split()[3:5]
            yield ("" if kind == "cgroup2" else controller), root, Path(mount_point)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""
