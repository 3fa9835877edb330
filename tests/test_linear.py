"""BuckleyJames, FusionAFT, MixtureAFT and OracleAFT."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm

import subgroupsurv as sgs
from subgroupsurv.simulate import accuracy, latent_aft

REFERENCE = Path(__file__).parent / "reference"
CASES = json.loads((REFERENCE / "buckley_james.json").read_text())
FORMULA = "Surv(time, status) ~ z1 + z2"
QUICK = {"n_resamples": 19, "random_state": 0}


@pytest.mark.parametrize("case", CASES)
def test_matches_rms(case):
    if case == "sim":
        df, formula = sgs.read_table(REFERENCE / "sim_bj.csv"), "Surv(time, status) ~ x1 + x2 + x3"
    else:
        df, event = sgs.load_dataset("pbc").dropna(), "status == 2" if case == "pbc_death" else "status > 0"
        formula = f"Surv(time, {event}) ~ I(trt == 1) + age + edema + log(bili) + albumin + log(protime)"
    fit = sgs.BuckleyJames(formula, variance="asymptotic").fit(df)
    assert fit.converged_ and fit.cycle_length_ > 1
    assert_allclose([fit.intercept_, *fit.coef_], CASES[case]["coef"], atol=1e-4)


def test_the_two_variances_agree_and_a_shift_changes_only_the_intercept():
    df = latent_aft(400, 3, censoring=0.4, random_state=0)
    bootstrap = sgs.BuckleyJames(FORMULA + " + x", random_state=0).fit(df)
    shifted = sgs.BuckleyJames(FORMULA + " + x", None, variance="asymptotic").fit(
        df.assign(time=np.log(df.time) - 7)
    )
    assert_allclose(shifted.se_, bootstrap.se_, rtol=0.25)
    assert_allclose(
        [*shifted.coef_, shifted.intercept_ + 7], [*bootstrap.coef_, bootstrap.intercept_], atol=1e-7
    )
    assert_allclose(shifted.predict_survival(df, -6.0), bootstrap.predict_survival(df, np.e))


def test_a_level_with_no_events_is_named():
    df = latent_aft(100, 3, random_state=0).assign(rare=lambda rows: (rows.status == 0) & (rows.z1 > -1))
    with pytest.warns(sgs.SeparationWarning, match="'rare'"):
        fit = sgs.BuckleyJames(FORMULA + " + x + rare", **QUICK).fit(df)
    assert not fit.converged_ and fit.se_.isna().tolist() == [False, False, False, True]


@pytest.mark.parametrize("model", [sgs.FusionAFT, sgs.MixtureAFT])
@pytest.mark.parametrize(("example", "case", "varying"), [(1, 3, "x"), (2, 3, "x1 + x2"), (3, 1, "x")])
def test_recovers_the_papers_subgroups(model, example, case, varying):
    df = latent_aft(100, example, case, random_state=0)
    fit = model(FORMULA, varying, **QUICK).fit(df)
    assert fit.converged_ and accuracy(df.subgroup, fit.labels_) > 0.8
    assert_allclose(fit.subgroup_coef_, df.attrs["subgroup_coef"], atol=0.4)
    assert fit.intercept_ == pytest.approx(1, abs=0.2)


def test_large_samples_are_fused_in_blocks():
    df = latent_aft(1000, case=3, random_state=0)
    fit = sgs.FusionAFT(FORMULA, "x", **QUICK).fit(df)
    assert fit.blocked_ and "blocks" in str(fit) and accuracy(df.subgroup, fit.labels_) > 0.85
    with pytest.raises(sgs.InputError, match="block_above"):
        sgs.FusionAFT(FORMULA, "x", block_above=10**6).fit(latent_aft(150_000, censoring=0, random_state=0))


@pytest.mark.filterwarnings("ignore::subgroupsurv.ConvergenceWarning")
@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
def test_the_papers_recipe_minimises_its_bic(penalty):
    fit = sgs.FusionAFT(FORMULA, "x", penalty, recipe="paper").fit(latent_aft(60, case=3, random_state=0))
    path = fit.path_
    assert_allclose(path.bic, path.log_rss + np.log(62) * np.log(60) / 60 * (path.n_subgroups + 2))
    assert path.chosen[path.bic.idxmin()] and path.n_subgroups.iloc[-2] == 1


def test_the_chi_squared_test_is_naive_for_found_groups():
    df = latent_aft(100, case=3, random_state=0)
    fit = sgs.FusionAFT(FORMULA, "x", **QUICK).fit(df)
    with pytest.raises(sgs.InputError, match="naive=True"):
        fit.effect_test(0)
    naive, first = fit.effect_test(0, naive=True), fit.summary().iloc[2]
    assert naive.note.startswith("naive") and naive.chi2 > (first.coef / first.se) ** 2
    assert fit.effect_test(fit.subgroup_coef_, naive=True).chi2 == 0
    assert fit.homogeneity_test(3, statistic="fusion").statistic > 0


def test_the_uncentred_loss_needs_errors_of_mean_zero():
    def error(case):
        df = latent_aft(300, 2, case, random_state=0)
        fit = sgs.FusionAFT(FORMULA, "x1 + x2", centered=False, block_above=50, **QUICK).fit(
            df.assign(z1=df.z1 + 1)
        )
        return fit.intercept_, abs(fit.coef_.z1 + 1)

    # Shifting z1 by one adds 1 to the errors' mean, which this loss can only charge to z1.
    intercept, bias = error(2)
    assert intercept == 0 and bias > 0.25


def test_membership_and_validation():
    df = latent_aft(300, case=2, random_state=0).query("subgroup != 1")
    df["marker"] = np.random.default_rng(0).normal(2 * df.subgroup)
    model = sgs.MixtureAFT(FORMULA, "x", membership="marker")
    assert accuracy(df.subgroup, model.fit(df).predict_subgroup(df[["marker"]])) > 0.93
    held_out = sgs.validate(model, df, 5, random_state=0).summary().held_out
    assert_allclose(np.log(held_out), [-2, 2], atol=0.4)


def test_discover_with_the_linear_models():
    report = sgs.discover(latent_aft(100, random_state=0), FORMULA, "x", model="aft", progress=False, **QUICK)
    assert (
        report.subgroups_found
        and isinstance(report.fusion, sgs.FusionAFT)
        and "time ratio" in report.to_html()
    )


def test_the_bootstrap_refits_with_the_models_tail():
    df = latent_aft(60, 3, censoring=0.4, errors="t3", random_state=0).sort_values("time")  # the gate's order
    df.loc[(np.log(df.time) + df.z1 - df.z2 - 2 * df.x).nlargest(2).index, "status"] = (
        0  # the largest residuals
    )
    errors = {}
    for tail in ("carried", "observed"):
        model = sgs.BuckleyJames(FORMULA + " + x", tail=tail, variance="asymptotic")
        samples = [df.iloc[rng.integers(60, size=60)] for rng in np.random.default_rng(0).spawn(12)]
        by_hand = np.std([model.fit(sample).coef_ for sample in samples], axis=0, ddof=1)
        errors[tail] = model.set_params(variance="bootstrap", n_resamples=12, random_state=0).fit(df).se_
        assert_allclose(errors[tail], by_hand, rtol=0.002)
    assert not np.allclose(errors["carried"], errors["observed"], rtol=0.005)


def skewed_trial(errors, slopes, share=0.5):
    rng, n = np.random.default_rng(0), len(errors)
    x, z1, z2 = np.arange(n) % 2, *rng.normal(size=(2, n))
    y = z1 + x * np.where(rng.random(n) < share, *slopes) + errors
    return pd.DataFrame({"time": np.exp(np.minimum(y, 3)), "status": y < 3, "z1": z1, "z2": z2, "x": x})


@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
def test_skewed_errors_are_not_subgroups(distribution):
    rng = np.random.default_rng(1)
    errors = np.log(rng.weibull(1, 500)) if distribution == "weibull" else 0.5 * rng.lognormal(size=500)
    assert sgs.MixtureAFT(FORMULA, "x").fit(skewed_trial(errors, [0.5, 0.5])).n_subgroups_ == 1


@pytest.mark.parametrize("model", [sgs.FusionAFT, sgs.MixtureAFT])
def test_a_small_subgroup_among_weibull_errors(model):
    df = skewed_trial(np.log(np.random.default_rng(1).weibull(1.5, 900)), [1.5, -1.5], share=0.1)
    fit = model(FORMULA, "x", **QUICK).fit(df)
    assert_allclose(fit.subgroup_coef_.x, [-1.5, 1.5], atol=0.3)
    assert "extreme" in str(fit) and fit.proportions_[1] == pytest.approx(0.1, abs=0.04)
    control = pd.DataFrame({"z1": [0], "z2": [0], "x": [0]})
    assert_allclose(
        fit.predict_survival(control, [0.5, 1]).iloc[0], np.exp(-(np.array([0.5, 1]) ** 1.5)), atol=0.04
    )


def by_visit(df):
    "Eight visits, half a unit of time apart."
    return df.assign(time=np.ceil(2 * df.time.clip(upper=4)) / 2, status=df.status & (df.time <= 4))


@pytest.mark.parametrize("model", [sgs.FusionAFT, sgs.MixtureAFT])
@pytest.mark.parametrize("slopes", [[-1.5, 1.5], [-1.0]])
def test_follow_up_by_visit_does_not_hide_an_effect_that_shortens_time(model, slopes):
    df = by_visit(skewed_trial(np.random.default_rng(1).normal(0, 0.7, 900), [slopes[0], slopes[-1]]))
    fit = model(FORMULA, "x", **QUICK).fit(df)
    assert_allclose(fit.subgroup_coef_.x, slopes, atol=0.25)
    assert "grouped" in str(fit)


def test_grouped_times_have_a_likelihood_without_a_unit():
    df = by_visit(skewed_trial(np.random.default_rng(1).normal(0, 0.7, 300), [-1, -1]))
    fit = sgs.MixtureAFT(FORMULA, "x", 1, errors="normal").fit(df)
    mean = fit.intercept_ + df[["z1", "z2"]] @ fit.coef_ + df.x * fit.subgroup_coef_.x[0]
    distribution = lognorm(fit.scale_, scale=np.exp(mean))
    chances = np.where(
        df.status, distribution.cdf(df.time) - distribution.cdf(df.time - 0.5), distribution.sf(df.time)
    )
    assert fit.loglik_ == pytest.approx(np.log(chances).sum())
    assert fit.set_params(ties="exact").fit(df).subgroup_coef_.x[0] > -0.75


def test_censored_times_rounded_up_to_a_long_last_bin_do_not_reach_the_test():
    rng = np.random.default_rng(2)
    df = skewed_trial(np.log(rng.weibull(1.5, 300)), [0.5, 0.5])
    limit = rng.uniform(0, 8, 300)
    seen = np.minimum(df.time, limit)
    edges = seen.quantile(np.arange(1, 9) / 8).to_numpy()
    binned = df.assign(time=edges[np.searchsorted(edges, seen)], status=df.time <= limit)
    other_end = binned.assign(status=binned.status ^ ((binned.time == edges[-1]) & (df.z2 > 0)))
    first, second = (sgs.MixtureAFT(FORMULA, "x", 1, **QUICK).fit(rows) for rows in (binned, other_end))
    assert "rounded up" in " ".join(first.notes_) and not np.allclose(first.coef_, second.coef_, atol=0.01)
    assert first.homogeneity_test(1).statistic == pytest.approx(
        second.homogeneity_test(1).statistic, abs=1e-3
    )
    assert "rounded up" not in " ".join(first.fit(by_visit(df)).notes_)


@pytest.mark.parametrize(("example", "case", "least"), [(1, 1, 0.6), (1, 3, 0.75), (3, 1, 0.99)])
def test_the_repaired_recipe_refits_the_groups_of_its_path(example, case, least):
    df = latent_aft(100, example, case, random_state=0)
    fit = sgs.FusionAFT(FORMULA, "x", recipe="repaired", **QUICK).fit(df)
    assert fit.converged_ and accuracy(df.subgroup, fit.labels_) > least
    assert_allclose(fit.subgroup_coef_, df.attrs["subgroup_coef"], atol=0.2)
    told = sgs.OracleAFT(FORMULA, "x").fit(df.assign(subgroup=fit.labels_))
    assert_allclose([fit.intercept_, *fit.summary().coef], [told.intercept_, *told.summary().coef], atol=1e-6)
    assert ("hard labels exaggerate" in " ".join(fit.notes_)) == (example == 1)


def test_the_repaired_recipe_converges_only_if_admm_did_at_its_groups():
    df = latent_aft(100, random_state=0)
    model = sgs.FusionAFT(FORMULA, "x", recipe="repaired", **QUICK)
    assert model.fit(df).converged_ and model.path_.query("chosen").converged.item()
    with pytest.warns(sgs.ConvergenceWarning, match="did not converge"):
        assert not model.set_params(tol=1e-30).fit(df).converged_


def test_the_repaired_recipe_counts_lines_whatever_the_errors():
    for rng in np.random.default_rng(0).spawn(3):
        x, slope = rng.normal(size=500), rng.choice([-1, 1], 500)
        df = pd.DataFrame({"time": np.exp(slope * x + 0.3 * rng.lognormal(size=500)), "status": 1, "x": x})
        fit = sgs.FusionAFT("Surv(time, status) ~ 1", "x", recipe="repaired", **QUICK).fit(df)
        assert_allclose(fit.subgroup_coef_.x, [-1, 1], atol=0.2)
