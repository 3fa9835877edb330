"""The search adds up cells of patients. Here every rule is worked out patient by patient instead."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from contract import quietly

import subgroupsurv as sgs
from subgroupsurv.rules.conditions import has_all
from subgroupsurv.rules.detectable import splits_near
from subgroupsurv.rules.rule_sets import Scope
from subgroupsurv.rules.scan import scan_rules
from subgroupsurv.rules.scoring import flipping_units
from subgroupsurv.trial.candidates import read_candidates, read_patients
from subgroupsurv.trial.hazard_scores import hazard_scores
from subgroupsurv.trial.reading import TrialSample


def trial(n, seed=0):
    "Only patients over 60 gain. A quarter lack the marker, and a few the region."
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(
        {
            "age": rng.normal(60, 10, n).round(),
            "marker": np.where(rng.random(n) < 0.25, np.nan, rng.lognormal(2, 1, n)),
            "kras": rng.integers(0, 2, n),
            "region": rng.choice(["north", "south", "east", "west", None], n, p=[0.3, 0.3, 0.2, 0.15, 0.05]),
            "arm": rng.permutation(n) % 2,
            "study": rng.integers(3, size=n),
        }
    )
    time = rng.exponential(np.where((df.arm == 1) & (df.age > 60), 4, 1))
    return df.assign(time=np.minimum(time, 2).round(2) + 0.01, died=time < 2)


def centred_rules(found, patients, weight, study):
    "Rules by patients."
    values = found.rules.values(patients)[found.kept].astype(float)
    known = has_all(found.rules.candidates, patients)
    for code in np.unique(study):
        rows = known & (study == code)
        values[:, rows] -= np.average(values[:, rows], axis=1, weights=weight[rows], keepdims=True)
    return values * known


@pytest.mark.parametrize("n", [300, 1200])
@pytest.mark.parametrize("design", ["plain", "clusters", "studies", "pairs"])
def test_the_scan_equals_the_sums_over_patients(design, n):
    df = trial(n)
    sample = TrialSample(
        df.time.to_numpy(), df.died.to_numpy(), df.arm.to_numpy(float), np.empty((n, 0)), np.zeros(n, int)
    )
    changes = {
        "plain": {},
        "clusters": {"cluster": np.arange(n) // 3},
        "studies": {"study": df.study.to_numpy(), "strata": df.study.to_numpy()},
        "pairs": {"strata": np.arange(n) // 2},
    }
    sample = replace(sample, **changes[design])
    candidates = read_candidates(["age", "marker", "kras", "region"], df)
    patients, scores = read_patients(candidates, df), hazard_scores(sample)
    scan = scan_rules(sample, scores, Scope(candidates, patients, 0.1, 20), 5)

    g = np.vstack([centred_rules(found, patients, scores.information, sample.studies) for found in scan.sets])
    units = flipping_units(sample)
    parts = g * scores.score @ np.eye(units.max() + 1)[units]
    spread = np.linalg.norm(parts, axis=1)
    parts /= spread[:, None]
    signs = np.random.default_rng(1).choice(np.float32([-1, 1]), (5, parts.shape[1]))
    chosen = np.array([0, len(g) // 2, len(g) - 1])

    assert len({found.family for found in scan.sets}) == 5
    np.testing.assert_allclose(scan.information, g**2 @ scores.information)
    np.testing.assert_allclose(scan.spread, spread)
    np.testing.assert_allclose(scan.flipped(signs), signs @ parts.T, atol=1e-4)
    np.testing.assert_allclose(scan.correlations(chosen), parts[chosen] @ parts.T, atol=1e-5)


@pytest.mark.parametrize("n", [600, 1500])
@pytest.mark.parametrize("names", [["age", "young", "kras"], ["young", "age", "kras"]])
def test_of_two_candidates_that_make_one_split_the_first_is_reported(names, n):
    for seed in range(4):
        df = trial(n, seed).assign(young=lambda rows: (rows.age <= 60).astype(int))
        model = sgs.SubgroupRule("Surv(time, died) ~ age", names, "arm", n_resamples=19, random_state=0)
        fit = quietly(model.fit, df)
        assert fit.rule_.startswith(names[0]) and fit.stability_ > 0.7
        assert len(set(fit.labels_ == df.young)) == 1


def test_a_study_on_one_side_of_a_rule_does_not_count_in_its_share():
    for seed in range(12):
        df = trial(900, seed)
        df.loc[df.study == 0, "kras"] = 1
        model = sgs.SubgroupRule("Surv(time, died) ~ age", ["kras"], "arm", study="study", n_resamples=19)
        (share,) = splits_near(quietly(model.fit, df)._search.scan, 0.5)[1]
        assert share == pytest.approx(df.kras[df.study > 0].value_counts(normalize=True).min())


def test_a_trial_that_is_fitted_in_pieces_has_the_ratios_of_cox():
    df = trial(70_000).assign(elderly=lambda rows: rows.age > 60)
    table = (
        sgs.SubgroupEffects("Surv(time, died) ~ kras", ["elderly"], "arm", strata="study").fit(df).summary()
    )
    alone = [
        sgs.Cox("Surv(time, died) ~ kras + arm", strata="study").fit(rows)
        for _, rows in df.groupby("elderly")
    ]
    np.testing.assert_allclose(table.coef.iloc[1:], [fit.coef_["arm"] for fit in alone], atol=1e-8)
    np.testing.assert_allclose(table.se.iloc[1:], [fit.se_["arm"] for fit in alone], rtol=1e-6)
