"""Microsimulation from plain Python: write what happens to one person, and run it person by person or exactly.

The names here are the public API. Each is imported when it is first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from microsim.api import *  # noqa: F403

    __version__: str
else:  # A type checker that saw `__getattr__` would accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("tb-microsim")
        if name == "__all__" or name[0] != "_":
            api = import_module("microsim.api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'microsim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(import_module("microsim.api").__all__)
