"""One draw of `ultra` in plain NumPy: the same tree, five paired arms and the same tallies, at the point values."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import cohorts.ultra

Mask = NDArray[np.bool_]
Chances = NDArray[np.float64]
_DATA = Path(cohorts.ultra.__file__).parent


class UltraInNumpy:
    def __init__(self) -> None:
        self.p = {name: each.point for name, each in cohorts.ultra.study.values().items()}
        self.ages = pd.read_csv(_DATA / "age_sex.csv").query("population == 'india'")
        rates = pd.read_csv(_DATA / "background_mortality.csv").sort_values("age_from")
        by_age = rates.pivot(index="age_from", columns=["schedule", "sex"], values="deaths_per_year").ffill()
        self.edges = by_age.index.to_numpy()
        self.rates = np.array([[by_age[s, sex] for sex in ("female", "male")] for s in ("india", "hiv-positive")])
        self.random = np.random.default_rng(1).random

    def __call__(self, people: int = 100_000) -> dict[str, dict[str, int]]:
        """People with and without TB are held apart, so that only the former draw the numbers of treatment."""
        p = self.p
        random = self.random
        cases = int(np.count_nonzero(random(people) < p["tb_prevalence"]))
        previous = random(people - cases) < p["previous_tb_in_non_cases"]
        well = self._tests(previous, previous, "false_positive_no_history", "false_positive_history")
        previous = random(cases) < p["previous_tb_in_cases"]
        hiv = random(cases) < p["hiv_prevalence"]
        resistant = random(cases) < np.where(previous, p["resistance_in_previous_cases"], p["resistance_in_new_cases"])
        ill = self._tests(previous, hiv, "sensitivity_hiv_negative", "sensitivity_hiv_positive")
        sensitivity = np.where(ill["xpert"], p["resistance_sensitivity"], p["resistance_sensitivity_ultra_only"])
        called = random(cases) < np.where(resistant, sensitivity, 1 - p["resistance_specificity"])
        other_death = self._other_death(hiv)
        fates = {line: self._fates(line, hiv, resistant, other_death) for line in ("first_line", "second_line")}
        fatal = random(cases) < np.where(resistant, p["case_fatality_resistant"], p["case_fatality_susceptible"])
        empiric = random(cases) < p["empiric_treatment"]
        needless = random(people - cases) < p["empiric_treatment"]
        tallies = {}
        for arm, positive in ill.items():
            treated = positive | empiric
            second = positive & called
            first = treated & ~second
            masks = {
                name: first & fates["first_line"][name] | second & fate for name, fate in fates["second_line"].items()
            }
            masks |= {
                "tb_deaths_untreated": ~treated & fatal,
                "unnecessary_treatments": well[arm] | needless,
                "false_positives": well[arm],
                "true_positives": positive,
                "tb_treated": treated,
                "resistant_cases": resistant,
                "second_line_treatments": second,
                "unnecessary_second_line": second & ~resistant,
                "susceptible_missed": ~treated & ~resistant,
                "resistant_missed": resistant & ~second,
            }
            counts = {name: int(np.count_nonzero(mask)) for name, mask in masks.items()}
            deaths = sum(count for name, count in counts.items() if name.startswith("tb_deaths"))
            tallies[arm] = {**counts, "tb_deaths": deaths, "tb_cases": cases}
        return tallies

    def _tests(self, previous: Mask, second: Mask, *names: str) -> dict[str, Mask]:
        p = self.p
        number = self.random(len(second))
        xpert = self.random(len(second)) < np.where(second, p[f"xpert_{names[1]}"], p[f"xpert_{names[0]}"])
        kind = 2 * second + xpert
        found = {"xpert": xpert}
        for arm, reading in (
            ("ultra", "trace"),
            ("ultra-no-trace", "no_trace"),
            ("ultra-repeat-trace", "repeat_trace"),
        ):
            chances = [p[f"{reading}_{name}_xpert_{result}"] for name in names for result in ("negative", "positive")]
            found[arm] = number < np.take(chances, kind)
        return {**found, "ultra-conditional-trace": np.where(previous, found["ultra-no-trace"], found["ultra"])}

    def _other_death(self, hiv: Mask) -> Chances:
        bounds = self.ages["share"].to_numpy().cumsum()[:-1]
        row = np.searchsorted(bounds, self.random(len(hiv)))
        age = self.ages["age_from"].to_numpy()[row] + 5 * self.random(len(hiv))
        male = (self.ages["sex"] == "male").to_numpy()[row]
        band = np.searchsorted(self.edges, age + 0.5, "right") - 1
        return 0.5 * self.p["background_mortality_multiplier"] * self.rates[hiv * 1, male * 1, band]

    def _fates(self, line: str, hiv: Mask, resistant: Mask, other_death: Chances) -> dict[str, Mask]:
        p = self.p
        size = len(hiv)
        first = line == "first_line"
        dies = self.random(size) < np.where(hiv, p[f"death_on_{line}_hiv_positive"], p[f"death_on_{line}_hiv_negative"])
        other = ~dies & (self.random(size) < other_death)
        cure = np.where(resistant, p["cure_first_line_resistant"], p["cure_first_line_susceptible"])
        cured = ~dies & ~other & (self.random(size) < (cure if first else p["cure_second_line"]))
        failed = ~(dies | other | cured)
        acquired = failed & ~resistant & (first and self.random(size) < p["resistance_acquisition"])
        fatality = np.where(resistant | acquired, p["case_fatality_resistant"], p["case_fatality_susceptible"])
        return {
            "tb_deaths_on_treatment": dies,
            "other_deaths_on_treatment": other,
            "cures": cured,
            "treatment_failures": failed,
            "resistance_acquired": acquired,
            "tb_deaths_after_failure": failed & (self.random(size) < fatality),
        }
