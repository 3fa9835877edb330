"""FusionCox, MixtureCox and OracleCox."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import subgroupsurv as sgs
from subgroupsurv.simulate import accuracy, latent_cox

FORMULA = "Surv(time, status) ~ z1 + z2"
MODELS = [sgs.FusionCox, sgs.MixtureCox]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def fit(model, df, varying="x", **options):
    return model(FORMULA, varying, n_resamples=19, random_state=0, **options).fit(df)


def trial(n=300, effect=2.0, seed=0):
    rng = np.random.default_rng(seed)
    x, subgroup = rng.integers(0, 2, (2, n))
    z1, z2 = rng.normal(size=(2, n))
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
    if model is sgs.MixtureCox:  # fusion's hard labels bias its effects at any n
        assert (abs(found.subgroup_coef_ - np.array(df.attrs["subgroup_coef"])) < 3 * found.subgroup_se_).all(
            axis=None
        )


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


def test_the_default_fusion_is_a_refit_and_keeps_its_test():
    df = latent_cox(150, random_state=2)
    found = fit(sgs.FusionCox, df)
    oracle = sgs.OracleCox(FORMULA, "x").fit(df.assign(subgroup=found.labels_))
    assert_allclose(found.summary(naive=True)[["coef", "se"]], oracle.summary()[["coef", "se"]], rtol=1e-6)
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
