"""Reading the tables that people bring: text, workbooks, Parquet, Stata, SPSS and SAS files, and DataFrames."""
