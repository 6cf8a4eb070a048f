"""The sixteen arms: each of a novel regimen's six characteristics at one of three levels (Table 3.1)."""

from collections.abc import Mapping
from operator import itemgetter

from microsim import Parameter

CHARACTERISTICS = {
    "efficacy": ["efficacy"],
    "barrier": ["acquired_resistance"],
    "preexisting": ["preexisting_resistance"],
    "contraindications": ["excluded", "excluded_hiv"],
    "duration": ["duration_months"],
    "adherence": ["dropout_reduction"],
}
"""The stems of each one's parameters, which end in `_minimal`, `_intermediate` and `_optimal`."""

PROFILE = {
    "novel_regimen": Parameter(0, "Whether the arm has a novel regimen", computed=True),
    **{
        stem: Parameter(0, f"The arm's level of {stem}", computed=True)
        for stems in CHARACTERISTICS.values()
        for stem in stems
    },
}


def profile(usual: str, exceptions: Mapping[str, str]) -> dict[str, object]:
    levels = {stem: exceptions.get(name, usual) for name, stems in CHARACTERISTICS.items() for stem in stems}
    return {"novel_regimen": 1, **{stem: itemgetter(f"{stem}_{level}") for stem, level in levels.items()}}


ARMS = {
    "current-care": {},
    **{f"all-{level}": profile(level, {}) for level in ("minimal", "intermediate", "optimal")},
    **{f"only-{name}": profile("minimal", {name: "optimal"}) for name in CHARACTERISTICS},
    **{f"all-but-{name}": profile("optimal", {name: "minimal"}) for name in CHARACTERISTICS},
}
