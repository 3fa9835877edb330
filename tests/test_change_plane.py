"""ChangePlaneCox and validate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import subgroupsurv as sgs
from subgroupsurv.simulate import accuracy, change_plane, change_plane_trial

FORMULA, PLANE = "Surv(time, status) ~ 1", "x1 + x2 + x3"
METHODS = [
    {},
    {"method": "sieve"},
    {"method": "sieve", "censoring_weights": "beran"},
    {"method": "double_slicing"},
]


@pytest.mark.parametrize("options", METHODS, ids=str)
def test_finds_the_plane_in_any_units(options):
    def rescaled(df):
        return df.assign(x1=1000 * df.x1 + 50, x2=df.x2 / 64 - 3)

    df, new = change_plane(150, 3, "linear", random_state=0), change_plane(2000, 3, random_state=1)
    model = sgs.ChangePlaneCox(FORMULA, PLANE, random_state=0, **options)
    labels, statistic = model.fit(df).predict_subgroup(new), model.homogeneity_test(1).statistic
    assert (labels == new.subgroup).mean() > 0.88 and model.subgroup_coef_.hazard[1] > 1.5
    assert model.fit(rescaled(df).iloc[::-1]).predict_subgroup(rescaled(new)).equals(labels)
    assert (
        model.homogeneity_test(19).statistic == pytest.approx(statistic)
        and model.homogeneity_test(19).p_value == 0.05
    )


def test_finds_a_plane_that_acts_only_through_the_treatment():
    rng = np.random.default_rng(0)
    df = change_plane_trial(600, random_state=0)
    df["time"], df["status"] = rng.exponential(np.exp((2 * df.treated - 1) * (df.subgroup - 0.5) * 1.5)), 1
    fit = sgs.ChangePlaneCox(FORMULA, PLANE, "treated").fit(df)
    assert accuracy(df.subgroup, fit.labels_) > 0.9
    assert_allclose(fit.subgroup_coef_.treated, [-1.5, 1.5], atol=0.4)


def test_the_printed_rule_is_the_rule_and_respects_the_limits():
    df = sgs.load_dataset("gbsg")
    fit = sgs.ChangePlaneCox(
        "Surv(rfstime, status) ~ age", "age + er + pgr", "hormon", min_share=0.3, min_events=90
    ).fit(df)
    assert (df.eval(fit.rule_.removeprefix("subgroup 1 if ")) == fit.labels_).all()
    assert fit.predict_subgroup(df).equals(fit.labels_) and np.linalg.norm(fit.direction_) == pytest.approx(1)
    assert (fit.subgroup_sizes_ >= [0.3 * 686, 90]).all(axis=None) and fit.summary().p_value.isna().all()
    with pytest.raises(sgs.InputError, match="No plane leaves"):
        fit.set_params(min_events=200).fit(df)
    with pytest.raises(sgs.InputError, match="two arms"):
        fit.set_params(treatment="grade").fit(df)


def test_held_out_effects_are_honest_in_noise():
    model, gaps = sgs.ChangePlaneCox(FORMULA, PLANE, "treated"), []
    for seed in range(12):
        table = sgs.validate(
            model, change_plane_trial(200, 0, random_state=seed), 4, random_state=0, n_jobs=1
        ).summary()
        gaps.append(np.log(table[["training", "held_out"]]).diff().iloc[1])
    training, held_out = np.mean(gaps, axis=0)
    assert training > 0.8 and abs(held_out) < 0.3 and not hasattr(model, "coef_")


def test_validation_ignores_row_order_and_workers():
    model, df = sgs.ChangePlaneCox(FORMULA, PLANE), change_plane(150, 3, random_state=0)
    first, second = (
        sgs.validate(model, rows, 8, random_state=0, n_jobs=n) for rows, n in [(df, 1), (df.iloc[::-1], 2)]
    )
    assert first.splits.equals(second.splits) and first.stability.equals(second.stability.sort_index())
    assert first.stability.agreement.mean() > 0.9 and first.summary().lower[1] > 1


@pytest.mark.parametrize(
    ("model", "reason"),
    [(sgs.FusionCox(FORMULA, "treated"), "no rule"), (sgs.MixtureCox(FORMULA, "treated"), "membership=")],
)
def test_a_model_that_cannot_classify_says_why(model, reason):
    with pytest.raises(sgs.InputError, match=reason):
        sgs.validate(model, change_plane_trial(100, random_state=0))


def test_discover_allows_for_both_tests():
    df = change_plane_trial(500, -1.5, random_state=0).assign(treated=lambda rows: rows.treated + 1)
    report = sgs.discover(
        df, FORMULA, "treated", ["x1", "x2", "x3"], n_resamples=59, n_splits=4, random_state=0, progress=False
    )
    assert report.p_value == pytest.approx(2 / 60) and report.plane.rule_ in report.verdict
    assert "held out" in report.to_html()
    with pytest.raises(sgs.InputError, match="cannot be a candidate"):
        sgs.discover(df, FORMULA, "treated", ["x1", "time"])
