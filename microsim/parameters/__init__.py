"""Parameters: their declarations, distributions, tables and draws.

In go a study's declarations, in Python or in a table, and a user's changes. Out come a `Parameter` for each name, a
`Sample` with every draw of the uncertain ones, and the `p` that a model reads (`values`). Read `declaration` first.

- Distributions: `distributions` has what all share, and `bounded`, `normal`, `positive`, `joint` and `empirical` have
  the families. A new family also joins `spellings`, so that a table can name it.
- Draws: `sampling` makes them, `dependence` and `correlation` tie them together, and `given` reads a user's own.
- Tables: `declared` reads a study's and `changes` a user's, by its columns (`sheets`), its `rows` and `row_values`,
  their numbers (`amounts`, `spreads`) and the text of a distribution (`spellings`, `calls`). `doubts` notes changes
  that are valid but look like slips.
"""
