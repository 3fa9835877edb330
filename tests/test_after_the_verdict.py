"""What a search rules out, what a patient gains, and whether a second trial agrees. All trials are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import subgroupsurv as sgs

FORMULA = "Surv(time, cause == 1) ~ age"
DESIGNS = {
    "hazard": {},
    "cause-specific": {"competing": "cause == 2"},
    "subdistribution": {"competing": "cause == 2", "scale": "subdistribution"},
    "risk": {"competing": "cause == 2", "scale": "risk", "horizon": 1},
    "rmst": {"scale": "rmst", "horizon": 1},
    "weights": {"weights": "w"},
    "studies": {"study": "trial"},
}
each_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


def trial(seed, ratio=0.25, n=1200):
    "The hazard ratio is `ratio` where the marker is positive, and 1 elsewhere. The competing hazard is 0.5."
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"age": rng.normal(size=n), "noise": rng.normal(size=n), "w": rng.uniform(0.5, 2, n)})
    df["marker"], df["arm"] = rng.choice(["neg", "pos"], n), rng.choice(["Drug", "Placebo"], n)
    df["trial"] = rng.choice(list("ABC"), n)
    df["on_control"] = np.exp(0.6 * df.age)
    df["on_drug"] = df.on_control * np.where(df.marker == "pos", ratio, 1)
    rate = df.on_drug.where(df.arm == "Drug", df.on_control)
    times = np.array([rng.uniform(0.8, 2, n), rng.exponential(1 / rate), rng.exponential(2, n)])
    return df.assign(time=times.min(axis=0), cause=times.argmin(axis=0))


def search(df, candidates=("marker", "noise"), formula=FORMULA, **design):
    settings = {"control": "Placebo", "n_resamples": 999, "random_state": 0} | design
    return sgs.SubgroupRule(formula, list(candidates), "arm", **settings).fit(df)


@pytest.fixture(scope="module")
def fit():
    return search(trial(0))


@each_design
def test_one_marker_is_detectable_at_the_textbook_multiple_of_its_error(design):
    lone = search(trial(1, ratio=1), ["marker"], **design)
    is_ratio = design.get("scale") not in ("risk", "rmst")
    link = np.log if is_ratio else np.asarray
    se = np.diff(link(lone.contrast_[["effect_lower", "effect_upper"]]))[0] / (2 * ndtri(0.975))
    assert link(lone.detectable()) == pytest.approx((ndtri(0.975) + ndtri(0.8)) * se, rel=0.1)


def test_a_harder_question_needs_a_larger_contrast(fit):
    harder = [fit.detectable(share=0.2), fit.detectable(power=0.95), fit.detectable(alpha=1e-4)]
    assert 1 < fit.detectable(power=0.5) < fit.detectable() < min(harder)
    for bad in ({"share": 50}, {"power": 0.01}, {"alpha": 0}):
        with pytest.raises(sgs.InputError, match=next(iter(bad))):
            fit.detectable(**bad)


@each_design
def test_a_negative_verdict_says_what_could_be_missed(design):
    settings = {"control": "Placebo", "random_state": 0, "progress": False, "alpha": 0.01} | design
    report = sgs.discover(trial(2, ratio=1, n=500), FORMULA, "arm", ["marker", "noise"], **settings)
    contrast = report.rule.detectable(alpha=0.01)
    (stated,) = re.findall(r"80% chance .* differed by (?:a factor of )?(\d[\d.]*)", report.verdict)
    assert float(stated) == pytest.approx(contrast * (100 if design.get("scale") == "risk" else 1), rel=0.05)
    assert not report.subgroups_found and "barely" not in report.verdict


def test_a_real_modifier_is_stable_and_noise_is_not(fit):
    noise = search(trial(3, ratio=1), ["marker", "noise", "age", "w"])
    assert fit.stability_ > 0.9 and noise.stability_ < 0.5


@each_design
def test_benefit_follows_the_truth(design):
    new = trial(5, n=2000)
    other = 0.5 * ("competing" in design)
    control, drug = (
        rate / (rate + other) * (1 - np.exp(-rate - other)) for rate in (new.on_control, new.on_drug)
    )
    fit = search(trial(4, n=4000), **design)
    predicted = fit.predict_benefit(new.drop(columns=["time", "cause", "arm", "w"]), horizon=1)
    assert np.polyfit(predicted, control - drug, 1)[0] == pytest.approx(1, abs=0.2)
    assert predicted.mean() == pytest.approx((control - drug).mean(), abs=0.03)


def test_benefit_needs_a_horizon_within_follow_up(fit):
    new = trial(5, n=3).assign(age=[0, np.nan, 1], marker=[None, "pos", "pos"]).set_axis([7, 7, 2])
    with pytest.warns(sgs.DataWarning):
        assert fit.predict_benefit(new, 1).isna().tolist() == [False, True, False]
    assert (fit.predict_benefit(new.iloc[2:], 1e-9) == 0).all()
    for horizon in (None, 9, -1):
        with pytest.raises(sgs.InputError, match="horizon"):
            fit.predict_benefit(new, horizon)


@each_design
def test_the_text_of_a_rule_is_enough_to_confirm_it(design):
    fit, new = search(trial(0), **design), trial(6)
    second = fit.confirm(new.drop(columns="noise"))
    table = sgs.SubgroupEffects(FORMULA, [fit.rule_], "arm", control="Placebo", **design).fit(new)
    assert second.confirmed and second.p_value == pytest.approx(table.interactions_.p_interaction.iloc[0] / 2)
    np.testing.assert_allclose(second.summary().effect, table.summary().effect.iloc[1:])
    squares = second.plot_forest().collections[-1].get_offsets()[:, 0]
    in_points = 100 if design.get("scale") == "risk" else 1
    assert np.isclose(squares[:, None], in_points * second.summary().effect.to_numpy()).any(axis=0).all()


def test_the_direction_is_frozen(fit):
    second = fit.confirm(trial(6, ratio=3))
    assert second.p_value > 0.999 and not second.confirmed and "do not act" in second.verdict


def test_a_second_trial_must_match_the_first(fit):
    new = trial(6)
    for bad, cause in [
        (new.drop(columns="marker"), "marker"),
        (new.replace({"Drug": "drug"}), "'drug'"),
        (new[new.arm == "Drug"], "Placebo"),
        (new[new.marker == "pos"], "0 events in the 0 rows"),
    ]:
        with pytest.raises(sgs.InputError, match=cause):
            fit.confirm(bad)
    with pytest.warns(sgs.DataWarning, match="never had"):
        fit.confirm(new.assign(marker=new.marker.mask(new.index < 9, "Pos")))


def test_a_second_trial_with_other_numeric_codes_gets_a_warning():
    first, new = (trial(seed).assign(marker=lambda df: 1 * (df.marker == "pos")) for seed in (0, 6))
    fit = search(first)
    assert fit.confirm(new.assign(marker=new.marker.mask(new.index < 9))).confirmed
    with pytest.warns(sgs.DataWarning, match="never had"):
        fit.confirm(new.assign(marker=new.marker + (1 if fit.rule_.endswith("1") else -1)))


def test_benefit_warns_of_an_unnamed_competing_event(fit):
    with pytest.warns(sgs.DataWarning, match="competing event"):
        fit.predict_benefit(trial(1), horizon=1)


def test_the_percentages_of_a_verdict_add_up():
    colon = sgs.load_dataset("colon").query("etype == 2 and rx != 'Lev'")
    for horizon in (1095, 1825):
        settings = {"control": "Obs", "horizon": horizon, "n_resamples": 99, "random_state": 0}
        verdict = sgs.discover(colon, "Surv(time, status) ~ 1", "rx", ["sex"], **settings).verdict
        found = re.search(r"([\d.]+)% \(Lev.*? ([\d.]+)% \(Obs.*?points is ([\d.]+)", verdict)
        treated, control, gap = map(float, found.groups())
        assert np.isclose(treated - control, gap) and "male (in code" in verdict


def test_the_legend_clears_incidence_curves():
    ax = search(trial(0), competing="cause == 2").plot_survival()
    ax.figure.canvas.draw()
    legend = ax.get_legend()
    assert legend.get_texts()[-1].get_text() == "rule met, Drug"
    assert not any(
        legend.get_window_extent().count_contains(ax.transData.transform(line.get_xydata()))
        for line in ax.lines
    )


def test_the_rows_that_found_a_rule_cannot_confirm_it(fit):
    for rows in (trial(0).sample(frac=1, random_state=0), pd.concat([trial(6), trial(0)[:60]])):
        with pytest.warns(sgs.DataWarning, match="found the rule"):
            assert not fit.confirm(rows).confirmed


def test_coarse_new_patients_are_not_taken_for_old_ones():
    first, second = (df.assign(time=np.ceil(100 * df.time)) for df in (trial(0), trial(6)))
    assert search(first, ["marker"]).confirm(second).confirmed


def test_each_study_shows_its_own_contrast():
    pooled = pd.concat(
        [trial(0).assign(trial="A"), trial(1, ratio=1).assign(trial="B"), trial(2)[:5].assign(trial="C")]
    )
    fit = search(pooled, study="trial")
    alone = search(trial(0)).contrast_["naive_effect"]
    assert fit.study_contrasts_.effect["A"] == pytest.approx(alone) and "in each study" in str(fit)
    assert fit.study_contrasts_.effect_lower["B"] < 1 < fit.study_contrasts_.effect_upper["B"]
    assert fit.confirm(trial(6).drop(columns="trial")).confirmed


@each_design
def test_risk_groups_follow_the_prognosis(design):
    df = trial(0)
    rows = (
        sgs.SubgroupEffects(FORMULA, [], "arm", control="Placebo", risk_groups=4, **design).fit(df).summary()
    )
    named = sgs.SubgroupEffects(FORMULA, ["quarter"], "arm", control="Placebo", **design)
    expected = named.fit(df.assign(quarter=pd.qcut(df.age, 4, labels=False))).summary()
    np.testing.assert_allclose(rows[["effect", "p_interaction"]], expected[["effect", "p_interaction"]])


@pytest.mark.parametrize(("terms", "n_groups"), [("1", 4), ("age", 1), ("age", 2.5), ("age", 99)])
def test_risk_groups_that_cannot_be_formed(terms, n_groups):
    with pytest.raises(sgs.InputError, match="risk_groups"):
        sgs.discover(
            trial(0), f"Surv(time, cause == 1) ~ {terms}", "arm", control="Placebo", risk_groups=n_groups
        )


def test_the_explorer_marks_its_cut_and_counts_eyes_as_rows():
    from subgroupsurv.rules.effect_curves import place_of_cut

    eyes = sgs.load_dataset("retinopathy")
    fit = sgs.SubgroupRule("Surv(futime, status) ~ 1", ["age"], "trt", cluster="id", random_state=0).fit(eyes)
    assert "rows that meet" in fit.explore().text and "patients" not in fit.explore().text
    problem = fit._search.problem
    assert place_of_cut(problem.candidates[0], problem.patients, 20) == pytest.approx((eyes.age <= 20).mean())
