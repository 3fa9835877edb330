"""What every estimator does with messy frames, bad input and impossible settings."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
from contract import assert_same, each, fit, predictions, predicts, reference, results, trial
from numba.core.dispatcher import Dispatcher

import subgroupsurv as sgs
from subgroupsurv.core import errors

DF = trial()


@pytest.fixture
def no_kernels(monkeypatch):
    "Fail if compiled code is reached."
    for module in [module for name, module in sys.modules.items() if name.startswith("subgroupsurv.")]:
        for name in [name for name, value in vars(module).items() if isinstance(value, Dispatcher)]:
            monkeypatch.setattr(module, name, lambda *_, name=name: pytest.fail(f"The kernel {name} ran."))


def refused(message, entry, df, *arguments, **settings):
    with pytest.raises(sgs.InputError, match=message):
        fit(entry, df, *arguments, **settings)


def with_value(column, value, row=3):
    values = DF[column].astype(float if isinstance(value, int | float) else object)
    return DF.assign(**{column: values.mask(DF.index == row, value)})


@each()
def test_names_with_spaces_dots_and_accents(entry):
    names = {"time": "days to event", "status": "décès", "age": "âge au début", "stage": "path.stage"}
    terms = re.sub(r"\w+", lambda word: names.get(word[0], word[0]), entry.core.terms)
    model = fit(entry, DF.rename(columns=names), terms, names["time"], names["status"])
    assert_same(results(model), results(reference(entry)))
    assert "path.stage" in str(model) and "_column_" not in str(model)


@each()
def test_a_wrong_name_gets_a_suggestion(entry, no_kernels):
    refused("Did you mean 'stage'", entry, DF, "C(stgae)")
    refused("Did you mean 'stage'", entry, DF, "C(STAGE)")
    refused("Did you mean 'time'", entry, DF, time="Time")
    refused("Did you mean 'Age At Entry'", entry, DF.assign(**{"Age At Entry": DF.age}), "age at entry")
    refused("2 columns called 'stage'", entry, pd.concat([DF, DF.stage], axis=1))
    for role in filter(
        entry.takes, ["strata", "cluster", "weights", "offset", "varying", "plane", "candidates"]
    ):
        refused("Did you mean 'site'", entry, DF, **{role: "Site"})


FRAMES = {
    "nullable": lambda: DF.convert_dtypes(),
    "arrow": lambda: DF.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda: DF.astype(object),
    "text": lambda: DF.astype(dict.fromkeys(["time", "age", "stage", "arm"], "string")).assign(
        status=DF.status.map({0: "No", 1: "yes"})
    ),
    "categorical": lambda: DF.astype(
        dict.fromkeys(["id", "site", "status", "from", "to"], "category")
    ).assign(stage=pd.Categorical(DF.stage, [0, 1, 2, 3, 4])),
    "boolean and timedelta": lambda: DF.astype({"status": "boolean", "arm": bool, "age": "float32"}).assign(
        time=pd.to_timedelta(DF.time, "D"), start=pd.Timedelta(0)
    ),
    "duplicate index": lambda: DF.set_axis(np.resize(["b", "c", "a"], len(DF))),
    "two-level index": lambda: DF.set_index(["id", "site"], drop=False).iloc[:, ::-1],
}


@each()
@pytest.mark.parametrize("kind", FRAMES)
def test_any_dtype_or_index_gives_the_same_fit_and_is_left_alone(entry, kind):
    df = FRAMES[kind]()
    model, expected = fit(entry, df), reference(entry)
    assert_same(results(model), results(expected), tolerance=1e-6)
    if predicts(entry):
        np.testing.assert_allclose(predictions(model, df[:4]), predictions(expected, DF[:4]), atol=1e-7)
    if hasattr(model, "labels_"):
        assert model.labels_.index.equals(df.index)
    pd.testing.assert_frame_equal(df, FRAMES[kind](), check_exact=True)


@each()
def test_incomplete_rows_are_counted_or_refused(entry):
    df = DF.convert_dtypes().assign(unused=None)
    df.loc[[0, 5], "stage"] = pd.NA
    with pytest.warns(sgs.MissingDataWarning, match="2 of 160 rows.*'stage' in 2"):
        model = entry.build().fit(df)
    for shown in (str(model), model._repr_html_(), repr(model.summary()), model.summary()._repr_html_()):
        assert "incomplete rows left out: 2" in shown
    kept = np.flatnonzero(df.stage.notna())
    assert_same(
        results(model, kept),
        results(fit(entry, DF.iloc[kept])),
        but=["n_dropped_", "subsets_"],
        tolerance=1e-6,
    )
    refused("'stage' in 2", entry, df, missing="raise")
    if predicts(entry):
        assert np.isnan(predictions(model, df[:3])).all(axis=(1, 2)).tolist() == [True, False, False]


@each(lambda entry: entry.takes("cluster"))
def test_missing_strata_and_clusters_are_counted_too(entry):
    df = with_value("id", np.nan).assign(site=DF.site.mask(DF.index > 157))
    with pytest.warns(sgs.MissingDataWarning, match="'site' in 2, 'id' in 1"):
        assert entry.build(cluster="id", strata="site").fit(df).n_dropped_ == 3


@each()
def test_bad_frames_and_times_are_refused_before_any_kernel(entry, no_kernels):
    refused("DataFrame", entry, DF.to_numpy())
    refused("no rows", entry, DF[:0])
    refused("negative in rows 3", entry, with_value("time", -1))
    refused("infinite.* rows 3", entry, with_value("time", np.inf))
    refused("'>900'", entry, with_value("time", ">900"))
    refused("holds dates", entry, DF.assign(time=pd.Timestamp("2024-02-01")))
    if entry.has_terms:  # a Kaplan-Meier curve may be flat
        refused("no events", entry, DF.assign(status=0, to=None))
    refused("160 of 160 rows", entry, DF.assign(stage=np.nan))


@each(lambda entry: entry.has_formula)
def test_event_codes_are_never_guessed(entry, no_kernels):
    refused(re.escape("Surv(time, status == 2)"), entry, DF.assign(status=DF.status + 1))
    refused("0, 1, 2", entry, with_value("status", 2))
    words = DF.assign(status=DF.status.map({0: "Alive", 1: "Dead"}))
    refused("status == 'Dead'", entry, words)
    refused("Did you mean 'Alive'", entry, words, event="status != 'alive'")


@each(lambda entry: entry.has_formula)
def test_the_formula_settles_an_event_code(entry):
    model = fit(entry, DF.assign(status=DF.status + 1), event="status == 2")
    assert_same(results(model), results(reference(entry)), tolerance=1e-6)


@each()
def test_a_time_of_zero(entry):
    if entry.core.log_time:
        refused("rows 3", entry, with_value("time", 0))
    else:
        assert fit(entry, with_value("time", 0)).n_rows_ == len(DF)


@each(lambda entry: entry.has_formula)
def test_start_stop_rows_are_honoured_or_refused(entry):
    if not entry.core.start_stop:
        return refused(r"Surv\(time, event\)", entry, DF, time="start, time")
    refused("empty in rows 3", entry, with_value("start", DF.time[3]), time="start, time")
    # Entering at an event time is the same as entering just after it, and not as entering just before.
    late, first = DF.time > 300, DF.time[DF.status == 1].sort_values().iloc[20]
    at, after, before = (
        results(fit(entry, DF.assign(start=late * (first + step)), time="start, time"))
        for step in (0, 0.5, -0.5)
    )
    assert_same(at, after, tolerance=1e-6)
    if "coef_" in at:
        assert not np.allclose(at["coef_"], before["coef_"], rtol=1e-5)


@each(lambda entry: entry.has_terms)
def test_bad_covariates_are_refused_before_any_kernel(entry, no_kernels):
    refused("'age' is infinite.* rows 3", entry, with_value("age", -np.inf))
    refused("'<40'", entry, with_value("age", "<40"))
    refused("'<40'", entry, with_value("age", "<40").astype({"age": str}).astype({"age": "category"}))
    refused("'log.*infinite or undefined", entry, DF, "log(site)")
    refused("one level", entry, DF.assign(stage=1))
    refused(r"I\(x\*\*2\)", entry, DF, "age + age^2")
    if not entry.takes("strata"):
        refused("has no strata", entry, DF, "age + strata(site)")


@each(lambda entry: entry.has_terms)
def test_constant_and_collinear_columns_are_named(entry):
    refused("'dose.*constant", entry, DF.assign(dose=0.1), "age + dose")
    if not entry.selects:
        refused("'months.*collinear with 'age", entry, DF.assign(months=12 * DF.age + 6), "age + months")
    if entry.takes("strata"):
        refused("'site.*constant", entry, DF, "age + site", strata="site")


@each()
def test_levels_that_differ_in_case_or_spaces_are_reported(entry):
    with pytest.warns(sgs.DataWarning, match="differ only in case or spaces"):
        entry.build().fit(DF.assign(stage=DF.stage.map({1: "early", 2: "Early ", 3: "late"})))


@each(predicts)
def test_prediction_matches_by_name_and_refuses_what_it_never_saw(entry):
    model, new = reference(entry), DF[:3]
    np.testing.assert_array_equal(predictions(model, new.iloc[:, ::-1]), predictions(model, new))
    bad = {
        "9.*never saw": new.assign(stage=9),
        "no column 'stage'": new.drop(columns="stage"),
        "DataFrame": new.to_numpy(),
    }
    if entry.core.settings.get("strata"):
        bad["strata.*never saw"] = new.assign(site=9)
    for message, df in bad.items():
        with pytest.raises(sgs.InputError, match=message):
            predictions(model, df)
    with pytest.raises(sgs.InputError, match="times"):
        predictions(model, new, [1, np.nan])


@each()
def test_every_setting_is_checked_before_any_kernel(entry, no_kernels):
    for name in entry.build().get_params(deep=False):
        for value in (-2.5, DF.site[::-1], *([] if name in ("checkpoint", "unpenalized") else ["nonsense"])):
            with pytest.raises(sgs.InputError):
                entry.build().set_params(**{name: value}).fit(DF)
                pytest.fail(f"{name}={value!r} was accepted.")
    with pytest.raises(sgs.InputError, match="no second argument"):
        entry.build().fit(DF, DF.status)


@each(lambda entry: entry.conflicts)
def test_settings_that_conflict_are_refused(entry, no_kernels):
    for settings in entry.conflicts:
        with pytest.raises(sgs.InputError):
            entry.build().set_params(**settings).fit(DF)


@each()
def test_no_covariates_one_stratum_and_one_cluster(entry):
    if entry.selects:
        refused("no terms|no covariates", entry, DF, "1")
    else:
        assert fit(entry, DF, "1").n_rows_ == len(DF)
    if entry.takes("strata"):
        one = fit(entry, DF.assign(only="x"), strata="only")
        assert_same(results(one), results(fit(entry, DF, strata=None)), tolerance=1e-6)
    if entry.takes("cluster"):
        refused("cluster", entry, DF.assign(id=1), cluster="id")


@each()
def test_an_identifier_is_refused_as_a_factor(entry, no_kernels):
    refused("160 levels.*the limit is", entry, DF, "C(subject)")
    refused("160 levels.*the limit is", entry, DF.assign(name="p" + DF.subject.astype(str)), "name")


@each(lambda entry: entry.has_terms)
def test_a_design_too_large_for_memory_is_refused_at_once(entry, no_kernels, monkeypatch):
    monkeypatch.setattr(errors, "memory_limit", lambda: 2**30)
    df = DF.assign(a=DF.subject % 70, b=DF.subject % 71, c=DF.subject % 72)
    refused("limit on this machine is 1.0 GiB. Use fewer", entry, df, "C(a):C(b):C(c)")


@each(predicts)
def test_a_prediction_too_large_for_memory_is_refused(entry, monkeypatch):
    model = reference(entry)
    monkeypatch.setattr(errors, "memory_limit", lambda: 2**20)
    with pytest.raises(sgs.InputError, match="fewer times or subjects"):
        predictions(model, DF, np.arange(5000))
