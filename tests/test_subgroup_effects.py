"""`SubgroupEffects` against R's survival, and on awkward trials."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import subgroupsurv as sgs

R = json.loads((Path(__file__).parent / "reference" / "subgroup_effects.json").read_text())
GBSG, OUTCOME, Z = sgs.load_dataset("gbsg"), "Surv(rfstime, status) ~ ", 1.959963984540054


def fit(variables, df=GBSG, terms="1", **settings):
    return sgs.SubgroupEffects(OUTCOME + terms, variables, "hormon", **settings).fit(df)


@pytest.mark.parametrize(
    ("name", "settings"), [("plain", {}), ("adjusted", {"terms": "nodes + age", "strata": "meno"})]
)
def test_ratios_and_interactions_are_those_of_coxph(name, settings):
    model = fit(["grade", "age", "meno"], **settings)
    assert_allclose(model.summary()[["coef", "se"]][1:], R[name]["levels"], atol=1e-7)
    ample = slice(
        int(name == "adjusted"), None
    )  # grade 1 has too few events for a likelihood ratio with covariates
    assert_allclose(model.interactions_.p_interaction[ample], R[name]["separate"][ample], rtol=1e-5)
    shared = fit(["grade", "age", "meno"], baseline="shared", **settings).interactions_
    assert_allclose(shared[["p_interaction", "p_adjusted"]].T, [R[name]["p"], R[name]["holm"]], rtol=1e-6)


def test_absolute_effects_are_those_of_survfit():
    row = fit(["grade"], horizon=1825).summary().loc[("grade", 2)]
    for measure in ("survival", "rmst"):
        assert_allclose([row[f"{measure}_control"], row[f"{measure}_treated"]], R[measure])
        assert_allclose(
            row[f"{measure}_difference_upper"], np.diff(R[measure]) + Z * np.hypot(*R[f"{measure}_se"])
        )
    assert_allclose([row.survival_control_lower, row.survival_treated_lower], R["survival_lower"])


def test_paired_eyes_get_robust_errors():
    model = sgs.SubgroupEffects("Surv(futime, status) ~ 1", ["type"], "trt", cluster="id", horizon=48)
    table = model.fit(sgs.load_dataset("retinopathy")).summary()
    assert_allclose(table[["coef", "se"]][1:], R["eyes"], atol=1e-7)
    assert_allclose(table.p_interaction.iloc[1], R["eyes_separate_p"], rtol=1e-6)
    shared = model.set_params(baseline="shared").fit(sgs.load_dataset("retinopathy"))
    assert_allclose(shared.interactions_.p_interaction, R["eyes_p"], rtol=1e-6)
    assert_allclose((table.rmst_difference_upper - table.rmst_difference).iloc[0], Z * R["eyes_rmst_se"])


def test_a_level_without_a_ratio_says_why():
    spared = (GBSG.index < 200) & ((GBSG.hormon == 0) | (GBSG.status == 0))
    site = np.select([spared, (GBSG.index % 10 == 1) & (GBSG.hormon == 1)], ["spared", "one arm"], "rest")
    df = GBSG.assign(site=pd.Series(site).mask(GBSG.index // 50 == 6))
    model = fit(["site", "age"], df, cuts={"age": [50, 200]}, horizon=1000)
    table = model.summary()
    notes = ["no patients in the control arm", "", "no events in the treated arm", "", "", "", "no patients"]
    assert table.note[1:].tolist() == notes and table.hazard_ratio.isna().equals(
        table.note.str.startswith("no patients")
    )
    assert table.loc[("site", "spared"), "ratio_upper"] < 1 and "Firth" in str(model)
    assert table.loc[("site", "spared"), "shrunk_upper"] < 1
    assert table.loc[("site", "missing"), "n_rows"] == 50 and table.loc["site", "n_rows"].sum() == 686
    assert model.converged_ and model.interactions_.p_interaction["site"] < 0.05
    assert "no patients in the control arm" in [text.get_text() for text in model.plot_forest().texts]


def test_other_arms_are_left_out_and_the_plot_names_the_arms():
    colon = sgs.load_dataset("colon").query("etype == 2")
    colon.attrs["labels"] = {"sex": "Sex, in $ and $"}
    model = sgs.SubgroupEffects("Surv(time, status) ~ rx", ["sex"], "rx", control="Obs", treated="Lev+5FU")
    overall = model.fit(colon).summary().iloc[0]
    assert [overall.n_control, overall.n_treated, model.n_dropped_] == [315, 304, 0]
    texts = [text.get_text() for text in model.plot_forest().texts]
    assert {"← Favours Lev+5FU", "Favours Obs →", r"Sex, in \$ and \$"} <= set(texts)
    assert "← Favours Obs" in [text.get_text() for text in model.plot_forest(event_is_good=True).texts]


def test_the_unit_of_a_dose_does_not_move_its_shrunken_ratios():
    dose = np.random.default_rng(0).integers(0, 4, 686)
    with pytest.warns(sgs.DataWarning, match="dose"):
        small, large = (fit(["grade"], GBSG.assign(hormon=dose * unit)).summary() for unit in (1, 50))
    assert_allclose(large.shrunk_ratio**50, small.shrunk_ratio)
    assert np.ptp(small.shrunk_ratio[1:]) < np.ptp(small.hazard_ratio[1:])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cuts": {"agee": 50}}, "Did you mean 'age'"),
        ({"cuts": {"age": "fifty"}}, "finite number"),
        ({"cuts": [50]}, "each variable's points"),
        ({"horizon": 5000}, "past the follow-up"),
        ({"horizon": -1}, "horizon must be"),
        ({"terms": "meno", "strata": "meno"}, "constant within each stratum"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(sgs.InputError, match=message):
        fit(["age"], **settings)


def test_a_tiny_level_gets_no_impossible_interval():
    df = pd.DataFrame({"rfstime": [1, 2, 9, 8, 9, 10], "status": 1, "hormon": [0, 0, 0, 1, 1, 1], "sex": "F"})
    row = fit(["sex"], df, horizon=5).summary().iloc[0]
    assert row.survival_difference == pytest.approx(2 / 3) and row.survival_difference_upper == 1


def test_age_bands_are_listed_by_their_numbers():
    df = sgs.load_dataset("gbsg")
    df["band"] = np.select([df.age < 50, df.age < 60], ["<50", "50-59"], ">=60")
    table = sgs.SubgroupEffects("Surv(rfstime, status) ~ 1", ["band"], "hormon").fit(df).summary()
    assert list(table.loc["band", "n_rows"].items()) == [
        (band, (df.band == band).sum()) for band in ["<50", "50-59", ">=60"]
    ]


def test_a_copy_of_the_outcome_is_named():
    with pytest.warns(sgs.DataWarning, match="'months' gives away each patient's follow-up time"):
        fit(["months", "age"], GBSG.assign(months=(GBSG.rfstime / 30.4).round(1)))


def test_levels_of_few_clusters_are_named():
    df = GBSG.assign(centre=GBSG.index % 24, urban=GBSG.index % 24 < 4)
    with pytest.warns(sgs.DataWarning, match="Rows under 'urban' rest on fewer than 20 clusters"):
        fit(["urban", "age"], df, cluster="centre")


def test_medians_and_the_contrast_of_two_levels():
    model = fit(["meno", "grade"])
    rows = model.summary().loc["meno"]
    curves = sgs.KaplanMeier(OUTCOME + "hormon").fit(GBSG[GBSG.meno == 1]).summary()
    assert_allclose(rows.loc[1, ["median_control", "median_treated"]].tolist(), curves["median"])
    cox = sgs.Cox(OUTCOME + "hormon + hormon:meno + strata(meno)").fit(GBSG).summary().iloc[-1]
    contrasts = model.interactions_.filter(like="contrast")
    assert_allclose(contrasts.loc["meno"], cox[["hazard_ratio", "ratio_lower", "ratio_upper"]].tolist())
    assert contrasts.loc["grade"].isna().all()


def test_the_axis_takes_limits():
    model = fit(["grade"])
    assert model.plot_forest(limits=(0.25, 4), medians=True).get_xticks().tolist() == [0.25, 0.5, 1, 2, 4]
    for limits in [(2, 4), (0, 2), 3, (0.5, "a")]:
        with pytest.raises(sgs.InputError, match="limits"):
            model.plot_forest(limits=limits)


def test_levels_follow_their_numeric_companion_or_the_given_order():
    df = GBSG.assign(GR=GBSG.grade.map({1: "good", 2: "fair", 3: "poor"}), GRN=GBSG.grade)
    assert list(fit(["GR"], df).summary().loc["GR"].index) == ["good", "fair", "poor"]
    table = fit(["factor(GR, levels=c('poor', 'good', 'fair'))"], df).summary().loc["GR"]
    assert list(table.n_rows.items()) == [
        (level, (level == df.GR).sum()) for level in ["poor", "good", "fair"]
    ]
