"""The choice of how finely the ODE follows ages, on trials whose errors are known."""

import numpy as np
import pytest

from microsim import InputError
from microsim.studies.accuracy import choose_refinement

DRAWS = {"error": np.array([0.0, 0.002])}


def converging(columns, refinement):
    """From an error of 0.002, the changes are 0.0015, 0.00038 and 0.000094. The last is within the tolerance."""
    return np.array([1 + columns["error"].item() / 4**refinement, np.nan])


@pytest.mark.parametrize(("error", "wanted"), [(0.0, 0), (0.0004, 1), (0.002, 2)])
def test_the_coarsest_refinement_within_the_tolerance_is_chosen(error, wanted):
    assert choose_refinement(converging, {"error": np.array([error])}) == (wanted, "")


def test_a_change_in_a_negligible_figure_does_not_count():
    assert choose_refinement(lambda columns, refinement: np.array([1e-11 * refinement]), DRAWS) == (0, "")


def refused(refinement):
    raise InputError("a rate is negative")


@pytest.mark.parametrize("failing", [refused, lambda refinement: None if refinement else np.ones(2)])
def test_a_draw_that_cannot_be_run_leaves_the_choice_to_the_next(failing):
    def trial(columns, refinement):
        return converging(columns, refinement) if columns["error"] else failing(refinement)

    assert choose_refinement(trial, DRAWS) == (2, "")
    refinement, warning = choose_refinement(trial, {"error": np.zeros(2)})
    assert refinement == 1 and "was not measured" in warning
