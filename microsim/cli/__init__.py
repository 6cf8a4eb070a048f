"""The `microsim` command. Commands import what they need when they run, so `--help` loads neither numba nor pandas.

Typed words go in. Tables come out on standard output, and notes on standard error. Read `commands.py` first, then
`options.py`, which declares each shared option once.
"""

import os
import sys


def main() -> None:
    """Exit with 0 when done, 2 on bad input, 130 on Ctrl-C and 1 otherwise."""
    from microsim.cli.analyses import app  # which adds its commands to the others
    from microsim.cli.output import escape_unprintable
    from microsim.cli.parsing import refuse_repeats
    from microsim.errors import InputError

    escape_unprintable()
    try:
        refuse_repeats(sys.argv[1:])
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"error: {error}{_how_to_resume()}", file=sys.stderr)
        sys.exit(2 if isinstance(error, PermissionError) else 1)
    except MemoryError:
        print(f"error: out of memory. Use fewer threads, or allow more memory{_how_to_resume()}", file=sys.stderr)
        sys.exit(1)
    except SystemExit as stop:
        if stop.code == 130:
            print("\nStopped. With --out, the same command resumes the run.", file=sys.stderr, flush=True)
            os._exit(130)  # A kernel cannot be interrupted, and an orderly exit would wait for it.
        raise


def _how_to_resume() -> str:
    words = [word.partition("=")[0] for word in sys.argv[1:]]
    if words[:1] == ["run"] and "--out" in words:
        return ". Finished draws are kept, and the same command resumes the run"
    return ""
