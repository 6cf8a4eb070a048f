"""Results that were pickled by the first release name this module. No code imports it."""

from microsim.interface.results import Results

__all__ = ["Results"]
