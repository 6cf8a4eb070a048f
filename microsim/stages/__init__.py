"""The stages of a run, calibration among them."""
