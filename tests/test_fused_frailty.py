"""Selection and grouping by the fused frailty model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import subgroupsurv as sgs
from subgroupsurv.simulate import fused_frailty, gamma_frailty

DATA = gamma_frailty(300, random_state=0)
FORMULA = "Surv(time, status) ~ x1 + x2 + x3 + x4 + x5 + x6"
GROUPS = [1, 1, 2, 2, 0, 0]


@pytest.mark.parametrize(
    ("distribution", "sparsity", "fusion"),
    [("gamma", "mcp", "scad"), ("lognormal", "scad", "lasso"), ("inverse_gaussian", "lasso", "mcp")],
)
def test_finds_the_groups_and_refits_them(distribution, sparsity, fusion):
    fit = sgs.FusedFrailty(FORMULA, "id", None, distribution, sparsity, fusion, standardize=False).fit(DATA)
    oracle = sgs.Frailty("Surv(time, status) ~ I(x1 + x2) + I(x3 + x4)", distribution=distribution).fit(DATA)
    assert fit.converged_ and fit.summary()["group"].tolist() == GROUPS
    assert fit.groups_["terms"].tolist() == [["x1", "x2"], ["x3", "x4"]]
    assert fit.coef_["x1"] == fit.coef_["x2"] and fit.coef_["x5"] == 0
    assert_allclose(
        [*fit.groups_["coef"], fit.frailty_variance_], [*oracle.coef_, oracle.frailty_variance_], rtol=1e-5
    )
    assert_allclose(fit.bic_, -2 * oracle.loglik_ + 3 * np.log(300))
    assert_allclose(fit.predict_survival(DATA, 0.3), oracle.predict_survival(DATA, 0.3), atol=1e-5)


def test_either_penalty_alone():
    sparse, fused = (sgs.FusedFrailty(FORMULA, **{name: None}).fit(DATA) for name in ["fusion", "sparsity"])
    assert sparse.n_groups_ == 4 and (sparse.coef_[["x5", "x6"]] == 0).all()
    assert fused.summary()["group"].tolist() == [1, 1, 2, 2, 3, 3] and (fused.coef_ != 0).all()


def test_the_papers_recipe_solves_the_same_problem():
    model = sgs.FusedFrailty(FORMULA, sparsity="lasso", fusion="lasso", lambdas=[0.1, 0.3])
    fast, slow = clone(model).fit(DATA), model.set_params(recipe="paper").fit(DATA)
    assert slow.converged_
    assert_allclose(slow.coef_path_, fast.coef_path_, atol=3e-3)
    means = slow.coef_path_.loc[slow.lam_].groupby(slow.summary()["group"]).mean()
    assert_allclose(slow.groups_["standardized_coef"], means.drop(0))


def test_order_labels_and_units_change_nothing():
    fit = sgs.FusedFrailty(FORMULA).fit(DATA)
    other = clone(fit).fit(
        DATA.sample(frac=1, random_state=0).assign(
            id=-DATA["id"], time=365 * DATA["time"], x1=100 * DATA["x1"] + 7
        )
    )
    assert_allclose(other.standardized_coef_, fit.standardized_coef_, atol=1e-6)
    assert_allclose(100 * other.coef_["x1"], fit.coef_["x1"])
    assert_allclose(other.path_["ebic"], fit.path_["ebic"])
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    assert len(fit.plot_path().lines) == 7


def test_noise_gives_the_empty_model():
    fit = sgs.FusedFrailty("Surv(time, status) ~ x5 + x6 + x7 + x8").fit(
        DATA.assign(**DATA[["x5", "x6", "x7", "x8"]][::-1].reset_index(drop=True))
    )
    assert fit.converged_ and fit.n_groups_ == 0 and not fit.coef_.any() and "0 of 4" in fit._repr_html_()


def test_more_covariates_than_events():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(534, 132))).add_prefix("x")
    time = rng.exponential(np.exp(x["x3"] - x["x0"] - x["x1"] - x["x2"]) / rng.gamma(2, 0.5, 267).repeat(2))
    end = np.sort(time)[99]
    df = pd.concat(
        [x, pd.DataFrame({"id": np.arange(534) // 2, "time": np.minimum(time, end), "status": time <= end})],
        axis=1,
    )
    fit = sgs.FusedFrailty("Surv(time, status) ~ " + " + ".join(x.columns)).fit(df)
    assert fit.converged_ and fit.groups_["terms"].tolist() == [["x0", "x1", "x2"], ["x3"]]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_covariates_that_order_every_event():
    df = fused_frailty(20, random_state=1)
    fit = sgs.FusedFrailty(df.attrs["formula"], strata="outcome").fit(df)
    assert fit.converged_ and np.isinf(fit.path_["ebic"]).any()
    df = fused_frailty(30, random_state=0)
    with pytest.warns(sgs.SeparationWarning):
        assert not sgs.Frailty(df.attrs["formula"], strata="outcome").fit(df).converged_


def test_a_failed_fit_says_so():
    with pytest.warns(sgs.ConvergenceWarning, match="chosen lambda"):
        assert not sgs.FusedFrailty(FORMULA, lambdas=0.5, max_iter=1).fit(DATA).converged_


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sparsity": None, "fusion": None}, "Use Frailty"),
        ({"fusion": "ridge"}, "fusion="),
        ({"sparsity": "lasso", "fusion": None, "gamma": 3}, "no gamma"),
        ({"lambdas": [0.1, -1]}, "positive"),
        ({"criterion": "aic"}, "ebic"),
        ({"formula": "Surv(time, status) ~ 1"}, "no covariates"),
        ({"formula": FORMULA + " + outcome", "strata": "outcome"}, "constant within each stratum"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(sgs.InputError, match=message):
        sgs.FusedFrailty(FORMULA).set_params(**settings).fit(DATA)


def test_the_grouped_path_passes_through_the_fit():
    df = sgs.simulate.gamma_frailty(400, random_state=0)
    fit = sgs.FusedFrailty(df.attrs["formula"], standardize=False).fit(df)
    lines, chosen = fit.plot_path(grouped=True).lines[:10], fit.path_["chosen"].argmax()
    assert np.allclose(sorted(line.get_ydata()[chosen] for line in lines), sorted(fit.coef_))
    assert fit.coef_.nunique() == 3 < fit.coef_path_.iloc[chosen].nunique()
