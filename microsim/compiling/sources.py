"""A digest of the framework's own source, which can change while its version number does not."""

import re
from functools import cache
from hashlib import sha256
from pathlib import Path

_PRESENTATION = ("analysis", "cli", "pages", "plots")
"""The packages that only read results."""
_STRING_OR_COMMENT = re.compile(
    rb'("""(?:\\.|[^\\])*?"""|' rb"'''(?:\\.|[^\\])*?'''|" rb'"(?:\\.|[^\\"])*"|' rb"'(?:\\.|[^\\'])*')|#[^\n]*",
    re.DOTALL,
)


def _read_sources(root: Path) -> dict[str, bytes]:
    paths = {path.relative_to(root).as_posix(): path for path in root.rglob("*.py")}
    modules = [name for name in sorted(paths) if re.fullmatch(r"[\w/]+\.py", name)]  # and not an editor's files
    return {name: paths[name].read_bytes() for name in modules if name.partition("/")[0] not in _PRESENTATION}


_SOURCES = _read_sources(Path(__file__).parents[1])
"""Read on import, because a notebook or a worker goes on running the code that it imported after an upgrade."""


@cache
def framework_digest() -> str:
    """The same on every machine and version of Python, and blind to comments."""
    return sha256(repr({name: _code_lines(source) for name, source in _SOURCES.items()}).encode()).hexdigest()[:16]


def _code_lines(source: bytes) -> list[bytes]:
    code = _STRING_OR_COMMENT.sub(lambda found: found[1] or b"", source)
    return [line.rstrip() for line in code.splitlines() if line.strip()]
