"""Tables that name their columns and know their types: DataFrames, Parquet, and files of Stata, SPSS and SAS."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from microsim.arrays import Array
from microsim.inputs import grids
from microsim.inputs.cells import Cell, Labelled, Row, key
from microsim.inputs.columns import Column
from microsim.inputs.grids import Block, require_within

if TYPE_CHECKING:
    import pandas as pd


def _without_empty_rows(block: Block, width: int, all_columns: Callable[[], Iterator[Column]]) -> Block:
    """The other columns are looked at only if some row has nothing in the wanted ones.

    In a table of one column, an empty row is an empty cell.
    """
    if width == 1:
        return block
    empty = np.ones(len(block.rows), bool)
    for columns in (lambda: iter(block.columns), all_columns):
        for column in columns():
            empty &= column.blanks()
            if not empty.any():
                return block
    return Block(block.rows[~empty], [column.take(~empty) for column in block.columns])


def _column(series: "pd.Series") -> Column:
    import pyarrow as pa

    kind = str(series.dtype).lower()
    if not re.match(r"bool|u?int\d|float|double|str$|string|large_string", kind):
        cells = series.astype(object).where(series.notna(), None)
        return Column.of(cell.item() if isinstance(cell, np.generic) else cell for cell in cells)
    cells = pa.array(series.astype("float32") if kind == "float16" else series, from_pandas=True)
    return Column.from_arrow(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells)


class FrameGrid:
    """Rows are numbered from 1. An index that has a name, or holds words, is a column like any other."""

    first_row = 0
    delimiter = ""

    def __init__(self, frame: "pd.DataFrame") -> None:
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        self._frame = frame.reset_index(named) if named else frame
        if frame.index.names == [None] and frame.index.inferred_type == "string" and "" not in frame.columns:
            self._frame = frame.reset_index(names="")
        headings = [" ".join(map(str, each)) if isinstance(each, tuple) else each for each in self._frame.columns]
        self.top: list[Row] = [[str(each) for each in headings]]

    def blocks(self, header: int, places: Sequence[int]) -> Iterator[Block]:
        frame = self._frame
        block = Block(np.arange(1, len(frame) + 1, dtype=np.int32), [_column(frame.iloc[:, at]) for at in places])
        yield _without_empty_rows(block, len(self.top[0]), lambda: (_column(series) for _, series in frame.items()))


class ParquetGrid:
    """The limits are checked from the file's footer, before any cell is read."""

    first_row = 1
    delimiter = ""

    def __init__(self, path: Path, label: str) -> None:
        from pyarrow.parquet import read_metadata

        self._path = path
        about = read_metadata(path)
        require_within(label, "has", about.num_rows, grids.MAX_ROWS, "rows")
        require_within(label, "has", about.num_columns, grids.MAX_COLUMNS, "columns")
        unpacked = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        require_within(label, "unpacks to", unpacked, grids.MAX_UNPACKED_BYTES, "bytes")
        schema = about.schema.to_arrow_schema()
        self._names: list[str] = schema.names
        indexes = (schema.pandas_metadata or {}).get("index_columns", [])
        # pandas keeps a named index of consecutive numbers, such as ids, in the footer alone.
        self._ranges = [each for each in indexes if isinstance(each, dict) and each["name"] not in (None, *self._names)]
        self.top: list[Row] = [[*self._names, *(each["name"] for each in self._ranges)]]

    def blocks(self, header: int, places: Sequence[int]) -> Iterator[Block]:
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile

        stored = list(dict.fromkeys(self._names[at] for at in places if at < len(self._names)))
        done = 0
        with ParquetFile(self._path) as file:
            size = max(grids.BLOCK_ROWS * 8 // max(len(stored), 8), 1)
            for batch in file.iter_batches(size, columns=stored or self._names[:1], use_threads=False):
                rows = np.arange(done, done + batch.num_rows)
                indexes = [pa.array(each["start"] + each["step"] * rows) for each in self._ranges]
                cells = [
                    batch.column(self._names[at]) if at < len(self._names) else indexes[at - len(self._names)]
                    for at in places
                ]
                block = Block((rows + 2).astype(np.int32), [Column.from_arrow(each) for each in cells])
                yield _without_empty_rows(block, len(self.top[0]), partial(self._all_columns, rows))
                done += batch.num_rows

    def _all_columns(self, rows: Array) -> Iterator[Column]:
        from pyarrow.parquet import read_table

        for name in self._names:
            yield Column.from_arrow(read_table(self._path, columns=[name])[0].take(rows).combine_chunks())


class LabelledGrid:
    """A file of Stata, SPSS or SAS. A cell is its label where it has one, and a variable's label is a heading too."""

    first_row = 0
    delimiter = ""

    def __init__(self, path: Path, label: str, kind: str, encoding: str | None) -> None:
        import pyreadstat

        read = getattr(pyreadstat, f"read_{kind}")
        self._read = lambda **options: read(str(path), encoding=encoding, **options)
        _, self._about = self._read(metadataonly=True)
        require_within(label, "has", self._about.number_rows or 0, grids.MAX_ROWS, "rows")
        labels = self._about.column_names_to_labels
        self._names: list[str] = self._about.column_names
        self.top: list[Row] = [[Labelled.of(name, labels[name]) if labels.get(name) else name for name in self._names]]

    def blocks(self, header: int, places: Sequence[int]) -> Iterator[Block]:
        names = [self._names[at] for at in places]
        frame, _ = self._read(usecols=list(dict.fromkeys(names)))
        yield Block(np.arange(1, len(frame) + 1, dtype=np.int32), [self._labelled(frame[name], name) for name in names])

    def _labelled(self, series: "pd.Series", name: str) -> Column:
        is_single = self._about.readstat_variable_types.get(name) == "float"
        column = _column(series.astype("float32") if is_single and series.dtype.kind == "f" else series)
        labels: Mapping[Cell, str] = self._about.variable_value_labels.get(name, {})
        if not labels:
            return column
        return column.changed(lambda cell: Labelled.of(labels[cell], key(cell)) if cell in labels else cell)
