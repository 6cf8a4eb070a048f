"""What is worked out from finished runs: sensitivity, calibration and cost-effectiveness.

`StoredResults` go in, and pandas tables come out. Each file stands alone, but that `economics.py` uses
`smoothing.py`. Read `posterior.py`, the shortest, first.
"""
