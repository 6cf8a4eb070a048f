import numpy as np
import pytest

from microsim import InputError, Pathway, Solve, Study, Uniform


def study(formula, parameters, **declared):
    tree = Pathway(lambda person, p, chance: {"value": formula(p)})
    return Study(tree, parameters=parameters, per=1, **declared)


def test_an_end_without_a_solution_is_missing_and_the_rest_keep_their_places():
    solve = Solve({"b": (1, 10)}, lambda now, p: {"product": (p.a * p.b, 12)})
    table = study(lambda p: p.b, {"a": Uniform(2, 4)}, stages=[solve]).one_way({"a": (1, 6)})
    assert table.loc[0, ["at_low", "at_point", "at_high"]].tolist() == pytest.approx([np.nan, 4, 2], nan_ok=True)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"a": [1], ("a", "b"): [(2, 3)]}, "a is given twice"),
        ({("a", "b"): [(1, 2), (3,)]}, "one for each of its names"),
        ({"a": []}, "needs values"),
    ],
)
def test_a_grid_whose_cells_are_unclear_is_refused(axes, message):
    with pytest.raises(InputError, match=message):
        study(lambda p: p.a * p.b, {"a": 2, "b": 3}).grid(axes, engine="expected")


def test_one_way_ranges_take_no_draws():
    with pytest.raises(InputError, match="take no draws"):
        study(lambda p: p.a, {"a": Uniform(0, 1)}).one_way(draws=2)
