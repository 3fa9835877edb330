"""MultiState against R's mstate, against finite differences, and on bad input."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import subgroupsurv as sgs

COLON = [("well", "relapsed"), ("well", "dead"), ("relapsed", "dead")]
STAYS = sgs.load_dataset("colon_stays")
PATIENT = pd.DataFrame({"treated": [1], "age": [60], "node4": [0]})
FIT = sgs.MultiState(COLON, "treated + age", "node4").fit(STAYS)


def matrices(table, column="probability", q=3):
    return table[column].to_numpy().reshape(-1, q, q)


@pytest.mark.parametrize("name", ["mstate_colon", "mstate_colon_shared_baseline"])
def test_matches_mstate(name):
    reference = json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())
    same = COLON[1:] if "shared" in name else None
    fit = sgs.MultiState(COLON, "treated + age + node4", same_baseline=same).fit(STAYS)
    assert_allclose([fit.coef_, fit.se_], [reference["coef"], reference["se"]], atol=1e-9)
    assert_allclose([fit.loglik_, fit.null_loglik_], [reference["loglik"], reference["loglik_null"]])
    for case in reference["patients"]:
        patient, hazards = pd.DataFrame([case["covariates"]]), case["msfit"]
        i, j = np.array(hazards["varHaz_pairs"]).T - 1
        table = fit.predict_hazards(patient, hazards["times"])
        assert_allclose(table["cumulative_hazard"], np.ravel(hazards["Haz"]), atol=1e-9)
        assert_allclose(table["se"] ** 2, np.array(hazards["varHaz"])[:, i == j].ravel(), atol=1e-9)
        cov = fit.hazard_covariance(patient, hazards["times"], variance="mstate" if same else "aalen")
        assert_allclose(cov.to_numpy().reshape(-1, 3, 3)[:, i, j], hazards["varHaz"], atol=1e-9)
        for key, when in [
            ("forward", {}),
            ("forward_later", {"start": 365}),
            ("fixedhorizon", {"horizon": 1825}),
        ]:
            table = fit.predict_probabilities(patient, case[key]["times"], variance="mstate", **when)
            for origin in case[key]["from"]:
                assert_allclose(matrices(table)[:, origin["state"] - 1], origin["prob"], atol=1e-9)
                assert_allclose(matrices(table, "se")[:, origin["state"] - 1], origin["se"], atol=1e-9)
        spent = fit.predict_time_in_states(patient, 1825)
        assert_allclose(matrices(spent, "expected_time")[0], case["ELOS"]["value"], atol=1e-7)


@pytest.mark.parametrize("horizon", [None, 1500])
def test_standard_errors_are_the_delta_method(horizon):
    """A dense version from the raw rows, differentiated numerically in the coefficients and in every jump."""
    from scipy.linalg import expm

    stays = STAYS[STAYS["id"] <= 60]
    fit = sgs.MultiState(COLON, shared="treated", same_baseline=COLON[1:], product="exp").fit(stays)
    moves = stays[stays["to"].notna() & (stays["stop"] > 300) & (stays["stop"] <= 1500)]
    slots = moves.groupby(["stop", "to"]).size()
    start, stop, treated = (stays[name].to_numpy() for name in ["start", "stop", "treated"])
    ill = (stays["from"] == "relapsed").to_numpy()

    def probabilities(parameters):
        (beta, factor), rates = parameters[:2], {}
        for (time, to), deaths in zip(slots.index, parameters[2:], strict=True):
            at_risk = (start < time) & (time <= stop) & (~ill | (to == "dead"))
            jump = np.exp(beta) * deaths / np.exp(beta * treated + factor * ill)[at_risk].sum()
            step = rates.setdefault(time, np.zeros((3, 3)))
            step[:2, 2 if to == "dead" else 1] += jump, jump * np.exp(factor) * (to == "dead")
        return np.linalg.multi_dot([expm(step - np.diag(step.sum(1))) for step in rates.values()]).ravel()

    point = np.r_[fit.coef_, slots]
    gradient = (
        np.array([probabilities(point + h) - probabilities(point - h) for h in 1e-5 * np.eye(len(point))])
        / 2e-5
    )
    variance = (
        np.diag(gradient[:2].T @ fit.cov_.to_numpy() @ gradient[:2]) + slots.to_numpy() @ gradient[2:] ** 2
    )
    table = fit.predict_probabilities(PATIENT, 300 if horizon else 1500, 300, horizon=horizon)
    assert_allclose(table["probability"], probabilities(point), atol=1e-12)
    assert_allclose(table["se"], np.sqrt(variance), atol=1e-8)


def test_greenwood_is_binomial_without_censoring():
    """On a reversible graph with everyone followed to the end, the estimate is a plain proportion."""
    rng, rows = np.random.default_rng(0), []
    for subject in range(80):
        state, now = "a", 0
        while now < 10 and state != "c":
            stop = min(now + rng.integers(1, 5), 10)
            to = None if stop == 10 else "c" if rng.random() < 0.2 else "ab"[state == "a"]
            rows.append((subject, now, stop, state, to))
            state, now = to, stop
    stays = pd.DataFrame(rows, columns=["id", "start", "stop", "from", "to"])
    fit = sgs.MultiState([("a", "b"), ("b", "a"), ("a", "c"), ("b", "c")]).fit(stays)
    table = fit.predict_probabilities(times=6, variance="greenwood").iloc[:2]
    share = stays[(stays["start"] <= 6) & (stays["stop"] > 6)]["from"].value_counts()[["a", "b"]] / 80
    assert_allclose(table["probability"], share)
    assert_allclose(table["se"], np.sqrt(share * (1 - share) / 80))
    with pytest.raises(sgs.InputError, match="Greenwood"):
        FIT.predict_probabilities(PATIENT, 5, variance="greenwood")


def test_delayed_entry_is_a_cox_model():
    heart = sgs.load_dataset("heart")
    stays = heart.assign(id=range(len(heart)), to=np.where(heart["event"], "dead", None), **{"from": "alive"})
    fit = sgs.MultiState([("alive", "dead")], "age + surgery", product="exp").fit(stays)
    cox = sgs.Cox("Surv(start, stop, event) ~ age + surgery", ties="breslow").fit(heart)
    table = fit.predict_probabilities(heart[:3], [50, 500]).query("`from` == 'alive' and to == 'alive'")
    assert_allclose(
        table[["probability", "se"]], cox.survival_curves(heart[:3], [50, 500])[["survival", "se"]]
    )
    assert_allclose(fit.predict_survival(heart[:3], [50, 500]), cox.predict_survival(heart[:3], [50, 500]))


def test_order_labels_units_and_splitting_do_not_matter():
    middle = (STAYS["start"] + STAYS["stop"]) / 2
    halves = pd.concat([STAYS.assign(stop=middle, to=None), STAYS.assign(start=middle)])
    codes = {"well": 3, "relapsed": 1, "dead": 2}
    changed = halves.sample(frac=1, random_state=0).assign(
        start=lambda d: d["start"] / 365.25,
        stop=lambda d: d["stop"] / 365.25,
        who=lambda d: "p" + d["id"].astype(str),
        a=lambda d: d["from"].map(codes),
        b=lambda d: d["to"].map(codes),
    )
    graph = [(codes[a], codes[b]) for a, b in COLON]
    fit = sgs.MultiState(graph, "treated + age", "node4", id="who", from_state="a", to_state="b").fit(changed)
    columns = ["probability", "se", "lower", "upper"]
    expected = FIT.predict_probabilities(PATIENT, 1000.5)[columns]
    assert_allclose(fit.predict_probabilities(PATIENT, 1000.5 / 365.25)[columns], expected, atol=1e-10)
    assert_allclose(pickle.loads(pickle.dumps(FIT)).predict_probabilities(PATIENT, 1000.5)[columns], expected)
    assert_allclose(clone(FIT).fit(STAYS).score(STAYS), FIT.loglik_ / FIT.n_events_)


@pytest.mark.filterwarnings("ignore::subgroupsurv.DataWarning")
def test_times_and_other_patients_do_not_matter():
    stays = sgs.simulate.heart_failure(6000, 2, random_state=0)  # enough events for several runs of steps
    fit = sgs.MultiState(sgs.simulate.heart_failure_transitions(), "x1 + x2").fit(stays)
    patients = pd.DataFrame({"x1": [0, np.nan, -1], "x2": 0.5}, index=list("abc"))
    every = matrices(fit.predict_probabilities(patients[2:]), "se", 5)
    few = fit.predict_probabilities(patients, [9, 0, 9])
    assert_allclose(matrices(few, "se", 5)[6:], every[[-1, 0, -1]], atol=1e-14)
    assert few[few["subject"] == "b"]["probability"].isna().all()
    backward = fit.predict_probabilities(patients[2:], horizon=9)
    assert_allclose(matrices(backward, "se", 5)[0], every[-1], atol=1e-12)


@pytest.mark.parametrize("age", [300, 3000])
def test_extreme_patients_get_probabilities(age):
    with pytest.warns(sgs.DataWarning, match="matrix exponential"):
        table = FIT.predict_probabilities(PATIENT.assign(age=age))
    assert table["probability"].between(0, 1).all()
    assert_allclose(matrices(table).sum(axis=2), 1, atol=1e-12)
    known = table.dropna()
    assert len(known) == (len(table) if age == 300 else 0)
    assert (
        np.diff(np.c_[0 * known["se"], known[["lower", "probability", "upper"]], 1 + 0 * known["se"]]) >= 0
    ).all()


@pytest.mark.parametrize("same", [None, [("relapsed", "well"), ("well", "dead")]])
def test_a_transition_without_events_leaves_the_rest(same):
    with pytest.warns(sgs.DataWarning, match="relapsed -> well"):
        fit = sgs.MultiState(
            [*COLON, ("relapsed", "well")], "treated + age", "node4", same_baseline=same
        ).fit(STAYS)
    assert fit.converged_ and fit.summary().loc["age: relapsed -> well", "note"] == "no events"
    assert_allclose(fit.coef_.dropna(), FIT.coef_)
    assert_allclose(
        fit.predict_probabilities(PATIENT, 900)["se"], FIT.predict_probabilities(PATIENT, 900)["se"]
    )


def test_separation_withholds_errors():
    stays = STAYS.assign(marker=STAYS["to"].isna() & (STAYS["id"] % 5 == 0))
    with pytest.warns(sgs.SeparationWarning, match="marker: well -> dead"):
        fit = sgs.MultiState(COLON, {("well", "dead"): "marker"}).fit(stays)
    assert not fit.converged_ and np.isnan(fit.predict_probabilities(stays[:1], 900)["se"][0])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((2, 3000, 3100, "well", None), "overlap"),
        ((2, 3100, 3200, "well", None), "gap"),
        ((2, 3087, 3200, "well", "well"), "not in the graph"),
        ((2, 3087, 3200, "well", "cured"), "'cured', which is not in the graph"),
        ((2, 3087, 3200, "relapsed", None), "did not lead to"),
        ((1, 1521, 1600, "dead", None), "absorbing"),
        ((1, 1521, 1600, "well", None), "absorbing"),
    ],
)
def test_impossible_histories_name_the_subject(row, message):
    stays = pd.concat([STAYS, pd.DataFrame([row], columns=STAYS.columns[:5])])
    with pytest.raises(sgs.InputError, match=rf"{message}.* subjects {row[0]}\."):
        sgs.MultiState(COLON).fit(stays)


@pytest.mark.parametrize(
    "settings",
    [
        {"transitions": ["well", "dead"]},
        {"transitions": [*COLON, COLON[0]]},
        {"specific": {("dead", "well"): "age"}},
        {"specific": "age", "shared": "age"},
        {"same_baseline": COLON[0]},
        {"product": "euler"},
        {"id": "patient"},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(sgs.InputError):
        sgs.MultiState(**{"transitions": COLON} | settings).fit(STAYS)


def test_wide_colon_gives_the_packaged_stays():
    wide = sgs.load_dataset("colon").pivot(index="id", columns="etype", values=["time", "status"])
    wide.columns = ["t1", "t2", "s1", "s2"]
    wide.loc[(wide["t1"] == wide["t2"]) & (wide["s2"] == 0), "s1"] = 0  # as in the packaged stays
    states = {"relapsed": ("t1", "s1"), "dead": ("t2", "s2")}
    with pytest.warns(sgs.DataWarning, match="two events at one time"):
        stays = sgs.stays_from_wide(wide, COLON, states, id=None)
        late = sgs.stays_from_wide(wide.assign(seen=20), COLON, states, id=None, entry="seen")
    pd.testing.assert_frame_equal(stays, STAYS[list(stays)], check_dtype=False)
    assert late["start"].min() == 20 and len(late) == (STAYS["stop"] > 20).sum()
    assert sgs.count_transitions(stays).values.tolist() == FIT.transition_counts_.values.tolist()
    with pytest.raises(sgs.InputError, match="after an absorbing state, for subjects 1"):
        sgs.stays_from_wide(wide[:1].assign(t1=2000), COLON, states, id=None)


def test_long_format_round_trip():
    long = STAYS.merge(pd.DataFrame(COLON, columns=["from", "target"])).sample(frac=1, random_state=0)
    long = long.assign(status=long["to"] == long["target"], to=long["target"]).drop(columns="target")
    stays = sgs.stays_from_long(long.rename(columns={"start": "Tstart", "stop": "Tstop"}))
    pd.testing.assert_frame_equal(
        stays.sort_values(["id", "start"], ignore_index=True), STAYS, check_dtype=False
    )


@pytest.mark.filterwarnings("ignore::subgroupsurv.DataWarning")
def test_three_events_on_one_day():
    long = pd.DataFrame(
        {"id": 1, "from": [1, 2, 3], "to": [4, 1, 2], "Tstart": [5, 5, 0], "Tstop": 5, "status": 1}
    )
    assert sgs.stays_from_long(long).values.tolist() == [[1, 0, 5, 3, 4]]
    assert sgs.stays_from_long(long, tie_shift=1)["stop"].tolist() == [3, 4, 5]
    with pytest.raises(sgs.InputError, match="tie_shift is longer"):
        sgs.stays_from_long(long, tie_shift=3)


def test_plots():
    assert {"461", "43", "409"} <= {text.get_text() for text in FIT.plot_states().texts}
    assert len(FIT.plot_stacked(PATIENT, state="relapsed", start=365).collections) == 3
    curve = FIT.plot_probabilities(PATIENT).lines[2].get_ydata()
    assert_allclose(curve, matrices(FIT.predict_probabilities(PATIENT))[:, 0, 2])


REFERENCE = json.loads((Path(__file__).parent / "reference" / "survival_states.json").read_text())


@pytest.mark.parametrize(
    "settings",
    [
        {"specific": "treated + age", "strata": "node4"},
        {"specific": "treated + strata(node4) + age"},
        {"specific": "treated + age", "shared": "strata(node4)", "strata": ["node4"]},
    ],
)
def test_strata_match_survival(settings):
    reference, times = REFERENCE["strata"], REFERENCE["strata"]["times"]
    fit = sgs.MultiState(COLON, product="exp", **settings).fit(STAYS)
    assert_allclose([fit.coef_, fit.se_], [reference["coef"], reference["se"]], atol=1e-8)
    assert_allclose(fit.loglik_, reference["loglik"])
    patients = pd.DataFrame({"treated": 1, "age": 60, "node4": [0, 1]})
    hazards = fit.predict_hazards(patients, times)
    assert_allclose(hazards["cumulative_hazard"], np.ravel(reference["hazard"]), atol=1e-8)
    assert_allclose(hazards["se"], np.ravel(reference["hazard_se"]), atol=1e-8)
    found = matrices(fit.predict_probabilities(patients, times))[:, 0]
    assert_allclose(found.ravel(), np.ravel(reference["probability"]), atol=1e-8)


@pytest.mark.parametrize("terms", [None, "treated:strata(site)"])
@pytest.mark.filterwarnings("ignore::subgroupsurv.DataWarning")
def test_strata_with_their_own_effects_are_separate_fits(terms):
    """This checks the errors of probabilities too, through fits without strata."""
    stays = STAYS.assign(site=np.where(STAYS["node4"], "b", "a"))
    fit = sgs.MultiState(COLON, terms, strata="site").fit(stays)
    patients = pd.DataFrame({"treated": 1, "site": ["b", "a"]})
    for when in [{}, {"start": 300}, {"horizon": 2000}]:
        table = fit.predict_probabilities(patients, [400, 1500], **when)
        for row, site in enumerate(patients["site"]):
            alone = sgs.MultiState(COLON, terms and "treated").fit(stays[stays["site"] == site])
            expected = alone.predict_probabilities(patients[:1], [400, 1500], **when)
            columns = ["probability", "se"]
            assert_allclose(table[table["subject"] == row][columns], expected[columns], atol=1e-8)
    curve = fit.plot_probabilities(patients[1:]).lines[2].get_ydata()
    assert_allclose(curve, alone.plot_probabilities(patients[1:]).lines[2].get_ydata(), atol=1e-8)


def test_strata_at_their_edges():
    stays = STAYS.assign(site=np.where(STAYS["id"] == 2, "quiet", "busy"))  # subject 2 never moves
    fit = sgs.MultiState(COLON, strata="site").fit(stays)
    quiet = pd.DataFrame({"site": ["quiet"]})
    assert (matrices(fit.predict_probabilities(quiet)) == np.eye(3)).all()
    assert not fit.predict_hazards(quiet)["cumulative_hazard"].any()
    for patient, message in [(None, "strata"), (pd.DataFrame({"site": ["new"]}), "never saw")]:
        with pytest.raises(sgs.InputError, match=message):
            fit.predict_probabilities(patient, 100)
    some = {COLON[0]: "age + strata(node4)"}
    with pytest.raises(sgs.InputError, match=r"strata='node4'.*C\(node4\)"):
        sgs.MultiState(COLON, some).fit(STAYS)
    assert sgs.MultiState(COLON, some, strata="node4").fit(STAYS).converged_
    assert sgs.MultiState(COLON, {COLON[0]: "age + C(node4)"}).fit(STAYS).converged_
    with pytest.raises(sgs.InputError, match="MultiState has no cluster"):
        sgs.MultiState(COLON, "age + cluster(id)").fit(STAYS)


COMPETING = [("well", "a"), ("well", "b")]
EARLY = pd.DataFrame(REFERENCE["day_zero"]["data"]).assign(id=lambda df: df.index)


@pytest.mark.parametrize("route", ["wide", "entry", "shifted", "long", "stays"])
def test_day_zero_matches_survival(route):
    """The data have both kinds of event, and censoring, on day 0."""
    reference, df = REFERENCE["day_zero"], EARLY.assign(a=EARLY["cause"] == 1, b=EARLY["cause"] == 2, zero=0)
    if route == "stays":
        stays = df.assign(start=0, stop=df["day"], to=df["cause"].map({1: "a", 2: "b"}), **{"from": "well"})
    elif route == "long":
        long = pd.concat([df.assign(to=to, status=df[to]) for to in "ab"])
        stays = sgs.stays_from_long(long.assign(Tstart=0, Tstop=long["day"], **{"from": "well"}))
    else:
        options = {"wide": {}, "entry": {"entry": "zero"}, "shifted": {"tie_shift": 0.1}}[route]
        stays = sgs.stays_from_wide(df, COMPETING, {"a": ("day", "a"), "b": ("day", "b")}, **options)
    fit, times = sgs.MultiState(COMPETING).fit(stays), reference["times"]
    table = fit.predict_probabilities(None, times, variance="greenwood")
    assert_allclose(matrices(table)[:, 0], reference["probability"], atol=1e-10)
    assert_allclose(matrices(table, "se")[:, 0], reference["se"], atol=1e-10)
    assert_allclose(matrices(fit.predict_probabilities(None, 0, horizon=times[-1]))[0], matrices(table)[-1])
    spent = fit.predict_time_in_states(None, 1)["expected_time"][:3]
    assert_allclose(spent, reference["probability"][0])
    assert_allclose(sgs.MultiState(COMPETING, "x").fit(stays).coef_, reference["coef"], atol=1e-8)


@pytest.mark.filterwarnings("ignore::subgroupsurv.DataWarning")
def test_day_zero_and_the_next_state():
    wide = pd.DataFrame(
        {"id": range(4), "ill": [0, 0, None, None], "end": [0, 4, 6, 6], "died": [1, 1, 0, 0]}
    )
    states = {"relapsed": "ill", "dead": ("end", "died")}
    for shift, at_zero in [(None, [0.5, 0.25, 0.25]), (0.5, [0.5, 0.5, 0])]:
        stays = sgs.stays_from_wide(wide, COLON, states, tie_shift=shift)
        table = sgs.MultiState(COLON).fit(stays).predict_probabilities(None, [0, 1, 5])
        assert_allclose(matrices(table)[:, 0], [at_zero, [0.5, 0.25, 0.25], [0.5, 0, 0.5]], atol=1e-12)
    with pytest.raises(sgs.InputError, match="More than one stay ends at time 0 for subjects 0"):
        sgs.MultiState(COLON).fit(stays.assign(stop=stays["stop"].replace(0.5, 0)))
