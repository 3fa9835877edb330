"""Competing risks and rank tests, against R's cmprsk and survival (reference/competing_risks.R) and simulated truths."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import subgroupsurv as sgs

R = json.loads((Path(__file__).parent / "reference" / "competing_risks.json").read_text())
PBC = sgs.load_dataset("pbc").assign(
    cause=lambda d: d.status.map({0: 0, 1: 2, 2: 1}),
    group=lambda d: d.edema,
    stratum=lambda d: d.sex,
    x=lambda d: np.log(d.bili),
)
MGUS = sgs.load_dataset("mgus2").assign(
    time=lambda d: d.ptime,
    cause=lambda d: np.where(d.pstat == 1, 1, 2 * d.death),
    group=lambda d: d.sex,
    stratum=lambda d: d.age > 70,
    x=lambda d: d.dxyr - 1980,
)
SETS = {"pbc": PBC, "pbc_years": PBC.assign(time=np.ceil(PBC.time / 365.25)), "mgus2": MGUS}
GBSG = sgs.load_dataset("gbsg")
each_set = pytest.mark.parametrize("name", SETS)
pytestmark = pytest.mark.filterwarnings("error::subgroupsurv.SubgroupsurvWarning", "error::RuntimeWarning")


def close(found, expected):
    assert_allclose(np.ravel(found), np.ravel(expected), rtol=1e-7, atol=1e-10)


def curves(df, terms="group", competing="cause == 2", **settings):
    return sgs.CumulativeIncidence(f"Surv(time, cause == 1) ~ {terms}", competing, **settings).fit(df)


def regression(df, terms="age + x", competing="cause == 2", **settings):
    return sgs.FineGray(f"Surv(time, cause == 1) ~ {terms}", competing, **settings).fit(df)


@each_set
def test_curves_and_grays_test_agree_with_cuminc(name):
    fit, expected = curves(SETS[name]), R["sets"][name]
    table = fit.incidence_curves(expected["times"])
    close(table.incidence, expected["incidence"])
    close(table.se, expected["se"])
    other = sgs.CumulativeIncidence("Surv(time, cause == 2) ~ group", "cause == 1").fit(SETS[name])
    close([own.gray_test().statistic for own in (fit, other)], expected["gray"])
    close([own.gray_test("stratum").statistic for own in (fit, other)], expected["gray_strata"])


@each_set
def test_regression_agrees_with_crr(name):
    df, expected = SETS[name], R["sets"][name]
    fit = regression(df)
    close(fit.coef_, expected["crr"]["coef"])
    close(fit.cov_, expected["crr"]["cov"])
    close(fit.loglik_, expected["crr"]["loglik"])
    close(fit.predict_incidence(df[:2], expected["times"]), expected["crr"]["incidence"])


@each_set
def test_strata_with_their_own_coefficients_are_separate_fits(name):
    df, expected = SETS[name], R["sets"][name]
    fit = regression(df, "age:strata(stratum) + x:strata(stratum)")
    for k, (_, rows) in enumerate(df.groupby("stratum")):
        own = expected["crr_strata"][k]
        close(fit.coef_.iloc[k::2], own["coef"])
        close(fit.cov_.iloc[k::2, k::2], own["cov"])
        close(fit.predict_incidence(rows[:2], expected["times"]), own["incidence"])


def test_weighted_clustered_curves_with_late_entry_agree_with_survfit():
    df = MGUS.assign(
        w=0.5 + MGUS.id % 5 / 3, family=MGUS.id // 3, entry=(MGUS.id % 2 == 0) * (MGUS.time // 3)
    )
    fit = sgs.CumulativeIncidence(
        "Surv(entry, time, cause == 1) ~ 1", "cause == 2", weights="w", cluster="family"
    )
    table = fit.fit(df).incidence_curves([60, 120, 240])
    close(table.incidence, R["weighted"]["incidence"])
    close(table.se, R["weighted"]["se"])


def test_whole_weights_are_copies_and_copies_in_a_cluster_add_nothing():
    df = SETS["pbc_years"].assign(w=PBC.id % 3 + 1).rename(columns={"id": "family"})
    copied = df.loc[df.index.repeat(df.w)].assign(copy=lambda d: range(len(d)))
    close(regression(df, weights="w").summary(), regression(copied).summary())
    close(curves(df, weights="w").incidence_curves().se, curves(copied).incidence_curves().se)
    close(curves(df, weights="w").gray_test().statistic, curves(copied).gray_test().statistic)
    close(regression(df, weights="w / 7").summary(), regression(copied, cluster="family").summary())
    close(
        curves(df, weights="w / 7").gray_test().statistic,
        curves(copied, cluster="family").gray_test().statistic,
    )
    close(regression(pd.concat([df, df]), cluster="family").summary(), regression(df).summary())


def simulated(rng, x, shift=0.0):
    "Fine and Gray's design, in which x has the coefficient 0.5."
    risk = np.exp(0.5 * x + shift)
    u = rng.random(len(x))
    first = u < 1 - 0.6**risk
    time = rng.exponential(size=len(x))
    time[first] = -np.log1p(-(1 - (1 - u[first]) ** (1 / risk[first])) / 0.4)
    end = rng.uniform(0, 4, len(x))
    return pd.DataFrame(
        {"x": x, "time": np.minimum(time, end), "cause": (time < end) * np.where(first, 1, 2)}
    )


def test_matched_pairs_get_errors_that_match_the_spread():
    rng = np.random.default_rng(0)
    pair = np.arange(400) // 2
    frames = (simulated(rng, np.arange(400) % 2, rng.normal(size=200)[pair]) for _ in range(100))
    fits = [regression(df.assign(pair=pair), "x + strata(pair)") for df in frames]
    estimates, errors = np.array([(fit.coef_.x, fit.se_.x) for fit in fits]).T
    assert abs(estimates.mean() - 0.5) < 3 * estimates.std() / 10
    assert 0.8 < errors.mean() / estimates.std() < 1.2
    assert "each counts as a cluster" in str(fits[0])


def test_the_robust_gray_test_holds_its_level_when_censoring_differs_by_group():
    rng = np.random.default_rng(0)
    group = np.arange(300) % 2

    def p_value():
        df = simulated(rng, np.zeros(300)).assign(group=group, w=rng.uniform(0.2, 2, 300))
        end = np.where(group, rng.exponential(size=300), np.inf)
        df = df.assign(time=np.minimum(df.time, end), cause=df.cause * (df.time < end))
        return curves(df, weights="w").gray_test().p_value

    p_values = np.array([p_value() for _ in range(200)])
    assert np.mean(p_values < 0.05) < 0.1 and abs(p_values.mean() - 0.5) < 0.06


def test_a_large_fit_finds_the_truth():
    rng = np.random.default_rng(0)
    fit = regression(simulated(rng, rng.normal(size=70_000)), "x")
    assert abs(fit.coef_.x - 0.5) < 3 * fit.se_.x
    assert_allclose(fit.predict_incidence(pd.DataFrame({"x": [0]}), 1), 0.4 * (1 - np.exp(-1)), atol=0.006)


@pytest.mark.parametrize("model", [curves, regression])
def test_the_competing_event_is_a_condition_or_a_column(model):
    df = PBC.assign(transplant=np.where(PBC.cause == 2, "Yes", "No"))
    close(model(df, competing="transplant").summary(), model(df).summary())
    problems = {"cause > 0": "both true in rows 0, 2", "cause": "not yes and no", None: "Name the competing"}
    for competing, message in problems.items():
        with pytest.raises(sgs.InputError, match=message):
            model(df, competing=competing)
    with pytest.warns(sgs.MissingDataWarning, match="'transplant' in 1"):
        assert (
            model(df.assign(transplant=df.transplant.mask(df.id == 1)), competing="transplant").n_dropped_
            == 1
        )


def test_with_no_competing_events_they_are_kaplan_meier_and_cox():
    df = PBC.assign(cause=PBC.cause % 2)
    with pytest.warns(sgs.DataWarning, match="never true"):
        incidence, fit = curves(df, robust=True), regression(df)
    survival = sgs.KaplanMeier("Surv(time, cause) ~ group", robust=True).fit(df).survival_curves([500, 2000])
    found = incidence.incidence_curves([500, 2000])
    close(1 - found[["incidence", "upper", "lower"]], survival[["survival", "lower", "upper"]])
    close(
        fit.summary(), sgs.Cox("Surv(time, cause) ~ age + x", ties="breslow", robust=True).fit(df).summary()
    )


def test_grays_test_refuses_what_it_cannot_compare():
    late = sgs.CumulativeIncidence("Surv(time / 2, time, cause == 1) ~ group", "cause == 2").fit(PBC)
    with pytest.raises(sgs.InputError, match="from time zero"):
        late.gray_test()
    for robust in (False, True):
        with pytest.raises(sgs.InputError, match="cannot be compared"):
            curves(PBC.assign(copy=PBC.group), robust=robust).gray_test("copy")


def test_kaplan_meier_notes_a_code_that_may_compete():
    def notes(event, df=PBC):
        return " ".join(sgs.KaplanMeier(f"Surv(time, {event}) ~ 1").fit(df).notes_)

    assert "0, 2 of 'cause'" in notes("cause == 1")
    words = PBC.assign(cause=PBC.cause.map({0: "alive", 1: "died", 2: "transplant"}))
    assert "'alive', 'transplant'" in notes("cause == 'died'", words)
    assert not notes("died", PBC.assign(died=PBC.cause.map({0: "no", 1: "yes", 2: "false"})))
    assert not notes("cause > 0") and not notes("CNSR == 0", PBC.assign(CNSR=PBC.cause))


@pytest.mark.parametrize(
    "name, scores, settings",
    [("rank_plain", None, {}), ("rank_strata", [0, 10, 50], {"strata": "meno", "rho": 1})],
)
def test_trend_and_pairs_agree_with_survdiff(name, scores, settings):
    fit = sgs.KaplanMeier("Surv(rfstime, status) ~ grade").fit(GBSG)
    close(fit.trend_test(scores, **settings).statistic, R[name]["trend"])
    close(fit.pairwise_tests(**settings)[["chi2", "p_adjusted"]].T, [R[name]["chi2"], R[name]["holm"]])


def test_a_trend_never_follows_the_alphabet():
    words = GBSG.grade.map({1: "low", 2: "medium", 3: "high"})
    model = sgs.KaplanMeier("Surv(rfstime, status) ~ grade")
    ordered = pd.Categorical(words, ["low", "medium", "high"], ordered=True)
    close(model.fit(GBSG.assign(grade=ordered)).trend_test().statistic, R["rank_plain"]["trend"])
    close(model.fit(GBSG.assign(grade=words)).trend_test([3, 1, 2]).statistic, R["rank_plain"]["trend"])
    for scores in (None, [1, 2], [1, 1, 1], [1, 2, np.inf]):
        with pytest.raises(sgs.InputError, match="'grade=high', 'grade=low', 'grade=medium'"):
            model.trend_test(scores)
    with pytest.raises(sgs.InputError, match="no order"):
        sgs.KaplanMeier("Surv(rfstime, status) ~ factor(grade)").fit(GBSG.assign(grade=words)).trend_test()


def test_a_pair_without_events_is_no_test():
    df = GBSG.assign(status=GBSG.status * (GBSG.grade == 3))
    table = sgs.KaplanMeier("Surv(rfstime, status) ~ grade").fit(df).pairwise_tests()
    assert table.p_adjusted.isna().tolist() == [True, False, False]
    close(table.p_adjusted.min(), 2 * table.p_value.min())


@pytest.mark.parametrize("terms", ["cut(grade, c(0, 1, 2, 3))", "site + grade"])
def test_a_trend_keeps_its_order_when_the_first_stratum_lacks_a_group(terms):
    df = GBSG.assign(site=np.where(GBSG.grade == 1, 1, GBSG.meno))
    test = sgs.KaplanMeier(f"Surv(rfstime, status) ~ {terms}").fit(df).trend_test(strata="site")
    assert test.table.n_rows.tolist() == [81, 444, 161]
    cox = sgs.Cox("Surv(rfstime, status) ~ grade + strata(site)").fit(df)
    assert_allclose(test.statistic, cox.score_statistic_, rtol=0.002)  # the two differ on ties


def test_a_trend_orders_numbers_by_size_and_matches_scores_by_label():
    words = GBSG.grade.map({1: "low", 2: "medium", 3: "high"})
    df = GBSG.assign(words=words, dose=GBSG.grade.map({1: "5", 2: "10", 3: "20"}))

    def trend(terms, scores=None):
        return sgs.KaplanMeier(f"Surv(rfstime, status) ~ {terms}").fit(df).trend_test(scores).statistic

    for terms in ["dose", "relevel(grade, '2')", "factor(words, levels=c('low', 'medium', 'high'))"]:
        close(trend(terms), R["rank_plain"]["trend"])
    scores = {"low": 1, "medium": 2, "high": 3, "unseen": 4}
    for given in [scores, pd.Series(scores), {f"words={name}": own for name, own in scores.items()}]:
        close(trend("words", given), R["rank_plain"]["trend"])
    with pytest.raises(sgs.InputError, match="one finite score"):
        trend("words", {"low": 1, "high": 3})
    with pytest.raises(sgs.InputError, match="no order"):
        trend("relevel(words, 'low')")


def test_censoring_at_time_zero_is_like_censoring_at_any_other_time():
    df = SETS["pbc_years"]
    close(
        regression(df.assign(time=df.time - 2).query("time >= 0")).cov_,
        regression(df.query("time >= 2")).cov_,
    )


def test_a_group_within_one_cluster_gets_a_warning():
    with pytest.warns(sgs.DataWarning, match="'group=1.0' lie in one cluster"):
        fit = curves(PBC.assign(site=np.where(PBC.group == 1, 0, PBC.id)), cluster="site")
    assert "one cluster" in str(fit)


def test_the_robust_gray_test_holds_its_level_in_matched_pairs():
    rng = np.random.default_rng(0)
    group, pair = np.arange(4000) % 2, np.arange(4000) // 2

    def pairs():
        time, end = rng.exponential(size=4000), rng.exponential(np.where(group, 0.7, 5))
        cause = (time < end) * rng.choice([1, 2], 4000, p=[0.3, 0.7])
        return pd.DataFrame({"time": np.minimum(time, end), "cause": cause, "group": group, "pair": pair})

    tables = [curves(pairs(), cluster="pair").gray_test("pair").table for _ in range(15)]
    gaps = np.array([table.observed.iloc[0] - table.expected.iloc[0] for table in tables])
    assert abs(gaps.mean()) < 3 * gaps.std() / np.sqrt(len(gaps))
    with pytest.warns(sgs.DataWarning, match="many and small"):
        curves(pairs(), robust=True).gray_test("pair")


def test_a_plot_says_when_it_shows_weights_and_not_patients():
    for weights, heading in [(None, "At risk"), ("age / 50", "Weight at risk")]:
        assert curves(PBC, weights=weights).plot_incidence().texts[0].get_text() == heading
