"""Scales, competing events, weights and studies, against R (reference/scales.R), closed forms and simulated truths."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import subgroupsurv as sgs
from subgroupsurv.__main__ import main
from subgroupsurv.report.sections import plane_section

R = json.loads((Path(__file__).parent / "reference" / "scales.json").read_text())
GBSG = sgs.load_dataset("gbsg").assign(
    w=lambda d: 1 + d.pid % 7 / 3, cause=lambda d: np.where(d.pid % 4 == 0, 2 * d.status, d.status)
)
PLAIN = "Surv(rfstime, cause == 1) ~ 1"
ADJUSTED = "Surv(rfstime, cause == 1) ~ nodes"
COMPETING = {"competing": "cause == 2"}
QUICK = {"n_resamples": 99, "random_state": 0}
each_scale = pytest.mark.parametrize("scale", ["hazard", "subdistribution", "risk", "rmst"])
pytestmark = pytest.mark.filterwarnings("ignore::subgroupsurv.SubgroupsurvWarning", "error::RuntimeWarning")


def forest(df=GBSG, formula=PLAIN, variables="meno", **design):
    return sgs.SubgroupEffects(formula, variables, "hormon", control=0, **design).fit(df)


def rule(df=GBSG, formula=PLAIN, candidates=("meno", "pgr"), **design):
    return sgs.SubgroupRule(formula, list(candidates), "hormon", control=0, **QUICK, **design).fit(df)


def report(df=GBSG, **design):
    return sgs.discover(df, PLAIN, "hormon", ["meno"], control=0, progress=False, **QUICK, **design)


def on(scale, **more):
    return {"scale": scale, "horizon": 1500} | COMPETING | more


@pytest.mark.parametrize(
    ("name", "formula", "design"),
    [
        ("weighted", ADJUSTED, {"weights": "w"}),
        ("subdistribution", ADJUSTED, on("subdistribution")),
        ("risk", PLAIN, {"scale": "risk", "horizon": 1500, "weights": "w"}),
        ("incidence", PLAIN, on("risk", weights="w")),
        ("rmst", PLAIN, {"scale": "rmst", "horizon": 1500}),
    ],
)
def test_each_level_agrees_with_r(name, formula, design):
    table = forest(formula=formula, **design).summary().loc["meno"]
    coef, se = np.transpose([level[name] for level in R])
    assert_allclose(table.coef, coef, rtol=1e-6)
    assert_allclose(table.se, se, rtol=1e-6, atol=1e-4 if name == "subdistribution" else 0)  # as for FineGray
    if (scale := design.get("scale")) in ("risk", "rmst"):
        unadjusted = table[[f"{scale}_difference{end}" for end in ("", "_lower", "_upper")]]
        assert_allclose(table[["effect", "effect_lower", "effect_upper"]], unadjusted)


def test_without_censoring_an_adjusted_difference_is_least_squares():
    rows = GBSG.assign(cause=1)
    fit = forest(rows, ADJUSTED, scale="rmst", horizon=1500, weights="w", strata="grade")
    x = np.column_stack([rows.nodes, rows.hormon, pd.get_dummies(rows.grade)]).astype(float)
    root = np.sqrt(rows.w.to_numpy())
    expected = np.linalg.lstsq(x * root[:, None], rows.rfstime.clip(upper=1500) * root)[0]
    assert_allclose(fit.coef_, expected[:2])
    assert_allclose(fit.summary().effect.iloc[0], expected[1])


@each_scale
def test_the_competing_effect_is_the_analysis_of_that_event(scale):
    swapped = forest(formula=PLAIN.replace("== 1", "== 2"), **on(scale, competing="cause == 1")).summary()
    assert_allclose(forest(**on(scale)).summary().competing_upper, swapped.effect_upper)


@each_scale
def test_neither_the_order_of_rows_nor_the_size_of_weights_matters(scale):
    design = on(scale, weights="w", study="grade", horizon=1000)
    first, second = (rule(df, **design) for df in (GBSG, GBSG.assign(w=GBSG.w * 1e4)[::-1]))
    assert first.rule_ == second.rule_ and first.test_.p_value == second.test_.p_value
    assert_allclose(first.summary(), second.summary(), rtol=1e-4)


@each_scale
def test_the_rule_and_its_forest_agree(scale):
    design = on(scale, weights="w", cluster="age")
    found = rule(formula=ADJUSTED, **design)
    table = forest(GBSG.assign(side=found.labels_), ADJUSTED, "side", **design).summary()
    assert_allclose(found.summary().naive_effect, table.effect[1:])


def pooled(seed, within, n=2400):
    "Four simulated trials. The older its patients, the less the treatment does. `within` is age's own part."
    rng = np.random.default_rng(seed)
    study, hormon = np.arange(n) % 4, rng.integers(0, 2, n)
    age = study + rng.normal(size=n)
    time = rng.exponential(2000 * np.exp(-hormon * (0.5 * study - 1.2 + within * (age - study))))
    other, end = rng.exponential(8000, n), rng.uniform(1000, 4000, n)
    first = np.minimum.reduce([time, other, end])
    cause = np.select([time == first, other == first], [1, 2], 0)
    return pd.DataFrame({"rfstime": first, "cause": cause, "hormon": hormon, "age": age, "study": study})


@each_scale
def test_only_comparisons_within_a_study_count(scale):
    def p_values(df, **role):
        design = on(scale, **role)
        return rule(df, candidates=["age"], **design).test_.p_value, forest(
            df, PLAIN, "age", **design
        ).interactions_.p_interaction.item()

    assert max(p_values(pooled(0, 0), strata="study")) <= 0.02
    assert (np.median([p_values(pooled(seed, 0), study="study") for seed in range(5)], axis=0) > 0.1).all()
    assert max(p_values(pooled(0, -0.4), study="study")) <= 0.02


@each_scale
def test_the_studies_as_a_variable_get_their_own_effects_and_no_test(scale):
    df = pooled(1, 0, 600)
    fit = forest(df, PLAIN, "study", **on(scale, study="study"))
    alone = forest(df[df.study == 2], PLAIN, "age", **on(scale)).summary().iloc[0]
    assert_allclose(fit.summary().loc[("study", 2), "effect"], alone.effect, rtol=1e-6)
    assert fit.interactions_.p_interaction.isna().all() and "shares no study" in str(fit)


@each_scale
def test_studies_that_say_little_do_not_spoil_the_rest(scale):
    df = pooled(2, 0, 800)
    df.loc[(df.study == 0) & (df.hormon == 1), "cause"] = 0
    df.loc[df.study == 1, "hormon"] = 1
    design = on(scale, study="study")
    assert forest(df, PLAIN, "age", **design).summary().se.notna().all()
    assert rule(df, candidates=["age"], **design).converged_


@each_scale
def test_visits_a_lone_arm_and_no_competing_events(scale):
    yearly = GBSG.assign(rfstime=365 * np.ceil(GBSG.rfstime / 365))
    assert rule(yearly, **on(scale, weights="w")).converged_
    cured = GBSG.assign(cause=GBSG.status.mask((GBSG.grade == 1) & (GBSG.hormon == 1), 0))
    row = forest(cured, PLAIN, "grade", **on(scale, weights="w")).summary().loc[("grade", 1)]
    assert row.effect_lower < row.effect < row.effect_upper and np.isnan(row.competing_effect) == (
        "hazard_ratio" in row
    )


def test_many_small_studies_have_a_finite_average():
    found = rule(GBSG.assign(site=GBSG.pid % 40), ADJUSTED, ["meno", "age"], study="site", strata="meno")
    assert found.converged_ and found.summary().effect.between(0.2, 2).all() and "Firth" not in str(found)


def test_a_horizon_past_a_group_is_a_marked_gap():
    short = GBSG[(GBSG.meno == 1) | (GBSG.rfstime < 1000)]
    short = short.assign(cause=short.cause.mask((short.meno == 0) & (short.rfstime > 900), 0))
    row = forest(short, **on("risk")).summary().loc[("meno", 0)]
    assert np.isnan(row.effect) and row.note == "follow-up ends before the horizon"
    with pytest.raises(sgs.InputError, match="of the study 0"):
        forest(short, PLAIN, "age", **on("risk", study="meno"))


@pytest.mark.parametrize(
    ("changes", "design", "message"),
    [
        ({"w": GBSG.w.mask(GBSG.pid == 132, -1)}, {"weights": "w"}, "not positive"),
        ({"w": GBSG.w.mask(GBSG.pid == 132)}, {"weights": "w"}, "weight is missing"),
        ({"w": GBSG.w.mask(GBSG.pid == 132, np.inf)}, {"weights": "w"}, "finite"),
        ({}, {"competing": "cause > 0"}, "both true"),
        ({}, {"scale": "odds"}, "rmst"),
        ({}, {"scale": "risk"}, "horizon="),
        ({}, {"scale": "rmst", "horizon": 9000}, "past the follow-up"),
        ({}, {"scale": "risk", "horizon": 5}, "No event comes before"),
        ({"cause": 1}, {"scale": "risk", "horizon": 9000}, "100% in both arms"),
        ({}, {"scale": "subdistribution"}, "Name the competing event"),
        ({}, {"study": "trial"}, "trial"),
        ({}, {"study": "hormon"}, "constant within"),
    ],
)
@pytest.mark.parametrize("fit", [forest, rule, report])
def test_bad_designs_are_refused(fit, changes, design, message):
    with pytest.raises(sgs.InputError, match=message):
        fit(GBSG.assign(**changes), **design)


def test_a_risk_from_several_codes_gets_a_caution():
    with pytest.warns(sgs.DataWarning, match="competing="):
        found = report(horizon=1500)
    assert "overstates the risk" in found.verdict and "overstates the risk" in str(rule())
    assert "overstates" not in report(horizon=1500, **COMPETING).verdict


def test_every_curve_and_risk_is_a_weighted_incidence():
    found = report(**on("hazard", weights="w"))
    curves = sgs.CumulativeIncidence(PLAIN.replace("~ 1", "~ hormon"), weights="w", **COMPETING).fit(GBSG)
    risks = found.absolute_effects[["risk_control", "risk_treated"]].iloc[0]
    assert_allclose(risks, curves.incidence_curves(1500).incidence)
    assert "incidence" in found.rule.plot_survival().get_ylabel()
    assert all(
        words in found.verdict
        for words in ("cause-specific", "competing event", "absolute gains", "unmeasured")
    )


def test_the_page_shows_balance_and_warns_of_poor_overlap():
    df = GBSG.assign(w=sgs.propensity_weights(GBSG, "hormon ~ age * meno"))
    found = report(df, subgroups=["meno", "age"], **on("risk", weights="w"))
    balance = found.tables()["balance"].xs("meno")
    assert_allclose(balance.weighted, 0, atol=1e-6)
    assert balance.unweighted.abs().max() > 0.1 and "overlap" not in found.verdict
    page = found.to_html()
    assert "effective size" in page and "Risk differences" in page and "Hazard ratios" not in page
    assert "poor overlap" in report(GBSG.assign(w=np.exp(GBSG.pid % 11)), weights="w").verdict


def test_validation_and_the_explorer_follow_a_difference():
    found = rule(**on("rmst"))
    held_out = sgs.validate(found, GBSG, 1, random_state=0)
    table = held_out.summary()
    assert_allclose(table.upper - table.held_out, 2.241403 * held_out.splits.se, rtol=1e-6)
    assert held_out.plot_effects().get_xscale() == found.plot_effect().get_yscale() == "linear"
    assert found.explore().to_fit().summary().equals(found.summary())


def test_the_command_takes_the_design(tmp_path, capsys):
    GBSG.to_csv(tmp_path / "trial.csv", index=False)
    flags = [
        "--treatment",
        "hormon",
        "--control",
        "0",
        "--scale",
        "rmst",
        "--horizon",
        "1000",
        "--weights",
        "w",
        "--study",
        "grade",
        "--quiet",
    ]
    words = ["--formula", PLAIN, "--competing", "cause == 2", "--output", str(tmp_path / "page.html")]
    assert main([str(tmp_path / "trial.csv"), *flags, *words]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "over the studies, the restricted mean difference" in printed and "competing event" in printed


def test_no_kaplan_meier_curve_of_a_plane_beside_competing_events():
    found = sgs.discover(
        pooled(0, 0.6, 400),
        PLAIN,
        "hormon",
        ["age"],
        progress=False,
        n_jobs=1,
        n_resamples=19,
        random_state=0,
        **COMPETING,
    )
    plots = plane_section(found, found.plane, None, found._analysis).plots
    assert found.tests["plane"].p_value <= 0.05 and not any("Curves" in plot.caption for plot in plots)
