"""Who gets a drug-susceptibility test (DST), and how access to it expands in 2016."""

from microsim import Arm, Quantity, Values, maximum, minimum, ratio, where

TESTING_STARTS = 2004
TESTING_REPORTED = 2014
SWITCH = 2016


def dst_coverage(p: Values, patients: str, time: Quantity) -> Quantity:
    """The share of "new" or "retreatment" patients with MDR-TB who are tested."""
    progress = maximum(0, (time - TESTING_STARTS) / (TESTING_REPORTED - TESTING_STARTS))
    coverage = p[f"dst_coverage_{patients}"] * (progress if p.dst_scale_up == "gradual" else minimum(1, progress))
    if p.dst_scale_up == "universal":
        return where(time < SWITCH, coverage, 1)
    return minimum(1, coverage + p.access_expands * p[f"extra_dst_{patients}"])


def expansion(now: Arm, p: Values) -> dict[str, Quantity]:
    """The added coverage that multiplies the rate of MDR diagnosis at the switch, with retreatment patients first."""
    new = now.rate("new_notifications", among={"mdr": True})
    retreatment = now.rate("retreatment_notifications", among={"mdr": True})
    tested_new = dst_coverage(p, "new", SWITCH)
    tested_retreatment = dst_coverage(p, "retreatment", SWITCH)
    wanted = (p.access_multiplier - 1) * (tested_new * new + tested_retreatment * retreatment)
    extra_retreatment = minimum(1 - tested_retreatment, ratio(wanted, retreatment, 0))
    extra_new = minimum(1 - tested_new, ratio(maximum(0, wanted - extra_retreatment * retreatment), new, 0))
    return {"extra_dst_new": extra_new, "extra_dst_retreatment": extra_retreatment}
