"""Resolving a user's options against a study: every name checked, every file read, every value in its order."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from microsim.errors import InputError, ModelError, listed, require_known
from microsim.inputs.cells import simplified
from microsim.inputs.sheets import Reading
from microsim.inputs.tables import Lookup, read_table
from microsim.parameters.declaration import Parameter
from microsim.parameters.distributions import Distribution
from microsim.parameters.files import read_changes
from microsim.studies.options import RunOptions
from microsim.studies.study import Study

ENGINES = ("people", "expected")
MAX_DRAWS = 2**31 - 1


@dataclass(frozen=True)
class Inputs:
    """All that decides a run's results, apart from a given population."""

    setting: str | None
    variant: str
    defaults: Mapping[str, Parameter]
    parameters: Mapping[str, Parameter]
    changed: Sequence[str]
    tables: Mapping[str, Lookup]
    arms: Sequence[str]
    asked: Sequence[str]
    engine: str
    draws: int
    point: bool
    size: int
    by: Mapping[str, Sequence[float] | None]
    seed: int
    reading: Reading

    @property
    def notes(self) -> list[str]:
        return self.reading.notes


def resolve(study: Study, options: Mapping[str, Any]) -> Inputs:
    for name in options:
        require_known("option", name, RunOptions.__annotations__)
    given = {name: value for name, value in options.items() if value is not None}
    reading = Reading(given.get("columns", {}), given.get("encoding"))
    tables = _tables(study, given.get("tables", {}), reading)
    setting = _setting(study, tables, given.get("setting"), reading)
    variant = given.get("variant", "primary")
    require_known("variant", variant, study.variants)
    lookups = {name: found.get(setting) or found[None] for name, found in tables.items()}
    defaults = _defaults(study, setting, variant, lookups)
    solved = [
        name for stage in (() if callable(study.stages) else study.stages) for name in getattr(stage, "parameters", ())
    ]
    changes = _changes({**dict.fromkeys(solved, Parameter(0.0, computed=True)), **defaults}, given, reading)
    _require_whole_setting(study, setting, tables, {*changes, *study.variants[variant]})
    own = {*study.settings.get(setting or "", {}), *study.variants[variant]}
    own |= {name for each in lookups.values() if each.table.holds_parameters for name in each.table.values}
    if replaced := [
        name
        for name in changes
        if name in own and name not in given.get("set", {}) and changes[name].value != defaults[name].value
    ]:
        place = " and ".join(filter(None, [setting, variant if variant != "primary" else None]))
        reading.notes.append(f"Your parameter table replaces values of {place}: {', '.join(replaced)}.")
    arms, asked = study.variant_arms.get(variant, list(study.arms)), listed(given.get("arms", ()))
    for arm in asked:
        require_known("arm" if arm not in study.arms else f"arm for the variant {variant}:", arm, arms)
    engine, point = given.get("engine", "people"), bool(given.get("point"))
    require_known("engine", engine, ENGINES)
    if "people" in given and "population" in given:
        raise InputError("give a number of people or a population, not both")
    if "people" in given and engine == "expected":
        reading.notes.append("The expected engine samples nobody, so the number of people has no effect.")
    by = given.get("by", ())
    return Inputs(
        setting=setting,
        variant=variant,
        defaults=defaults,
        parameters={**defaults, **changes},
        changed=[
            name for name, each in changes.items() if each.value != defaults[name].value or name in given.get("set", {})
        ],
        tables={name: lookup for name, lookup in lookups.items() if not lookup.table.holds_parameters},
        arms=arms,
        asked=asked,
        engine=engine,
        draws=whole("draws", given.get("draws", 1 if point else study.draws), 1, MAX_DRAWS),
        point=point,
        size=whole("people", given.get("people", study.size), 1, 10**12),
        by=dict(by) if isinstance(by, Mapping) else dict.fromkeys(listed(by)),
        seed=whole("seed", given.get("seed", 1), 0, 2**64 - 1),
        reading=reading,
    )


def whole(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not (
        isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    ):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise InputError(
            f"{name} must be {f'at least {low}' if int(value) < low else f'at most {high:,}'}, not {value}"
        )
    return int(value)


def _tables(study: Study, sources: Mapping[str, Any], reading: Reading) -> dict[str, dict[str | None, Lookup]]:
    for name in sources:
        require_known("table", name, study.tables)
    return {
        name: read_table(table, sources.get(name, table.source), name, reading if name in sources else Reading())
        for name, table in study.tables.items()
    }


def setting_names(study: Study) -> list[str]:
    """The settings for which the study itself has every input that varies by setting."""
    tables = _tables(study, {}, Reading())
    return [name for name in _served(study, tables) if not _lacking(study, name, tables)]


def _served(study: Study, tables: Mapping[str, Mapping[str | None, Lookup]]) -> list[str]:
    names = _setting_names(study, tables)
    return [name for name in names if all(name in found or None in found for found in tables.values())]


def _lacking(study: Study, setting: str | None, tables: Mapping[str, Mapping[str | None, Lookup]]) -> list[str]:
    """The parameters that differ between the declared settings, if this one is known only from a table's rows."""
    if setting in study.settings:
        return []
    usual = study._declared.parameters
    varying = [
        name
        for values in study.settings.values()
        for name, value in values.items()
        if usual[name].with_value(name, value).value != usual[name].value
    ]
    in_tables = {name for table in study.tables.values() if table.holds_parameters for name in table.values}
    return [name for name in dict.fromkeys(varying) if name not in in_tables]


def _require_whole_setting(
    study: Study, setting: str | None, tables: Mapping[str, Mapping[str | None, Lookup]], given: set[str]
) -> None:
    if missing := [name for name in _lacking(study, setting, tables) if name not in given]:
        raise InputError(
            f'the setting "{setting}" has rows in a table, but no values of these parameters, which vary by setting: '
            f"{', '.join(missing)}. Give them with --params FILE or --set, or choose from: {', '.join(study.settings)}"
        )


def _setting_names(study: Study, tables: Mapping[str, Mapping[str | None, Lookup]]) -> list[str]:
    in_tables = [name for found in tables.values() for name in found if name is not None]
    return list(dict.fromkeys([*study.settings, *in_tables]))


def _setting(study: Study, tables: Mapping[str, Mapping[Any, Lookup]], asked: str | None, reading: Reading) -> Any:
    names = _setting_names(study, tables)
    setting = asked if asked is not None else next(iter(_served(study, tables) or names), None)
    if setting is not None:
        setting = next(
            (name for name in names if setting not in names and simplified(name) == simplified(setting)), setting
        )
        require_known("setting", setting, names)
    for name, found in tables.items():
        if setting not in found and None not in found:
            label, has = next(iter(found.values())).label, ", ".join(found)
            raise InputError(
                f'{label} has no rows for "{setting}", only for {has}. Give others with --table {name}=FILE'
            )
    return setting


def _defaults(study: Study, setting: str | None, variant: str, tables: Mapping[str, Lookup]) -> dict[str, Parameter]:
    parameters = dict(study._declared.parameters)
    for lookup in tables.values():
        if lookup.table.holds_parameters:
            (row,) = lookup.groups[()]
            for name, value in row.values.items():
                require_known(f"parameter in {lookup.label}:", name, parameters, ModelError)
                try:
                    parameters[name] = parameters[name].with_value(name, value)
                except InputError as error:
                    raise InputError(f"{lookup.label}, row {row.number}: {error}") from None
                if lookup.label != Path(str(lookup.table.source)).name:
                    parameters[name] = replace(parameters[name], source=lookup.label)
    for values in (study.settings.get(setting or "", {}), study.variants[variant]):
        parameters.update({name: parameters[name].with_value(name, value) for name, value in values.items()})
    return parameters


def _changes(defaults: Mapping[str, Parameter], given: Mapping[str, Any], reading: Reading) -> dict[str, Parameter]:
    settable = {name: each for name, each in defaults.items() if not each.computed}
    changes = read_changes(given["params"], settable, reading) if "params" in given else {}
    for name, value in given.get("set", {}).items():
        if name in defaults and name not in settable:
            raise InputError(f"{name} is computed by the study, so it cannot be set")
        require_known("parameter", name, settable)
        if value is None:
            raise InputError(f"{name} needs a value")
        changes[name] = settable[name].with_value(name, value, "set for this run")
    return changes


def command(study: Study, options: Mapping[str, Any], inputs: Inputs, size: int | None) -> str:
    """The command that repeats a run. What only Python can pass is shown as a FILE to supply."""

    def file(source: Any) -> str:
        return str(source) if isinstance(source, str | PathLike) else "FILE"

    fixed = {n: value for n, value in options.get("set", {}).items() if not isinstance(value, Distribution | Parameter)}
    params = options.get("params") if len(fixed) == len(options.get("set", {})) else "FILE"
    flags = [
        ("--setting", inputs.setting),
        ("--variant", inputs.variant if inputs.variant != "primary" else None),
        *[("--arm", arm) for arm in inputs.asked],
        ("--engine", inputs.engine),
        ("--draws", inputs.draws),
        ("--people", size),
        ("--population", None if options.get("population") is None else file(options["population"])),
        ("--params", None if params is None else file(params)),
        *[("--set", f"{name}={inputs.parameters[name].value}") for name in fixed],
        *[("--table", f"{name}={file(source)}") for name, source in options.get("tables", {}).items()],
        *[("--column", f"{name}={heading}") for name, heading in inputs.reading.columns.items()],
        ("--encoding", inputs.reading.encoding),
        *[("--by", f"{n}={','.join(map(str, edges))}" if edges else n) for n, edges in inputs.by.items()],
        ("--seed", inputs.seed),
    ]
    words = [str(word) for flag in flags if flag[1] is not None for word in flag]
    return shlex.join(["microsim", "run", study.name, *words, *(["--point"] if inputs.point else [])])
