"""What is worked out from finished runs: sensitivity, calibration and cost-effectiveness."""
