"""Running a study into a result folder."""

from functools import partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from microsim.arrays import Array
from microsim.compiling.sources import framework_digest
from microsim.garbage import rare_collections
from microsim.parameters.changes import changes_in_words, table_rows
from microsim.results.assembly import FirstDraws, Piece, assemble
from microsim.results.folder import Folder
from microsim.results.record import FORMAT, RunDescription
from microsim.results.stored import FinishedRun
from microsim.studies.cluster import on_cluster
from microsim.studies.command import command
from microsim.studies.declaration import StudyDeclaration
from microsim.studies.fingerprint import fingerprint
from microsim.studies.fits.posterior import fit
from microsim.studies.inputs import whole
from microsim.studies.limits import available_threads
from microsim.studies.memory import require_room
from microsim.studies.noise import approximation_warnings, compile_the_check, noise_warnings
from microsim.studies.options import RunOptions
from microsim.studies.plan import Plan
from microsim.studies.progress import Progress
from microsim.studies.workers import Workers, chunk_draws, on_threads


def run(study: StudyDeclaration, options: RunOptions, progress: Progress | None = None) -> FinishedRun:
    """Without `out`, the folder is a temporary one that lasts as long as the results do."""
    progress = progress or Progress.of(shown=bool(options.get("progress")))
    with progress.watching_the_compiler(), rare_collections():
        return _run(study, options, progress)


def _run(study: StudyDeclaration, options: RunOptions, progress: Progress) -> FinishedRun:
    asked = options.get("threads")
    threads = whole("threads", available_threads() if asked is None else asked, 1, 4096)
    with progress.step("Tracing the model, and checking it."):
        plan = Plan.of(study, options)
    require_room(plan, 0 if options.get("scheduler") is not None else threads)
    out = options.get("out")
    temporary = None
    if out is None:
        temporary = TemporaryDirectory(prefix="microsim-")
        out = temporary.name
    record = _record(plan, options)
    if not temporary:
        record["fingerprint"] = fingerprint(plan, record, options)
    record["notes"] = list(plan.inputs.notes)  # They name files and how those were saved, which decides nothing.
    record["arm_changes"] = {arm: changes_in_words(plan.study.arms[arm]) for arm in plan.arm_plans}
    record["flowchart"] = plan.flowchart()
    folder = Folder(Path(out), record, durable=not temporary)
    with folder.claimed():
        if folder.is_complete():
            plan.inputs.notes.append(f"{folder.path} already holds this run, so nothing was computed again.")
        else:
            scheduler = options.get("scheduler")
            is_helped = scheduler is None and threads > 1 and plan.observer.compile_ahead(plan.inputs.engine)
            with on_threads(plan, threads) if scheduler is None else on_cluster(plan, scheduler) as workers:
                posterior = fit(plan, workers, progress)
                folder.posterior = posterior.digest if posterior else ""
                if is_helped:
                    compile_the_check(plan)
                _compute(plan, folder, workers, progress, threads)
            chunks = ((plan.draws(start), folder.load(start)) for start in plan.chunks)
            assemble(folder, chunks, partial(_parameters, plan), partial(_warnings, plan), posterior)
    return FinishedRun(folder.path, plan.inputs.notes, temporary)


def _compute(plan: Plan, folder: Folder, workers: Workers, progress: Progress, threads: int) -> None:
    """The time that is left is judged once each thread has done a chunk."""
    missing = [start for start in plan.chunks if not folder.has(start)]
    done = plan.inputs.draws - sum(len(plan.draws(start)) for start in missing)
    if done:
        plan.inputs.notes.append(f"Resumed with {done:,} of {plan.inputs.draws:,} draws already done.")
    began = progress.working_time()
    with progress.bar("Running", "draws", done, plan.inputs.draws) as bar:
        for finished, (start, chunk) in enumerate(workers("compute", missing, partial(chunk_draws, plan)), 1):
            folder.save(start, chunk)
            bar.update(len(plan.draws(start)))
            if finished == threads:
                progress.warn_if_long((progress.working_time() - began) * (len(missing) / threads - 1), _quicker(plan))


def _quicker(plan: Plan) -> str:
    ways = ["--engine expected", "fewer --people"] * (plan.inputs.engine == "people")
    ways += ["fewer --draws"] * (not plan.procedure.likelihood)
    ways += ["only some arms, with --arm"] * (len(plan.arm_plans) > 2)
    return f"Quicker: {'; '.join(ways)}." if ways else ""


def _parameters(plan: Plan, draws: Array) -> Piece:
    declared = plan.inputs.parameters.items()
    fixed = {name: each.point for name, each in declared if not each.computed and each.value is not None}
    return {**fixed, **plan.sample.columns(draws)}


def _warnings(plan: Plan, first: FirstDraws) -> list[str]:
    """About either engine's error."""
    return [*filter(None, [plan.accuracy.warning]), *approximation_warnings(plan, first), *noise_warnings(plan, first)]


def _record(plan: Plan, options: RunOptions) -> RunDescription:
    """What `run.json` says before the run has any results. The fingerprint covers all of it but the files' names."""
    study = plan.study
    inputs = plan.inputs
    population = plan.setup.population
    sampled = (inputs.engine == "people" and not population) or bool(inputs.reading.weights and options.get("people"))
    outcomes = [metric for metric in plan.metrics if not metric.group and not metric.series]
    names = list(dict.fromkeys(metric.name for metric in sorted(outcomes, key=lambda metric: not metric.paired)))
    own = {name: each.parameter for name, each in plan.scopes.uncertain.items() if name not in inputs.parameters}
    return {
        "format": FORMAT,
        "version": version("tb-microsim"),
        "code": framework_digest(),
        "fingerprint": "",
        "command": command(study, options, inputs, inputs.size if sampled else None),
        "study": study.name,
        "question": study.question,
        "who": study.who,
        "limits": list(study.limits),
        "setting": inputs.setting,
        "variant": inputs.variant,
        "arms": list(plan.arm_plans),
        "engine": inputs.engine,
        "draws": inputs.draws,
        "point": inputs.point,
        "people": plan.setup.size if inputs.engine == "people" or population else None,
        "population": {"file": population.label, "sha256": population.digest} if population else None,
        "tables": {name: lookup.label for name, lookup in inputs.tables.items()},
        "seed": inputs.seed,
        "cluster_size": plan.cluster_size,
        "filtered": plan.procedure.filters,
        "unit": plan.unit,
        "headline": [name for name in study.headline if name in names] or names[:8],
        "main_arm": study.main_arm if study.main_arm in plan.arm_plans else None,
        "labels": dict(study.labels),
        "economics": list(study.economics) if study.economics and set(study.economics) <= set(names) else None,
        "parameters": table_rows({**inputs.parameters, **own}),
        "changed": list(inputs.changed),
        "uncertain": [] if inputs.point else list(plan.scopes.uncertain),
        "computed": plan.procedure.computed,
        "figures": [list(metric) for metric in plan.metrics],
        "period": [plan.period.parting, plan.period.end] if plan.period else None,
        "benchmarks": {name: list(each) for name, each in plan.benchmarks.items()},
        "read": [name for name in inputs.parameters if name in plan.scopes.defaults.read],
    }
