"""What every estimator makes of a formula, and the mistakes that the input gate points out."""

import inspect
import pydoc
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from contract import assert_same, each, fit, predictions, predicts, results, trial

import subgroupsurv as sgs

DF = trial()
QUICK = (
    sgs.Cox,
    sgs.KaplanMeier,
    sgs.OracleCox,
    sgs.OracleAFT,
    sgs.BuckleyJames,
    sgs.Frailty,
    sgs.MultiState,
)


def is_quick(entry):
    return entry.core.model in QUICK and not entry.variant


def cox(terms, df=DF, outcome="time, status", **settings):
    return sgs.Cox(f"Surv({outcome}) ~ {terms}", **settings).fit(df)


def warned(*arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cox(*arguments, **settings)
    return " ".join(str(warning.message) for warning in caught)


@each(lambda entry: not entry.variant)
@pytest.mark.parametrize(("role", "value"), [("strata", "site"), ("cluster", "id"), ("offset", "marker")])
def test_a_role_in_a_formula_is_the_argument_or_is_refused_with_advice_that_works(entry, role, value):
    terms = f"{entry.core.terms} + {role}({value})"
    if not entry.takes(role):
        with pytest.raises(sgs.InputError) as refusal:
            fit(entry, DF, terms)
        assert all(map(entry.takes, re.findall(r"(\w+)=", str(refusal.value))))
        if (advice := re.search(r"the term (C\(\w+\))", str(refusal.value))) and is_quick(entry):
            assert fit(entry, DF, f"age + {advice[1]}").n_rows_ == len(DF)
    elif is_quick(entry):
        assert_same(results(fit(entry, DF, terms)), results(fit(entry, DF, **{role: value})))


@each()
def test_advice_about_an_identifier_names_only_arguments_that_exist(entry):
    with pytest.raises(sgs.InputError, match="160 levels") as refusal:
        fit(entry, DF, "C(subject)")
    assert all(map(entry.takes, re.findall(r"(\w+)=", str(refusal.value))))


def test_a_cluster_in_the_formula_replaces_the_default_only():
    df = DF.rename(columns={"id": "family"})
    named = sgs.Frailty("Surv(time, status) ~ age + cluster(family)").fit(df)
    assert named.coef_.equals(sgs.Frailty("Surv(time, status) ~ age").fit(DF).coef_)
    with pytest.raises(sgs.InputError, match="one cluster column"):
        cox("age + cluster(id)", cluster="site")


@pytest.mark.parametrize(
    ("term", "advised"),
    [
        ("pspline(age)", "ns(age, df=4)"),
        ("ifelse(age > 60, 1, 0)", "np.where(age > 60, 1, 0)"),
        ("pmin(age, 60)", "np.minimum(age, 60)"),
        ("floor(age / 10)", "np.floor(age / 10)"),
        ("ordered(stage)", "factor(stage)"),
        ("as.numeric(age > 60)", "I(age > 60)"),
        ("I(age - mean(age))", "center(age)"),
        ("I(age^2)", "I(age**2)"),
        ("age / 10", "I(age / 10)"),
        ("I(stage %in% c(1, 2))", "I(stage.isin([1, 2]))"),
        ("cut(age, c(40, 60, 80))", "cut(age, c(-Inf, 60, Inf))"),
        ("unheard_of(age)", "log(age)"),
        ("log(age, base=2)", "log2(age)"),
        ("max(age, 60)", "np.maximum(age, 60)"),
        ("I(age %/% 10)", "I(age // 10)"),
    ],
)
def test_other_r_habits_get_advice_that_works(term, advised):
    with pytest.raises(sgs.InputError, match=re.escape(advised.split("(")[0])) as refusal:
        cox(term)
    assert "NameError" not in str(refusal.value) and "_column_" not in str(refusal.value)
    assert cox(advised).converged_


@each(lambda entry: is_quick(entry) and entry.has_terms)
def test_main_effects_are_coded_first(entry):
    written, usual = (
        fit(entry, DF, terms) for terms in ("C(site):C(stage) + C(site) + C(stage)", "C(site) * C(stage)")
    )
    pd.testing.assert_series_equal(written.coef_, usual.coef_)


def test_columns_keep_their_written_order_where_the_coding_does():
    assert list(cox("age * arm + site").coef_.index) == ["age", "arm", "age:arm", "site"]


def test_redundant_columns_are_left_out_with_a_note():
    df = DF.assign(arm=DF.arm.map({0: "a", 1: "b"}))
    expected = cox("arm * strata(site)", df)
    assert len(expected.coef_) == 2 and not expected.notes_
    for terms in ("arm * C(site)", "arm + arm:C(site)", "arm * C(site) - C(site)", "arm * site"):
        np.testing.assert_allclose(cox(terms, df, strata="site").coef_, expected.coef_)
    assert "'C(site)'" in cox("arm * C(site)", df, strata="site").notes_[0]
    assert "'site'" in cox("age + site + strata(site)").notes_[0]
    assert "'ns(age, 3)[3]'" in str(cox("age + ns(age, 3)"))


@pytest.mark.parametrize(
    "terms", ["age - arm", "age + age:age", "age * age", "log(age)^2", "(age)**2", "-arm + age"]
)
def test_a_term_never_vanishes_without_a_word(terms):
    assert "I(" in warned(terms)


def test_a_column_that_the_strata_fix_can_modify_an_effect():
    df = DF.assign(arm=DF.arm.map({0: "a", 1: "b"}), centre=2 * DF.stage + DF.site)
    expected = cox("arm * strata(site) + strata(centre)", df)
    for terms in ("arm * C(site)", "arm + arm:C(site)", "arm * site"):
        model = cox(terms, df, strata="centre")
        np.testing.assert_allclose(model.coef_, expected.coef_)
    with pytest.raises(sgs.InputError, match="no hazard ratio"):
        model.effect("site")
    with pytest.raises(sgs.InputError, match="constant within each stratum"):
        cox("arm + site", df, strata="centre")


@pytest.mark.parametrize("terms", ["arm * C(stage)", "arm * strata(stage)", "C(arm):strata(stage)"])
@pytest.mark.parametrize(("stage", "arm"), [(1, 0), (1, 1), (2, 0), (3, 1)])
def test_an_empty_cell_borrows_no_effect(terms, stage, arm):
    df = DF[(DF.stage != stage) | (DF.arm != arm)]
    model = cox(terms, df)
    with pytest.warns(sgs.DataWarning, match="no estimate"):
        found = model.effect("arm").coef.droplevel("arm")
    assert found.index[found.isna()].tolist() == [stage]
    if "strata" in terms:
        alone = [cox("arm", df[df.stage == other]).coef_.item() for other in found.dropna().index]
        np.testing.assert_allclose(found.dropna(), alone, rtol=1e-6)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.predict(df)
    with pytest.warns(sgs.DataWarning, match="no row of the fit had"):
        model.predict(DF.drop(df.index))


@pytest.mark.parametrize(
    "term", ["relevel(stage, '3')", "C(stage, Treatment(3))", "factor(stage, c(3, 1, 2))"]
)
def test_an_effect_is_against_the_reference_of_the_formula(term):
    model = cox(f"{term} + age")
    table = model.effect("stage")
    assert table.index.tolist() == ["1 against 3", "2 against 3"]
    np.testing.assert_allclose(table.coef, model.coef_[:2])
    assert "against 1" not in str(model)


@pytest.mark.parametrize(
    ("terms", "advice", "in_r", "n_coefficients"),
    [
        ("arm:I(age > 60)", "factor(age > 60)", "arm:factor(age > 60)", 2),
        ("old / arm", "factor(old)", "factor(old) / arm", 3),
        ("C((age > 60) + (stage > 1))", "1 * (", "C(1 * (age > 60) + 1 * (stage > 1))", 2),
        (
            "arm + offset((age > 60) + stage.isin([2]))",
            "1 * (",
            "arm + offset(1 * (age > 60) + 1 * (stage == 2))",
            1,
        ),
        ("I(age / (10^2))", "'**'", "I(age / 10**2)", 1),
        ("age:2", "I(2 * x)", "I(2 * age)", 1),
    ],
)
def test_what_r_would_read_otherwise_gets_a_warning(terms, advice, in_r, n_coefficients):
    df = DF.assign(old=DF.age > 60)
    assert advice in warned(terms, df)
    assert not warned(in_r, df) + warned("arm * old + arm:I(stage > 1) + site:I(1 * old)", df)
    assert len(cox(in_r, df).coef_) == n_coefficients


@pytest.mark.parametrize(
    ("outcome", "terms", "advice"),
    [
        ("time, status", "I(age > 60 & (stage == 1))", "parentheses"),
        ("time, status", "arm + offset(1 * (stage == 1 | stage.isin([2])))", "parentheses"),
        ("time, status == 1 | (age > 80)", "arm", "parentheses"),
        ("time, status", "arm + (age > 60)", "inside I()"),
        ("time, status", "bs(age, df=4, Boundary.knots=c(0, 120))", "lower_bound="),
    ],
)
def test_r_syntax_that_python_reads_otherwise_is_refused(outcome, terms, advice):
    with pytest.raises(sgs.InputError, match=re.escape(advice)):
        cox(terms, outcome=outcome)
    assert cox("I((age > 60) & (stage == 1)) + bs(age, df=4, lower_bound=0, upper_bound=120)").converged_


def test_text_may_be_bare_on_one_side_and_a_factor_on_another():
    df = DF.assign(stage=DF.stage.map({1: "I", 2: "II", 3: "III"}))
    moves = [("well", "ill"), ("well", "dead")]
    mixed, usual = (
        sgs.MultiState(
            moves, dict(zip(moves, [first, "C(stage)"], strict=True)), id="subject", stop="time"
        ).fit(df)
        for first in ("stage", "C(stage)")
    )
    assert mixed.loglik_ == pytest.approx(usual.loglik_)
    np.testing.assert_allclose(predictions(mixed, df[:2]), predictions(usual, df[:2]))


def test_a_role_cannot_be_subtracted():
    with pytest.raises(sgs.InputError, match="cannot be subtracted"):
        cox("age + strata(site) - strata(site)")


def test_a_term_with_one_level_is_refused():
    with pytest.raises(sgs.InputError, match="one level"):
        cox("arm + C(age > 200)")


ACROSS_ROWS = [
    "I(age - min(age))",
    "I(log(age) - log(age).mean())",
    "I(age > np.median(age))",
    "I(age / age.std())",
    "I(age.clip(upper=np.quantile(age, 0.9)))",
    "I(age - age[0])",
    "I(age * len(age))",
    "I(age.cumsum())",
    "I(age / (age @ age))",
    "I(age.groupby(site).transform('mean'))",
    "C(age == age.max())",
    "scale(age - sum(age))",
]


@pytest.mark.parametrize("terms", ACROSS_ROWS)
@pytest.mark.filterwarnings("ignore::subgroupsurv.ConvergenceWarning")
def test_a_term_that_looks_at_other_rows_cannot_predict(terms):
    model = cox(terms)
    for df in (DF[1:2], DF):
        with pytest.raises(sgs.InputError, match="other rows|undefined"):
            model.predict(df)


@each(lambda entry: is_quick(entry) and predicts(entry) and entry.has_terms)
def test_a_prediction_is_the_same_alone_or_is_refused(entry):
    model = fit(entry, DF, "I(age.clip(45, 75)) + cut(marker, 2) + ns(age, 2)")
    np.testing.assert_allclose(predictions(model, DF[3:4]), predictions(model, DF[:6])[3:4])
    models = [("I(age - min(age))", {})] + [("age", {"offset": "center(marker)"})] * entry.takes("offset")
    for terms, settings in models:
        with pytest.raises(sgs.InputError, match="other rows"):
            predictions(fit(entry, DF, terms, **settings), DF[:1])


@each(lambda entry: is_quick(entry) and entry.has_terms)
@pytest.mark.filterwarnings("ignore::subgroupsurv.ConvergenceWarning")
def test_the_follow_up_time_as_a_term_gets_a_warning(entry):
    with pytest.warns(sgs.DataWarning, match="follow-up time 'time'.*split_follow_up"):
        model = entry.build("age + site:log(time)").fit(DF)
    assert "split_follow_up" in str(model)


def test_times_that_are_known_in_advance_get_none():
    df = DF.assign(entry=DF.age, exit=DF.age + DF.time)
    assert not warned("entry", df, "exit - entry, status")
    assert not warned("age", df, "age, age + time, status")
    assert "follow-up time" in warned("arm:exit", df, "entry, exit, status")
    assert "follow-up time" in warned("arm:exit", df, "-entry + exit, status")
    assert "follow-up time" in warned("arm + offset(log(time))")
    rows = sgs.split_follow_up(DF[:60], "Surv(time, status)", DF.time[:60], start="begin")
    assert not warned("arm + arm:log(stop)", rows, "begin, stop, event")


def test_an_event_named_for_censoring():
    for name in ("CNSR", "OSCNSR", "censored", "pfs_cens", "isCensored"):
        assert f"{name} == 0" in warned("age", DF.assign(**{name: 1 - DF.status}), f"time, {name}")
    df = DF.assign(CNSR=1 - DF.status, uncensored=DF.status, censored=DF.status.map({0: "Yes", 1: "No"}))
    assert "censored == 'No'" in warned("age", df, "time, censored")
    for event in ("CNSR == 0", "1 - CNSR", "CNSR == 1", "uncensored", "censored == 'No'"):
        assert not warned("age", df, f"time, {event}")


def test_stacked_endpoints_and_repeated_subjects():
    one = DF.drop(columns=["id", "subject"]).assign(USUBJID=[f"S-{i}" for i in DF.index], PARAMCD="OS")
    both = pd.concat([one, one.assign(PARAMCD="PFS", time=one.time / 2)])
    assert "'PARAMCD' holds several endpoints" in warned("age", both)
    assert "'PARAMCD' holds several endpoints" in warned("age", both, cluster="stage")
    for name in ("USUBJID", "patient_id", "Subject ID", "record_id", "id"):
        repeated = both.drop(columns="PARAMCD").rename(columns={"USUBJID": name})
        assert f"{name!r} repeats in 160 of 320" in warned("age", repeated)
        assert not warned("age", repeated, cluster=name)
    assert (
        not warned("age", one)
        + warned("age", both, strata="PARAMCD")
        + warned("age", both, cluster="USUBJID")
    )
    assert not warned("age", DF.drop(columns="subject"))  # its id is a family
    assert not warned("age", one.assign(endpoint=DF.to.fillna("censored")))
    assert "'PARAMCD'" in warned("age", both.set_index(["USUBJID", "PARAMCD"]))
    assert not warned("age", one.assign(SUBJID=DF.index % 40))
    assert not warned("age", one.drop(columns="USUBJID").assign(SUBJID=DF.index % 40, SITEID=DF.index // 40))
    assert "cluster" not in inspect.signature(sgs.OracleAFT).parameters
    with pytest.warns(sgs.DataWarning, match="Keep one row for each.$"):
        sgs.OracleAFT("Surv(time, status) ~ age", "arm").fit(both.drop(columns="PARAMCD"))


@pytest.mark.parametrize(
    ("first", "second", "alike"),
    [
        *[("Non-smoker", "Non smoker", True), ("Stage II.", "Stage II", True), ("ＨＥＲ２", "HER2", True)],
        *[("1–2", "1-2", True), ("U.S.A.", "USA", True), ("White, other", "White (other)", True)],
        *[("1-2", "12", False), ("ER+", "ER-", False), ("ER-", "ER", False), ("1.5 mg", "15 mg", False)],
        *[("ER-/PR+", "ER/PR+", False), ("age<65", "age>65", False), ("day -1", "day 1", False)],
    ],
)
def test_levels_that_differ_only_in_punctuation_or_width(first, second, alike):
    assert (
        "punctuation" in warned("kind", DF.assign(kind=DF.stage.map({1: first, 2: second, 3: "x"})))
    ) == alike


def test_help_leads_with_the_model():
    assert not re.search(r"set_\w+_request", pydoc.render_doc(sgs.Cox))
