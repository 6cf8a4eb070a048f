"""The commands."""

import time
from importlib.metadata import version
from typing import Annotated

import typer

from microsim.cli import options as o
from microsim.cli.output import labelled, print_comparison, print_csv, tell, width

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(version("tb-microsim"))
        raise typer.Exit


@app.callback()
def _any_command(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Compare policies on the same simulated people."""


@app.command("list")
def list_studies() -> None:
    """List the studies, with their settings, variants and arms. The first of each is the default or comparator."""
    from microsim.errors import InputError
    from microsim.studies.registry import load_study, study_names
    from microsim.studies.settings import setting_names

    for name in study_names():
        try:
            study = load_study(name)
        except InputError as error:
            tell([f"{name} cannot be loaded: {error}"])
            continue
        lists = {
            "settings": setting_names(study),
            "variants": study.variants,
            "arms": study.arms,
            "tables": study.tables,
        }
        print(f"{name}: {study.question}", *(labelled(*each) for each in lists.items() if each[1]), "", sep="\n")


@app.command()
def run(
    study: o.StudyName,
    setting: o.Setting = None,
    variant: o.Variant = None,
    arms: o.Arms = None,
    engine: o.Engine = "people",
    draws: o.Draws = None,
    point: o.Point = False,
    people: o.People = None,
    set: o.Set = None,
    params: o.Params = None,
    population: o.Population = None,
    counts: o.Counts = None,
    weights: o.Weights = None,
    age_on: o.AgeOn = None,
    dates: o.Dates = None,
    draws_from: o.DrawsFrom = None,
    tables: o.Tables = None,
    columns: o.Columns = None,
    codes: o.Codes = None,
    unknown: o.Unknown = None,
    where: o.Where = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    by: o.By = None,
    seed: o.Seed = 1,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
) -> None:
    """Run every arm, paired, and print the headline outcomes."""
    options, started = o.study_options(locals()), time.perf_counter()
    from microsim.results.printing import group_table, headline_table
    from microsim.studies.registry import load_study

    loaded = load_study(study)
    results = loaded.run(**options, progress=True)
    print(headline_table(results.record, results.summary, width()))
    if by:
        print(group_table(results.record, results.groups))
    saved = f"All outcomes are in {out}." if out else "Add --out DIR to keep all outcomes."
    tell(["\n" + f"Took {time.perf_counter() - started:.1f} s. {saved}", loaded.note, *results.notes])


@app.command("people")
def list_people(
    study: o.StudyName,
    draw: Annotated[int, typer.Option(metavar="K", help="The draw to list, counted from 0.")] = 0,
    tallies: Annotated[
        list[str] | None, typer.Option("--tally", metavar="NAME", help="List only this tally. Repeatable.")
    ] = None,
    differing: Annotated[bool, typer.Option("--differing", help="Only people whose fate differs by arm.")] = False,
    setting: o.Setting = None,
    variant: o.Variant = None,
    arms: o.Arms = None,
    engine: o.Engine = "people",
    draws: o.Draws = None,
    point: o.Point = False,
    people: o.People = None,
    set: o.Set = None,
    params: o.Params = None,
    population: o.Population = None,
    counts: o.Counts = None,
    weights: o.Weights = None,
    age_on: o.AgeOn = None,
    dates: o.Dates = None,
    draws_from: o.DrawsFrom = None,
    tables: o.Tables = None,
    columns: o.Columns = None,
    codes: o.Codes = None,
    unknown: o.Unknown = None,
    where: o.Where = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    by: o.By = None,
    seed: o.Seed = 1,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
) -> None:
    """List one draw's people or events as CSV, arm beside arm. Give it the options that the run had."""
    options = o.study_options(locals(), "draw", "tallies", "differing", "by", "threads", "scheduler", "out")
    from microsim.studies import running
    from microsim.studies.registry import load_study

    notes = [f"The list goes to standard output, and {out} is left as it is."] if out else []
    rows = running.list_people(load_study(study), draw, tallies or (), options, notes)
    print_csv(rows[rows["differs"]] if differing else rows)
    tell(notes)


@app.command("params")
def list_parameters(
    study: o.StudyName,
    setting: o.Setting = None,
    variant: o.Variant = None,
    set: o.Set = None,
    params: o.Params = None,
    tables: o.Tables = None,
    columns: o.Columns = None,
    codes: o.Codes = None,
    unknown: o.Unknown = None,
    where: o.Where = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Print the parameter table as CSV, ready to edit and pass to --params."""
    options = o.study_options(locals())
    import pandas as pd

    from microsim.parameters.files import table_rows
    from microsim.parameters.sheets import COLUMNS
    from microsim.studies.inputs import resolve
    from microsim.studies.registry import load_study

    inputs = resolve(load_study(study), options)
    inputs.reading.finish()
    print_csv(pd.DataFrame(table_rows(inputs.parameters), columns=list(COLUMNS)))
    tell(inputs.notes)


@app.command()
def reproduce(
    study: Annotated[str | None, typer.Argument(metavar="[STUDY]", help="By default, every study.")] = None,
    threads: o.Threads = None,
) -> None:
    """Compute each published figure again, and show it beside ours with a verdict."""
    from microsim.studies.registry import load_study, study_names
    from microsim.studies.reproduce import reproduce as compare

    for loaded in map(load_study, [study] if study else study_names()):
        if loaded.published is None:
            print(f"{loaded.name}: no published figure to compare with. {loaded.note}\n")
        else:
            print_comparison(loaded.name, compare(loaded, threads=threads, progress=True))
            tell([loaded.note])
