"""The arms of Table 2.3, and the combinations of Table 2.4."""

from collections.abc import Mapping, Sequence

from microsim import Parameter

SWITCHES = {
    "short_course_offered": Parameter(1, "Whether the short course is used from 2016", computed=True),
    "access_expands": Parameter(1, "Whether more patients are tested from 2016", computed=True),
}
EQUAL_EFFICACY = {"short_course_response": lambda p: p.longer_response}

ARMS: dict[str, Mapping[str, object]] = {
    "longer-therapy": {"short_course_offered": 0, "access_expands": 0},
    "short-course": {},
    "efficacy-only": {"access_expands": 0},
    "access-only": {**EQUAL_EFFICACY, "ineligible_fair_share": 1},
    "equal-efficacy": EQUAL_EFFICACY,
    "fair-if-ineligible": {"ineligible_fair_share": 1},
    "more-ineligible": {"ineligible_fraction": lambda p: p.high_ineligible_fraction},
    "none-ineligible": {"ineligible_fraction": 0},
    "more-relapse": {"short_course_relapse": lambda p: 2 * p.longer_relapse},
    "same-loss": {"short_course_loss_ratio": 1},
}

TABLE_2_4: dict[str | tuple[str, ...], Sequence[object]] = {
    ("short_course_response", "short_course_relapse"): [(0.98, 0.01), (0.925, 0.01), (0.85, 0.025), (0.77, 0.04)],
    "ineligible_fair_share": [1, 2 / 3, 0],
    "ineligible_fraction": [0, 0.1, 0.3, 0.5],
}
"""The 48 cells, for `study.grid`. Read them from the arm `short-course`."""
