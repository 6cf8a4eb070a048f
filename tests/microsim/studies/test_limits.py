"""The limits of a job or a container, from made-up cgroups, and those of `ulimit`, in real processes."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from microsim import InputError
from microsim.studies import limits

MINE = Path(__file__).parents[2] / "samples" / "my_study.py"
MB = 1_000_000
V2 = "30 23 0:26 {root} {folder}/unified rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """22 1 8:1 / / rw - ext4 /dev/sda1 rw
33 32 0:30 {root} {folder}/cpu rw - cgroup cgroup rw,cpu,cpuacct
35 32 0:32 {root} {folder}/cpuset rw - cgroup cgroup rw,cpuset
36 32 0:33 {root} {folder}/memory rw - cgroup cgroup rw,memory"""


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def make(mounts, membership, files, root="/"):
        files = {"mountinfo": mounts.format(root=root, folder=tmp_path), "cgroup": membership, **files}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(limits, "PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return make


def test_the_tightest_of_nested_v2_cgroups_holds(cgroups, clinic):
    files = {
        "unified/slurm/memory.max": 90 * MB,
        "unified/slurm/cpu.max": "800000 100000",
        "unified/slurm/job/memory.max": 50 * MB,
        "unified/slurm/job/memory.current": 45 * MB,
        "unified/slurm/job/memory.stat": f"anon {10 * MB}\nfile {35 * MB}\nshmem {5 * MB}",
        "unified/slurm/job/cpu.max": "250000 100000",
        "unified/slurm/job/step/memory.max": "max",
        "unified/slurm/job/step/cpu.max": "max 100000",
        "unified/slurm/other/memory.max": 1,
    }
    cgroups(V2, "0::/slurm/job/step", files)
    assert (limits.free_memory().size, limits.available_threads()) == (35 * MB, 3)
    with pytest.raises(InputError, match=r"0.0 GB is free under the limit of this job or container"):
        clinic.run(draws=1_000_000)


def test_the_tightest_of_nested_v1_cgroups_holds(cgroups):
    files = {
        "memory/memory.limit_in_bytes": 9223372036854771712,
        "memory/job/step/memory.limit_in_bytes": 50 * MB,
        "memory/job/step/memory.usage_in_bytes": 30 * MB,
        "memory/job/step/memory.stat": f"rss 5\ntotal_rss {10 * MB}\ntotal_cache {20 * MB}",
        "cpu/batch/cpu.cfs_quota_us": 50_000,
        "cpu/batch/cpu.cfs_period_us": 100_000,
        "cpu/batch/task/cpu.cfs_quota_us": -1,
        "cpu/batch/task/cpu.cfs_period_us": 100_000,
    }
    cgroups(V1, "4:memory:/job/step\n3:cpuset:/\n2:cpu,cpuacct:/batch/task", files)
    assert (limits.free_memory().size, limits.available_threads()) == (40 * MB, 1)


@pytest.mark.parametrize(("own", "free"), [("/docker/abc", 70), ("/docker/abc/inner", 60), ("/elsewhere", 70)])
def test_a_container_sees_its_own_cgroup_at_the_top(cgroups, own, free):
    files = {"memory/memory.limit_in_bytes": 70 * MB, "memory/inner/memory.limit_in_bytes": 60 * MB}
    cgroups(V1, f"4:memory:{own}", files, root="/docker/abc")
    assert limits.free_memory().size == free * MB


def test_without_cgroups_the_machine_is_the_limit(cgroups):
    assert (limits.free_memory().where, limits.available_threads()) == ("on this machine", 64)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
@pytest.mark.parametrize(("name", "used", "flag"), [("RLIMIT_AS", "vms", "-v"), ("RLIMIT_DATA", "data", "-d")])
def test_a_run_that_ulimit_leaves_no_room_for_is_refused(clinic, monkeypatch, name, used, flag):
    import resource

    limit = getattr(psutil.Process().memory_info(), used) + 100 * MB
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limit if kind == getattr(resource, name) else -1, -1))
    with pytest.raises(InputError, match=f"2,000,000 draws, and 0.1 GB is free under `ulimit {flag}`"):
        clinic.run(draws=2_000_000, threads=1)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
def test_a_run_stops_with_a_message_before_ulimit_kills_it(tmp_path):
    script = f"""
import resource, time
from microsim import cli, load_study
load_study({str(MINE)!r}).run()
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 4,) * 2)
cli.main()
"""
    options = ["--draws", "100000", "--people", "1000000", "--threads", "1", "--out", tmp_path]
    done = subprocess.run([sys.executable, "-c", script, "run", MINE, *options], capture_output=True, text=True)
    assert "that `ulimit -t` allows. Finished draws are kept" in done.stderr
    assert list(tmp_path.glob("chunks/*.npz"))


@pytest.mark.parametrize(
    ("error", "message"), [(RuntimeError("can't start new thread"), "ulimit -u"), (MemoryError(), "out of memory")]
)
def test_running_out_of_threads_or_memory_gets_one_message(command, monkeypatch, error, message):
    def fail(*_):
        raise error

    monkeypatch.setattr("concurrent.futures.ThreadPoolExecutor._adjust_thread_count", fail)
    done = command("run", MINE)
    assert done.returncode == 1 and message in done.stderr and done.stderr.count("\n") == 1
    assert "Finished draws" not in done.stderr  # There is no --out to keep them in.
