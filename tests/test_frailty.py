"""Properties, edges and bad input of the shared frailty model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import subgroupsurv as sgs
from subgroupsurv.simulate import gamma_frailty, two_outcome_frailty

FORMULA = "Surv(time, status) ~ x1 + x2"
DISTRIBUTIONS = ["gamma", "lognormal", "inverse_gaussian"]
ROUTES = [{}, {"solver": "npmm"}, {"method": "pseudo"}]
DATA = gamma_frailty(60, random_state=0).iloc[4:].assign(time=lambda df: np.ceil(50 * df["time"]))


def numbers(fit):
    return np.r_[fit.coef_, fit.se_, fit.frailty_variance_, fit.frailty_variance_se_, fit.loglik_]


def disguised(df):
    return df.sample(frac=1, random_state=0).assign(
        id=lambda df: "p" + (1000 - df["id"]).astype(str),
        outcome=lambda df: -df["outcome"],
        time=lambda df: df["time"] / 7,
    )


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_order_labels_units_and_split_rows_change_nothing(distribution, route):
    fit = sgs.Frailty(FORMULA, "id", "outcome", distribution, **route).fit(DATA)
    other = clone(fit).fit(disguised(DATA))
    assert fit.converged_ and fit.frailty_variance_ > 0
    assert_allclose(numbers(other), numbers(fit), atol=1e-4)
    assert_allclose(
        other.frailties_[[f"p{1000 - i}" for i in fit.frailties_.index]], fit.frailties_, atol=1e-4
    )
    halves = pd.concat(
        [DATA.assign(start=0, time=DATA["time"] / 2, status=0), DATA.assign(start=DATA["time"] / 2)]
    )
    split = clone(fit).set_params(formula="Surv(start, time, status) ~ x1 + x2").fit(halves)
    assert_allclose(numbers(split), numbers(fit), atol=1e-4)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_a_variance_of_zero_is_the_cox_fit(distribution, route):
    # Pairing the earliest row with the latest leaves no room for a positive dependence.
    df = DATA.sort_values("time").assign(id=np.minimum(np.arange(len(DATA)), np.arange(len(DATA))[::-1]))
    fit = sgs.Frailty(FORMULA, distribution=distribution, **route).fit(df)
    cox = sgs.Cox(FORMULA, cluster="id" if "method" in route else None, ties="breslow").fit(df)
    assert fit.converged_ and fit.frailty_variance_ == 0 and fit.frailty_test().p_value == 1
    assert_allclose(np.r_[fit.coef_, fit.se_, fit.loglik_], np.r_[cox.coef_, cox.se_, cox.loglik_], rtol=1e-5)
    assert_allclose(fit.predict_survival(df, [5, 20]), cox.predict_survival(df, [5, 20]), rtol=1e-5)
    lower, upper = fit.frailty_summary().loc["variance", ["lower", "upper"]]
    assert lower == 0 < upper < 1


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_clusters_with_hundreds_of_events(distribution):
    rng = np.random.default_rng(0)
    frailty, cluster, x = rng.gamma(2, 0.5, 8), np.arange(8).repeat(500), rng.normal(size=4000)
    df = pd.DataFrame(
        {"id": cluster, "x": x, "time": rng.exponential(1 / (frailty[cluster] * np.exp(x))), "status": 1}
    )
    fit = sgs.Frailty("Surv(time, status) ~ x", distribution=distribution).fit(df)
    assert fit.converged_ and abs(fit.coef_["x"] - 1) < 3 * fit.se_["x"]
    assert_allclose(fit.frailties_ / fit.frailties_.mean(), frailty / frailty.mean(), rtol=0.15)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_curves_match_simulated_truth(distribution):
    df = two_outcome_frailty(1500, distribution=distribution, random_state=0)
    fit = sgs.Frailty(df.attrs["formula"], strata="outcome", distribution=distribution).fit(df)
    first = df[df["outcome"] == 1]
    truth = np.exp(-0.1 * first["frailty"] * np.exp(first[fit.coef_.index] @ pd.Series(df.attrs["coef"])))
    marginal, conditional = (
        fit.predict_survival(first, 0.1 / 3, conditional=given).iloc[:, 0] for given in [False, True]
    )
    assert abs(marginal.mean() - truth.mean()) < 0.03 and abs(conditional.mean() - truth.mean()) < 0.03
    assert (conditional - truth).std() < 0.9 * (marginal - truth).std()


def test_bootstrap_depends_on_the_seed_alone():
    model = sgs.Frailty(FORMULA, strata="outcome")
    one = model.fit(DATA).bootstrap(6, random_state=1, n_jobs=1)
    two = model.fit(disguised(DATA)).bootstrap(6, random_state=1, n_jobs=2)
    assert one.n_failed == 0 and (one.summary()["se"] > 0).all()
    assert_allclose(one.resamples, two.resamples, atol=1e-6)


def test_bootstrap_counts_failed_refits():
    rare = DATA["id"] == DATA.query("status == 1 and time > 15")["id"].iloc[0]
    fit = sgs.Frailty(FORMULA + " + rare").fit(DATA.assign(rare=rare))
    with pytest.warns(sgs.ConvergenceWarning, match="refits failed"):
        assert 0 < fit.bootstrap(15, random_state=0, n_jobs=1).n_failed < 15


@pytest.mark.parametrize("route", ROUTES)
def test_no_covariates_and_pickling(route):
    fit = sgs.Frailty("Surv(time, status) ~ 1", **route).fit(DATA)
    copy = pickle.loads(pickle.dumps(fit))
    assert fit.converged_ and fit.summary().empty and str(copy) == str(fit)
    assert copy.predict_survival(DATA, 9, conditional=True).equals(
        fit.predict_survival(DATA, 9, conditional=True)
    )


@pytest.mark.parametrize("route", ROUTES)
def test_failed_fits_say_so(route):
    with pytest.warns(sgs.ConvergenceWarning, match="did not converge"):
        fit = sgs.Frailty(FORMULA, max_iter=1, **route).fit(DATA)
    assert not fit.converged_ and fit.se_.isna().all() and np.isnan(fit.frailty_variance_se_)
    with pytest.raises(sgs.InputError, match="converged"):
        fit.frailty_test()
    with pytest.warns(sgs.SeparationWarning, match="'spared'"):
        fit = sgs.Frailty(FORMULA + " + spared", max_iter=50, **route).fit(
            DATA.assign(spared=1 - DATA["status"])
        )
    assert not fit.converged_ and np.isnan(fit.se_["spared"])


@pytest.mark.filterwarnings("ignore::subgroupsurv.DataWarning")  # of the ties
def test_duplicated_rows_make_the_variance_diverge():
    df = gamma_frailty(60, follow_up=100, random_state=0).query("outcome == 1")
    with pytest.warns(sgs.ConvergenceWarning, match="keeps rising"):
        fit = sgs.Frailty("Surv(time, status) ~ 1", distribution="inverse_gaussian").fit(pd.concat([df] * 3))
    assert not fit.converged_


@pytest.mark.filterwarnings("ignore::subgroupsurv.ConvergenceWarning")
def test_pseudo_likelihood_warns_of_a_distant_origin():
    with pytest.warns(sgs.DataWarning, match="'x1'"):
        sgs.Frailty(FORMULA, method="pseudo").fit(DATA.assign(x1=DATA["x1"] + 3.5))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cluster": None}, "cluster="),
        ({"cluster": "patient"}, "no column"),
        ({"cluster": "one"}, "one cluster"),
        ({"strata": "id"}, "absorbs"),
        ({"distribution": "normal"}, "lognormal"),
        ({"method": "pseudo", "solver": "npmm"}, "Remove one"),
        ({"max_iter": 0}, "max_iter"),
        ({"formula": FORMULA + " + gap"}, "collinear"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(sgs.InputError, match=message):
        sgs.Frailty(FORMULA).set_params(**settings).fit(DATA.assign(one=1, gap=lambda df: df.x1 - df.x2))


def test_a_new_cluster_has_only_a_marginal_curve():
    fit, new = sgs.Frailty(FORMULA).fit(DATA), pd.DataFrame({"id": [-1], "x1": 0.0, "x2": 0.0})
    assert fit.predict_survival(new.drop(columns="id"), 10).attrs["kind"] == "marginal"
    with pytest.raises(sgs.InputError, match="never saw the clusters -1"):
        fit.predict_survival(new, 10, conditional=True)


@pytest.mark.parametrize("route", ROUTES)
def test_the_unit_of_a_covariate_does_not_slow_the_fit(route):
    fit, other = (sgs.Frailty(FORMULA, **route).fit(DATA.assign(x1=unit * DATA["x1"])) for unit in [1, 1e4])
    assert other.converged_ and other.n_iter_ <= 3 * fit.n_iter_
    assert_allclose(other.coef_ * [1e4, 1], fit.coef_, atol=1e-4)
