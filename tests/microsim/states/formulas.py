"""The answers of the manual's examples, found without either engine."""

import numpy as np
from scipy import stats
from scipy.integrate import quad


def fixed_course():
    months = np.arange(1, 7)
    stopping = np.r_[0.02 * 0.98 ** np.arange(5), 0.98**5]
    relapse = np.array([0.8, 0.6, 0.4, 0.25, 0.15, 0.05])
    started_by = stats.expon.cdf
    return [
        stopping @ (started_by(1) - started_by(1 - months / 12)),
        stopping[-1] * started_by(0.5),
        (stopping * relapse) @ started_by(1.5 - months / 12),
    ]


def stepped_hazard(years):
    ratios = np.array([1, 0.41, 0.13, 0.086, 0.028])
    by_year = np.r_[0, np.cumsum(ratios)] / ratios.sum() * -np.log(0.86)
    return np.interp(years, range(6), by_year) + 3e-4 * np.maximum(years - 5, 0)


def ill_by(years, cumulative_hazard, reinfection, pieces=3_000):
    """The renewal equation for the rate at which people's clocks start."""
    step = years / pieces
    edges = np.arange(pieces + 1) * step
    middles = edges[1:] - step / 2
    ill_within = np.cumsum(-np.diff(np.exp(-cumulative_hazard(edges))) * np.exp(-reinfection * middles))
    again = reinfection * step * np.exp(-cumulative_hazard(edges) - reinfection * edges)
    starts = -np.diff(np.exp(-0.05 * edges))
    for piece in range(pieces):
        starts[piece] = (starts[piece] + starts[:piece] @ again[piece:0:-1]) / (1 - again[0] / 2)
    return starts @ np.interp(years - middles, edges, np.r_[0, ill_within])


def averted_by_vaccine(protection):
    return quad(lambda s: 0.01 * protection(s) * stats.expon.cdf(0.2 * (20 - s)), 0, 20, points=[10])[0]


def hip(log_hazard_ratio, steps_a_year=400):
    """Discounted QALYs and costs of revision, in small steps. Those in revision are a queue, by when they came."""
    step, shape, operative = 1 / steps_a_year, np.exp(0.3740968), -np.log(0.98)
    scale = np.exp(-5.490935 - 0.0367022 * 60 + log_hazard_ratio)
    primary, well, revised, queue = 1.0, 0.0, 0.0, np.zeros(steps_a_year)
    qalys = cost = 0.0
    for index in range(60 * steps_a_year):
        time = (index + 0.5) * step
        usual = [0.0067, 0.0193, 0.0535, 0.1548][np.searchsorted([5, 15, 25], time)]
        recovering = primary * -np.expm1(-(2 + operative) * step) * 2 / (2 + operative)
        failing, failing_again = well * scale * shape * time ** (shape - 1) * step, revised * -np.log(0.96) * step
        before = 0.85 * well + 0.3 * queue.sum() + 0.75 * revised
        primary *= np.exp(-(2 + operative) * step)
        queue *= np.exp(-(usual + operative) * step)
        well = well * np.exp(-usual * step) + recovering - failing
        revised = revised * np.exp(-usual * step) + queue[index % steps_a_year] - failing_again
        queue[index % steps_a_year] = failing + failing_again
        qalys += (before + 0.85 * well + 0.3 * queue.sum() + 0.75 * revised) / 2 * np.exp(-0.015 * time) * step
        cost += 5_294 * queue.sum() * np.exp(-0.06 * time) * step
    return qalys, cost
