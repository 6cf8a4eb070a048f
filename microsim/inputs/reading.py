"""How a run reads its user's files, and what there is to tell the user afterwards."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from microsim.errors import InputError, require_known
from microsim.inputs.cells import Cell

DROP = "drop"


@dataclass(frozen=True)
class FileOptions:
    """The options of a run that concern files. `headings` and `words` are the study's own spellings."""

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    codes: Mapping[str, Mapping[Cell, Cell]] = field(default_factory=dict)
    where: Mapping[str, Sequence[Cell]] = field(default_factory=dict)
    unknown: Mapping[str, Cell] = field(default_factory=dict)
    counts: str | None = None
    weights: str | None = None
    age_on: Cell = None
    dates: str | None = None
    decimal: str | None = None
    headings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    words: Mapping[str, Mapping[Cell, Cell]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    wanted: set[str] = field(default_factory=set)
    """The names of the columns that any reader looked for."""
    found: set[str] = field(default_factory=set)
    """Those that it found."""
    picked: set[str] = field(default_factory=set)
    """The entries of `where` that some file had a column for."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def finish(self) -> None:
        """Refuse an option that applied to no file."""
        for name in self.columns:
            require_known("column to map", name, sorted(self.wanted))
        for flag, names in (("--codes", self.codes), ("--unknown", self.unknown)):
            for name in names:
                require_known(f"column in {flag}:", name, sorted(self.found))
        for heading in self.where:
            if heading not in self.picked:
                raise InputError(f'--where names the column "{heading}", which none of your files has')


def some(items: Collection[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    shown = [str(item) for item, _ in zip(items, range(most))]
    return ", ".join(shown) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def row_numbers(rows: Iterable[int]) -> str:
    """Rows as a reader would list them: `rows 2 to 9, 14`."""
    runs: list[range] = []
    for row in sorted(set(rows)):
        if runs and row == runs[-1].stop:
            runs[-1] = range(runs[-1].start, row + 1)
        else:
            runs.append(range(row, row + 1))
    if len(runs) == 1 and len(runs[0]) == 1:
        return f"row {runs[0].start}"
    parts = [[f"{run.start} to {run[-1]}"] if len(run) > 2 else run for run in runs]
    return "rows " + some([each for part in parts for each in part])


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
