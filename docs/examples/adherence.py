"""A six-month course of treatment, after which the chance of relapse depends on the share of doses that were taken."""

from microsim import Beta, Chance, Number, Pathway, Person, Study, Values, exp


def patient(p: Values, chance: Chance) -> dict[str, object]:
    return {"adherence": chance.draw("adherence", Beta(a=p.adherence_a, b=p.adherence_b))}


def months_taken(p: Values, chance: Chance) -> int:
    """At the end of each of the first five months, some people leave."""
    for month in range(1, 6):
        if chance(f"lost after month {month}", p.monthly_loss):
            return month
    return 6


def course(person: Person, p: Values, chance: Chance) -> dict[str, bool]:
    doses = person.adherence * months_taken(p, chance) / 6
    return {"relapses": chance("relapse", 1 / (1 + exp(5 * doses - 1.5)))}


study = Study(
    Pathway(course, tallies=["relapses"]),
    people=patient,
    attributes={"adherence": Number(0, 1)},
    parameters={"adherence_a": 8, "adherence_b": 2, "monthly_loss": 0.02},
    per=1,
)
