"""Simulated trials whose effect is known on a chosen scale, for the study of the scales and for its tests."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import subgroupsurv as sgs

SCALES = ["hazard", "subdistribution", "risk", "rmst"]
FORMULA = "Surv(time, cause == 1) ~ age + stage"
CANDIDATES = ["age", "stage", "marker", "sex", "weight"]
HORIZON = 0.8  # follow-up ends at 1
COMMON = -0.4  # a log ratio
RISK_PER_LOG_RATIO = 0.3  # on the absolute scales, an effect adds this much of itself to the risk at time 1
STUDY_AGES = np.array([-0.9, -0.3, 0.3, 0.9])
STUDY_EFFECTS = np.array([-0.6, -0.2, 0.2, 0.6])
MODIFIERS = {  # each has the standard deviation of an even split
    "none": lambda rows: 0 * rows.age,
    "yes/no": lambda rows: rows.sex - 0.5,
    "top quarter": lambda rows: ((rows.marker > np.exp(0.674)) - 0.25) / np.sqrt(0.75),
    "smooth": lambda rows: rows.weight / 2,
    "age": lambda rows: rows.age / 2,
}


class Design(NamedTuple):
    competing: bool = True
    unequal_censoring: bool = False
    confounded: bool = False
    studies: bool = False
    modifier: str = "none"
    contrast: float = -0.8


class Drawn(NamedTuple):
    rows: pd.DataFrame
    settings: dict  # for `SubgroupRule` and `SubgroupEffects`
    effect: float  # the true average, as a `coef`


def _times(scale, prognosis, effect, quantile):
    "The time of the event, by inverting its cumulative incidence. Past 1, it is not seen."
    if scale in ("hazard", "subdistribution"):  # F = 1 - (1 - t / 2) ** ratio
        return 2 * (1 - (1 - quantile) ** np.exp(-prognosis - effect))
    return quantile / (0.45 + 0.3 * expit(2 * prognosis) + RISK_PER_LOG_RATIO * effect).clip(min=1e-9)


def draw(scale, design, rng, n=500):
    study = np.arange(n) % 4
    age, weight, frailty, noise = rng.normal(size=(4, n))
    stage, sex = rng.integers(0, 2, (2, n))
    age += design.studies * STUDY_AGES[study]
    rows = pd.DataFrame({"age": age, "stage": stage, "marker": rng.lognormal(size=n), "sex": sex})
    rows = rows.assign(weight=weight, frailty=frailty, study=study)
    arm = rng.random(n) < expit(design.confounded * (0.7 * frailty + 0.5 * age))
    effect = COMMON + design.studies * STUDY_EFFECTS[study]
    effect = effect + design.contrast * MODIFIERS[design.modifier](rows).to_numpy()
    # Frail patients fail early. Their quantile is uniform all the same, so the weighted effect is the planted one.
    time = _times(scale, 0.4 * age + 0.5 * (stage - 0.5), arm * effect, ndtr(0.8 * noise - 0.6 * frailty))
    if scale == "hazard":
        other = rng.exponential(2.5 * np.exp(-0.3 * age))
    else:  # it comes only to those who are spared the event, and so leaves the incidence as it was
        other = np.where(time > 1, rng.uniform(0, 2, n), np.inf)
    other = other if design.competing else np.full(n, np.inf)
    end = rng.exponential(np.where(arm, 1.2, 6)) if design.unequal_censoring else rng.uniform(0.4, 2, n)
    first = np.minimum.reduce([time, other, end.clip(max=1)])
    rows = rows.assign(arm=1 * arm, time=first, cause=np.select([time == first, other == first], [1, 2], 0))

    settings = {"control": 0, "scale": scale, "horizon": HORIZON if scale in ("risk", "rmst") else None}
    settings["competing"] = "cause == 2" if design.competing else None
    settings["study"] = "study" if design.studies else None
    if design.confounded:
        rows["w"] = sgs.propensity_weights(rows, "arm ~ frailty + age", "inverse")
        settings["weights"] = "w"
    if scale in ("hazard", "subdistribution"):
        return Drawn(rows, settings, effect[rows.cause == 1].mean())
    per_risk = HORIZON if scale == "risk" else -(HORIZON**2) / 2
    return Drawn(rows, settings, per_risk * RISK_PER_LOG_RATIO * effect.mean())
