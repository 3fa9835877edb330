"""The table of estimators behind the contract tests. A new estimator needs one entry in `ENTRIES`."""

import warnings
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pytest

import subgroupsurv as sgs

TIMES = np.array([100.0, 400.0, 900.0])
LATENT = {"varying": "arm", "n_resamples": 19, "random_state": 0, "n_jobs": 1}
PLANE = {"plane": "marker + site", "treatment": "arm", "n_resamples": 19, "random_state": 0, "n_jobs": 1}
SPLIT = {"n_subsets": 2, "random_state": 0, "n_jobs": 1}


@dataclass(frozen=True, eq=False)
class Entry:
    model: type
    settings: dict = field(default_factory=dict)
    wraps: "Entry | None" = None
    variant: str = ""
    terms: str = "age + C(stage)"
    # What is different about it:
    start_stop: bool = False  # takes (start, stop] rows
    log_time: bool = False  # refuses a time of zero, and has no partial likelihood to separate
    selects: bool = False  # is penalised, so it may fit columns that a plain fit cannot
    random_split: bool = False  # splits by the values or labels themselves, so other ones give another split
    shows_terms: bool = True  # its summary has a row for each term of the formula
    conflicts: tuple = ()  # settings that it cannot honour together

    def __str__(self):
        return "-".join(filter(None, [self.model.__name__, self.variant]))

    @property
    def core(self):
        return self.wraps.core if self.wraps else self

    @property
    def has_formula(self):
        return self.core.model is not sgs.MultiState

    @property
    def has_terms(self):
        return self.model not in (sgs.KaplanMeier, sgs.CumulativeIncidence)

    def takes(self, setting):
        return setting in self.core.build().get_params()

    def build(self, terms=None, time="time", event="status", **settings):
        "The model. A wrapper hands `settings` on to the model inside."
        if self.wraps:
            return self.model(self.wraps.build(terms, time, event, **settings), **self.settings)
        terms, settings = terms or self.terms, self.settings | settings
        if self.has_formula:
            return self.model(f"Surv({time}, {event}) ~ {terms}", **settings)
        return self.model(specific=terms, stop=time, **settings)


COX = Entry(sgs.Cox, start_stop=True)
ENTRIES = [
    COX,
    Entry(
        sgs.Cox,
        {"cluster": "id", "strata": "site"},
        variant="robust",
        start_stop=True,
        conflicts=({"robust": False},),
    ),
    Entry(sgs.KaplanMeier, terms="C(stage)", start_stop=True),
    Entry(sgs.CumulativeIncidence, {"competing": "other_cause"}, terms="C(stage)", start_stop=True),
    Entry(sgs.FineGray, {"competing": "other_cause"}),
    Entry(sgs.FusionCox, LATENT, conflicts=({"n_resamples": 5},)),
    Entry(sgs.MixtureCox, LATENT | {"n_subgroups": 2}),
    Entry(sgs.OracleCox, {"varying": "arm"}),
    Entry(sgs.BuckleyJames, {"n_resamples": 10, "random_state": 0, "n_jobs": 1}, log_time=True),
    Entry(sgs.FusionAFT, LATENT | {"max_iter": 30}, log_time=True, conflicts=({"n_resamples": 5},)),
    Entry(sgs.MixtureAFT, LATENT | {"n_subgroups": 2}, log_time=True),
    Entry(sgs.OracleAFT, {"varying": "arm"}, log_time=True),
    Entry(sgs.ChangePlaneCox, PLANE, conflicts=({"censoring_weights": "beran"},)),
    Entry(
        sgs.SubgroupRule,
        {"candidates": "marker + site", "treatment": "arm", "n_resamples": 19, "random_state": 0},
        shows_terms=False,
    ),
    Entry(sgs.SubgroupEffects, {"variables": ["site", "marker"], "treatment": "arm"}, shows_terms=False),
    Entry(sgs.Frailty, start_stop=True, conflicts=({"method": "pseudo", "solver": "npmm"}, {"strata": "id"})),
    Entry(sgs.FusedFrailty, start_stop=True, selects=True),
    Entry(sgs.MultiState, {"transitions": [("well", "ill"), ("well", "dead")], "id": "subject"}),
    Entry(sgs.DivideAndCombine, SPLIT, wraps=COX, start_stop=True),
    Entry(sgs.AdaptiveLasso, wraps=COX, start_stop=True, selects=True),
]


def each(condition=lambda entry: True):
    "Run a test for every entry that meets `condition`."
    return pytest.mark.parametrize("entry", [entry for entry in ENTRIES if condition(entry)], ids=str)


def trial(seed=0, n=160):
    "Simulated rows with every column that some model needs, and with tied times."
    rng = np.random.default_rng(seed)
    arm, subgroup, site = rng.integers(0, 2, (3, n))
    age, stage, cluster = rng.integers(35, 85, n), rng.integers(1, 4, n), np.arange(n) // 4
    risk = 0.04 * (age - 60) + 0.4 * stage + arm * (5 * subgroup - 2.5) + rng.normal(0, 0.6, n)[cluster]
    death, end = rng.exponential(900 * np.exp(-risk)), rng.uniform(1500, 6000, n)
    columns = {"time": np.ceil(np.minimum(death, end)), "status": (death < end).astype(int), "start": 0.0}
    columns |= {"age": age.astype(float), "stage": stage, "arm": arm, "site": site, "id": cluster}
    columns |= {"subgroup": subgroup, "marker": subgroup + rng.normal(0, 0.1, n), "subject": np.arange(n)}
    columns["other_cause"] = (death >= end) & (np.arange(n) % 2 == 0)
    destination = np.where(death < end, rng.choice(["ill", "dead"], n), None)
    return pd.DataFrame(columns | {"from": "well", "to": destination})


def quietly(function, *arguments):
    "Only the package's own warnings are expected: NumPy's would tell a user nothing."
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", sgs.SubgroupsurvWarning)
        return function(*arguments)


def fit(entry, df, *arguments, **settings):
    return quietly(entry.build(*arguments, **settings).fit, df)


@cache
def reference(entry, seed=0):
    return fit(entry, trial(seed))


def predictions(model, df, times=TIMES):
    "Probabilities, with a row for each row of `df`; None if the model gives none."
    if hasattr(model, "transition_counts_") and hasattr(model, "predict_probabilities"):
        table = quietly(model.predict_probabilities, df, times)
        return table["probability"].to_numpy().reshape(len(df), len(times), -1)
    if hasattr(model, "predict_survival"):
        return quietly(model.predict_survival, df, times).to_numpy()[..., None]
    if hasattr(model, "predict_incidence"):
        return 1 - quietly(model.predict_incidence, df, times).to_numpy()[..., None]
    return None


def predicts(entry):
    return any(hasattr(entry.model, f"predict_{what}") for what in ("survival", "probabilities", "incidence"))


def results(model, rows=slice(None)):
    "Every number that a fit publishes. `rows` picks from the results that have a value for each input row."
    found = {name: value for name, value in vars(model).items() if name.endswith("_") and name[0] != "_"}
    found["summary"] = model.summary()
    if (test := found.get("test_")) is not None:
        found["test"] = test.null_statistics
    numbers = {}
    for name, value in found.items():
        if isinstance(value, pd.Series | pd.DataFrame):
            table = (
                pd.DataFrame(value).select_dtypes(["number", "bool"]).drop(columns="n_iter", errors="ignore")
            )
            table = table.iloc[rows] if len(table) == model.n_rows_ + model.n_dropped_ else table
            numbers[name] = table.to_numpy(dtype=float, na_value=np.nan)
        elif isinstance(value, int | float | np.ndarray | np.generic):
            numbers[name] = np.asarray(value, dtype=float)
    return {name: value for name, value in numbers.items() if name not in ("n_iter_", "loglik_history_")}


def assert_same(found, expected, only=None, but=(), tolerance=1e-7):
    assert found.keys() == expected.keys()
    names = [name for name in expected if name not in but and (only is None or name in only)]
    assert names
    for name in names:
        np.testing.assert_allclose(
            found[name], expected[name], rtol=tolerance, atol=tolerance / 100, err_msg=name
        )
