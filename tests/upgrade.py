"""Install a wheel of an earlier commit, use it, and install a wheel of this code over it: `make upgrade`.

The first run after that must work and give the old results, with the old kernels still on disk.
"""

import subprocess
import sys
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]
RUNS = {  # between them, every engine
    "tree": "ultra --draws 3 --people 2000",
    "ode": "thrio --point --engine expected",
    "people": "thrio --point --people 5000",
}
COMPARE = """
import sys, pandas.testing, microsim
old, new = (microsim.Results(folder).draws.set_index(["draw", "arm", "outcome"]) for folder in sys.argv[1:])
pandas.testing.assert_frame_equal(old, new.loc[old.index], rtol=1e-5)
"""


def check_upgrade(commit: str, folder: Path) -> None:
    def python(*words: object, status: int = 0) -> str:
        call = [folder / "venv" / "bin" / "python", "-I", *map(str, words)]
        done = subprocess.run(call, cwd=folder, capture_output=True, text=True)
        assert done.returncode == status and "Traceback" not in done.stderr, f"{words}: {done.stderr}"
        return done.stderr

    def wheel(source: Path, name: str) -> Path:
        python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", name, source)
        return next((folder / name).glob("*.whl"))

    def run_all(prefix: str) -> None:
        for name, options in RUNS.items():
            python("-m", "microsim", "run", *options.split(), "--out", f"{prefix}-{name}")
            python("-c", COMPARE, f"old-{name}", f"{prefix}-{name}")

    def kernels() -> dict[Path, int]:
        files = [path for pattern in ("*.nb[ic]", "*.kernel") for path in folder.glob(f"venv/**/microsim/**/{pattern}")]
        return {path: path.stat().st_ino for path in files}

    venv.create(folder / "venv", with_pip=True)
    subprocess.run(["git", "archive", "--output", folder / "old.tar.gz", commit], cwd=ROOT, check=True)
    python("-m", "pip", "install", wheel(folder / "old.tar.gz", "old-wheel"))
    run_all("old")
    stale = kernels()
    print(f"{commit} runs, and leaves {len(stale)} files of kernels.")

    new = wheel(ROOT, "new-wheel")
    python("-m", "pip", "install", "--force-reinstall", "--no-deps", new)  # The version may be the same.
    python("-m", "pip", "install", new)
    assert stale and kernels() == stale, "pip has removed the old kernels, so this would show nothing"
    run_all("new")
    compiled = kernels()
    assert not [path for path in compiled if path.suffix != ".kernel"], "the first release's kernels remain"
    print(f"The upgrade gives the same results, from {len(compiled)} kernels.")

    run_all("again")
    assert kernels() == compiled, "a second run has compiled again"
    refusal = python("-m", "microsim", "run", *RUNS["tree"].split(), "--out", "old-tree", status=2)
    assert "Its results still open" in refusal, refusal
    python("-m", "microsim", "report", "old-tree")
    print("A second run compiles nothing. An old folder opens, and is not written over.")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        check_upgrade(sys.argv[1], Path(scratch))
