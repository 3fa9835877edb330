"""Frailty fits against R's survival, frailtyEM, frailtyMMpen and frailtySurv.

sim_frailty.csv is simulated: 200 pairs, a gamma frailty of variance one, and coefficients 0.7 and -0.5.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import subgroupsurv as sgs

REFERENCE = Path(__file__).parent / "reference"
CASES = json.loads((REFERENCE / "frailty.json").read_text())
PSEUDO = CASES.pop("gamma_sim_frailtySurv")
SIMULATED = pd.read_csv(REFERENCE / "sim_frailty.csv")
FORMULAS = {
    "cgd": "Surv(tstart, tstop, status) ~ I(treat == 'rIFN-g') + I(sex == 'female')",
    "kidney": "Surv(time, status) ~ age + I(sex == 2)",
    "rats": "Surv(time, status) ~ rx + I(sex == 'm')",
    "retinopathy": "Surv(futime, status) ~ trt + I(type == 'adult')",
    "sim": "Surv(time, status) ~ x1 + x2",
}


def fit_case(case, **options):
    distribution, name = case.split("_")[:2]
    df = SIMULATED if name == "sim" else sgs.load_dataset(name)
    if name == "retinopathy":
        df["member"] = (df["eye"] == "right") == (df["trt"] == 1)
    cluster, strata = "litter" if name == "rats" else "id", "member" if "strata" in case else None
    return sgs.Frailty(
        FORMULAS[name], cluster, strata, distribution.replace("invgauss", "inverse_gaussian"), **options
    ).fit(df)


@pytest.mark.parametrize("case", CASES)
def test_matches_r(case):
    expected, fit = CASES[case], fit_case(case)
    assert fit.converged_
    assert_allclose(fit.coef_, expected["coef"], atol=1e-4)
    if "lognormal" in case:
        assert_allclose(fit.frailty_parameter_, expected["theta"], atol=1e-4)
        assert_allclose(fit.loglik_ - fit.n_events_, expected["loglik_full"], atol=1e-3)
        return
    assert_allclose(fit.frailty_variance_, expected["frailty_variance"], atol=1e-3)
    assert_allclose(fit.loglik_, expected["loglik"], atol=1e-5)
    if "frailtyEM" in case:
        assert_allclose(
            fit.frailty_test().statistic, 2 * (expected["loglik"] - expected["loglik_no_frailty"]), atol=1e-5
        )
        clusters = [int(label) for label in expected["posterior_frailty_ids"]]
        assert_allclose(fit.frailties_[clusters], expected["posterior_frailty_first10"], atol=1e-3)
    if "se_adjusted" in expected:
        assert_allclose(fit.se_, expected["se_adjusted"], rtol=0.02)
        assert_allclose(
            fit.frailty_variance_se_ / fit.frailty_variance_, expected["se_log_frailty_variance"], rtol=0.02
        )


@pytest.mark.parametrize(
    "case", ["gamma_cgd", "gamma_kidney", "invgauss_retinopathy_strata", "lognormal_sim_strata"]
)
def test_mm_rises_to_the_same_maximum(case):
    slow, fast = fit_case(case, solver="npmm"), fit_case(case)
    assert slow.converged_ and (np.diff(slow.loglik_history_) > -1e-9).all()
    assert_allclose([*slow.coef_, slow.frailty_variance_], [*fast.coef_, fast.frailty_variance_], atol=1e-4)
    assert_allclose(slow.se_, fast.se_, rtol=1e-4)


def test_lognormal_likelihood_by_direct_quadrature():
    fit, df = fit_case("lognormal_sim"), SIMULATED
    hazard = fit.baseline_hazard()["cumulative_hazard"]
    exposure = np.exp(fit.predict(df)) * fit.baseline_hazard(df["time"])["cumulative_hazard"]
    sums = df.assign(exposure=exposure).groupby("id")[["status", "exposure"]].sum()
    u, step = np.linspace(-15, 15, 3001, retstep=True)
    density = norm.pdf(u, -fit.frailty_parameter_ / 2, np.sqrt(fit.frailty_parameter_))
    integrals = np.exp(np.outer(sums["status"], u) - np.outer(sums["exposure"], np.exp(u))) @ density * step
    loglik = (
        np.log(np.diff(hazard, prepend=0)).sum() + fit.predict(df) @ df["status"] + np.log(integrals).sum()
    )
    assert_allclose(fit.loglik_ - fit.n_events_, loglik, rtol=1e-11)


def test_pseudo_likelihood_matches_frailtysurv():
    fit = fit_case("gamma_sim", method="pseudo")
    assert_allclose(
        [*fit.coef_, fit.frailty_variance_], [*PSEUDO["coef"], PSEUDO["frailty_variance"]], atol=1e-6
    )
    baseline = PSEUDO["cumhaz_at_zero"]
    assert_allclose(
        fit.baseline_hazard(baseline["times"])["cumulative_hazard"], baseline["cumhaz"], rtol=1e-6
    )
