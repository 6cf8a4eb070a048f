"""Pages for people who do not write Python: the report and the calculator.

`StoredResults` go in and one HTML file comes out; or a study's declaration, and a server. Read `report.py` first for
the one, and `calculator.py` for the other.
"""
