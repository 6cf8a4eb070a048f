"""Reading the files that people bring: CSV, TSV, xlsx and Parquet."""
