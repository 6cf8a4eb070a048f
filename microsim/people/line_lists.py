"""Reading people from a table with a row for each person, or for each kind of person."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError, blaming, unknown
from microsim.inputs.cells import Cell, is_blank, key
from microsim.inputs.files import Source, label_of
from microsim.inputs.headings import Matcher, place_of
from microsim.inputs.layout import Page, open_page, out_of_memory
from microsim.inputs.reading import FileOptions, count_of, row_numbers
from microsim.inputs.sheets import Sheet
from microsim.people.answers import BIRTH, MEASURED, Answers
from microsim.people.attribute_cells import AGE
from microsim.people.attributes import Attributes
from microsim.people.ids import read_ids
from microsim.people.legends import by_legends
from microsim.people.population import Population
from microsim.people.resampling import resampled
from microsim.people.rosters import mapped_places, note_groups, split_off_groups
from microsim.people.weights import Need, weighed, weights_of

Rules = Mapping[str, Callable[[SimpleNamespace], Array]]
"""By message, a test that finds impossible people among the columns."""
LABEL = "the population"
WEIGHT = "weight of the row"
_LIKE_COUNTS = {"n", "count", "counts", "freq", "frequency", "number", "people", "persons", "patients", "total"}
_LIKE_COUNTS |= {"weight", "weights", "wt", "wgt", "pweight", "sampleweight", "samplingweight", "surveyweight"}
_AGE_UNITS = {"ageunit", "ageunits", "agetype", "unitofage"}
_ROWS_AT_ONCE = 1_000_000


def read_population(
    source: Source,
    attributes: Attributes,
    optional: Sequence[str],
    impossible: Rules,
    reading: FileOptions,
    need: Need,
) -> Population:
    """The `optional` categories take their first value if they have no column, and clocks start at 0."""
    try:
        population = _people(_read_sheet(source, attributes, optional, reading), attributes, impossible)
        if population.groups and (need.is_size_asked_for or reading.weights):
            return resampled(population, reading, need.size)
        return population if population.weights is None else weighed(population, reading, need)
    except MemoryError:
        raise InputError(out_of_memory(label_of(source, LABEL))) from None


def _read_sheet(source: Source, attributes: Attributes, optional: Sequence[str], reading: FileOptions) -> Sheet:
    required = [name for name in [*attributes.levels, *attributes.numbers] if name not in optional]
    mapped = [name for name in attributes.groups if name in reading.columns]
    groups = [name for name in attributes.groups if name not in mapped]
    required += [name for name in groups if attributes.kinds[name].size is None]
    formable = [name for name in groups if name not in required]
    reading.wanted.update(mapped)
    if reading.age_on is not None:
        if AGE not in attributes.numbers:
            raise InputError("--age-on gives people an age, but this study's people have none")
        required = [BIRTH if name == AGE else name for name in required] + [BIRTH] * (AGE in optional)
        optional = [name for name in optional if name != AGE]
    reading = replace(reading, words=_apart_from_levels(reading.words, attributes))
    matcher = Matcher(required, ["id", *optional, *formable], reading)
    with open_page(source, matcher, reading, LABEL, "population") as page:
        places = matcher.places(page.header, page.where)
        if AGE in required and AGE not in places and Matcher([BIRTH], [], FileOptions()).score(page.header):
            raise InputError(
                f'{page.where}: no column "age". To work it out from the date of birth, say on which date it is '
                "wanted: --age-on 2024-06-30, or --age-on HEADING for a column of dates"
            )
        matcher.require(required, places, page.header, page.where)
        sheet = page.read({**places, **mapped_places(page, mapped), **named_by_options(page)})
    for name in optional:
        if name not in places:
            reading.note(f"{sheet.label} has no {name}, so everyone starts with {attributes.levels.get(name, [0])[0]}.")
    for name in formable:
        if name not in places:
            reading.note(
                f"{sheet.label} has no {name}, so the study forms those groups. "
                f'To read them, give --column "{name}=HEADING".'
            )
    sheet.note_unread("" if "id" in places else ' It has no "id", so row numbers serve.')
    if units := [heading for heading in sheet.others if key(heading) in _AGE_UNITS and AGE in places]:
        reading.note(
            f'{sheet.label}: every age is taken in years, whatever "{units[0]}" says. --where picks rows by it.'
        )
    undeclared = [*sheet.others, *(attributes.numbers if attributes.inferred else ())]
    like_counts = [heading for heading in undeclared if key(heading) in _LIKE_COUNTS]
    if like_counts and WEIGHT not in sheet.columns:
        reading.note(
            f'{sheet.label}: every row counts equally, as one person. If "{like_counts[0]}" says how many it stands '
            f'for, give --counts "{like_counts[0]}", or --weights for a survey\'s weights.'
        )
    return sheet


def _apart_from_levels(words: Mapping[str, Mapping[Cell, Cell]], attributes: Attributes) -> dict[str, dict[Cell, Cell]]:
    """A study that extends another may have made one of its words a category."""
    levels = {name: set(map(key, each)) for name, each in attributes.levels.items()}
    return {
        name: {word: value for word, value in codes.items() if key(word) not in levels.get(name, ())}
        for name, codes in words.items()
    }


def named_by_options(page: Page) -> dict[str, int]:
    """The places of the columns that options name by their headings."""
    reading = page.reading
    places = {}
    if heading := reading.counts or reading.weights:
        at = place_of(heading, page.header)
        if at is None:
            headings = [cell for cell in page.header if not is_blank(cell)]
            raise InputError(f"{page.where}: {unknown('column of counts or weights', heading, headings)}")
        places[WEIGHT] = at
    if isinstance(reading.age_on, str) and (at := place_of(reading.age_on, page.header)) is not None:
        places[MEASURED] = at
    return places


def _people(sheet: Sheet, attributes: Attributes, impossible: Rules) -> Population:
    sheet, groups = split_off_groups(sheet, attributes.groups)
    weights = weights_of(sheet, WEIGHT) if WEIGHT in sheet.columns else None
    if weights is not None and not weights.all():
        sheet.reading.note(f"{sheet.label}: nobody is counted in {row_numbers(sheet.rows[weights == 0][:10_000])}.")
        sheet = sheet.take(weights > 0)
        groups = {name: given.take(weights > 0) for name, given in groups.items()}
        weights = weights[weights > 0]
    answers = Answers(by_legends(sheet, attributes), attributes)
    answers.settle_unknown(lambda values: _breaks_a_rule(attributes, impossible, values))
    values, kept = answers.values, answers.kept
    if not kept.all():
        sheet = sheet.take(kept)
        values = {name: column[kept] for name, column in values.items()}
        groups = {name: given.take(kept) for name, given in groups.items()}
        weights = None if weights is None else weights[kept]
    del answers
    for problem, test in impossible.items():
        found = np.flatnonzero(_breaks_a_rule(attributes, {problem: test}, values))
        if len(found):
            more = f". So it is in {count_of(len(found) - 1, 'other row')}" if len(found) > 1 else ""
            raise InputError(f"{sheet.label}, row {sheet.rows[found[0]]}: {problem}{more}")
    sheet = replace(sheet, columns={name: each for name, each in sheet.columns.items() if name == "id"})
    order, ids, keys = read_ids(sheet)
    state, examples = _combinations([values[name] for name in attributes.levels], len(sheet))
    states = [
        attributes.state({name: levels[values[name][at]] for name, levels in attributes.levels.items()})
        for at in examples
    ]
    population = Population(
        label=sheet.label,
        given_ids=ids,
        rows=sheet.rows[order],
        keys=keys,
        states=states,
        state=state[order],
        numbers={name: values.pop(name)[order] for name in attributes.numbers},
        size=len(sheet),
        weights=None if weights is None else weights[order],
        groups={name: given.take(order) for name, given in groups.items()},
    )
    for name, given in population.groups.items():
        counts = population.weights if sheet.reading.counts else None
        note_groups(sheet, name, attributes.kinds[name], given, population.rows, counts)
    return population


def _breaks_a_rule(attributes: Attributes, impossible: Rules, values: Mapping[str, Array]) -> Array:
    """Which rows fail any test. `values` holds the numbers, and the index of each category."""
    size = len(next(iter(values.values()), ()))
    broken = np.zeros(size, bool)
    if not impossible:
        return broken
    for start in range(0, size, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        columns = {name: column[rows] for name, column in values.items()}
        columns |= {name: np.array(levels)[columns[name]] for name, levels in attributes.levels.items()}
        for problem, test in impossible.items():
            with blaming(f'the rule "{problem}"'):
                broken[rows] |= np.asarray(test(SimpleNamespace(**columns)), bool)
    return broken


def _combinations(columns: Sequence[Array], size: int) -> tuple[Array, Array]:
    """Each row's rank among the combinations of categories that occur, and one row that has each combination."""
    state = np.zeros(size, np.int32)
    count = 1
    for column in columns:
        width = int(column.max()) + 1
        if count * width > 2**26:
            distinct, ranks = np.unique(state.astype(np.int64) * width + column, return_inverse=True)
            state = ranks.astype(np.int32)
            count = len(distinct)
            continue
        state *= width
        state += column
        occurs = np.zeros(count * width, bool)
        occurs[state] = True
        rank = np.cumsum(occurs, dtype=np.int32) - 1
        state = rank[state]
        count = int(occurs.sum())
    examples = np.empty(count, np.int32)
    examples[state] = np.arange(size, dtype=np.int32)
    return state, examples
