"""The studies that ship with tb-microsim, one sub-package each."""
