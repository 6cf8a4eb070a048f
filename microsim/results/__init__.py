"""Result folders: writing one, and reading it again.

Chunks of draws go in, each with a value of every `Metric`. Files of draws and of summaries come out, with the run's
record. Read `record.py` first, then `assembly.py`, which writes the files, and `stored.py`, which reads them.
"""
