"""Answers about homes that share no code with the engines."""

import random
from math import comb, exp

import numpy as np
from scipy.linalg import expm


def final_sizes(size, hazard):
    """The chances of 1, 2, ... cases, if each gives every housemate this much hazard: the Reed-Frost chain."""
    chances = np.zeros(size)
    generations = [(size - 1, 1, 1.0)]
    while generations:
        well, ill, chance = generations.pop()
        if not ill:
            chances[size - well - 1] += chance
            continue
        escape = exp(-hazard * ill)
        for new in range(well + 1):
            generations.append(
                (well - new, new, chance * comb(well, new) * (1 - escape) ** new * escape ** (well - new))
            )
    return chances


def expected_count(start, jumps, years):
    """Of a Markov chain whose `jumps(*state)` gives (rate, next state, amount counted)."""
    states, entries = [start], []
    for row, state in enumerate(states):
        for rate, after, amount in jumps(*state):
            if rate > 0:
                if after not in states:
                    states.append(after)
                entries += [(row, states.index(after), rate), (row, row, -rate), (row, -1, rate * amount)]
    generator = np.zeros((len(states) + 1, len(states) + 1))
    for row, column, rate in entries:
        generator[row, column] += rate
    return expm(generator * years)[0, -1]


def village_cases(homes, ill, years, *, pair, cure, join, found, replace, seed):
    """One run of an illness without immunity, by thinning. Each person has each event at its highest rate.

    A source meets each housemate at `pair` over their number. Those who replace the dead are well, and join anyone.
    """
    luck = random.Random(seed)
    homes, ill, everyone = list(homes), list(ill), range(len(homes))
    rates = {"contact": pair, "cure": cure, "join": join, "found": found, "replace": replace}
    time = cases = 0
    while (time := time + luck.expovariate(sum(rates.values()) * len(homes))) < years:
        who, (event,) = luck.choice(everyone), luck.choices(list(rates), rates.values())
        if event == "contact":
            housemates = [other for other in everyone if other != who and homes[other] == homes[who]]
            if ill[who] and housemates and not ill[other := luck.choice(housemates)]:
                ill[other] = True
                cases += 1
        if event in ("cure", "replace"):
            ill[who] = False
        if event in ("found", "replace"):
            homes[who] = object()
        if event in ("join", "replace"):
            homes[who] = luck.choice([home for home in homes if home != homes[who]] or [object()])
    return cases
