"""What every estimator's results owe to the user: invariance, honesty about failure, and scikit-learn's protocol."""

import pickle
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
from contract import (
    ENTRIES,
    TIMES,
    assert_same,
    each,
    fit,
    predictions,
    predicts,
    quietly,
    reference,
    results,
    trial,
)
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score

import subgroupsurv as sgs
from subgroupsurv.core.parallel import thread_map

DF = trial()
few = settings(max_examples=4, phases=[Phase.generate])
seeds = st.integers(0, 2)
factors = st.sampled_from([1 / 365.25, 86400.0, 1e-7, 7.0])
# What neither the unit of time nor a covariate's scale may touch. A solver stops within its tolerance of these.
FINDINGS = [
    "n_events_",
    "converged_",
    "labels_",
    "n_subgroups_",
    "subgroup_coef_",
    "posterior_",
    "frailty_variance_",
    "frailties_",
    "test",
]


@each()
@few
@given(seed=seeds, shuffle=st.integers(0, 2**32))
def test_the_order_of_rows_changes_nothing(entry, seed, shuffle):
    df, expected = trial(seed), reference(entry, seed)
    order = np.random.default_rng(shuffle).permutation(len(df))
    model = fit(entry, df.iloc[order])
    assert_same(results(model), results(expected, order))
    if predicts(entry):
        np.testing.assert_allclose(predictions(model, df[:3]), predictions(expected, df[:3]), atol=1e-9)
    if hasattr(model, "proportional_hazards_test"):
        pd.testing.assert_frame_equal(model.proportional_hazards_test(), expected.proportional_hazards_test())
        pd.testing.assert_frame_equal(model.residuals("score").sort_index(), expected.residuals("score"))


@each(lambda entry: entry.takes("cluster") or entry.takes("id"))
@few
@given(seed=seeds, shuffle=st.integers(0, 2**32))
def test_the_labels_of_clusters_change_nothing(entry, seed, shuffle):
    df, expected = trial(seed), reference(entry, seed)
    labels = np.array([f"patient {k}" for k in np.random.default_rng(shuffle).permutation(len(df))])
    model = fit(entry, df.assign(id=labels[df.id], subject=labels[df.subject]))
    assert_same(results(model), results(expected), but=["frailties_"], tolerance=1e-6)
    if hasattr(model, "frailties_"):
        np.testing.assert_allclose(
            model.frailties_[labels[expected.frailties_.index]], expected.frailties_, rtol=1e-6
        )


@each()
@few
@given(seed=seeds, factor=factors)
def test_the_unit_of_time_changes_nothing(entry, seed, factor):
    df, expected = trial(seed), reference(entry, seed)
    model = fit(entry, df.assign(time=df.time * factor))
    assert_same(results(model), results(expected), [*FINDINGS, "coef_", "se_", "cov_"], tolerance=1e-6)
    if predicts(entry):
        found = predictions(model, df[:3], (TIMES + 0.5) * factor)
        np.testing.assert_allclose(found, predictions(expected, df[:3], TIMES + 0.5), atol=1e-6)


@each(lambda entry: entry.has_terms)
@few
@given(seed=seeds, factor=factors, shift=st.sampled_from([2000.0, -60.0, 1e6]))
def test_shifting_and_scaling_a_covariate_changes_only_its_coefficient(entry, seed, factor, shift):
    df, expected = trial(seed), reference(entry, seed)
    moved = df.assign(age=(df.age + shift) * factor)
    model = fit(entry, moved)
    assert_same(results(model), results(expected), FINDINGS, tolerance=1e-5)
    units = np.where(model.coef_.index.str.startswith("age"), factor, 1)
    for name in ("coef_", "se_"):
        if hasattr(model, name):
            np.testing.assert_allclose(getattr(model, name) * units, getattr(expected, name), rtol=1e-5)
    if predicts(entry):
        np.testing.assert_allclose(predictions(model, moved[:3]), predictions(expected, df[:3]), atol=1e-5)


@each()
def test_nearly_tied_times_are_tied_unless_that_is_turned_off(entry):
    blurred = DF.assign(time=DF.time * (1 + 1e-13 * np.random.default_rng(0).random(len(DF))))
    assert_same(results(fit(entry, blurred)), results(reference(entry)), tolerance=1e-6)
    exact = fit(entry, blurred, time_tolerance=0)
    if not entry.has_terms:
        curves = getattr(entry.model, "survival_curves", None) or entry.model.incidence_curves
        assert len(curves(exact)) > len(curves(reference(entry)))
    elif not entry.core.log_time:
        assert not np.allclose(exact.coef_, reference(entry).coef_, rtol=1e-7, atol=0)


@each(lambda entry: "n_jobs" in entry.settings)
def test_the_number_of_workers_changes_nothing(entry):
    assert_same(results(quietly(entry.build().set_params(n_jobs=2).fit, DF)), results(reference(entry)))


@each(predicts)
def test_probabilities_stay_in_range_and_ignore_the_grid(entry):
    model, extreme, grid = reference(entry), DF[:3].assign(age=[-200, 60, 400]), np.arange(0.0, 7000, 100)
    fine = predictions(model, extreme, grid)
    assert ((fine >= 0) & (fine <= 1 + 1e-12)).all() and (np.diff(fine[..., 0]) <= 1e-12).all()
    np.testing.assert_allclose(predictions(model, extreme), fine[:, np.searchsorted(grid, TIMES)], atol=1e-12)
    if not entry.has_formula:
        np.testing.assert_allclose(fine.sum(axis=2), np.round(fine.sum(axis=2)))


def assert_shown_as_failed(model, words):
    assert not model.converged_ and not model.summary().attrs["converged"]
    for shown in (str(model), model._repr_html_(), repr(model.summary())):
        assert "converged: NO" in shown and words in " ".join(shown.split())


def test_selection_refuses_a_failed_fit():
    with (
        pytest.warns(sgs.ConvergenceWarning),
        pytest.raises(sgs.InputError, match="needs a fit that converged"),
    ):
        sgs.AdaptiveLasso(sgs.Cox("Surv(time, status) ~ age", max_iter=1)).fit(DF)


@each(lambda entry: entry.has_terms and not entry.core.log_time and entry.model is not sgs.AdaptiveLasso)
def test_separation_is_named_and_gets_no_interval(entry):
    df = DF.assign(spared=(DF.status == 0) & (DF.subject % 3 > 0))
    with pytest.warns(sgs.SeparationWarning, match="spared"):
        model = entry.build("age + spared").fit(df)
    assert_shown_as_failed(model, "diverges")
    table = model.summary()
    assert (
        table.loc[table.index.map(str).str.startswith("spared")]
        .filter(["lower", "upper", "p_value"])
        .isna()
        .all(axis=None)
    )


@each(lambda entry: entry.takes("max_iter") and entry.model is not sgs.AdaptiveLasso)
def test_a_fit_that_is_cut_short_says_so(entry):
    with pytest.warns(sgs.ConvergenceWarning, match="max_iter"):
        model = entry.build(max_iter=1).fit(DF)
    if entry.selects and model.converged_:  # the chosen point of a path can converge where others do not
        assert "max_iter" in str(model) and "max_iter" in repr(model.summary())
    else:
        assert_shown_as_failed(model, "max_iter")


@each()
def test_a_finished_fit_is_complete(entry):
    model = reference(entry)
    assert model.converged_ and isinstance(model.summary(), pd.DataFrame) and "<table" in model._repr_html_()
    for name in ("coef_", "se_"):
        if entry.has_terms and hasattr(model, name):
            assert np.isfinite(getattr(model, name)[model.coef_ != 0]).all()


@each()
def test_clone_and_pickle(entry):
    terms = "C(stage) + center(age) + I(age > 60)" if entry.has_terms else None
    model = fit(entry, DF, terms)
    copy, blank = pickle.loads(pickle.dumps(model)), clone(model)
    assert str(copy) == str(model) and repr(blank) == repr(entry.build(terms))
    with pytest.raises(NotFittedError):
        blank.summary()
    assert_same(results(quietly(blank.fit, DF)), results(copy))
    if predicts(entry):
        np.testing.assert_array_equal(predictions(copy, DF[:3]), predictions(model, DF[:3]))


@each(lambda entry: hasattr(entry.model, "score"))
def test_cross_validation_and_grid_search(entry):
    folds = list(GroupKFold(2).split(DF, groups=DF.id))
    scores = quietly(lambda: cross_val_score(entry.build(), DF, cv=folds, error_score="raise"))
    expected = [fit(entry, DF.iloc[train]).score(DF.iloc[test]) for train, test in folds]
    assert np.isfinite(scores).all() and scores.tolist() == expected
    grid = {"model__missing" if entry.wraps else "missing": np.array(["raise"])}
    search = quietly(GridSearchCV(entry.build(), grid, cv=folds, refit=False, error_score="raise").fit, DF)
    assert search.best_score_ == pytest.approx(scores.mean())


@each()
def test_an_interrupted_fit_leaves_no_results(entry, monkeypatch):
    model = pickle.loads(pickle.dumps(reference(entry)))

    def interrupt(*_):
        raise SystemError from KeyboardInterrupt()  # as numba reports it

    monkeypatch.setattr("subgroupsurv.core.data.as_events", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit(DF)
    with pytest.raises(NotFittedError):
        model.summary()


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_an_interrupt_stops_the_workers():
    finished = []

    def work(item):
        if item == 0:
            time.sleep(0.05)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        for _ in range(1000):
            time.sleep(0.01)
        finished.append(item)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            thread_map(work, range(4), n_jobs=2)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not finished


@each()
def test_users_text_stays_text(entry):
    model = fit(entry, DF.assign(stage=DF.stage.map({1: "0", 2: "<b>two</b>", 3: "three & more"})))
    for page in (model._repr_html_(), model.summary()._repr_html_()):
        assert "<b>" not in page and ("&lt;b&gt;two" in page or not entry.shows_terms)


def test_every_public_estimator_is_under_contract():
    public = {getattr(sgs, name) for name in sgs.__all__}
    estimators = {kind for kind in public if isinstance(kind, type) and issubclass(kind, BaseEstimator)}
    assert estimators == {entry.model for entry in ENTRIES}
