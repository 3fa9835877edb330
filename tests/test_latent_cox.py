"""FusionCox, MixtureCox and OracleCox."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import subgroupsurv as sgs
from subgroupsurv.simulate import accuracy, latent_cox

FORMULA = "Surv(time, status) ~ z1 + z2"
MODELS = [sgs.FusionCox, sgs.MixtureCox]
QUICK = {"n_resamples": 19, "random_state": 0}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def fit(model, df, varying="x", **options):
    return model(FORMULA, varying, **QUICK, **options).fit(df)


def trial(n=300, effect=2.0, seed=0, share=None):
    rng = np.random.default_rng(seed)
    x, subgroup = rng.integers(0, 2, (2, n))
    z1, z2 = rng.normal(size=(2, n))
    subgroup = subgroup if share is None else 1 * (rng.random(n) < share)
    time = rng.exponential(np.exp(0.5 * z1 - x * effect * (2 * subgroup - 1)))
    columns = {
        "time": np.minimum(time, 15),
        "status": time < 15,
        "z1": z1,
        "z2": z2,
        "x": x,
        "subgroup": subgroup,
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("example", "varying", "least"), [(1, "x", 0.85), (2, "x1 + x2", 0.93), (3, "x", 0.75)]
)
def test_recovers_the_papers_subgroups(model, example, varying, least):
    df = latent_cox(240, example, random_state=0)
    found = fit(model, df, varying)
    assert found.converged_ and found.n_subgroups_ == df.subgroup.nunique()
    assert accuracy(df.subgroup, found.labels_) > least
    errors = (
        found.summary()
        .iloc[2:]
        .eval("(coef - @truth) / se", local_dict={"truth": np.ravel(df.attrs["subgroup_coef"])})
    )
    assert (errors.abs() < 3).all()


@pytest.mark.parametrize("model", MODELS)
def test_one_group_is_the_cox_model(model):
    df = latent_cox(200, 4, random_state=0)
    cox = sgs.Cox(FORMULA + " + x", ties="breslow").fit(df).summary()
    assert_allclose(
        fit(model, df).summary()[["coef", "se", "p_value"]], cox[["coef", "se", "p_value"]], rtol=1e-5
    )


@pytest.mark.parametrize("model", MODELS)
def test_untreated_subjects_are_unassigned_and_ties_work(model):
    df = trial().assign(time=lambda rows: np.ceil(rows.time * 10))
    found = fit(model, df)
    assert found.n_subgroups_ == 2 and accuracy(df.subgroup, found.labels_) > 0.8
    assert found.labels_.isna().equals(df.x == 0)
    assert found.subgroup_sizes_.n_rows.sum() == df.x.sum()


@pytest.mark.parametrize("model", MODELS)
def test_order_units_and_workers_change_nothing(model):
    df = trial(150).assign(time=lambda rows: np.ceil(rows.time * 10))
    other = df.sample(frac=1, random_state=1).assign(
        time=lambda rows: rows.time / 7, x=lambda rows: 8 * rows.x
    )
    first, second = fit(model, df, n_jobs=1), fit(model, other, n_jobs=2)
    assert first.labels_.equals(second.labels_.sort_index())
    assert_allclose(first.subgroup_coef_, 8 * second.subgroup_coef_, rtol=1e-6)
    assert_allclose(
        first.homogeneity_test().null_statistics, second.homogeneity_test().null_statistics, atol=1e-6
    )


@pytest.mark.parametrize("model", MODELS)
def test_found_subgroups_get_no_tests_unless_asked(model):
    found = fit(model, latent_cox(150, random_state=0))
    assert (
        found.summary()
        .filter(like="subgroup", axis=0)[["z", "p_value", "lower", "ratio_upper"]]
        .isna()
        .all(axis=None)
    )
    naive = found.summary(naive=True).filter(like="subgroup", axis=0)
    assert len(naive) == 2 and naive.p_value.notna().all() and naive.note.str.startswith("naive").all()


@pytest.mark.parametrize("model", MODELS)
def test_a_diverging_subgroup_is_named(model):
    df = trial()
    df.loc[(df.x == 1) & (df.subgroup == 0), ["time", "status"]] = 15, False
    with pytest.warns(sgs.SeparationWarning, match=r"x \[subgroup 0\]"):
        found = fit(model, df, **({"lam": 0.5} if model is sgs.FusionCox else {}))
    assert not found.converged_ and found.subgroup_sizes_.n_events[0] == 0
    assert found.diverging_.x.equals(found.subgroup_sizes_.n_events == 0)
    row = found.summary(naive=True).loc["x [subgroup 0]"]
    assert row.note == "diverges" and np.isnan(row.p_value)


def test_the_default_fusion_is_a_mixture_and_says_so():
    df = latent_cox(150, random_state=2)
    found = fit(sgs.FusionCox, df)
    assert_allclose(
        found.summary()[["coef", "se"]], fit(sgs.MixtureCox, df).summary()[["coef", "se"]], rtol=1e-5
    )
    assert "mixture" in str(found) and "mixture" in sgs.FusionCox.__doc__
    assert_allclose(found.test_.null_statistics, found.homogeneity_test().null_statistics)
    assert fit(sgs.FusionCox, df, lam=found.lam_).labels_.equals(found.labels_)
    assert found.homogeneity_test(statistic="fusion").p_value == 0.05


@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
def test_the_papers_recipe_minimises_its_bic(penalty):
    found = fit(sgs.FusionCox, latent_cox(100, case=2, random_state=0), penalty=penalty, recipe="paper")
    path = found.path_
    bic = -path.loglik / 100 + np.log(100 * path.n_subgroups + 2) * np.log(100) / 100 * (path.n_subgroups + 2)
    assert_allclose(path.bic, bic)
    assert (
        path.chosen[bic.idxmin()]
        and path.n_subgroups.is_monotonic_decreasing
        and path.n_subgroups.iloc[-2] == 1
    )


@pytest.mark.parametrize("model", MODELS)
def test_stopping_early_is_reported(model):
    options = {"lam": 0.06} if model is sgs.FusionCox else {}
    with pytest.warns(sgs.ConvergenceWarning):
        assert not fit(model, latent_cox(150, 3, random_state=0), max_iter=1, **options).converged_


def test_coinciding_subgroups_do_not_look_like_a_fit():
    with pytest.warns(sgs.ConvergenceWarning, match="cannot be told apart"):
        found = sgs.MixtureCox("Surv(rfstime, status) ~ age + nodes + C(grade)", "hormon", 2).fit(
            sgs.load_dataset("gbsg")
        )
    assert not found.converged_ and found.subgroup_se_.isna().all(axis=None)


def test_membership_classifies_new_patients():
    df, new = trial(400), trial(400, seed=1)
    for seed, frame in enumerate([df, new]):
        frame["marker"] = np.random.default_rng(seed).normal(50 + 20 * frame.subgroup, 10)
    found = fit(sgs.MixtureCox, df, membership="marker")
    assert (found.predict_subgroup(new[["marker"]]) == new.subgroup).mean() > 0.8
    with pytest.raises(sgs.InputError, match="membership="):
        fit(sgs.MixtureCox, df).predict_subgroup(new)


@pytest.mark.parametrize("kind", [sgs.MixtureCox, sgs.MixtureAFT])
def test_misfit_that_both_arms_share_is_not_taken_for_subgroups(kind):
    "Half the patients are far frailer than the rest, whatever their arm. The model leaves that out."
    p_values = []
    for rng in np.random.default_rng(0).spawn(8):
        z, arm, frail = rng.normal(size=300), rng.integers(0, 2, 300), rng.integers(0, 2, 300)
        time = rng.exponential(np.exp(-3 * z - 8 * frail + 0.3 * arm))
        df = pd.DataFrame({"time": time, "status": 1, "z": z, "arm": arm})
        fit = kind("Surv(time, status) ~ z", "arm", 1, random_state=rng).fit(df)
        p_values.append(fit.homogeneity_test(19).p_value)
    assert np.median(p_values) > 0.2


def by_visit(df, n_visits=8):
    return df.assign(time=1 + np.searchsorted(df.time.quantile(np.arange(1, n_visits) / n_visits), df.time))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("share", [0.1, 0.9])
def test_a_small_subgroup_keeps_its_sign_and_size(model, share):
    found = fit(model, trial(800, share=share))
    limits = found.intervals_.iloc[[0, 1, 3]]
    assert (
        found.n_subgroups_ == 2
        and (limits.lower < [-2, 2, share]).all()
        and (limits.upper > [-2, 2, share]).all()
    )
    assert limits.upper.iloc[0] < 0 < limits.lower.iloc[1]


def test_what_the_data_cannot_tell_is_marked_in_any_unit():
    df = trial(400, effect=0.5)
    for unit in (1, 1000):
        found = fit(sgs.MixtureCox, df.assign(x=unit * df.x), n_subgroups=2)
        assert found.uncertain_.x.any() and "cannot tell" in str(found)
        assert (
            found.summary().note.str.contains("uncertain|diverges").iloc[2:].tolist()
            == found.uncertain_.x.tolist()
        )
        assert not fit(sgs.MixtureCox, trial(800).eval(f"x = {unit} * x")).uncertain_.x.any()


def test_one_group_by_visit_is_the_complementary_log_log_model():
    df = by_visit(trial(), 4)
    visits = np.arange(1, 5)

    def minus_loglik(v):
        hazard = np.exp(df[["z1", "z2", "x"]].to_numpy() @ v[:3])[:, None] * np.exp(v[3:])
        failed = df[["status"]].to_numpy() & (df[["time"]].to_numpy() == visits)
        return -np.where(failed, np.log(-np.expm1(-hazard)), -hazard)[df[["time"]].to_numpy() >= visits].sum()

    direct, found = minimize(minus_loglik, np.zeros(7)), fit(sgs.MixtureCox, df, n_subgroups=1)
    assert_allclose(found.summary().coef, direct.x[:3], atol=1e-5)
    assert found.loglik_ == pytest.approx(-direct.fun) and "grouped" in str(found)
    at_zero = found.predict_survival(pd.DataFrame({"z1": [0], "z2": [0], "x": [0]}), visits).iloc[0]
    assert_allclose(at_zero, np.exp(-np.cumsum(np.exp(direct.x[3:]))), atol=1e-5)
    breslow = fit(sgs.MixtureCox, df, n_subgroups=1, ties="breslow").summary().coef
    assert_allclose(breslow, sgs.Cox(FORMULA + " + x", ties="breslow").fit(df).coef_, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_eight_distinct_times_keep_the_subgroups_even_if_everyone_fails(model):
    df = by_visit(trial(600, effect=1.5)).assign(status=True)
    found = fit(model, df)
    assert found.converged_ and (found.predict_survival(df, 8) == 0).all(axis=None)
    assert_allclose(found.subgroup_coef_.x, [-1.5, 1.5], atol=0.6)


@pytest.mark.parametrize("model", MODELS)
def test_each_stratum_has_its_own_clock(model):
    df = trial().assign(site=np.arange(300) % 3)
    df.loc[:2, ["time", "status"]] = 1e-9, False  # censored before any event of its stratum
    warped = df.assign(time=df.time ** (1 + df.site) * 10.0**df.site)
    first, second = (
        fit(model, df, strata="site"),
        model(FORMULA + " + strata(site)", "x", **QUICK).fit(warped),
    )
    assert first.n_subgroups_ == 2 and first.labels_.equals(second.labels_)
    assert_allclose(first.intervals_.iloc[:, :3], second.intervals_.iloc[:, :3])
    assert_allclose(first.homogeneity_test(3).null_statistics, second.homogeneity_test(3).null_statistics)
    one = fit(
        model, warped, strata="site", **({"lam": np.inf} if model is sgs.FusionCox else {"n_subgroups": 1})
    )
    cox = sgs.Cox(FORMULA + " + x", strata="site", ties="breslow").fit(warped)
    assert_allclose(one.summary()[["coef", "se"]], cox.summary()[["coef", "se"]], rtol=1e-6)
    assert_allclose(one.predict_survival(warped, [0.5, 5]), cox.predict_survival(warped, [0.5, 5]), atol=1e-6)
    assert one.score(warped) == pytest.approx(cox.score(warped))


def test_small_strata_with_tied_times_do_not_invent_subgroups():
    for seed in range(4):
        df = by_visit(trial(500, effect=0, seed=seed)).assign(site=np.arange(500) // 5)
        found = fit(sgs.MixtureCox, df, strata="site")
        assert found.n_subgroups_ == 1 and "Breslow's rule" in " ".join(found.notes_)
        assert "Pool the small strata" in " ".join(found.notes_)


def test_a_subgroup_that_the_bic_passes_over_is_mentioned():
    fits = [fit(sgs.MixtureCox, trial(400, effect=1.5, seed=seed, share=0.1)) for seed in range(8)]
    passed_over = [found for found in fits if found.n_subgroups_ == 1]
    mentions = ["too small" in " ".join(found.notes_) for found in passed_over]
    assert any(mentions) and mentions == [2 * found.selection_.loglik.diff()[2] > 5 for found in passed_over]
    assert not fit(sgs.MixtureCox, trial(600, effect=0)).notes_


def test_a_named_arm_says_how_to_choose_the_control():
    df = trial().assign(arm=lambda rows: np.where(rows.x, "Drug", "Placebo"))
    remedy = "relevel(arm, ref='Placebo')"
    assert remedy in " ".join(fit(sgs.MixtureCox, df, "arm").notes_)
    assert fit(sgs.MixtureCox, df, remedy).labels_.equals(fit(sgs.MixtureCox, df).labels_)


@pytest.mark.parametrize("model", MODELS)
def test_a_close_choice_widens_all_but_the_outer_limits(model):
    for effect, is_close in [(0.9, True), (2.5, False)]:
        df = trial(400, effect)
        chosen, given = fit(model, df), fit(sgs.MixtureCox, df, n_subgroups=2)
        wider = (chosen.intervals_[["lower", "upper"]] - given.intervals_[["lower", "upper"]]).abs() > 0.005
        assert wider.to_numpy().tolist() == [[False, is_close], [is_close, False], *[[is_close] * 2] * 2]
        assert ("only just" in str(chosen)) == is_close and "only just" not in str(given)


@pytest.mark.parametrize("model", [sgs.MixtureCox, sgs.MixtureAFT])
def test_visit_dates_in_bunches_are_pointed_out(model):
    df = trial()
    scheduled = 100 * np.ceil(df.time)
    by_date = scheduled + np.random.default_rng(0).integers(-7, 8, len(df))
    for times, is_bunched in [(df.time, False), (scheduled, False), (by_date, True)]:
        notes = fit(model, df.assign(time=times), n_subgroups=1).notes_
        assert ("in bunches" in " ".join(notes)) == is_bunched


def test_nobody_is_told_to_choose_a_control_that_they_chose():
    df = trial().assign(arm=lambda df: df.x.map({0: "Placebo", 1: "Drug"}))
    for term, is_advised in [("arm", True), ("relevel(arm, ref='Placebo')", False)]:
        notes = fit(sgs.MixtureCox, df, term, n_subgroups=1).notes_
        assert ("To choose that level" in " ".join(notes)) == is_advised


@pytest.mark.parametrize(
    ("example", "varying", "least"), [(1, "x", 0.85), (2, "x1 + x2", 0.9), (3, "x", 0.75)]
)
def test_the_repaired_recipe_refits_the_groups_of_its_path(example, varying, least):
    df = latent_cox(150, example, random_state=0)
    found = fit(sgs.FusionCox, df, varying, recipe="repaired")
    assert found.converged_ and found.n_subgroups_ == df.subgroup.nunique()
    assert accuracy(df.subgroup, found.labels_) > least
    told = sgs.OracleCox(FORMULA, varying).fit(df.assign(subgroup=found.labels_))
    assert_allclose(found.summary(naive=True)[["coef", "se"]], told.summary()[["coef", "se"]], rtol=1e-6)
    assert found.summary().p_value.isna().all() and "hard labels exaggerate" in " ".join(found.notes_)
    path, size = found.path_.query("2 <= n_subgroups <= 6"), len(varying.split("+"))
    charge = np.log(150 * path.n_subgroups + 2) * np.log(150) / 150 * (size * path.n_subgroups + 2)
    assert path.chosen[(charge - path.loglik / 150).idxmin()] and "mixture_bic" not in path


@pytest.mark.parametrize(("example", "doubted"), [(1, False), (3, True)])
def test_the_repaired_recipe_says_when_a_mixture_counts_otherwise(example, doubted):
    df = latent_cox(1000, example, random_state=0)
    found, mixture = fit(sgs.FusionCox, df, recipe="repaired"), fit(sgs.MixtureCox, df)
    notes = " ".join(found.notes_)
    assert ("is in doubt" in notes) == (found.n_subgroups_ != df.subgroup.nunique()) == doubted
    assert f"finds {mixture.n_subgroups_} subgroups, with the shares {mixture.proportions_[0]:.0%}" in notes


@pytest.mark.filterwarnings("ignore::subgroupsurv.SubgroupsurvWarning")
def test_the_repaired_recipe_notes_grouped_times_and_small_strata():
    df = trial().assign(site=np.arange(300) // 10)
    visits = fit(sgs.FusionCox, df.assign(time=np.ceil(df.time)), recipe="repaired")
    assert "the path and the refit do not" in " ".join(visits.notes_)
    notes = " ".join(fit(sgs.FusionCox, df, recipe="repaired", strata="site").notes_)
    assert "Pool the small strata" in notes and "the path and the refit do not" not in notes


def test_the_repaired_recipe_leaves_one_group_to_the_test():
    df = latent_cox(300, 4, random_state=0)
    found = fit(sgs.FusionCox, df, recipe="repaired")
    assert found.path_.n_subgroups[found.path_.bic.idxmin()] > 1 and found.n_subgroups_ == 1
    assert_allclose(found.test_.null_statistics, fit(sgs.FusionCox, df).test_.null_statistics)
    cox = sgs.Cox(FORMULA + " + x", ties="breslow").fit(df).summary()
    assert_allclose(found.summary()[["coef", "p_value"]], cox[["coef", "p_value"]], rtol=1e-5)
    assert "hard labels" not in " ".join(found.notes_)


def test_the_repaired_recipe_does_not_count_more_groups_in_a_large_sample():
    found = fit(sgs.FusionCox, latent_cox(3000, random_state=0), recipe="repaired")
    assert found.path_.n_subgroups[found.path_.bic.idxmin()] > found.n_subgroups_ == 2


@pytest.mark.filterwarnings("ignore::subgroupsurv.SeparationWarning")
def test_the_repaired_recipe_keeps_strata_and_ignores_order_and_units():
    df = trial().assign(site=np.arange(300) % 2)
    other = df.sample(frac=1, random_state=1).eval("time = time ** (1 + site)").eval("x = 8 * x")
    first, second = (fit(sgs.FusionCox, rows, recipe="repaired", strata="site") for rows in (df, other))
    assert first.labels_.equals(second.labels_.sort_index()) and first.labels_.isna().equals(df.x == 0)
    assert_allclose(first.subgroup_coef_, 8 * second.subgroup_coef_, rtol=1e-6)
    assert first.n_subgroups_ > 1 and first.explore().to_fit().labels_.equals(first.labels_)


@pytest.mark.parametrize(
    "options", [{"penalty": "lasso"}, {"lambdas": [50.0]}, {"max_iter": 1}, {"max_iter": 300, "tol": 1e-30}]
)
def test_the_repaired_recipe_warns_of_a_path_that_it_cannot_use(options):
    with pytest.warns(sgs.SubgroupsurvWarning) as caught:
        found = fit(sgs.FusionCox, latent_cox(100, random_state=0), recipe="repaired", **options)
    assert not found.converged_
    cause = "did not converge" if "max_iter" in options else "no point with 2 to 6 groups"
    assert any(cause in str(warning.message) for warning in caught)
