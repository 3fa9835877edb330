"""`SubgroupRule` and the reading of arms, on simulated trials with a known rule."""

import numpy as np
import pandas as pd
import pytest
from contract import quietly

import subgroupsurv as sgs

FORMULA = "Surv(time, died) ~ age"


def trial(where="marker > 10", ratios=(1.0, 0.25), n=600, seed=0):
    "The hazard ratio is `ratios[1]` in the patients `where`. The marker is strongly prognostic."
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(
        {
            "age": rng.normal(60, 10, n).round(),
            "marker": rng.lognormal(2, 1, n).round(1),
            "kras": rng.integers(0, 2, n),
            "stage": rng.choice(["I", "II", "III", "IV"], n),
            "arm": rng.permutation(n) % 2,
        }
    )
    time = rng.exponential(df.marker**-0.5 / np.where(df.eval(where), *ratios[::-1]) ** df.arm)
    return df.assign(time=np.minimum(time, 1), died=time < 1)


def fitted(df, candidates=("age", "marker", "kras", "stage"), formula=FORMULA, treatment="arm", **settings):
    model = sgs.SubgroupRule(
        formula, candidates, treatment, **{"n_resamples": 199, "random_state": 0} | settings
    )
    return quietly(model.fit, df)


@pytest.mark.parametrize(
    "where",
    [
        "marker > 10",
        "kras == 1",
        "stage in ['II', 'IV']",
        "age > 60 and kras == 1",
        "age > 55 and age <= 65",
        "age - 25 * kras > 50",
    ],
)
def test_a_planted_rule_is_found_and_its_code_selects_the_subgroup(where):
    df = trial(where, n=1500)
    fit = fitted(df, formula=FORMULA + " + log(marker)")
    agreement = (df.eval(where) == fit.labels_).mean()
    assert fit.test_.p_value == 0.005 and max(agreement, 1 - agreement) > 0.9
    assert (df.eval(fit.rule_) == fit.labels_).all() and fit.predict_subgroup(df).equals(fit.labels_)
    assert fit.importance_.index[0] in where and fit.importance_.sum() == pytest.approx(1)
    effects = fit.predict_effect(df).groupby(df.eval(where)).mean()
    oracle = [
        sgs.Cox(FORMULA + " + log(marker) + arm").fit(rows).coef_["arm"]
        for _, rows in df.groupby(df.eval(where))
    ]
    np.testing.assert_allclose(effects, oracle, atol=0.25)


def test_prognosis_and_a_delayed_effect_are_no_subgroup():
    df = trial(ratios=(1, 1), n=4000)
    late = df.arm * (df.time - 0.15).clip(lower=0)  # from then on, the treated age at a third of the pace
    fit = fitted(df.assign(time=df.time + 2 * late))
    assert fit.test_.p_value > 0.05 and "hypothesis" in str(fit)


@pytest.mark.parametrize("fault", ["bent prognosis", "few visits"])
def test_a_faulty_model_is_no_subgroup(fault):
    rng, n = np.random.default_rng(0), 30_000
    df = pd.DataFrame({"age": rng.normal(size=n), "arm": np.arange(n) % 2})
    prognosis = 1.5 * (df.age.abs() > 1) if fault == "bent prognosis" else 0.9 * df.age
    time = rng.exponential(np.exp(0.9 * df.arm - prognosis))
    df = df.assign(time=np.minimum(np.ceil(time) if fault == "few visits" else time, 3), died=time < 3)
    fit = fitted(df.head(4000 if fault == "bent prognosis" else n), ["age"])
    assert fit.test_.p_value > 0.05 and ("as visits" in str(fit)) == (fault == "few visits")


@pytest.mark.parametrize(
    "candidate", ["I(abs(x))", "abs(x) > 0.7", "abs(x) <= 0.7", "x*x", "text", "as.factor(k)"]
)
def test_expressions_with_gaps_give_code_that_pandas_runs(candidate):
    df = trial("kras == 1", n=300)
    df["x"] = np.where(df.kras == 1, 1.0, 0.1) * np.resize([1, -1, 1.2, np.nan, -1.3], 300)
    df["text"] = df.x.abs().astype(str).where(df.x.notna(), " ")
    df["k"] = np.where(df.kras == 1, 2, np.resize([1, 3], 300))
    fit = fitted(df, [candidate])
    assert (df.eval(fit.rule_) == fit.labels_).all() and ">" not in fit.rule_.partition("k")[2]
    assert pd.crosstab(df.kras[df.x.notna()], fit.labels_).min().sum() == 0


def test_a_stratum_can_be_the_subgroup():
    fit = fitted(trial("kras == 1"), formula=FORMULA + " + strata(kras)")
    assert fit.rule_.startswith("kras ==") and fit.test_.p_value == 0.005


def test_a_lone_marker_gets_the_ordinary_interaction():
    df = trial("kras == 1")
    fit = fitted(df, ["kras"], FORMULA + " + kras")
    cox = (
        sgs.Cox(FORMULA + " + age:g + arm + arm:g + strata(g)")
        .fit(df.assign(g=1 * df.eval(fit.rule_)))
        .summary()
    )
    columns = ["hazard_ratio", "ratio_lower", "ratio_upper"]
    np.testing.assert_allclose(fit.summary().loc[0, columns], cox.loc["arm", columns], rtol=1e-6)
    np.testing.assert_allclose(fit.contrast_[:3], cox.loc["arm:g", columns], rtol=1e-6)
    assert fit.converged_


def test_the_correction_draws_noise_together():
    table = fitted(trial(ratios=(0.7, 0.7))).summary(naive=True)
    assert np.ptp(np.log(table.hazard_ratio)) < 0.6 * np.ptp(np.log(table.naive_ratio))
    assert (table.ratio_lower <= table.naive_lower + 1e-12).all() and (
        table.ratio_upper >= table.naive_upper - 1e-12
    ).all()


def test_copies_in_a_cluster_add_no_evidence():
    df = trial(ratios=(1, 0.6), n=300).reset_index(names="id")
    copies = pd.concat([df] * 3)
    once, clustered, wrong = fitted(df), fitted(copies, cluster="id"), fitted(copies)
    assert clustered.test_.statistic == pytest.approx(once.test_.statistic, abs=0.5)
    assert wrong.test_.statistic > once.test_.statistic + 3


def test_gaps_rare_levels_and_constants_are_no_obstacle():
    df = trial().assign(constant=1, empty=np.nan, name=lambda rows: "p" + rows.index.astype(str))
    df.loc[::4, "marker"], df.loc[0, "stage"], df.loc[1, "stage"] = np.nan, "0", None
    model = sgs.SubgroupRule(FORMULA, ["marker", "stage", "constant", "empty", "name"], "arm", n_resamples=99)
    with pytest.warns(sgs.DataWarning, match="'constant', 'empty', 'name'"):
        fit = model.fit(df)
    assert fit.n_rows_ == len(df) and fit.rule_.startswith("marker") and "150 patients lack" in str(fit)
    assert (df.eval(fit.rule_) == fit.labels_).all() and np.isfinite(
        fit.predict_effect(df.assign(stage="V"))
    ).all()
    assert quietly(sgs.validate, model, df, 2).splits["split"].nunique() == 2


@pytest.mark.parametrize(
    "recode",
    [
        lambda column: column == 1,
        lambda column: column.astype("Int64"),
        lambda column: column.astype(str),
        lambda column: column.map({0: 'it\'s "wild"', 1: "mutant & more"}),
        lambda column: pd.Categorical(
            column.map({0: "low", 1: "high"}), ["low", "high", "unused"], ordered=True
        ),
        lambda column: pd.to_timedelta(column, "D"),
        lambda column: pd.cut(column, [-1, 0.5, 2]),
    ],
)
def test_any_type_of_marker_gives_code_that_pandas_runs(recode):
    df = trial("kras == 1", n=300)
    df["KRAS (exon 2)"] = recode(df.kras)
    fit = fitted(df, ["KRAS (exon 2)"])
    assert (df.eval(fit.rule_) == fit.labels_).all() and pd.crosstab(df.kras, fit.labels_).min().sum() == 0


@pytest.mark.parametrize(
    "settings",
    [
        {"control": "Placebo"},
        {"treated": "Drug"},
        {"treatment": "C(arm, Treatment('Placebo'))"},
        {"treatment": "arm == 'Drug'"},
        {"formula": FORMULA + " + C(arm, Treatment('Placebo'))"},
        {"formula": FORMULA + " + relevel(factor(arm), ref='Placebo')"},
        {"formula": "Surv(time, died) ~ age * arm", "control": "Placebo"},
    ],
)
def test_every_way_to_name_the_control_gives_the_same_fit(settings):
    df = trial(n=200)
    named = fitted(df.assign(arm=df.arm.map({0: "Placebo", 1: "Drug"})), ["marker"], **settings)
    pd.testing.assert_frame_equal(named.summary(), fitted(df, ["marker"]).summary())


def test_arms_are_named_pooled_or_left_out():
    df = trial(n=300).assign(arm=np.resize(["Placebo", "High", "Low"], 300))
    with pytest.raises(sgs.InputError, match="treated="):
        fitted(df)
    one, pooled = (fitted(df, control="Placebo", treated=arms) for arms in ("Low", ["High", "Low"]))
    assert (one.n_rows_, one.n_dropped_, pooled.n_rows_) == (200, 0, 300)
    assert one.labels_.isna().equals(df.arm == "High") and "100 rows of the other arm," in str(one)
    assert "High or Low against Placebo" in str(pooled)
    with pytest.warns(sgs.DataWarning, match="control='Placebo'"):
        sgs.SubgroupRule(FORMULA, ["kras"], "arm", n_resamples=9).fit(df[df.arm != "Low"])
    with pytest.warns(sgs.DataWarning, match="dose"):
        dose = sgs.SubgroupRule(FORMULA, ["kras"], "arm", n_resamples=9).fit(df.assign(arm=df.index % 4))
    assert "per unit" in str(dose) and len(dose.plot_survival().get_legend().texts) == 4


def test_a_confounder_is_named():
    df = trial(n=400)
    df["arm"] = (df.arm == 1) | ((df.kras == 1) & (df.index % 4 > 0))
    with pytest.warns(sgs.DataWarning, match="arms differ in 'kras'"):
        sgs.SubgroupRule(FORMULA, ["kras", "marker"], "arm", n_resamples=9).fit(df)


def test_a_near_cure_gets_a_bound():
    df = trial("kras == 1", ratios=(1, 1e-9), n=200)
    fit = sgs.SubgroupRule(FORMULA, ["kras"], "arm", n_resamples=99).fit(df)
    cured = fit.summary().loc[int(fit.rule_ == "kras == 1")]
    assert fit.converged_ and cured.ratio_upper < 0.1 and "Firth" in str(fit) and fit.contrast_.notna().all()


def test_users_text_stays_text():
    df = trial("kras == 1", n=200)
    df = df.assign(kras=df.kras.map({0: "<b>$a_{", 1: "<b>$b_{$"}), arm=df.arm.map({0: "<i>$x", 1: "<i>^$y"}))
    fit = fitted(df, ["kras"])
    assert (
        "&lt;b&gt;" in fit._repr_html_() and "<b>" not in fit._repr_html_() and "<i>" not in fit._repr_html_()
    )
    for plot in (fit.plot_effect, fit.plot_importance, fit.plot_survival):
        plot().figure.canvas.draw()  # mathtext would refuse these labels
    assert (fit.explore().to_fit().labels_ == fit.labels_).all()


def test_where_centres_were_randomised_their_size_is_a_candidate():
    rng = np.random.default_rng(0)
    centre = np.arange(1200) // 30
    df = pd.DataFrame({"centre": centre, "arm": centre % 2, "beds": 100 + 20 * centre, "died": True})
    df["time"] = rng.exponential(np.where((df.arm == 1) & (df.beds > 500), 4, 1))
    fit = fitted(df, ["beds"], "Surv(time, died) ~ 1", cluster="centre")
    assert fit.test_.p_value < 0.05 and "500" in fit.rule_
    uneven = df.assign(
        beds=df.beds + 150 * df.arm
    )  # within chance for 40 centres, but not for 1,200 patients
    assert "arms differ" not in str(fitted(uneven, ["beds"], "Surv(time, died) ~ 1", cluster="centre").notes_)
    assert "arms differ" in str(fitted(uneven, ["beds"], "Surv(time, died) ~ 1").notes_)
    with pytest.raises(sgs.InputError, match="gives away each patient's arm"):
        fitted(df, ["C(centre)"], "Surv(time, died) ~ 1", cluster="centre")


def test_a_held_out_ratio_that_diverges_is_marked():
    df = trial("kras == 1").assign(died=lambda df: df.died & (df.kras * df.arm == 0))
    assert sgs.validate(fitted(df, ["kras"]), df, 3, random_state=0).summary().upper[0] < 1  # Firth's
    df.loc[df.query("kras * arm == 1").index[0], "died"] = True  # a plane needs this event to train on
    with pytest.warns(sgs.ConvergenceWarning) as caught:
        validation = sgs.validate(sgs.ChangePlaneCox(FORMULA, "kras", "arm"), df, 6, random_state=0, n_jobs=1)
    assert "held-out effect of subgroup 0 diverges" in str(caught[-1].message)
    assert "100% of the splits" in repr(validation)
