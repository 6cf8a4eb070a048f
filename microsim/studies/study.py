"""A study that was pickled by the first release names this module. No code imports it."""

from microsim.interface.study import _unpickle

__all__ = ["_unpickle"]
