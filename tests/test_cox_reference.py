"""Cox and Kaplan-Meier fits against R's survival package."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import subgroupsurv as sgs

REFERENCE = Path(__file__).parent / "reference"
CASES = json.loads((REFERENCE / "cox.json").read_text())
ALL_OPTIONS = json.loads((REFERENCE / "cox_all_options.json").read_text())
LUNG = "Surv(time, status == 2) ~ age + sex"
BLADDER = {"strata": "enum", "cluster": "id"}
MODELS = {
    "bladder_wlw": ("Surv(stop, event) ~ rx + size + number", BLADDER),
    "bladder_wlw_specific": ("Surv(stop, event) ~ C(enum):(rx + size + number)", BLADDER),
    "cgd_ag": (
        "Surv(tstart, tstop, status) ~ treat + age + I(inherit == 'autosomal') + steroids",
        {"cluster": "id"},
    ),
    "colon_strata_cluster": (
        "Surv(time, status) ~ C(rx, Treatment('Obs')) + sex + age + obstruct + node4",
        {"strata": "etype", "cluster": "id"},
    ),
    "heart": ("Surv(start, stop, event) ~ age + year + surgery + transplant", {}),
    "lung": (LUNG + " + ph.ecog", {}),
    "lung_offset": (LUNG, {"offset": "0.4 * ph.ecog"}),
    "lung_weights": (LUNG + " + ph.ecog", {"weights": "w"}),
    "retinopathy_cluster": ("Surv(futime, status) ~ trt + I(type == 'adult') + risk", {"cluster": "id"}),
}


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_matches_coxph(case):
    expected = CASES[case]
    name, ties = case.rsplit("_", 1)
    df = sgs.load_dataset(name.split("_")[0])
    if name.startswith("lung"):
        df = df.dropna(subset="ph.ecog").assign(w=lambda kept: 0.5 * (1 + np.arange(len(kept)) % 4))
    formula, options = MODELS[name]
    fit = sgs.Cox(formula, ties=ties, **options).fit(df)

    assert fit.converged_ and (fit.n_rows_, fit.n_events_) == (expected["n"], expected["events"])
    close(fit.coef_, expected["coef"])
    close(fit.model_se_, expected["se"])
    close(fit.model_cov_, expected["vcov"])
    close(fit.se_, expected.get("robust_se", expected["se"]))
    close(fit.cov_, expected.get("robust_vcov", expected["vcov"]))
    close([fit.loglik_, fit.null_loglik_], [expected["loglik"], expected["loglik_null"]])
    close(fit.score_statistic_, expected["score_test"])
    close(fit.residuals()[:10], expected["martingale_first10"])
    if curve := expected.get("cumhaz"):
        found = fit.survival_curves(pd.DataFrame([curve["row"]]), curve["times"])
        close([found.cumulative_hazard, found.cumulative_hazard_se], [curve["cumhaz"], curve["se_cumhaz"]])
    if curve := expected.get("cumhaz_at_zero"):
        found = fit.baseline_hazard(curve["times"])
        close([found.cumulative_hazard, found.cumulative_hazard_se], [curve["cumhaz"], curve["se_cumhaz"]])
    if pairs := expected.get("concordance"):
        counts = [pairs["counts"][kind] for kind in ("concordant", "discordant", "tied.x")]
        close(fit.concordance(), [pairs["value"], pairs["se"], *counts])
    for test in [expected[key] for key in expected if key.startswith("zph")]:
        close(fit.proportional_hazards_test(test["transform"]).T, [test["chisq"], test["df"], test["p"]])


@pytest.fixture
def coarse_cgd():
    df = sgs.load_dataset("cgd")
    df[["tstart", "tstop"]] = 20 * np.ceil(df[["tstart", "tstop"]] / 20)
    return df[df.tstart < df.tstop].assign(w=0.5 + df.id % 3 / 2)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_every_option_at_once(coarse_cgd, ties):
    expected = ALL_OPTIONS[ties]
    formula = "Surv(tstart, tstop, status) ~ age + steroids + hos.cat"
    fit = sgs.Cox(formula, "sex", "id", "w", "height / 200", ties).fit(coarse_cgd)
    close(fit.coef_, expected["coef"])
    close(fit.cov_, expected["cov"])
    close(fit.loglik_, expected["loglik"])
    close(fit.residuals(), expected["martingale"])
    close(fit.residuals("score")[:25], expected["score"])
    close(np.sort(fit.residuals("schoenfeld").age), expected["schoenfeld_sorted"])
    close(fit.proportional_hazards_test().chi2, expected["zph"])
    close(fit.concordance()[["concordance", "se"]], expected["concordance"])
    for (_, patient), curve in zip(coarse_cgd.groupby("sex"), expected["curves"], strict=True):
        found = fit.survival_curves(patient[:1], [100, 200, 300])
        close(found[["cumulative_hazard", "cumulative_hazard_se", "lower", "upper"]].T, list(curve.values()))


def test_kaplan_meier_with_late_entry(coarse_cgd):
    curves = sgs.KaplanMeier("Surv(tstart, tstop, status) ~ treat").fit(coarse_cgd).survival_curves()
    found = curves.loc[curves.n_events > 0, ["n_at_risk", "survival", "se", "lower", "upper"]]
    close(found.T, list(ALL_OPTIONS["km"].values()))


def test_a_head_start_changes_no_result(monkeypatch):
    df = sgs.simulate.clayton_oakes(12_000, 20, follow_up=1.0, days=300, random_state=0)
    model = sgs.Cox(df.attrs["formula"], strata="outcome", cluster="id")

    def numbers(fit):
        return [*fit.coef_, *fit.se_, fit.loglik_, fit.null_loglik_, fit.score_statistic_]

    found, n_steps = numbers(model.fit(df)), model.n_iter_
    monkeypatch.setattr("subgroupsurv.regression.cox.head_start", lambda *_: None)
    assert found == pytest.approx(numbers(model.fit(df)), rel=1e-8, abs=1e-9)
    assert n_steps < model.n_iter_
