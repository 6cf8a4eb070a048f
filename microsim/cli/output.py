"""Results go to standard output, and everything else to standard error."""

import shutil
import sys
import textwrap
from collections.abc import Iterable
from io import TextIOWrapper
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def escape_unprintable() -> None:
    """A character that the console's encoding lacks is shown by its code, as it is on standard error."""
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def width() -> int:
    return max(60, shutil.get_terminal_size((120, 24)).columns)


def tell(notes: Iterable[str]) -> None:
    sys.stdout.flush()
    for note in filter(None, notes):
        print(note, file=sys.stderr)


def labelled(label: str, names: Iterable[str]) -> str:
    start = f"  {label + ':':<10}"
    return textwrap.fill(
        ", ".join(names), width(), initial_indent=start, subsequent_indent=" " * len(start), break_on_hyphens=False
    )


def print_csv(frame: "pd.DataFrame") -> None:
    """UTF-8, with text that a spreadsheet would run as a formula kept as text."""
    from microsim.inputs.cells import as_text

    safe = frame.apply(lambda column: column if column.dtype.kind in "biuf" else column.astype(object).map(as_text))
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    safe.rename(columns=as_text).to_csv(sys.stdout, index=False, lineterminator="\n")


def _beside(printed: str, value: float) -> str:
    """Our figure with one more decimal than the printed one."""
    return f"{value:.{len(printed.partition('.')[2]) + 1}f}".replace("nan", "-")


def print_comparison(name: str, rows: "pd.DataFrame") -> None:
    """A study's published figures beside ours, with each reason once, under the table."""
    from microsim.results.printing import aligned

    reasons = [reason for reason in rows["note"].unique() if reason]
    emulated = rows["as_published"].notna().any()
    figures = ["printed", "as-published", "corrected"] if emulated else ["printed", "ours"]
    print(f"{name}\n{'=' * len(name)}")
    for key, block in rows.groupby(["source", "setting", "variant", "set"], sort=False):
        table = [["arm", "outcome", "", *figures, "by chance", "verdict"]]
        for row in block.itertuples():
            values = [row.as_published, row.ours] if emulated else [row.ours]
            ours = [_beside(row.published, value) for value in values]
            chance = f"+/- {_beside(row.published, row.allowance)}" if row.allowance else ""
            mark = f" [{reasons.index(row.note) + 1}]" if row.note else ""
            table.append([row.arm, row.outcome, row.statistic, row.published, *ours, chance, row.verdict + mark])
        print("\n" + ", ".join(filter(None, key)), *(f"  {line}" for line in aligned(table)), sep="\n")
    print()
    for number, reason in enumerate(reasons, 1):
        print(textwrap.fill(f"[{number}] {reason}", width(), subsequent_indent="    "))
    print(f"{name}: " + ", ".join(f"{count} {verdict}" for verdict, count in rows["verdict"].value_counts().items()))
    print()
