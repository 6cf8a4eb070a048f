"""An arm's changes come after whatever the stages compute, and a run says when its stages undo or drop something."""

import pytest

from microsim import (
    Advance,
    Event,
    InputError,
    Parameter,
    Part,
    Pathway,
    Record,
    Solve,
    Start,
    StateModel,
    Study,
)

SOLVE = Solve({"rate": (0.001, 10)}, lambda now, p: {"cases": (now.rate("cases"), 0.3)})
RECORD = Record(lambda now, p: {"rate": 0.3})
PARAMETERS = {"rate": Parameter(1.0, computed=True), "extra": Parameter(0, valid=(0, 2)), "unread": 0}


def run(stages, change, comparator=None, **changes):
    study = Study(
        StateModel([Event("illness", lambda person, p: p.rate + p.extra, {"cases": 1})], tallies=["cases"]),
        attributes={"anyone": bool},
        parameters=PARAMETERS,
        arms={"usual": comparator or {}, "new": change},
        stages=stages,
        per=1,
        **changes,
    )
    return study.run(engine="expected", point=True)


def cases(*arguments, **changes):
    return run(*arguments, **changes).outcome("cases").iloc[0].tolist()


@pytest.mark.parametrize("computing", [SOLVE, RECORD], ids=["solved", "recorded"])
@pytest.mark.parametrize(
    ("change", "wanted"),
    [
        ({"rate": lambda p: p.rate / 2}, 0.15),
        ({"rate": 0.1}, 0.1),
        ({"extra": lambda p: p.rate / 2}, 0.45),
        ({"extra": lambda p: p.half}, 0.45),
        ({"rate": 0, "extra": lambda p: p.rate * 2}, 0.6),
    ],
)
def test_an_arm_reads_and_changes_what_was_computed(computing, change, wanted):
    found = cases([computing, Part(), Advance(1)], change, derived={"half": lambda p: p.rate / 2})
    assert found == pytest.approx([0.3, wanted])


def test_an_arm_changes_what_it_solved_for_itself():
    assert cases([Part(), SOLVE, Advance(1)], {"rate": lambda p: p.rate / 2}) == pytest.approx([0.3, 0.15])


def test_the_comparators_own_function_follows_each_trial():
    assert cases([SOLVE, Part(), Advance(1)], {}, {"extra": lambda p: p.rate / 2}) == pytest.approx([0.3, 0.2])


def test_a_tree_does_the_same():
    study = Study(
        Pathway(lambda person, p, chance: {"cases": chance("case", p.rate)}),
        parameters={"rate": Parameter(1.0, computed=True)},
        arms={"usual": {}, "new": {"rate": lambda p: p.rate / 2}},
        stages=[Solve({"rate": (0.01, 1)}, lambda now, p: {"cases": (now.count("cases"), 300)})],
    )
    assert study.run(engine="expected", point=True).outcome("cases").iloc[0].tolist() == pytest.approx([300, 150])


def test_later_stages_read_what_was_computed():
    def stages(p):
        return [SOLVE, Part(), Advance(10 * p.rate, given={"extra": p.rate})]

    assert cases(stages, {}) == pytest.approx([3 * 0.6] * 2)


def test_ranges_and_checks_hold_for_what_was_computed():
    with pytest.raises(InputError, match=r'extra in the arm "new" is 3\.33'):
        run([SOLVE, Part(), Advance(1)], {"extra": lambda p: 1 / p.rate})
    with pytest.raises(InputError, match="rate must exceed a half"):
        run([SOLVE, Part(), Advance(1)], {}, checks={"rate must exceed a half": lambda p: p.rate > 0.5})


def test_ranges_and_checks_do_not_hold_for_the_placeholder():
    checks = {"rate must be below a half": lambda p: p.rate < 0.5}
    assert cases([SOLVE, Part(), Advance(1)], {"extra": lambda p: 3 * p.rate}, checks=checks) == pytest.approx(
        [0.3, 1.2]
    )


@pytest.mark.parametrize(
    ("stages", "change", "note"),
    [
        ([Advance(1), RECORD, Advance(2)], {"extra": 1}, "only what comes after the last Record"),
        ([Part(), Advance(1), RECORD, Advance(2)], {"extra": 1}, "only what comes after the last Record"),
        ([SOLVE, Advance(1)], {"extra": 0.1}, "Solve fits each arm anew"),
        ([Advance(1)], {"unread": 1}, "The arm new has no effect"),
        ([Advance(1), Part(), Advance(2, given={"extra": 0})], {"unread": 1}, "nothing reads its unread"),
        ([Advance(1, given={"extra": 0})], {"extra": 1}, "nothing reads its extra"),
        (lambda p: [Advance(1 + p.unread), Part(), Advance(3)], {"unread": 1}, "nothing reads its unread"),
        (
            [Advance(1), Solve({"rate": (0.1, 1)}, lambda now, p: {"rate": (p.rate, 0.3)}), Part(), Advance(2)],
            {"extra": 1},
            "A stage read rate before it was solved",
        ),
        (lambda p: [Advance(1 + p.unread)], {"unread": 1}, None),
        ([Advance(1), RECORD, Part(), Advance(2)], {"extra": 1}, None),
        ([Start(), RECORD, Advance(2)], {"extra": 1}, None),
        ([Part(), SOLVE, Advance(1)], {"extra": 0.1}, None),
    ],
)
def test_a_run_says_when_its_stages_may_not_do_what_was_meant(stages, change, note):
    notes = run(stages, change).notes
    assert [note in each for each in notes] == ([True] if note else [])


def test_a_run_says_when_an_arm_changes_only_what_comes_before_the_parting():
    study = Study(
        StateModel([]),
        attributes={"ill": bool},
        people=lambda p, chance: {"ill": chance("ill", p.share)},
        parameters={"share": 0.2},
        arms={"usual": {}, "new": {"share": 0.1}},
        stages=[Start(), Part(), Advance(1)],
        outcomes={"ill": lambda arm, p: arm.number(among={"ill": True})},
    )
    assert "once the arms have parted, nothing reads its share" in study.run(engine="expected", point=True).notes[0]
