"""Running a study into a result folder."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from microsim.compiling.sources import framework_digest
from microsim.errors import InputError, require_known
from microsim.parameters.files import table_rows
from microsim.results.assembly import assemble, why_none
from microsim.results.folder import FORMAT, Folder
from microsim.results.results import Results
from microsim.studies.cluster import on_cluster
from microsim.studies.command import command
from microsim.studies.fingerprint import fingerprint
from microsim.studies.inputs import whole
from microsim.studies.limits import available_threads
from microsim.studies.memory import require_room
from microsim.studies.noise import engine_warnings
from microsim.studies.plan import Plan
from microsim.studies.study import Study
from microsim.studies.workers import on_threads


def run(study: Study, options: Mapping[str, Any]) -> Results:
    """Without `out`, the folder is a temporary one that lasts as long as the results do."""
    asked = options.get("threads")
    threads = whole("threads", available_threads() if asked is None else asked, 1, 4096)
    plan = Plan.of(study, options)
    require_room(plan, 0 if options.get("scheduler") is not None else threads)
    temporary = TemporaryDirectory(prefix="microsim-") if options.get("out") is None else None
    record = _record(plan, options)
    if not temporary:
        record["fingerprint"] = fingerprint(plan, record, options)
    record["notes"] = list(plan.inputs.notes)  # They name files and how those were saved, which decides nothing.
    folder = Folder(Path(temporary.name if temporary else options["out"]), record, durable=not temporary)
    with folder.claimed():
        if folder.is_complete():
            plan.inputs.notes.append(f"{folder.path} already holds this run, so nothing was computed again.")
        else:
            _compute(plan, folder, options, threads)
            chunks = ((plan.draws(start), folder.load(start)) for start in plan.chunks)
            assemble(folder, chunks, _parameters(plan), lambda first: engine_warnings(plan, first))
    return Results(folder.path, _notes=plan.inputs.notes, _keep=temporary)


def _compute(plan: Plan, folder: Folder, options: Mapping[str, Any], threads: int) -> None:
    missing = [start for start in plan.chunks if not folder.has(start)]
    done = plan.inputs.draws - sum(len(plan.draws(start)) for start in missing)
    if done:
        plan.inputs.notes.append(f"Resumed with {done:,} of {plan.inputs.draws:,} draws already done.")
    scheduler = options.get("scheduler")
    finished = on_threads(plan, missing, threads) if scheduler is None else on_cluster(plan, missing, scheduler)
    hidden = None if options.get("progress") else True
    bar = tqdm(total=plan.inputs.draws, initial=done, unit=" draws", disable=hidden, leave=False)
    with bar, closing(finished):  # type: ignore[type-var]
        for start, chunk in finished:
            folder.save(start, chunk)
            bar.update(len(plan.draws(start)))


def _parameters(plan: Plan) -> Any:
    fixed = {
        n: each.value for n, each in plan.inputs.parameters.items() if not each.computed and each.value is not None
    }
    return lambda draws: {**fixed, **plan.sample.columns(draws)}


def _record(plan: Plan, options: Mapping[str, Any]) -> dict[str, Any]:
    """What `run.json` says before the run has any results. The fingerprint covers all of it but the files' names."""
    study, inputs, population = plan.study, plan.inputs, plan.setup.population
    sampled = (inputs.engine == "people" and not population) or bool(inputs.reading.weights and options.get("people"))
    outcomes = [figure for figure in plan.figures if not figure.group and not figure.series]
    names = list(dict.fromkeys(figure.name for figure in sorted(outcomes, key=lambda figure: not figure.paired)))
    own = {name: each.parameter for name, each in plan.scopes.uncertain.items() if name not in inputs.parameters}
    return {
        "format": FORMAT,
        "version": version("tb-microsim"),
        "code": framework_digest(),
        "fingerprint": "",
        "command": command(study, options, inputs, inputs.size if sampled else None),
        "study": study.name,
        "question": study.question,
        "limits": list(study.limits),
        "setting": inputs.setting,
        "variant": inputs.variant,
        "arms": list(plan.courses),
        "engine": inputs.engine,
        "draws": inputs.draws,
        "point": inputs.point,
        "people": plan.setup.size if inputs.engine == "people" or population else None,
        "population": {"file": population.label, "sha256": population.digest} if population else None,
        "tables": {name: lookup.label for name, lookup in inputs.tables.items()},
        "seed": inputs.seed,
        "cluster_size": plan.cluster,
        "filtered": plan.procedure.filters,
        "unit": plan.unit,
        "headline": [name for name in study.headline if name in names] or names[:8],
        "main_arm": study.main_arm if study.main_arm in plan.courses else None,
        "labels": dict(study.labels),
        "economics": list(study.economics) if study.economics and set(study.economics) <= set(names) else None,
        "parameters": table_rows({**inputs.parameters, **own}),
        "changed": list(inputs.changed),
        "uncertain": [] if inputs.point else list(plan.scopes.uncertain),
        "computed": plan.procedure.computed,
        "figures": [list(figure) for figure in plan.figures],
    }


def list_people(
    study: Study, draw: int, tallies: Sequence[str], options: Mapping[str, Any], notes: list[str]
) -> pd.DataFrame:
    plan = Plan.of(study, options)
    if plan.inputs.engine != "people":
        raise InputError("the expected engine has no people to list. Leave the engine out")
    draws = np.array([whole(f"with --draws {plan.inputs.draws}, the draw", draw, 0, plan.inputs.draws - 1)])
    require_room(plan, 1, listing=True)
    batch = plan.prepare(draws, plan.sample.columns(draws))
    if not len(batch):
        raise InputError(f"draw {draw} has no people: {why_none({reason: 1 for reason, _ in batch.rejected}, 1)}")
    notes.extend(plan.inputs.notes)
    known = plan.engine.tallies([arm_plan.scope for arm_plan in plan.courses.values()])
    for name in tallies:
        require_known("tally", name, known)
    return plan.observer.listing(batch, list(dict.fromkeys(tallies or known)))
