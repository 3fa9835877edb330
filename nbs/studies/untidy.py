"""Wholly simulated trials with the flaws of real ones. In none does a candidate's value change the hazard ratio.

Each function of `UNTIDY` takes a generator and gives a `Planted` trial.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike
from planted import Planted


def _patients(n: int, rng: Generator, treated_share: float = 0.5) -> pd.DataFrame:
    return pd.DataFrame({"arm": rng.binomial(1, treated_share, n), "x": rng.normal(size=n)})


def _observed(
    rows: pd.DataFrame, time: ArrayLike, end: ArrayLike, ratio: ArrayLike, terms: str = "1"
) -> Planted:
    candidates = list(rows.columns.drop("arm"))
    rows = rows.assign(time=np.minimum(time, end), status=np.less_equal(time, end))
    return Planted(rows, f"Surv(time, status) ~ {terms}", candidates, {}, np.log(ratio) + np.zeros(len(rows)))


def shapes(rng: Generator) -> Planted:
    rows = _patients(800, rng).assign(kind=rng.binomial(1, 0.5, 800))
    time = (rng.exponential(size=800) / 0.5**rows.arm) ** np.where(rows.kind, 2, 0.6)
    return _observed(rows, time, np.quantile(time, 0.85), 0.5)


def tiny_levels(rng: Generator) -> Planted:
    race = rng.choice(list("ABCDEFG"), 400, p=[0.76, 0.16, 0.04, 0.01, 0.01, 0.01, 0.01])
    rows = _patients(400, rng).assign(race=race)
    return _observed(rows, np.ceil(rng.exponential(700 / 0.74**rows.arm)), rng.uniform(300, 1500, 400), 0.74)


def untested(rng: Generator) -> Planted:
    "Half of the patients lack a prognostic marker, and the treatment helps those alone."
    rows = _patients(800, rng).assign(marker=rng.lognormal(size=800), flag=rng.binomial(1, 0.4, 800))
    lacks = rng.random(800) < 0.5
    ratio = np.where(lacks, 0.35, 1)
    time = rng.exponential(rows.marker**-0.4 / ratio**rows.arm)
    rows.loc[lacks, "marker"] = np.nan
    return _observed(rows.assign(flag=rows.flag.mask(lacks), x=rows.x.mask(lacks)), time, 1.5, ratio)


def _in_two_phases(early: ArrayLike, later: ArrayLike, rng: Generator) -> ArrayLike:
    "Times with the hazard `early` until 0.4, and `later` from then on."
    clock = rng.exponential(size=np.size(early))
    return np.where(clock < 0.4 * early, clock / early, 0.4 + (clock - 0.4 * early) / later)


def wanes_in_untested(rng: Generator) -> Planted:
    "The treatment helps only those who lack a prognostic marker, and only at first."
    rows = _patients(1000, rng).assign(flag=rng.binomial(1, 0.35, 1000))
    lacks = rng.random(1000) < 0.5
    early, later = np.exp(0.9 * rows.flag.to_numpy()) * np.array([[0.25], [1.3]]) ** (
        rows.arm.to_numpy() * lacks
    )
    time = _in_two_phases(early, later, rng)
    return _observed(rows.assign(flag=rows.flag.mask(lacks), x=rows.x.mask(lacks)), time, 1.5, 1.0)


def late_region(rng: Generator) -> Planted:
    "The treatment harms at first and helps later, and one region has only the first months of follow-up."
    rows = _patients(1000, rng).assign(late=rng.binomial(1, 0.4, 1000))
    time = _in_two_phases(1.6**rows.arm, 0.2**rows.arm, rng)
    end = np.where(rows.late, rng.uniform(0.25, 0.55, 1000), rng.uniform(2, 4, 1000))
    return _observed(rows, time, end, np.nan)


def _few_events(n: int, n_events: int, ratio: float, treated_share: float, rng: Generator) -> Planted:
    rows = _patients(n, rng, treated_share).assign(y=rng.normal(size=n), flag=rng.binomial(1, 0.3, n))
    time = rng.exponential(np.exp(-0.5 * rows.x) / ratio**rows.arm)
    return _observed(rows, time, np.sort(time)[n_events - 1], ratio, "x")


UNTIDY: dict[str, Callable[[Generator], Planted]] = {
    "hazards differ in shape": shapes,
    "four levels of 1%": tiny_levels,
    "helps only the untested": untested,
    "delayed, one region late": late_region,
    "ratio 0.1, 12 treated events": lambda rng: _few_events(300, 90, 0.1, 0.5, rng),
    "40 events, 3:1 allocation": lambda rng: _few_events(400, 40, 0.7, 0.75, rng),
    "wanes in the untested": wanes_in_untested,
}
