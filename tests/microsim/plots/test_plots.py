import pytest

from microsim import InputError, load_study


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def test_differences_are_drawn_at_their_medians_and_ranges(clinic):
    results = clinic.run()
    row, (axes,) = results.summary.iloc[-1], results.plot.differences().axes
    assert [list(line.get_xdata()) for line in axes.lines[:2]] == [[row.lower, row.upper], [row["median"]]]
    assert results.plot.differences()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="only a state model"):
        results.plot.series()


def test_series_show_each_arm_its_runs_and_the_ode():
    study, options = load_study("thrio"), {"point": True}
    people, ode = study.run(**options, draws=4, people=50_000), study.run(**options, engine="expected")
    name = study.model.tallies[0]
    lines = people.plot.series([name], ode=ode, runs=3).axes[0].lines
    assert len(lines) == 2 + 2 * 3 + 2 + 1
    steady = lines[9].get_ydata()  # no-ipt, whose last period is a part of a year
    assert steady == pytest.approx([steady[0]] * 6) and steady[0] > 0
    assert len(people.plot.series().axes) > 1


def test_a_tree_draws_its_chances_probabilities_and_tallies(clinic):
    shown = texts(clinic.diagram("new", {"tb": True}))
    assert {"test", "not empiric", "0.9", "0.05", "deaths"} <= set(shown) and "needless" not in shown
    assert "needless" in texts(clinic.diagram(show={"tb": False}))


def test_a_state_model_draws_its_categories_and_events():
    shown = texts(load_study("short-course").diagram("two-week"))
    assert {"susceptible", "active", "cured", "birth"} <= set(shown) and "reactivation" in shown[-1]
