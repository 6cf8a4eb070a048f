"""Reading the tables that people bring: text, workbooks, Parquet, Stata, SPSS and SAS files, and DataFrames.

In go a path or a DataFrame, the names of the wanted columns, and the run's options for files (`reading`). Out comes a
`Sheet`: those columns, with each row's number for messages. Read `layout` first, which takes these steps:

1. `files` opens the source as a `Grid` of cells (`grids`), by way of `text`, `workbooks` or `frames`.
2. `headings` finds the wanted columns in it, which makes it a `Page`.
3. The page's rows are read into `columns`, picked and recoded (`selection`), and so make a `Sheet` (`sheets`).

`cells`, `numerals`, `units`, `dates` and `bands` parse one cell. A study's rate tables build on all this: `tables`
declares them, `table_files` reads them, long or `wide`, and `lookups` finds their values.
"""
