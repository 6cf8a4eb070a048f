"""Print the benchmarks. Run them on a machine that is doing nothing else."""

import argparse
import platform

from benchmarks import comparison, defaults, engines, national, scale, threads
from benchmarks.against import ROUNDS, against
from benchmarks.yardstick import yardstick
from microsim.results.printing import aligned

QUICK = (engines.engines, threads.threads, engines.startup)
SLOW = (
    comparison.peers,
    defaults.defaults,
    national.national,
    scale.growth,
    scale.memory,
    scale.stopping,
    scale.cluster,
)
SECTIONS = {each.__name__: each for each in (*QUICK, *SLOW)}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}, or all; by default the first three")
    parser.add_argument("--against", metavar="COMMIT", help="time the engines in turns with those of this commit")
    parser.add_argument("--only", metavar="PATTERN", default="", help="with --against, only the jobs so named")
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="with --against, how many turns each job has")
    asked = parser.parse_args()
    names = asked.sections or ([] if asked.against else [each.__name__ for each in QUICK])
    if unknown := set(names) - {*SECTIONS, "all"}:
        parser.error(f"unknown section {unknown.pop()}")
    print(f"{platform.machine()}, Python {platform.python_version()}. One yardstick is {yardstick() * 1e3:.2f} ms.")
    for name in SECTIONS if "all" in names else names:
        print("", *aligned(list(SECTIONS[name]())), sep="\n", flush=True)
    if asked.against:
        print("", *aligned(list(against(asked.against, asked.only, asked.rounds))), sep="\n")


if __name__ == "__main__":
    main()
