"""Sites that share only files: pooled hazards, further rounds, privacy, and the stored formats."""

import json
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import subgroupsurv as sgs
from subgroupsurv.combine.json_files import checksum

REFERENCE = Path(__file__).parent / "reference"
COLON, STAYS, EYES, GBSG = map(sgs.load_dataset, ["colon", "colon_stays", "retinopathy", "gbsg"])
MOVES = [("well", "relapsed"), ("well", "dead"), ("relapsed", "dead")]
ILLNESS = sgs.MultiState(MOVES, ["treated", "age", "node4"])
SMALL_GROUPS = pytest.mark.filterwarnings("ignore:At the site")


def summaries(model, df, site, **options):
    return [sgs.summarize_subset(model, rows, str(name), **options) for name, rows in df.groupby(site)]


def content(summary, folder):
    summary.to_json(folder / "summary.json")
    return json.loads((folder / "summary.json").read_text())


def refine(model, df, site, sent=None):
    sent, scores = sent or summaries(model, df, site), []
    while (fit := sgs.combine_summaries(model, sent, scores=scores)).request_ is not None:
        assert not (scores and fit.converged_)
        scores += [sgs.score_subset(model, rows, str(name), fit.request_) for name, rows in df.groupby(site)]
    return fit


def deaths(times, seen, **columns):
    return pd.DataFrame(
        {"id": range(len(times)), "start": 0.0, "stop": times, "from": "well"} | columns
    ).assign(to=np.where(seen, "dead", None))


# Hazards


def test_sites_count_by_who_is_at_risk():
    rng, model, sites = np.random.default_rng(1), sgs.MultiState([("well", "dead")], "x"), []
    for years, n, mix in [(5, 600, 0), (3, 1500, 1), (1.5, 4000, -1)]:
        x = rng.normal(mix, size=n)
        times = (rng.exponential(size=n) / (0.1 * np.exp(0.5 * x))) ** (1 / 1.5)
        sites.append(deaths(np.minimum(times, years), times < years, x=x, site=years))
    df, patient = pd.concat(sites, ignore_index=True), pd.DataFrame({"x": [0.5]})
    found = sgs.combine_summaries(model, summaries(model, df, "site")).predict_hazards(patient, [1, 2.2, 4])
    whole = model.fit(df.assign(id=df.index)).predict_hazards(patient, [1, 2.2, 4])
    assert (abs(found.cumulative_hazard - 0.1 * found.time**1.5 * np.exp(0.25)) < 3 * found.se).all()
    assert (abs(found.cumulative_hazard - whole.cumulative_hazard) < 0.5 * whole.se).all()
    assert_allclose(found.se, whole.se, rtol=0.1)


def test_a_site_with_no_events_adds_its_time_at_risk():
    model = sgs.MultiState([("well", "dead")])
    sites = deaths(np.full(50, 2.0), np.arange(50) < 10, site=0), deaths(np.full(150, 2.0), False, site=1)
    with warnings.catch_warnings(action="ignore"):
        fit = sgs.combine_summaries(model, summaries(model, pd.concat(sites), "site"))
    assert_allclose(fit.predict_hazards(times=[2]).cumulative_hazard, 10 / 200)


def test_whole_years_and_day_zero_lose_nothing():
    rng, model = np.random.default_rng(0), sgs.MultiState([("well", "dead")])
    years = np.floor(rng.exponential(3, 900))
    df = deaths(np.minimum(years, 4), years <= 4, site=np.arange(900) % 2)
    found = sgs.combine_summaries(model, summaries(model, df, "site")).predict_probabilities(
        times=range(1, 5)
    )
    pd.testing.assert_frame_equal(found, model.fit(df).predict_probabilities(times=range(1, 5)), rtol=1e-9)


@SMALL_GROUPS
@pytest.mark.parametrize("unit", [1, 1 / 3])
def test_small_sites_put_their_events_back_on_the_grid(unit):
    "Most intervals span several years, and follow-up ends at a year with few events."
    rng, model = np.random.default_rng(0), sgs.MultiState([("well", "dead")])
    site = np.arange(30).repeat(300)
    years, last = rng.geometric(0.03, len(site)), np.array([5, 3, 2])[site % 3]
    df = deaths(np.minimum(years, last) * unit, years <= last, site=site)
    fits = sgs.combine_summaries(model, summaries(model, df, "site")), model.fit(df)
    found, whole = (fit.predict_hazards(times=np.arange(1, 6) * unit) for fit in fits)
    assert (abs(found.cumulative_hazard - whole.cumulative_hazard) < whole.se).all()


def test_events_found_at_visits_stay_there():
    rng, model = np.random.default_rng(0), sgs.MultiState([("well", "dead")])
    visit, last = 6 * rng.geometric(0.2, 1000), rng.integers(1, 37, 1000)
    df = deaths(np.minimum(visit, last), visit <= last, site=np.arange(1000) % 2)
    fits = sgs.combine_summaries(model, summaries(model, df, "site")), model.fit(df)
    found, whole = (fit.predict_hazards(times=[5, 6, 11, 12, 24]).cumulative_hazard for fit in fits)
    assert_allclose(found, whole, rtol=1e-9)


@SMALL_GROUPS
@pytest.mark.parametrize("settings", [{"strata": "node4"}, {"same_baseline": MOVES[1:]}], ids=str)
def test_strata_and_shared_baselines_are_pooled(settings):
    model, patients = sgs.MultiState(MOVES, "treated", "age", **settings), STAYS.drop_duplicates("node4")
    site = np.where(STAYS.node4 == 1, STAYS.id % 2, STAYS.id % 3)  # the third site has one stratum
    fits = sgs.combine_summaries(model, summaries(model, STAYS, site)), model.fit(STAYS)
    found, whole = (fit.predict_hazards(patients, [1000, 2000]) for fit in fits)
    assert (abs(found.cumulative_hazard - whole.cumulative_hazard) < whole.se).all()


@SMALL_GROUPS
@pytest.mark.parametrize("shape", [0.5, 2.5])
def test_many_small_sites_keep_the_shape_of_the_hazard(shape):
    rng, model = np.random.default_rng(0), sgs.MultiState([("well", "dead")])
    times, ends = 15 ** (0.5 / shape) * 5 * rng.weibull(shape, 1000), np.resize([5, 4, 6, 5], 1000)
    df = deaths(np.minimum(times, ends), times < ends, site=np.arange(1000) % 20)
    with pytest.warns(sgs.DataWarning, match="too few moves"):
        found = sgs.combine_summaries(model, summaries(model, df, "site")).predict_hazards(times=[0.3, 2, 4])
    truth = (found.time / 5) ** shape / 15**0.5
    assert (abs(found.cumulative_hazard - truth) < 2.5 * np.sqrt(truth / 900)).all()


# Further rounds


@SMALL_GROUPS
@pytest.mark.parametrize(
    ("model", "df"),
    [
        (sgs.Cox("Surv(time, status) ~ rx + age + node4", strata="etype", cluster="id"), COLON),
        (sgs.Frailty("Surv(futime, status) ~ trt + risk"), EYES),
        (sgs.Frailty("Surv(futime, status) ~ trt", method="pseudo"), EYES),
        (sgs.Frailty("Surv(time, status) ~ age"), COLON.query("etype == 1").assign(id=lambda d: d.id // 3)),
        (sgs.MultiState(MOVES, "treated", "age", same_baseline=MOVES[1:]), STAYS),
    ],
    ids=["cox", "frailty", "pseudo", "no frailty", "multistate"],
)
def test_rounds_reach_the_fit_stratified_by_site(model, df):
    df = df.assign(site=np.minimum(df.id % 5, 2))
    found = refine(model, df, "site")
    whole = clone(model).set_params(strata=["site", *filter(None, [model.strata])]).fit(df)
    assert found.converged_ and found.n_iter_ <= 5 and "contradict" not in str(found.notes_)
    assert_allclose([found.coef_, found.se_], [whole.coef_, whole.se_], rtol=0, atol=1e-6)
    assert_allclose(getattr(found, "frailty_variance_", 0), getattr(whole, "frailty_variance_", 0), atol=1e-6)


@SMALL_GROUPS
def test_rounds_tell_a_runaway_from_sites_that_disagree():
    model = sgs.Cox("Surv(time, status) ~ x")
    df = pd.DataFrame({"time": [*range(1, 9)] * 2, "status": 1, "site": np.repeat([0, 1], 8)})
    opposed, agreed = (
        df.assign(x=[1] * 3 + [0] * 11 + [1] * 2),
        df.assign(x=[1] * 3 + [0] * 5 + [1] + [0] * 7),
    )
    with pytest.warns(sgs.SeparationWarning):
        finite, runaway = (refine(model, rows, "site") for rows in (opposed, agreed))
    assert_allclose(finite.coef_, sgs.Cox(model.formula, "site").fit(opposed).coef_, atol=1e-6)
    assert runaway.n_iter_ < 10 and not runaway.converged_ and runaway.se_.isna().all()


def test_rounds_stop_early_if_the_reference_level_has_no_events():
    model = sgs.Cox("Surv(rfstime, status) ~ C(grade) + nodes")
    with pytest.warns(sgs.SeparationWarning):
        fit = refine(model, GBSG.assign(status=GBSG.status * (GBSG.grade > 1)), "meno")
    assert fit.n_iter_ < 15 and fit.se_.isna().tolist() == [True, True, False]


@pytest.mark.parametrize("kind", [sgs.Cox, sgs.Frailty])
def test_scores_from_recoded_rows_get_a_warning(kind):
    model, site = kind("Surv(futime, status) ~ trt", cluster="id"), EYES.id % 2
    with pytest.warns(sgs.DataWarning, match="'1' contradict"):
        refine(model, EYES.assign(trt=1 - EYES.trt), site, summaries(model, EYES, site))


def test_transforms_with_written_constants_predict():
    terms = "bs(age, knots=[50], lower_bound=20, upper_bound=90) + scale(nodes, center=5, scale=4)"
    model = sgs.Cox(f"Surv(rfstime, status) ~ {terms}")
    with warnings.catch_warnings(action="error"):
        fit = sgs.combine_summaries(model, [sgs.summarize_subset(model, GBSG, "all")])
    assert_allclose(fit.predict(GBSG[:1]), model.fit(GBSG).predict(GBSG[:1]), rtol=1e-6)
    learnt = sgs.Cox("Surv(rfstime, status) ~ center(age)")
    with (
        pytest.warns(sgs.DataWarning, match="took from the rows"),
        pytest.raises(sgs.InputError, match="rebuilt"),
    ):
        sgs.combine_summaries(learnt, [sgs.summarize_subset(learnt, GBSG, "all")]).predict(GBSG[:1])


@pytest.mark.parametrize("terms", ["center(age)", "bs(age, df=4)", "poly(age, 2)"])
def test_learnt_constants_are_withheld(terms, tmp_path):
    model = sgs.Cox(f"Surv(rfstime, status) ~ {terms}")
    with pytest.warns(sgs.DataWarning, match="withheld"):
        sent = summaries(model, GBSG, "meno")
    assert content(sent[0], tmp_path)["terms"]["constants"] is None
    with pytest.raises(sgs.InputError, match="Write them out"):
        sgs.combine_summaries(model, sent)


def test_constants_that_many_patients_share_are_sent():
    model = sgs.Cox("Surv(rfstime, status) ~ bs(dose, degree=2)")
    df = GBSG.assign(dose=GBSG.age % 4)
    assert_allclose(refine(model, df, "meno").coef_, sgs.Cox(model.formula, "meno").fit(df).coef_, atol=1e-6)


@pytest.mark.parametrize("terms", ["center(arm)", "bs(dose, df=4)", "bs(years, df=3)"])
def test_constants_that_a_protocol_fixes_are_sent(terms):
    "Both sites are balanced, and at each just five patients have the lowest age."
    place = np.arange(600) // 2
    df = GBSG[:600].assign(site=np.arange(600) % 2, arm=place % 2, dose=place % 5, years=place % 60)
    model = sgs.Cox(f"Surv(rfstime, status) ~ {terms}")
    assert_allclose(refine(model, df, "site").coef_, sgs.Cox(model.formula, "site").fit(df).coef_, atol=1e-6)


def test_a_site_with_one_level_is_told_to_declare_them():
    with pytest.raises(sgs.InputError, match="levels="):
        sgs.summarize_subset(sgs.Cox("Surv(rfstime, status) ~ C(grade)"), GBSG.query("grade == 2"), "north")


def test_a_blank_in_a_flag_is_no_gap():
    model, df = sgs.Cox("Surv(rfstime, status) ~ flag"), GBSG.assign(flag=GBSG.hormon.map({1: "Y"}))
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(
            refine(model, df, "meno").coef_, sgs.Cox(model.formula, "meno").fit(df).coef_, atol=1e-6
        )


def test_scores_must_be_complete_and_from_the_same_rows():
    model = sgs.Cox("Surv(rfstime, status) ~ hormon")
    sent, (young, old) = summaries(model, GBSG, "meno"), (rows for _, rows in GBSG.groupby("meno"))
    request = sgs.combine_summaries(model, sent).request_
    other = sgs.combine_summaries(model, sent, "size").request_
    a, b = sgs.score_subset(model, young, "0", request), sgs.score_subset(model, old, "1", request)
    for scores, problem in [
        ([a], "lacks the score of '1'"),
        ([a, b, b], "two scores"),
        ([a, sgs.score_subset(model, old[1:], "1", request)], "other rows"),
        ([a, sgs.score_subset(model, old, "1", other)], "another request"),
        ([a, b, sgs.score_subset(model, old, "2", request)], "no summary"),
    ]:
        with pytest.raises(sgs.InputError, match=problem):
            sgs.combine_summaries(model, sent, scores=scores)
    with pytest.raises(sgs.InputError, match="another model"):
        sgs.score_subset(sgs.Cox(model.formula, ties="breslow"), old, "1", request)


def test_one_cluster_at_each_site_gives_no_frailty_variance():
    model = sgs.Frailty("Surv(rfstime, status) ~ hormon", cluster="meno")
    with pytest.warns(sgs.DataWarning) as caught:
        fit = sgs.combine_summaries(model, summaries(model, GBSG, "meno"))
    assert np.isnan(fit.frailty_variance_) and any("absorbs 100%" in str(w.message) for w in caught)


# Privacy


@SMALL_GROUPS
@pytest.mark.parametrize("min_count", [5, 12])
def test_no_interval_rests_on_few_patients(min_count, tmp_path):
    rng = np.random.default_rng(0)
    stretch = (1 + rng.random(1000) / 100)[STAYS.id]  # so that no two patients share a time
    stays = STAYS.assign(start=STAYS.start * stretch, stop=STAYS.stop * stretch)
    stored = content(sgs.summarize_subset(ILLNESS, stays, "colon", min_count=min_count), tmp_path)
    assert stored["version"] == 2 and len(stored["baselines"]) == 3
    for own in stored["baselines"]:
        source, target = MOVES[own["transitions"][0]]
        times = stays.stop[(stays["from"] == source) & (stays["to"] == target)]
        assert own["events"] == np.bincount(np.searchsorted(own["times"][:-1], times)).tolist()
        assert min(own["events"]) >= min_count and not any(own["tied_at"])
        assert not np.isin(own["times"], stays.stop).any()


def test_patients_are_counted_and_not_their_events(tmp_path):
    rng = np.random.default_rng(0)
    stops = rng.exponential(size=(12, 20)).cumsum(axis=1)
    df = pd.DataFrame({"id": np.arange(12).repeat(20), "stop": stops.ravel(), "from": ["a", "b"] * 120})
    df = df.assign(start=df.groupby("id").stop.shift(fill_value=0), to=["b", "a"] * 120)
    stored = content(sgs.summarize_subset(sgs.MultiState([("a", "b"), ("b", "a")]), df, "site"), tmp_path)
    for own, (_, rows) in zip(stored["baselines"], df.groupby("from"), strict=True):
        assert rows.groupby(np.searchsorted(own["times"][:-1], rows.stop)).id.nunique().min() >= 5


@pytest.mark.parametrize(
    ("terms", "constant", "combination"),
    [("rare", 0, [1]), ("stage", 1, [-1, -1]), ("a * b", 1, [-1, -1, 1]), ("a + nearly_a", 0, [-1, 1])],
)
def test_the_mean_of_a_rare_group_does_not_show_each_exit(terms, constant, combination, tmp_path):
    "The receiver multiplies the group's mean by the number at risk, which we give away, and rounds."
    rng, rare = np.random.default_rng(0), np.arange(400) < 12
    a, b = np.where(rare, 0, rng.choice([[0, 1], [1, 0], [1, 1]], 400).T)
    stage = np.where(rare, "A", np.where(a, "B", "C"))
    df = deaths(rng.exponential(size=400), True, rare=rare * 1, stage=stage, a=a, b=b, nearly_a=a + rare)
    model, errors = sgs.MultiState([("well", "dead")], terms), {}
    for min_count in (1, 5):
        stored = content(sgs.summarize_subset(model, df, "site", min_count=min_count), tmp_path)
        (own,) = stored["baselines"]
        edges = np.r_[0, own["times"]]
        spent = np.clip(df.stop.to_numpy()[:, None], edges[:-1], edges[1:]) - edges[:-1]
        risk = np.exp(np.dot(stored["baseline_coefficients"], np.linalg.pinv([combination]))[0] * rare)
        true = (risk * rare) @ spent / (risk @ spent)
        read = constant + np.dot(own["means"], combination)
        errors[min_count] = np.sqrt(np.mean(((read - true) * (spent > 0).sum(axis=0))[:-1] ** 2))
    assert errors[5] > 0.8 > 2 * errors[1]  # in patients


def patients(seed, n=400):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"age": rng.normal(60, 10, n).round(1), "hiv": rng.binomial(1, 0.2, n)})
    df[["female", "a"]] = rng.binomial(1, [0.5, 0.3], (n, 2))
    times, ends = rng.exponential(1000 * np.exp(-0.02 * (df.age - 60))), rng.uniform(200, 2500, n)
    b = (df.a == 0) & (rng.random(n) < 0.4)
    return df.assign(b=b * 1, time=np.minimum(times, ends), status=times < ends, id=np.arange(n), w=1)


def cox(terms, **settings):
    return sgs.Cox(f"Surv(time, status) ~ {terms} + age + hiv + female", **settings)


def in_pieces(df):
    "Ten rows for each patient."
    rows = df.loc[df.index.repeat(10)].reset_index(drop=True)
    piece = rows.index % 10
    return rows.assign(
        start=rows.time * piece / 10, time=rows.time * (piece + 1) / 10, status=rows.status & (piece == 9)
    )


EXPOSING = {
    "two columns, one patient": (cox("a + c"), lambda d: d.assign(c=d.a ^ (d.id == 7))),
    "two columns, four patients": (cox("a + c"), lambda d: d.assign(c=d.a ^ (d.id < 4))),
    "three columns": (cox("a + b + c"), lambda d: d.assign(c=d.a + d.b + (d.id == 7))),
    "two measurements": (cox("c"), lambda d: d.assign(c=d.age + 3 * (d.id == 7))),
    "nearly collinear": (cox("c"), lambda d: d.assign(c=d.age + np.sin(d.id) / 100 + (d.id == 7))),
    "an outlier": (cox("a"), lambda d: d.assign(age=d.age.mask(d.id == 7, 600))),
    "a weight": (cox("a", weights="w"), lambda d: d.assign(w=1 + 2000 * (d.id == 7))),
    "within strata": (cox("c", strata="a"), lambda d: d.assign(c=d.a ^ (d.id == 7))),
    "a frailty": (sgs.Frailty(cox("a + c").formula), lambda d: d.assign(c=d.a ^ (d.id == 7), id=d.id // 2)),
    "many rows": (
        sgs.Cox("Surv(start, time, status) ~ a + c + age", cluster="id"),
        lambda d: in_pieces(d.assign(c=d.a ^ (d.id == 7))),
    ),
    "states": (
        sgs.MultiState([("well", "dead")], "a + c + age"),
        lambda d: deaths(d.time, d.status, a=d.a, c=d.a ^ (d.id == 7), age=d.age),
    ),
}


@pytest.mark.filterwarnings("ignore::subgroupsurv.SubgroupsurvWarning")
@pytest.mark.parametrize("kind", EXPOSING)
def test_every_file_says_if_a_combination_rests_on_a_few_patients(kind, tmp_path):
    model, change = EXPOSING[kind]
    df = change(patients(0))
    with pytest.warns(sgs.DataWarning, match=r"% of the design for .*\((row|id) "):
        summary = sgs.summarize_subset(model, df, "north")
    other = sgs.summarize_subset(model, df if kind == "a weight" else change(patients(1)), "south")
    request = sgs.combine_summaries(model, [summary] if kind == "a weight" else [summary, other]).request_
    with pytest.warns(sgs.DataWarning, match="% of the design for"):
        score = sgs.score_subset(model, df, "north", request, summary=summary)
    for message in (summary, score):
        stored = content(message, tmp_path)
        assert stored["has_small_groups"]
        assert "FEWER THAN 5" in " ".join(
            type(message).from_json(tmp_path / "summary.json").describe().split()
        )


@pytest.mark.parametrize(
    ("column", "value", "named"), [("stop", 1e6, "longest follow-up"), ("start", 0, "earliest entry")]
)
def test_one_patient_may_not_fill_an_interval(column, value, named, tmp_path):
    df, model = patients(0), sgs.MultiState([("well", "dead")], "age + hiv + female")
    stays = deaths(df.time + 1e5, df.status, start=1e5, age=df.age, hiv=df.hiv, female=df.female)
    assert not content(sgs.summarize_subset(model, stays, "north"), tmp_path)["has_small_groups"]
    stays.loc[df.status.idxmin(), column] = value
    with pytest.warns(sgs.DataWarning, match=f"{named} for well -> dead"):
        assert content(sgs.summarize_subset(model, stays, "north"), tmp_path)["has_small_groups"]


def test_a_patient_is_named_once():
    df = patients(1).assign(part=lambda d: d.id // 10, c=lambda d: (d.part % 2) ^ (d.id == 3))
    with pytest.warns(sgs.DataWarning) as caught:
        sgs.summarize_subset(cox("c", strata="part"), df, "north")
    assert "".join(str(own.message) for own in caught).count("(row 3") == 1


def test_a_file_that_was_not_checked_says_so():
    model, df = cox("a"), patients(0)
    for min_count in (1, 5):
        summary = sgs.summarize_subset(model, df, "north", min_count=min_count)
        request = sgs.combine_summaries(model, [summary]).request_
        for message in (summary, sgs.score_subset(model, df, "north", request, min_count=min_count)):
            assert ("NO CHECK" in " ".join(message.describe().split())) == (min_count == 1)


@pytest.mark.filterwarnings("error")
def test_ordinary_files_get_no_warning(tmp_path):
    model = cox("a + b", robust=True)
    df = pd.concat([patients(seed, 200).assign(site=seed) for seed in range(4)], ignore_index=True).drop(
        columns="id"
    )
    sent = summaries(model, df, "site")
    score = sgs.score_subset(model, df[df.site == 0], "0", sgs.combine_summaries(model, sent).request_)
    assert not any(content(own, tmp_path)["has_small_groups"] for own in [*sent, score])


def altered_request(model, summary, folder, **changes):
    asked = content(sgs.combine_summaries(model, [summary]).request_, folder) | changes
    (folder / "request.json").write_text(json.dumps(asked | {"data": checksum(asked)}))
    return folder / "request.json"


@pytest.mark.parametrize(
    ("model", "point"),
    [
        (cox("a + b"), [8, 8, 0, 0, 0]),
        (cox("a + b"), [3, 3, 0, 0, 0]),
        (cox("a + b"), [25, 25, 0, 0, 0]),
        (cox("a + b"), [0, 0, 3, 0, 0]),
        (cox("a + b", strata="part", cluster="id"), [12, 12, 0, 0, 0]),
        (sgs.Frailty(cox("a + b").formula, cluster="pair"), [8, 8, 0, 0, 0, 0]),
    ],
)
def test_a_far_request_is_refused(model, point, tmp_path):
    df = patients(0).assign(part=lambda d: d.id % 8, pair=lambda d: d.id // 2)
    df.loc[df.a.idxmax(), "b"] = 1
    summary = sgs.summarize_subset(model, df, "north")
    request = altered_request(model, summary, tmp_path, point=point)
    for own in (None, summary):
        with pytest.raises(sgs.InputError, match="point is far"):
            sgs.score_subset(model, df, "north", request, summary=own)
    assert sgs.score_subset(model, df, "north", request, min_count=1).round == 1


def test_a_far_frailty_variance_is_refused(tmp_path):
    "Only the first pair differs in `a`, so at a large variance it has all the information."
    df = patients(0).assign(id=lambda d: d.id // 2, a=lambda d: (d.id % 3 == 0) * 1)
    df.loc[:1, ["a", "time", "status"]] = [[1, 500.0, True], [0, 600.0, True]]
    model = sgs.Frailty(cox("a").formula)
    request = altered_request(
        model, sgs.summarize_subset(model, df, "north"), tmp_path, point=[0, 0, 0, 0, 500]
    )
    with pytest.raises(sgs.InputError, match="point is far"):
        sgs.score_subset(model, df, "north", request)


@SMALL_GROUPS
def test_a_request_with_other_terms_is_refused(tmp_path):
    model, df = sgs.Cox("Surv(rfstime, status) ~ age + grade"), GBSG
    summary = sgs.summarize_subset(model, df, "north")
    summary.to_json(path := tmp_path / "own.json")

    def asking(**levels):
        theirs = sgs.summarize_subset(model, df, "south", levels=levels)
        stored = content(theirs, tmp_path)
        names = stored["parameters"]
        return theirs, altered_request(
            model, summary, tmp_path, terms=stored["terms"], parameters=names, point=[0] * len(names)
        )

    theirs, request = asking(age=sorted(set(df.age)))
    with pytest.raises(sgs.InputError, match="makes a factor of the numbers in 'age'"):
        sgs.score_subset(model, df, "north", request)
    assert "FEWER" in sgs.score_subset(model, df, "south", request, summary=theirs).describe()
    _, request = asking(grade=[1, 2, 3])  # which an honest site may have declared
    assert sgs.score_subset(model, df, "north", request).round == 1
    with pytest.raises(sgs.InputError, match="not those of the site's summary"):
        sgs.score_subset(model, df, "north", request, summary=path)
    with pytest.raises(sgs.InputError, match="not that of these rows"):
        sgs.score_subset(model, df[1:], "north", request, summary=path)


@pytest.mark.parametrize("observed", [[1, 0, 1], [1, 1]])
def test_a_request_may_not_leave_a_transition_out(observed, tmp_path):
    summary = sgs.summarize_subset(ILLNESS, STAYS, "north")
    with pytest.raises(sgs.InputError, match="other terms|damaged"):
        sgs.score_subset(
            ILLNESS, STAYS, "north", altered_request(ILLNESS, summary, tmp_path, observed=observed)
        )


@pytest.mark.filterwarnings("ignore::subgroupsurv.SubgroupsurvWarning")
def test_honest_rounds_with_sites_of_60_skewed_patients_are_not_refused():
    model, df = (
        sgs.Cox("Surv(rfstime, status) ~ age + nodes + pgr + hormon"),
        GBSG.assign(site=GBSG.index % 11),
    )
    assert_allclose(refine(model, df, "site").coef_, sgs.Cox(model.formula, "site").fit(df).coef_, atol=1e-6)


@pytest.mark.filterwarnings("ignore::subgroupsurv.SubgroupsurvWarning")
@pytest.mark.parametrize("effect", [0, -0.8])
def test_honest_rounds_are_answered_by_sites_with_another_effect(effect):
    rng, model = np.random.default_rng(0), sgs.Cox("Surv(time, status) ~ x")
    site = np.arange(5).repeat([8000, 300, 300, 300, 300])
    x = rng.normal(size=len(site))
    times, ends = rng.exponential(np.exp(-np.where(site, effect, 1) * x)), rng.uniform(0, 2.5, len(site))
    df = pd.DataFrame({"x": x, "time": np.minimum(times, ends), "status": times < ends, "site": site})
    assert_allclose(refine(model, df, "site").coef_, sgs.Cox(model.formula, "site").fit(df).coef_, atol=1e-6)


def test_no_two_mean_times_differ_by_one_patient(tmp_path):
    "The first interval has six relapses, and the next state begins with the first five."
    days = np.array([3.0, 11, 17, 29, 41, 47, 53, 57, 61, 64, 67, 72, 79, 88]) + 0.37
    first = deaths(days, True).assign(to="relapsed")
    df = pd.concat([first, deaths(days + 500, True, start=days).assign(**{"from": "relapsed"})])
    model = sgs.MultiState([("well", "relapsed"), ("relapsed", "dead")])
    into, out = content(sgs.summarize_subset(model, df, "site"), tmp_path)["baselines"]
    edges = np.r_[0, into["times"]]
    assert into["events"][0] == 6 and into["event_centers"][0] is None
    assert out["start"] == 20 and out["times"][-1] % 1 == 0
    assert_allclose(np.round(sums := np.multiply(into["events"][1:], into["event_centers"][1:])), sums)
    spent = (np.clip(days[:, None], edges[:-1], edges[1:]) - edges[:-1]).sum(axis=0)
    sent = np.diff(edges) * into["events"] / np.exp(into["log_jumps"])
    assert (np.abs(sent - spent) > 0.1).all()


def test_the_checksum_comes_from_the_file_and_not_from_the_rows(tmp_path):
    model = sgs.Cox("Surv(rfstime, status) ~ age + hormon")
    latest = GBSG.rfstime == GBSG.rfstime.max()  # censored, so moving it later changes nothing in the fit
    a, b = (
        content(sgs.summarize_subset(model, df, "A"), tmp_path)
        for df in (GBSG, GBSG.assign(rfstime=GBSG.rfstime + latest))
    )
    assert a == b


@pytest.mark.parametrize(
    ("model", "df", "named"),
    [
        (sgs.Cox("Surv(rfstime, status) ~ age"), GBSG[GBSG.status == 1][:3], r"the whole site \(3\)"),
        (
            sgs.Cox("Surv(rfstime, status) ~ g"),
            GBSG.assign(g=["a"] * 2 + ["b", "c"] * 342),
            "level 'a' of 'g'",
        ),
        (
            sgs.Cox("Surv(rfstime, status) ~ flag"),
            GBSG.assign(flag=GBSG.index >= 4),
            "level False of 'flag'",
        ),
        (sgs.Cox("Surv(rfstime, status) ~ age", "g"), GBSG.assign(g=GBSG.index == 0), "level True of 'g'"),
        (sgs.Cox("Surv(rfstime, status) ~ cut(age, 3)"), GBSG, "levels of cut"),
        (
            sgs.Cox("Surv(rfstime, status) ~ C(grade)"),
            GBSG.assign(
                status=GBSG.status * ((GBSG.grade > 1) | (GBSG.status.groupby(GBSG.grade).cumsum() == 1))
            ),
            r"the events of level 1 of 'grade' \(1\)",
        ),
        (sgs.MultiState(MOVES, shared="age"), STAYS[STAYS.id <= 100], "the moves well -> dead"),
        (
            sgs.Cox("Surv(rfstime, status) ~ hormon * meno"),
            GBSG.drop(GBSG.query("hormon + meno == 0 and status == 1").index[3:]).query(
                "hormon + meno + status > 0"
            ),
            r"100% of the design for .*'hormon:meno' \(row \d, \d, \d\)",
        ),
    ],
    ids=["site", "reference level", "flag", "stratum", "cut", "one event", "transition", "cell"],
)
def test_a_small_group_is_named_and_still_exported(model, df, named):
    with pytest.warns(sgs.DataWarning, match=f"'north'.*{named}"):
        summary = sgs.summarize_subset(model, df, "north")
    assert "FEWER THAN 5" in summary.describe()
    with warnings.catch_warnings(action="ignore"):
        assert sgs.combine_summaries(model, [summary]).n_rows_ == len(df)
    with warnings.catch_warnings(action="error"):
        assert "FEWER" not in sgs.summarize_subset(model, df, "north", min_count=1).describe()


# Stored files

OLD = {
    "cox": (
        sgs.Cox("Surv(time, status) ~ rx:C(sex) + rx + C(sex) + age", strata="etype", cluster="id"),
        COLON[:600],
    ),
    "frailty": (sgs.Frailty("Surv(futime, status) ~ trt:risk + trt + risk"), EYES),
    "multistate": (sgs.MultiState(MOVES, shared="treated:node4 + treated + node4"), STAYS[STAYS.id <= 100]),
}


def prediction(fit, df):
    return (
        fit.predict_probabilities(df[:1], [900]).probability
        if hasattr(fit, "states_")
        else fit.predict(df[:5])
    )


def assert_as_stored(fit, df, expected, predicts=True):
    assert list(fit.coef_.index) == list(expected["coef"])
    assert_allclose([fit.coef_, fit.se_], [list(expected["coef"].values()), expected["se"]], rtol=1e-6)
    if predicts:
        assert_allclose(prediction(fit, df), expected["prediction"], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", OLD)
def test_stored_summaries_and_checkpoints_open(kind, version, tmp_path):
    (model, df), folder = OLD[kind], REFERENCE / f"summaries_v{version}"
    expected = json.loads((folder / "expected.json").read_text())[kind]
    paths = sorted(folder.glob(f"{kind}_site_*.json"))
    corrected = (kind, version) == ("multistate", 1)  # version 1 averaged the sites' hazards by size
    assert_as_stored(sgs.combine_summaries(model, paths), df, expected["sites"], not corrected)
    assert content(sgs.SubsetSummary.from_json(paths[0]), tmp_path) == json.loads(paths[0].read_text())

    checkpoint = shutil.copytree(folder / f"{kind}_checkpoint", tmp_path / "run")
    first, second = sorted(checkpoint.iterdir())
    assert_as_stored(sgs.combine_summaries(model, [first, second]), df, expected["checkpoint"], version == 1)
    before = second.read_bytes()
    first.unlink()
    for _ in range(2):  # the second time, a folder of version 1 holds both versions
        resumed = sgs.DivideAndCombine(model, 2, refine=False, checkpoint=checkpoint, n_jobs=1).fit(df)
        assert_as_stored(resumed, df, expected["checkpoint"])
    assert second.read_bytes() == before


def test_stored_rounds_open():
    (model, df), folder = OLD["cox"], REFERENCE / "summaries_v2"
    scores = sorted(folder.glob("cox_score_*.json"))
    fit = sgs.combine_summaries(model, sorted(folder.glob("cox_site_*.json")), scores=scores)
    whole = clone(model).set_params(strata=["etype", "site"]).fit(df.assign(site=df.id % 2))
    assert_allclose([fit.coef_, fit.se_], [whole.coef_, whole.se_], atol=1e-6)
    again = sgs.score_subset(model, df[df.id % 2 == 0], "site 0", folder / "cox_request_1.json")
    assert again.round == 1 and "no times" in again.describe()
    assert "FEWER" not in sgs.SubsetScore.from_json(scores[0]).describe()  # it has no such field
    assert "FEWER" in sgs.SubsetScore.from_json(folder / "flagged_score.json").describe()


@SMALL_GROUPS
@pytest.mark.parametrize("kind", ["frailty", "multistate"])
def test_versions_can_be_mixed_but_not_repeated(kind):
    model, df = OLD[kind]
    old = sorted((REFERENCE / "summaries_v1").glob(f"{kind}_site_*.json"))
    new = [sgs.summarize_subset(model, df[df.id % 2 == k], f"new {k}") for k in (0, 1)]
    assert_allclose(
        sgs.combine_summaries(model, [old[0], new[1]]).coef_,
        sgs.combine_summaries(model, old).coef_,
        rtol=1e-5,
    )
    with pytest.raises(sgs.InputError, match="same rows"):
        sgs.combine_summaries(model, [old[0], new[0]])


def test_a_checkpoint_of_version_1_is_refused_under_other_settings(tmp_path):
    model, df = OLD["multistate"]
    checkpoint = shutil.copytree(REFERENCE / "summaries_v1/multistate_checkpoint", tmp_path / "run")
    stored = json.loads((path := checkpoint / "subset-0001.json").read_text())
    path.write_text(json.dumps(stored | {"estimate": [1.05 * value for value in stored["estimate"]]}))
    with pytest.raises(sgs.InputError, match="other settings"):
        sgs.DivideAndCombine(model, 2, refine=False, checkpoint=checkpoint).fit(df)


def test_the_same_rows_are_known_in_any_form():
    model = sgs.Cox("Surv(rfstime, status) ~ age + hormon")
    first = sgs.summarize_subset(model, GBSG, "A")
    padded = pd.concat([GBSG[::-1].astype(float), GBSG[:9].assign(age=np.nan)])
    with pytest.warns(sgs.MissingDataWarning), pytest.raises(sgs.InputError, match="same rows"):
        sgs.combine_summaries(model, [first, sgs.summarize_subset(model, padded, "B", min_count=9)])
    small = GBSG[::30]
    assert small.status.sum() < 15
    with pytest.raises(sgs.InputError, match="same rows"):
        sgs.combine_summaries(model, [sgs.summarize_subset(model, small, name) for name in "BC"])


@SMALL_GROUPS
def test_overlap_is_found_as_far_as_files_allow():
    model = sgs.Cox("Surv(rfstime, status) ~ age + hormon")

    def combine(*sites, sent=False):
        made = [sgs.summarize_subset(model, rows, name) for name, rows in sites]
        return sgs.combine_summaries(model, pickle.loads(pickle.dumps(made)) if sent else made)

    for a, b in [(GBSG[:400], GBSG[300:]), (GBSG[:3], GBSG[2::-1])]:
        with pytest.raises(sgs.InputError, match="same rows"):
            combine(("A", a), ("B", b))
    endpoints = summaries(sgs.Cox("Surv(time, status) ~ age"), COLON, "etype")  # often censored alike
    assert sgs.combine_summaries(sgs.Cox("Surv(time, status) ~ age"), endpoints).n_rows_ == len(COLON)
    assert combine(("A", GBSG[:400]), ("B", GBSG[300:]), sent=True).n_rows_ == 786  # no file can show it
    with pytest.raises(sgs.InputError, match="nearly the same rows"):
        combine(("A", GBSG), ("A", GBSG[:-2]), sent=True)
    with pytest.warns(sgs.DataWarning, match="count twice"):
        combine(("A", GBSG[::2]), ("A", GBSG[1::2]), sent=True)
    with pytest.warns(sgs.DataWarning, match="'all' looks like"):
        combine(("all", GBSG), ("A", GBSG[::2]), ("B", GBSG[1::2]), sent=True)


@pytest.mark.filterwarnings("ignore::subgroupsurv.SubgroupsurvWarning")
@pytest.mark.parametrize(
    ("model", "size", "n_years"),
    [
        (sgs.Cox("Surv(stop, seen) ~ x"), 200.5, 4),
        (sgs.Cox("Surv(stop, seen) ~ x"), 6, 1),
        (sgs.MultiState([("well", "dead")]), 200, 8),
        (sgs.MultiState([("well", "dead")]), 20, 2),
    ],
)
def test_sites_that_are_alike_by_chance_are_not_refused(model, size, n_years):
    "Thirty sites with one name, nearly one size, and times in whole years."
    rng, n = np.random.default_rng(0), int(30 * size)
    years = rng.geometric(0.2, n)
    df = deaths(np.minimum(years, n_years), years <= n_years, x=rng.integers(2, size=n))
    df["seen"] = years <= n_years
    made = [sgs.summarize_subset(model, df[k::30], "site") for k in range(30)]
    sent = pickle.loads(pickle.dumps(made))
    assert sgs.combine_summaries(model, sent).n_rows_ == n
    if n_years > 2:
        with pytest.raises(sgs.InputError, match="same rows"):
            sgs.combine_summaries(model, [*sent, sgs.summarize_subset(model, df[::30][::-1], "copy")])


DAMAGE = {
    "baseline removed": lambda c: c["baselines"].pop(0),
    "baseline repeated": lambda c: c["baselines"].append(c["baselines"][0]),
    "negative variance": lambda c: c["score_covariance"][0].__setitem__(0, -10),
    "asymmetric": lambda c: c["information"][0].__setitem__(1, 30),
    "unknown transition": lambda c: c["baselines"][0].update(transitions=[7]),
    "other columns": lambda c: c["baselines"][0].update(columns=[0, 0, 1]),
    "negative time": lambda c: c["baselines"][0]["times"].__setitem__(0, -1),
    "more events than rows": lambda c: c["counts"].update(events=10**6),
    "half a patient": lambda c: c["counts"].update(clusters=2.5),
    "other parameters": lambda c: c["parameters"].__setitem__(0, "height"),
    "no table of moves": lambda c: c.update(transition_counts=None),
    "text for numbers": lambda c: c.update(estimate=["1", "2", "3"]),
    "no terms": lambda c: c.update(terms=[]),
    "wild estimate": lambda c: c["estimate"].__setitem__(0, 1e6),
    "wild hazard": lambda c: c["baselines"][0]["log_jumps"].__setitem__(0, 900),
    "robust": lambda c: c.update(robust=True),
}


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_summary_that_no_fit_could_have_made_is_refused(damage, version, tmp_path):
    stored = json.loads((REFERENCE / f"summaries_v{version}/multistate_site_0.json").read_text())
    DAMAGE[damage](stored)
    (tmp_path / "bad.json").write_text(json.dumps(stored))
    with pytest.raises(sgs.InputError, match="damaged"):
        sgs.combine_summaries(OLD["multistate"][0], [tmp_path / "bad.json"])


@pytest.mark.filterwarnings("ignore::subgroupsurv.SubgroupsurvWarning")
def test_a_tiny_file_listed_twice_is_refused_under_a_common_name(tmp_path):
    model = sgs.Cox("Surv(rfstime, status) ~ age")
    sgs.summarize_subset(model, GBSG[:8], "site").to_json(path := tmp_path / "tiny.json")
    with pytest.raises(sgs.InputError, match="twice"):
        sgs.combine_summaries(model, [sgs.summarize_subset(model, GBSG[8:], "site"), path, path])
