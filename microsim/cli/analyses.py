"""The commands that analyse and show results."""

from pathlib import Path
from typing import Annotated, Any

import typer

from microsim.cli import options as o
from microsim.cli.commands import app
from microsim.cli.output import print_csv, tell
from microsim.errors import InputError, require_known

Outcomes = Annotated[
    list[str] | None, typer.Option("--outcome", metavar="NAME", help="By default, the headline ones. Repeatable.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Also plot the first outcome: .png, .svg or .pdf.")]


@app.command()
def sensitivity(folder: o.ResultFolder, outcomes: Outcomes = None, plot: Plot = None) -> None:
    """Print a finished run's partial rank correlations, with 95% intervals, as CSV."""
    from microsim.results.results import Results

    _require_picture(plot)
    results = Results(folder)
    table = results.sensitivity(outcomes or ())
    print_csv(table)
    tell(["These outcomes do not vary between draws."] * table.empty)
    if plot:
        results.plot.sensitivity(outcomes[0] if outcomes else None).savefig(plot, dpi=150)


@app.command("one-way")
def one_way(
    study: o.StudyName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW,HIGH", help="By default, each uncertain parameter's 95% range. Repeatable."),
    ] = None,
    outcomes: Outcomes = None,
    plot: Plot = None,
    setting: o.Setting = None,
    variant: o.Variant = None,
    arms: o.Arms = None,
    engine: o.Engine = "expected",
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
    seed: o.Seed = 1,
) -> None:
    """Move one parameter at a time, and print the outcomes at both ends as CSV: the table of a tornado plot."""
    options = o.study_options(locals(), "vary", "outcomes", "plot")
    from microsim.plots.sweeps import plot_tornado
    from microsim.studies.registry import load_study

    _require_picture(plot)
    ranges = {name: o.numbers(f"--vary {name}", text) for name, text in o.pairs("--vary", vary or []).items()}
    loaded = load_study(study)
    _show(loaded.one_way(ranges or None, **options), outcomes, loaded, plot, plot_tornado)


@app.command()
def grid(
    study: o.StudyName,
    vary: Annotated[
        list[str], typer.Option(metavar="NAME=V1,V2", help="One axis. A:B=1:2,3:4 moves two together. Repeatable.")
    ],
    outcomes: Outcomes = None,
    plot: Plot = None,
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
    seed: o.Seed = 1,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Run every combination of some values on the same people and draws, and print the summaries as CSV."""
    options = o.study_options(locals(), "vary", "outcomes", "plot")
    from microsim.plots.sweeps import plot_grid
    from microsim.studies.registry import load_study

    _require_picture(plot)
    if plot and len(vary) not in (2, 3):
        raise InputError("--plot draws a heat map, which needs two or three --vary")
    axes = {
        tuple(names.split(":")): [step.split(":") for step in text.split(",")]
        for names, text in o.pairs("--vary", vary).items()
    }
    loaded = load_study(study)
    _show(loaded.grid(axes, **options, progress=True), outcomes, loaded, plot, plot_grid)


def _show(table: Any, outcomes: list[str] | None, study: Any, plot: Path | None, draw: Any) -> None:
    known = list(table["outcome"].unique())
    names = outcomes or [name for name in study.headline if name in known] or known
    for name in names:
        require_known("outcome", name, known)
    print_csv(table[table["outcome"].isin(names)])
    tell(table.attrs["notes"])
    if plot:
        arms = list(table.loc[table["outcome"] == names[0], "arm"])
        draw(table, names[0], study.main_arm if study.main_arm in arms else None).savefig(plot, dpi=150)


def _require_picture(path: Path | None) -> None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    if path and not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")


@app.command()
def diagram(
    study: o.StudyName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The picture to write: .png, .svg or .pdf.")],
    arm: Annotated[str | None, typer.Option(metavar="NAME", help="By default, the comparator.")] = None,
    attribute: Annotated[str | None, typer.Option(metavar="NAME", help="In a state model, the one to draw.")] = None,
    setting: o.Setting = None,
    variant: o.Variant = None,
    set: o.Set = None,
) -> None:
    """Draw a study's tree, or its moves between states, from its declaration."""
    options = o.study_options(locals(), "file", "arm", "attribute")
    from microsim.studies.registry import load_study

    _require_picture(file)
    load_study(study).diagram(arm, attribute, **options).savefig(file, dpi=150)


@app.command()
def report(folder: o.ResultFolder) -> None:
    """Write DIR/report.html: one file with the answer, the table, the plots, the inputs and the limits."""
    from microsim.results.results import Results

    print(Results(folder).report())


@app.command("app")
def calculator(
    study: Annotated[str, typer.Argument(metavar="[STUDY]", help="A study that is a decision tree.")] = "",
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", help="0 takes any free port.")] = 8050,
) -> None:
    """Serve the calculator: a page with a slider for each input."""
    from microsim.studies.registry import default_calculator, load_study

    try:
        from microsim.pages.app import is_loopback, serve
    except ImportError:
        raise InputError('the calculator needs Dash. Install tb-microsim with its "app" extra') from None
    server = serve(load_study(study or default_calculator()), host, port)
    print(f"http://{f'[{host}]' if ':' in host else host}:{server.port}/", flush=True)
    tell(
        [
            "Ctrl-C stops it."
            if is_loopback(host)
            else "It has no password: anyone who can reach this address can use it."
        ]
    )
    server.serve_forever()
