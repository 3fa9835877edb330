"""The search, the forest plot and the verdict agree with each other, in untidy simulated trials."""

import numpy as np
import pandas as pd
import pytest
from contract import quietly

import subgroupsurv as sgs

PLAIN = "Surv(t, e) ~ 1"
QUICK = {"n_resamples": 199, "random_state": 0}


def trial(rng, n, ratio=1.0, delayed=False, late=False, shape=1.0, share=0.4, end=2.0):
    "The hazard ratio with the marker is `ratio` times that without, at every time. `late` cuts its follow-up short."
    df = pd.DataFrame(
        {"arm": rng.binomial(1, 0.5, n), "marker": 1.0 * (rng.random(n) < share), "x": rng.normal(size=n)}
    )
    early, later = (
        np.array([[1.6], [0.2]] if delayed else [[0.6], [0.6]]) * ratio ** df.marker.to_numpy()
    ) ** df.arm.to_numpy()
    clock = rng.exponential(size=n)
    time = np.where(clock < 0.4 * early, clock / early, 0.4 + (clock - 0.4 * early) / later)
    time = time ** np.where(df.marker, shape, 1)
    ends = np.where(late & (df.marker == 1), rng.uniform(0.25, 0.55, n), end)
    return df.assign(t=np.minimum(time, ends), e=time <= ends)


def rule(df, candidates=("marker", "x"), formula=PLAIN):
    return quietly(sgs.SubgroupRule(formula, candidates, "arm", **QUICK).fit, df)


def forest(df, variable="marker", formula=PLAIN, **settings):
    return quietly(sgs.SubgroupEffects(formula, [variable], "arm", **settings).fit, df)


def report(df, candidates, formula=PLAIN, **settings):
    return quietly(lambda: sgs.discover(df, formula, "arm", candidates, progress=False, **QUICK, **settings))


def test_the_contrast_the_forest_and_the_predictions_point_the_true_way():
    n_strong = 0
    for seed in range(24):
        rng = np.random.default_rng(seed)
        ratio = rng.choice([0.01, 0.5, 0.6, 1.7])
        delayed, late, has_gaps = rng.random(3) < 0.6
        df = trial(rng, 2000, ratio, delayed, late, share=rng.uniform(0.2, 0.45))
        df.loc[has_gaps & (rng.random(2000) < 0.3), "marker"] = np.nan
        fit = rule(df, formula=(formula := rng.choice([PLAIN, "Surv(t, e) ~ x"]).item()))
        if fit.test_.p_value > 0.01 or "x" in fit.rule_:
            continue
        n_strong += 1
        df["side"] = fit.labels_.where(df.marker.notna())
        rows = forest(df, "side", formula).summary().loc["side"]
        np.testing.assert_allclose(rows.hazard_ratio, fit.summary().naive_ratio, rtol=1e-5)
        predicted = fit.predict_effect(df).groupby(df.side).mean()
        truth = np.log(ratio) * np.diff(df.marker.groupby(df.side).mean())[0]
        found = [np.log(fit.contrast_["ratio"]), np.log(rows.contrast.iloc[0]), predicted[1] - predicted[0]]
        assert (np.sign(found) == np.sign(truth)).all(), seed
    assert n_strong >= 12


def test_a_region_that_enrolled_late_is_compared_in_the_same_months():
    df = trial(np.random.default_rng(1), 6000, 0.7, delayed=True, late=True)
    found = report(df, ["marker"])
    assert found.rule.contrast_["ratio_lower"] < 0.7 < found.rule.contrast_["ratio_upper"] < 1
    assert "within periods" in found.verdict and "within periods" in str(found.effects)
    assert forest(df, baseline="shared").interactions_.contrast.iloc[0] > 1


def test_a_poor_prognosis_is_no_interaction_when_the_effect_starts_late():
    rng = np.random.default_rng(0)
    contrasts = []
    for _ in range(30):
        arm, marker = rng.integers(0, 2, (2, 800))
        untreated = rng.exponential(np.exp(-0.6 * marker))
        time = untreated + 2 * arm * np.maximum(untreated - 0.4, 0)
        df = pd.DataFrame({"arm": arm, "marker": marker, "t": np.minimum(time, 2), "e": time <= 2})
        contrasts.append(
            [forest(df, baseline=how).interactions_.contrast.iloc[0] for how in ("separate", "shared")]
        )
    timed, plain = np.log(contrasts).mean(axis=0)
    assert plain - timed > 0.1 and abs(timed) < 0.09  # three standard errors


def test_a_delay_in_the_untested_does_not_move_the_others_ratios():
    rng = np.random.default_rng(0)
    tested, untested = trial(rng, 2000, late=True), trial(rng, 2000, delayed=True).assign(marker=np.nan)
    df = pd.concat([tested, untested], ignore_index=True)
    alone = forest(tested).summary().hazard_ratio["marker"]
    np.testing.assert_allclose(forest(df).summary().hazard_ratio["marker"].iloc[:2], alone, rtol=1e-5)
    np.testing.assert_allclose(
        sorted(rule(df, ["marker"]).summary().naive_ratio[:2]), sorted(alone), rtol=1e-5
    )


def test_hazards_of_different_shapes_are_no_interaction():
    df = trial(np.random.default_rng(0), 20_000, shape=3.0, end=4.0)
    separate, shared = (forest(df, baseline=how).interactions_.iloc[0] for how in ("separate", "shared"))
    assert separate.p_interaction > 0.05 and shared.p_interaction < 0.001


def test_tiny_levels_stay_out_of_the_test():
    df = trial(np.random.default_rng(0), 400)
    df["race"] = np.where(df.index < 16, df.index // 4, 8 + df.marker)
    everyone, large = forest(df, "C(race)"), forest(df[16:], "C(race)")
    assert everyone.interactions_.p_interaction.iloc[0] == pytest.approx(
        large.interactions_.p_interaction.iloc[0]
    )
    assert "stays out of the interaction's test" in str(everyone)


def test_the_untested_have_a_row_of_their_own():
    rng = np.random.default_rng(0)
    df = trial(rng, 4000, ratio=2.5).assign(marker=lambda rows: rows.marker.mask(rng.random(4000) < 0.5))
    found = report(df, ["marker"], horizon=1)
    table = found.rule.summary()
    assert list(table.index) == [0, 1, "missing"] and table.n_rows["missing"] == df.marker.isna().sum()
    np.testing.assert_allclose(table.naive_ratio, found.effects.summary().hazard_ratio["marker"])
    assert (df.eval(found.rule.rule_) == found.rule.labels_).all() and "neither side" in found.verdict
    np.testing.assert_allclose(
        found.absolute_effects.rmst_difference, found.effects.summary().rmst_difference
    )
    assert len(found.tables()["rule"]) == 3


def test_an_effect_in_the_untested_alone_is_no_rule():
    rng = np.random.default_rng(0)
    df = trial(rng, 6000, ratio=0.2)
    df[["x", "y"]] = np.where(df[["marker"]] == 1, np.nan, rng.lognormal(size=(6000, 2)))
    assert rule(df, ["x", "y"]).test_.p_value > 0.05


def test_no_treated_event_in_a_subgroup_by_chance_is_no_finding():
    row = np.arange(400)
    df = pd.DataFrame({"arm": row % 2, "marker": row < 100, "t": 1 + row % 100})
    df["e"] = (df.arm == 0) & (df.t < 60) | np.isin(row, [105, 125, 215, 245, 335, 355])
    assert (
        rule(df, ["marker"]).test_.p_value > 0.05
    )  # all six fall outside it with the chance 0.75 ** 6 = 0.18


def test_a_few_events_in_unequal_arms_always_give_ratios():
    for seed in range(10):
        df = trial(np.random.default_rng(seed), 600, end=0.13).query("arm == 1 or index < 200")
        assert np.isfinite(rule(df, formula="Surv(t, e) ~ x").summary()).all(axis=None)


def test_advice_is_right_when_it_is_followed():
    df = trial(np.random.default_rng(0), 500, delayed=True).assign(
        week20=lambda rows: rows.x + rows.arm, one=1
    )
    first, adjusted = (report(df, ["week20"], formula) for formula in (PLAIN, "Surv(t, e) ~ week20"))
    assert "after the treatment began" in first.verdict and "horizon=" in first.verdict
    assert "add it to the formula" not in adjusted.verdict and "formula adjusts for" in adjusted.verdict
    assert "horizon=" not in report(df, ["x"], horizon=1).verdict
    with pytest.raises(sgs.InputError, match="vary more.$"):
        report(df, ["one"])
    with pytest.raises(sgs.InputError, match="min_share"):
        rule(df, ["one"])


def test_an_arm_with_no_events_gets_bounds_and_no_idle_advice():
    table = forest(trial(np.random.default_rng(0), 300).assign(e=lambda rows: rows.e & (rows.arm == 0)))
    assert (table.summary().ratio_upper < 0.2).all() and "Merge" not in str(table)


def test_control_arms_can_be_pooled():
    df = trial(np.random.default_rng(0), 400, ratio=0.4)
    named = df.assign(arm=np.where(df.arm, "Drug", np.where(df.index % 2, "Placebo", "Usual care")))
    pooled, plain = report(named, ["marker"], control=["Placebo", "Usual care"]), report(df, ["marker"])
    np.testing.assert_allclose(pooled.rule.summary(), plain.rule.summary())
    np.testing.assert_allclose(pooled.homogeneous.coef_, plain.homogeneous.coef_)
    assert "Drug against Placebo or Usual care" in pooled.verdict
    with pytest.raises(sgs.InputError, match="share none"):
        report(named, ["marker"], control=["Placebo", "Drug"], treated="Drug")
