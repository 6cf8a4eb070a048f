"""The slowest default runs, at their own sizes. Their first draws stand for all, which is rough: few are kept."""

from benchmarks.engines import Job, Rows
from benchmarks.yardstick import yardstick

DEFAULT_RUNS = {
    "short-course, the default run": Job("short-course", {}, 48),
    "mdr-regimen, the default run": Job("mdr-regimen", {}, 1_920),
    "regimen-profiles, the default run": Job("regimen-profiles", {}, 96),
}


def defaults() -> Rows:
    yield "one thread", "yardsticks", "minutes, at this speed"
    for name, job in DEFAULT_RUNS.items():
        each, once = job.cost()
        whole = once + each * job.load().draws
        yield name, f"{whole:,.0f}", f"{whole * yardstick() / 60:.1f}"
