"""Frailty models on real follow-up: late entry, heavy ties, and a few large clusters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import subgroupsurv as sgs

pytestmark = pytest.mark.filterwarnings("error::subgroupsurv.SubgroupsurvWarning")
LATE = "Surv(entry, time, status) ~ x"
DENSITIES = {
    "gamma": lambda v: stats.gamma(1 / v, scale=v),
    "lognormal": lambda v: stats.lognorm(np.sqrt(np.log1p(v)), scale=1 / np.sqrt(1 + v)),
    "inverse_gaussian": lambda v: stats.invgauss(v, scale=1 / v),
}


def cohort(n, size=3, last_entry=0.8, whole=True, seed=0):
    "A gamma frailty of variance 1 and a coefficient of 0.5. Without `whole`, members are lost one by one."
    rng = np.random.default_rng(seed)
    cluster = np.arange(n).repeat(size)
    x, noise = rng.normal(size=(2, n * size))
    time = rng.exponential(1 / (rng.gamma(1, 1, n)[cluster] * np.exp(0.5 * x)))
    end = rng.uniform(1.5, 3, n * size)
    df = pd.DataFrame({"id": cluster, "x": x, "noise": noise, "time": np.minimum(time, end)})
    df = df.assign(status=time < end, entry=rng.uniform(0, last_entry, n * size))
    alive = df["time"] > df["entry"]
    return df[alive.groupby(cluster).transform("all") if whole else alive].reset_index(drop=True)


def truncated(df, formula=LATE, **settings):
    return sgs.Frailty(formula, left_truncated=True, **settings).fit(df)


def numbers(fit):
    return np.r_[fit.coef_, fit.se_, fit.frailty_variance_, fit.frailty_variance_se_, fit.loglik_]


@pytest.mark.parametrize("distribution", DENSITIES)
def test_left_truncation_against_direct_integration(distribution):
    df = cohort(250).assign(part=lambda df: df.index % 2)
    df = df.assign(entry=np.floor(4 * df["entry"]), time=np.ceil(4 * df["time"]).clip(upper=5) - 0.5)
    with pytest.warns(sgs.DataWarning, match="tied"):
        fit = truncated(df, strata="part", distribution=distribution)
    slots = df[df["status"]].groupby(["part", "time"]).size()
    own = df[["part"]].to_numpy() == slots.index.get_level_values("part").to_numpy()
    by_exit, by_entry = (
        own & (df[[name]].to_numpy() >= slots.index.get_level_values("time").to_numpy())
        for name in ["time", "entry"]
    )
    members = pd.get_dummies(df["id"]).to_numpy(float).T
    x, status, deaths = df["x"].to_numpy(), df["status"].to_numpy(float), slots.to_numpy()
    w = np.exp(np.linspace(-40, 7, 200))

    def posterior(point, at_risk, events):
        exposure = members @ (np.exp(point[0] * x) * (at_risk @ np.exp(point[2:])))
        prior = DENSITIES[distribution](np.exp(point[1])).pdf(w) * w
        return prior * w ** (members @ events)[:, None] * np.exp(-np.outer(exposure, w))

    def loglik(point):
        ratios = posterior(point, by_exit, status).sum(1) / posterior(point, by_entry, 0 * status).sum(1)
        return deaths @ (point[2:] - np.log(deaths) + 1) + point[0] * x @ status + np.log(ratios).sum()

    best = minimize(lambda point: -loglik(point), np.r_[0.5, -0.5, np.full(len(slots), -2.0)])
    found = [fit.coef_["x"], np.log(fit.frailty_variance_), fit.loglik_]
    assert_allclose(found, [*best.x[:2], -best.fun], atol=1e-3)
    steps = 1e-3 * np.eye(len(best.x))
    moved = np.array(
        [[loglik(best.x + a + b) - loglik(best.x + a - b) for b in steps] for a in [*steps, *-steps]]
    )
    se = np.sqrt(np.diag(np.linalg.inv((moved[len(steps) :] - moved[: len(steps)]) / 4e-6)))
    assert_allclose([fit.se_["x"], fit.frailty_variance_se_ / fit.frailty_variance_], se[:2], rtol=5e-3)

    weights = posterior(best.x, by_exit, status)
    assert_allclose(fit.frailties_, weights @ w / weights.sum(1), rtol=5e-3)
    hazard = np.exp(best.x[2:4]).sum() * np.exp(
        best.x[0] * x[0]
    )  # of the first row, by the second event time
    prior = posterior(best.x, 0 * by_exit, 0 * status)[0]
    for conditional, density in [(False, prior), (True, weights[0])]:
        predicted = fit.predict_survival(df.head(1), 1.5, conditional=conditional)
        assert_allclose(predicted, np.average(np.exp(-hazard * w), weights=density), rtol=2e-3)


def test_late_entry_is_allowed_for_or_warned_of():
    df = cohort(6000)
    fit = truncated(df)
    lower, upper = fit.frailty_summary().loc["variance", ["lower", "upper"]]
    assert abs(fit.coef_["x"] - 0.5) < 2.5 * fit.se_["x"] and lower < 1 < upper
    assert "left truncation" in str(fit) and not fit.notes_ and fit.frailty_test().p_value < 1e-6
    new = pd.DataFrame({"x": [0.0]})
    assert_allclose(fit.predict_survival(new, [0.5, 1]), [[1 / 1.5, 1 / 2]], atol=0.05)
    with pytest.warns(sgs.DataWarning, match="left_truncated=True"):
        naive = sgs.Frailty(LATE).fit(df)
    assert naive.coef_["x"] < 0.5 - 3 * naive.se_["x"]


@pytest.mark.parametrize(
    "model",
    [sgs.Frailty(LATE, method="pseudo"), sgs.FusedFrailty(LATE), sgs.DivideAndCombine(sgs.Frailty(LATE), 2)],
)
def test_every_route_warns_of_late_entry(model):
    df = cohort(300)
    df.loc[df["id"].drop_duplicates().index, "entry"] = 0.0  # one member of each cluster starts on time
    with pytest.warns(sgs.DataWarning, match="enter late"):
        model.fit(df)


def test_recurrent_events_from_zero_are_not_late_entries():
    cgd = sgs.load_dataset("cgd")
    gaps = cgd.assign(tstart=np.where(cgd["tstart"] > 0, cgd["tstart"] + 0.5, 0))
    formula = "Surv(tstart, tstop, status) ~ treat"
    for df in [cgd, gaps]:
        plain = sgs.Frailty(formula).fit(df)
        assert not plain.notes_ and not sgs.Frailty(formula, cluster="center").fit(df).notes_
        assert_allclose(numbers(truncated(df, formula)), numbers(plain), rtol=1e-5)
        assert not sgs.DivideAndCombine(plain, 2, random_state=0).fit(df).notes_


def test_split_rows_and_their_order_change_nothing():
    df = cohort(400)
    cut = (df["entry"] + df["time"]) / 2
    halves = pd.concat([df.assign(time=cut, status=False), df.assign(entry=cut)], ignore_index=True)
    split = truncated(halves.sample(frac=1, random_state=0))
    assert_allclose(numbers(split), numbers(truncated(df)), rtol=1e-6)
    assert "continue a subject" in str(split.notes_)


@pytest.mark.parametrize("common_cut", [False, True])
def test_split_rows_are_recognised_in_whole_days(common_cut):
    df = cohort(600)
    df = df.assign(entry=np.floor(1000 * df["entry"]), time=np.ceil(1000 * df["time"]))
    cut = 500 + (not common_cut) * df["entry"]
    spans = (df["entry"] < cut) & (cut < df["time"])
    pieces = [df[~spans], df.assign(time=cut, status=False)[spans], df.assign(entry=cut)[spans]]
    split = truncated(pd.concat(pieces, ignore_index=True))
    assert_allclose(numbers(split), numbers(truncated(df)), rtol=1e-6)


def test_entering_late_all_together_is_warned_of():
    df = cohort(300, last_entry=0).assign(entry=0.5)
    with pytest.warns(sgs.DataWarning, match="enter late"):
        sgs.Frailty(LATE).fit(df[df["time"] > 0.5])


def test_rounded_times_that_meet_by_chance_are_entries():
    df = cohort(400)
    df = df.assign(entry=np.floor(40 * df["entry"]), time=np.ceil(40 * df["time"]))
    fit = truncated(df)
    assert "can be chance" in str(fit.notes_)
    assert_allclose(numbers(fit), numbers(truncated(df.assign(entry=df["entry"] + 0.01))), rtol=1e-6)


def test_the_bootstrap_and_the_fused_model_allow_for_truncation():
    df = cohort(3000)
    fit = truncated(df)
    refits = fit.bootstrap(20, random_state=0, n_jobs=1).resamples
    assert (abs(refits.mean() - [*fit.coef_, fit.frailty_variance_]) < 0.7 * refits.std()).all()
    fused = sgs.FusedFrailty(LATE + " + noise", left_truncated=True).fit(df)
    assert fused.converged_
    assert_allclose(sgs.AdaptiveLasso(fit).fit(df).coef_, fit.coef_, atol=0.03)
    assert_allclose([*fused.coef_, fused.loglik_], [*fit.coef_, 0, fit.loglik_], rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sgs.Frailty(LATE, left_truncated=True, method="pseudo"), "method='likelihood'"),
        (sgs.Frailty(LATE, left_truncated=True, solver="npmm"), "solver='newton'"),
        (sgs.Frailty("Surv(time, status) ~ x", left_truncated=True), "entry time"),
        (sgs.Frailty(LATE, left_truncated="yes"), "left_truncated='yes'"),
        (sgs.FusedFrailty(LATE, left_truncated=True, recipe="paper"), "recipe='default'"),
        (sgs.DivideAndCombine(sgs.Frailty(LATE, left_truncated=True), 2), "all the rows"),
    ],
)
def test_what_cannot_allow_for_truncation_is_refused(model, message):
    with pytest.raises(sgs.InputError, match=message):
        model.fit(cohort(100))


def test_what_the_truncated_likelihood_cannot_know_is_said():
    with pytest.warns(sgs.DataWarning, match="members were lost"):
        truncated(cohort(200, whole=False))
    with pytest.warns(sgs.DataWarning, match="Nobody is followed before time 50"):
        truncated(cohort(200).assign(entry=lambda df: df["entry"] + 50, time=lambda df: df["time"] + 50))


def test_a_baseline_without_a_maximum_is_a_failed_fit():
    with pytest.warns(sgs.SubgroupsurvWarning) as heard:
        fit = truncated(cohort(100, size=60, last_entry=1.5, whole=False))
    assert {type(warning.message) for warning in heard} == {sgs.DataWarning, sgs.ConvergenceWarning}
    assert not fit.converged_ and fit.se_.isna().all() and "rising with the baseline" in str(fit.notes_)


def test_heavy_ties_are_warned_of_and_the_remedy_works():
    df, formula = cohort(1000, last_entry=0), "Surv(time, status) ~ x"
    steps = df.assign(time=np.ceil(df["time"] / 0.3))
    for model in [
        sgs.DivideAndCombine(sgs.Frailty(formula), 2),
        sgs.FusedFrailty(formula),
        sgs.Frailty(formula),
    ]:
        with pytest.warns(sgs.DataWarning, match="variance too small"):
            assert model.fit(steps).frailty_variance_ < 0.75
    model.fit(steps.assign(time=steps["time"] - np.random.default_rng(0).random(len(df))))
    assert abs(model.frailty_variance_ - 1) < 3 * model.frailty_variance_se_
    assert not model.fit(df.assign(time=np.ceil(365 * df["time"]))).notes_


def test_selection_with_few_large_clusters():
    rng = np.random.default_rng(1)
    centre, x = np.arange(1500) % 5, rng.normal(size=(1500, 8))
    time = rng.exponential(1 / (rng.gamma(2, 0.5, 5)[centre] * np.exp(x[:, :4] @ [0.8, 0.8, -0.5, -0.5])))
    df = pd.DataFrame(x).add_prefix("x").assign(id=centre, time=time, status=1)
    fit = sgs.FusedFrailty("Surv(time, status) ~ " + " + ".join(df.columns[:8]), standardize=False).fit(df)
    assert fit.groups_["terms"].tolist() == [["x0", "x1"], ["x2", "x3"]]
    # Two groups and the variance; 70 ways to keep four covariates, and 7 to split them.
    assert_allclose(fit.bic_ + 2 * fit.loglik_, 3 * np.log(5))
    assert_allclose(fit.ebic_ + 2 * fit.loglik_, 3 * np.log(1500 / 3) + 2 * np.log(70 * 7))
