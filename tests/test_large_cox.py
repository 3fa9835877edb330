"""Large Cox fits, which are swept in pieces, against the same fits made whole."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import subgroupsurv as sgs
from subgroupsurv.core.data import prepare
from subgroupsurv.regression import newton
from subgroupsurv.regression.newton import head_start

N, FORMULA = 70_000, "Surv(time, status) ~ a + b + rare"
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"a": RNG.normal(size=N), "b": RNG.exponential(size=N), "rare": RNG.random(N) < 0.01}
).assign(
    time=lambda df: RNG.exponential(np.exp(0.3 * df["b"] - 0.5 * df["a"] - df["rare"])),
    status=RNG.random(N) < 0.6,
    centre=RNG.choice(4, N, p=[0.01, 0.7, 0.001, 0.289]),
    weight=RNG.uniform(0.5, 2, N),
    shift=RNG.normal(300, 0.3, N),
)
EVERY_ROLE = {"strata": "centre", "weights": "weight", "offset": "shift"}


@pytest.mark.parametrize(
    ("decimals", "settings"),
    [(12, {}), (5, EVERY_ROLE), (1, EVERY_ROLE), (1, {"ties": "breslow"})],
    ids=["no ties", "few ties", "many ties", "breslow"],
)
def test_pieces_give_the_whole_fit(decimals, settings, monkeypatch):
    df = DATA.assign(time=DATA["time"].round(decimals))
    cut, counts = newton.cut, []
    monkeypatch.setattr(newton, "cut", lambda *given: counts.append(len(found := cut(*given))) or found)
    fit = pickle.loads(pickle.dumps(sgs.Cox(FORMULA, **settings).fit(df)))
    assert min(counts) > 1
    monkeypatch.setattr(newton, "cut", lambda *_: [])
    whole = sgs.Cox(FORMULA, **settings).fit(df)
    assert_allclose([fit.coef_, fit.se_, fit.model_se_], [whole.coef_, whole.se_, whole.model_se_], rtol=1e-7)
    assert_allclose([fit.loglik_, fit.null_loglik_], [whole.loglik_, whole.null_loglik_], rtol=1e-12)
    assert_allclose(fit.predict_survival(df[:3], [0.5]), whole.predict_survival(df[:3], [0.5]), rtol=1e-8)


def test_threads_change_no_digit():
    found = []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            fit = sgs.Cox(FORMULA, strata="centre").fit(DATA)
        found.append([*fit.coef_, *fit.se_, fit.loglik_])
    assert found[0] == found[1]


def test_separation_is_seen_in_pieces():
    with pytest.warns(sgs.SeparationWarning, match="'rare'"):
        fit = sgs.Cox(FORMULA).fit(DATA.assign(rare=DATA["rare"] & ~DATA["status"]))
    assert not fit.converged_ and fit.se_.isna().tolist() == [False, False, True]


def test_threads_change_no_digit_of_a_head_start():
    rng = np.random.default_rng(1)
    df = pd.DataFrame(rng.normal(size=(200_000, 20))).add_prefix("x")  # so large that BLAS would use threads
    formula = "Surv(time, status) ~ " + " + ".join(df.columns)
    data = prepare(
        df.assign(time=rng.exponential(np.exp(df["x0"])), status=rng.random(len(df)) < 0.5), formula
    )
    found = []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            found.append(head_start(data, efron=True).tolist())
    assert found[0] == found[1]
