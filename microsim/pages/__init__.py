"""Pages for people who do not write Python: the report and the calculator."""
