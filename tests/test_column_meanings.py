"""A column means what the analyst meant, in every role and by every route. The data are simulated."""

import shutil
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import subgroupsurv as sgs
from subgroupsurv.__main__ import main
from subgroupsurv.combine import sources
from subgroupsurv.tables import pieces

pytestmark = pytest.mark.filterwarnings("error::subgroupsurv.SubgroupsurvWarning")


def simulated(n=300):
    rng = np.random.default_rng(1)
    df = pd.DataFrame({"arm": rng.choice(["Placebo", "Drug"], n), "age": rng.integers(35, 85, n)})
    life = rng.exponential(500 * np.where(df.arm == "Drug", 1.5, 1))
    end = rng.uniform(300, 1500, n)
    return df.assign(
        days=np.ceil(np.minimum(life, end)).astype(int),
        died=(life <= end).astype(int),
        ecog=rng.integers(0, 4, n),
        site=rng.choice([*map(str, range(701, 708)), "900"], n),
        toxicity=rng.choice(["None", "Mild", "Severe"], n),
    )


DF = simulated()


def sizes(df, variable, **settings):
    model = sgs.SubgroupEffects("Surv(days, died) ~ 1", [variable], "arm", control="Placebo", **settings)
    return model.fit(df).summary().n_rows.iloc[1:].tolist()


def coefficients(df, terms="arm", event="died", **settings):
    return sgs.Cox(f"Surv(days, {event}) ~ {terms}", **settings).fit(df).coef_.to_numpy()


def divided(data, formula):
    return sgs.DivideAndCombine(sgs.Cox(formula), n_subsets=2, n_jobs=1, random_state=0).fit(data)


@pytest.mark.parametrize(
    ("text", "groups"),
    [
        ("cut(age, c(0, 50, 65, Inf))", pd.cut(DF.age, [0, 50, 65, 99])),
        ("factor(cut(age, c(0, 65, Inf), right=FALSE))", DF.age >= 65),
        ("age.between(65, 120)", DF.age >= 65),
        ("ecog.isin([2, 3])", DF.ecog >= 2),
        ("toxicity.isin(['Severe'])", DF.toxicity == "Severe"),
        ("np.minimum(ecog, 2)", DF.ecog.clip(upper=2)),
        ("np.where(age > 60, 'old', 'young')", DF.age <= 60),
        ("age > 60 and ecog == 0", (DF.age > 60) & (DF.ecog == 0)),
    ],
)
def test_a_subgroup_is_evaluated_as_typed(text, groups):
    assert sizes(DF, text) == groups.value_counts().sort_index().tolist()


@pytest.mark.parametrize(
    "text",
    ["np.minimum(age, 70)", "round(age / 10)", "np.where(age > 60, 'old', 'young')", "age % 100 + ecog"],
)
def test_a_rule_is_code_for_eval_whatever_its_candidate_calls(text):
    df = DF.assign(
        days=DF.days * np.where((DF.age > 60) & (DF.arm == "Drug"), 5, 1), age=DF.age.mask(DF.index < 5)
    )
    settings = {"control": "Placebo", "n_resamples": 39, "random_state": 0}
    with warnings.catch_warnings(action="ignore", category=sgs.DataWarning):
        rule = sgs.SubgroupRule("Surv(days, died) ~ 1", [text], "arm", **settings).fit(df)
    np.testing.assert_array_equal(df.eval(rule.rule_), rule.labels_.fillna(0) == 1)


def test_a_subgroup_is_checked_as_a_formula_is():
    with pytest.warns(sgs.DataWarning, match="Did you mean 'Mild'"):
        sizes(DF, "toxicity.isin(['mild', 'Severe'])")
    with pytest.raises(sgs.InputError, match="no interval"):
        sizes(DF, "cut(age, c(50, 65))")


@pytest.mark.parametrize("blank", ["", " ", None])
def test_a_blank_flag_is_a_no_in_every_role(blank):
    df = DF.assign(
        DTHFL=np.where(DF.died, "Y", blank), OLDFL=np.where(DF.age > 60, "Y", blank), old=DF.age > 60
    )
    for event in ("DTHFL", "DTHFL == 'Y'", "DTHFL != ''", "DTHFL.notna()"):
        np.testing.assert_allclose(coefficients(df, event=event), coefficients(df))
    np.testing.assert_allclose(coefficients(df, "OLDFL"), coefficients(df, "old"))
    np.testing.assert_allclose(coefficients(df, strata="OLDFL"), coefficients(df, strata="old"))
    assert sizes(df, "OLDFL") == sizes(df, "old")
    by_flag, by_boolean = (
        sgs.SubgroupEffects("Surv(days, died) ~ 1", ["ecog"], arm).fit(df) for arm in ("OLDFL", "old")
    )
    np.testing.assert_allclose(by_flag.summary().hazard_ratio, by_boolean.summary().hazard_ratio)
    formula = "Surv(days, DTHFL == 'Y') ~ OLDFL"
    at_a_site = sgs.summarize_subset(sgs.Cox(formula), df, "north")
    assert sgs.combine_summaries(sgs.Cox(formula), [at_a_site]).n_rows_ == len(df)
    for fit in (sgs.Cox(formula).fit(df), divided(df, formula)):
        assert fit.n_rows_ == len(df) and np.isfinite(fit.predict(df[~df.old])).all()


def test_a_padded_flag_is_a_flag():
    np.testing.assert_allclose(coefficients(DF.assign(died=np.where(DF.died, "Y ", "  "))), coefficients(DF))


def test_a_blank_beside_yes_and_no_stays_unknown():
    df = DF.assign(OLDFL=np.where(DF.age > 60, "Y", "N"))
    with pytest.warns(sgs.MissingDataWarning):
        predicted = sgs.Cox("Surv(days, died) ~ OLDFL").fit(df).predict(pd.DataFrame({"OLDFL": ["Y", None]}))
    assert np.isnan(predicted).tolist() == [False, True]


def test_dropping_the_survivors_is_reported():
    with pytest.warns(sgs.DataWarning) as caught:
        coefficients(DF.assign(died=DF.died.replace(0, np.nan)))
    assert "nobody is censored" in str(caught[-1].message)


def test_site_codes_are_levels_by_every_route(tmp_path):
    DF.to_csv(tmp_path / "t.csv", index=False)
    DF.to_excel(tmp_path / "t.xlsx", index=False)
    for df in (DF, sgs.read_table(tmp_path / "t.csv"), sgs.read_table(tmp_path / "t.xlsx")):
        assert sizes(df, "site") == DF.site.value_counts().sort_index().tolist()
        assert len(sizes(df, "site", cuts={"site": 704})) == 2
        with pytest.warns(sgs.DataWarning, match=r"write C\(site\)"):
            coefficients(df, "site")
        coefficients(df, "I(site)")


@pytest.mark.parametrize("route", ["small", "large", "parquet", "xlsx"])
def test_a_path_gives_the_levels_and_rows_of_read_table(route, tmp_path, monkeypatch):
    messy = DF.assign(toxicity=DF.toxicity.mask(DF.index < 9, DF.toxicity + " ").mask(DF.index > 295, "."))
    messy = messy.assign(age=DF.age + 0.5, DTHFL=np.where(DF.died, "Y", ""), unit=DF.ecog.map("0{}".format))
    path = tmp_path / f"my trial.{route if route in ('parquet', 'xlsx') else 'csv'}"
    writers = {"parquet": messy.to_parquet, "xlsx": messy.to_excel}
    writers.get(route, lambda path: messy.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig"))(path)
    if route == "large":
        monkeypatch.setattr(pieces, "SMALL_BYTES", 0)
    formula = "Surv(days, DTHFL == 'Y') ~ age + toxicity + C(unit)"
    with warnings.catch_warnings(action="ignore", category=sgs.MissingDataWarning):
        by_path, by_table = divided(path.as_uri(), formula), divided(sgs.read_table(path.as_uri()), formula)
    assert by_path.n_rows_ == 296 and {"toxicity[T.None]", "C(unit)[T.01]"} <= set(by_path.coef_.index)
    pd.testing.assert_series_equal(by_path.coef_, by_table.coef_)


def in_pieces(df, route, folder, monkeypatch):
    "`df` as a source with several pieces, the first of which has about a third of the rows."
    if route == "dask":
        return dd.from_pandas(df, npartitions=3)
    if route == "text":
        monkeypatch.setattr(pieces, "SMALL_BYTES", 0)
        monkeypatch.setattr(pieces, "_FIRST_BYTES", 1000)
        df.to_csv(path := folder / "trial.csv", index=False)
        monkeypatch.setattr(sources, "BLOCK_BYTES", path.stat().st_size // 3)
        df[:0].to_csv(empty := folder / "empty.csv", index=False)
        return [empty, path]
    for first in range(0, len(df), 100):
        df[first : first + 100].to_parquet(folder / f"{first:03}.parquet")
    return folder


@pytest.mark.parametrize("route", ["dask", "text", "parquet"])
def test_all_the_pieces_decide_what_is_a_flag(route, tmp_path, monkeypatch):
    df = DF.sort_values("age", ignore_index=True)
    df = df.assign(OLDFL=np.where(df.age > 70, "Y", None), ALIVEFL=np.where(df.died, None, "Y"))
    df["smokes"] = np.where(df.ecog == 0, None, np.where(df.index > 250, "N", "Y"))  # not a flag
    data = in_pieces(df, route, tmp_path, monkeypatch)
    fit = divided(data, "Surv(days, ALIVEFL == '') ~ OLDFL")
    assert fit.n_rows_ == len(df)
    np.testing.assert_allclose(fit.coef_, coefficients(df, "I(age > 70)"), rtol=1e-6)
    with pytest.warns(sgs.MissingDataWarning):
        assert divided(data, "Surv(days, died) ~ smokes").n_rows_ == (df.ecog > 0).sum()


def test_a_large_file_may_separate_thousands(tmp_path, monkeypatch):
    df = DF.sort_values("days", ignore_index=True)  # so that the first rows show no separator
    df["cost"] = 1000.5 * df.age
    written = df.assign(days=df.days.map("{:,}".format), cost=df.cost.map("{:,.1f}".format))
    formula = "Surv(days, died) ~ arm + cost"
    fit = divided(in_pieces(written, "text", tmp_path, monkeypatch), formula)
    np.testing.assert_allclose(fit.coef_, coefficients(df, "arm + cost"), rtol=1e-6)
    written.loc[290, "cost"] = "1,5"
    with pytest.raises(sgs.InputError, match="'cost' starts with numbers, but also holds '1,5'"):
        divided(in_pieces(written, "text", tmp_path, monkeypatch), formula)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("padded", [-0.00249982213, -0.0311920069]), ("long", [-0.00264894302, -0.0337583042])],
)
def test_a_checkpoint_begun_with_ids_as_numbers_resumes(kind, expected, tmp_path):
    "Release 07c5b4e wrote the second of two subsets, and gave these coefficients."
    colon = sgs.load_dataset("colon")
    ids = colon.id.map("{:05}".format) if kind == "padded" else colon.id + 10**17
    colon.assign(id=ids).to_csv(path := tmp_path / "colon.csv", index=False)
    saved = shutil.copytree(
        Path(__file__).parent / f"reference/summaries_v2/{kind}_ids_checkpoint", tmp_path / "run"
    )
    model = sgs.Cox("Surv(time, status) ~ age + sex", cluster="id")
    run = sgs.DivideAndCombine(model, 2, refine=False, checkpoint=saved, n_jobs=1)
    with pytest.warns(sgs.DataWarning, match="checkpoint was begun"):
        np.testing.assert_allclose(run.fit(path).coef_, expected, rtol=1e-6)
    colon.assign(id=ids)[2:].to_csv(path, index=False)
    with pytest.raises(sgs.InputError, match="other data"):
        run.fit(path)


def test_copied_rows_are_known_by_their_values():
    once = DF.assign(**{"Randomisation number": [f"P{i}" for i in range(len(DF))]})
    twice = pd.concat([once, once[:40]])
    with_empty_column = pd.concat([twice.age.rename("Comments") * np.nan, twice], axis=1)
    for df in (twice, twice.set_index("Randomisation number"), with_empty_column):
        with pytest.warns(sgs.DataWarning, match="40 of 340 rows are exact copies"):
            coefficients(df)
    coefficients(twice[["days", "died", "arm"]])  # such rows may well be different patients


@pytest.mark.parametrize(
    ("column", "code"), [("age", 999), ("age", -99), ("age", -9), ("ecog", 9), ("days", 9999)]
)
def test_a_repeated_code_for_missing_is_reported(column, code):
    with pytest.warns(sgs.DataWarning, match=f"'{column}' repeats {code},"):
        coefficients(DF.assign(**{column: DF[column].mask(DF.index < 5, code)}), "age + ecog")
    coefficients(DF.assign(age=DF.age.mask(DF.index < 5, 99)), "age")


@pytest.mark.parametrize("variable", ["age", "age > 65", "cut(age, c(0, 65, Inf))"])
def test_such_a_code_is_reported_in_a_subgroup_too(variable):
    with pytest.warns(sgs.DataWarning, match="'age' repeats 999"):
        sizes(DF.assign(age=DF.age.mask(DF.index < 5, 999)), variable)


@pytest.mark.parametrize("day", ["9999-12-31", "31DEC2999", "1900-01-01"])
def test_a_placeholder_date_is_reported(day):
    with pytest.warns(sgs.DataWarning, match=day):
        sgs.time_between(pd.DataFrame({"a": [day], "b": [day]}), "a", "b")


@pytest.mark.parametrize("last", [["seen", "died"], "died"])
def test_the_last_visit_is_the_latest(last):
    export = pd.DataFrame(
        {
            "record_id": [2, 2, 2, 1, 1],
            "redcap_event_name": ["entry_arm_1", "end_arm_1", "extra_arm_1", "entry_arm_1", "end_arm_1"],
            "seen": ["01/01/2020", "20/11/2020", "02/03/2020", "01/02/2020", None],
            "died": [0, 1, 0, 0, 1],
        }
    )
    with warnings.catch_warnings(action="ignore"):
        assert sgs.read_redcap(export, last=last)[["record_id", "died"]].values.tolist() == [[2, 1], [1, 1]]
    with pytest.warns(sgs.DataWarning, match="may not be the latest"):
        sgs.read_redcap(export.drop(columns="seen"), last="died")


def test_a_status_that_changes_both_ways_is_reported():
    export = pd.DataFrame(
        {"record_id": [1, 1, 2, 2], "redcap_repeat_instance": [1, 2, 1, 2], "died": [1, 0, 0, 1]}
    )
    with pytest.warns(sgs.DataWarning, match="may not be the latest"):
        sgs.read_redcap(export, last="died")
    assert sgs.read_redcap(export[2:], last="died").died.tolist() == [1]


@pytest.mark.parametrize(
    ("censored", "event"),
    [("Survived", "Died"), ("Living", "Deceased"), ("No event", "Event"), ("Unchecked", "Checked")]
    + [("Relapse-free", "Relapsed"), ("Not progressed", "Progressed"), ("0:LIVING", "1:DECEASED"), (9, 1)],
)
def test_the_advice_names_the_event(censored, event):
    with pytest.raises(sgs.InputError, match=f"died == {event!r}"):
        coefficients(DF.assign(died=DF.died.map({0: censored, 1: event})))


def test_a_frame_of_another_library_is_converted_or_named():
    table = pa.table(DF)
    fit = sgs.Cox("Surv(days, died) ~ arm").fit(table)
    np.testing.assert_array_equal(fit.predict(table), fit.predict(DF))
    settings = {"control": "Placebo", "n_resamples": 39, "random_state": 0, "n_jobs": 1, "progress": False}
    report = sgs.discover(
        table, "Surv(days, died) ~ 1", treatment="arm", candidates=["age"], horizon=500, **settings
    )
    assert report.rule.predict_subgroup(table).equals(report.rule.labels_) and "At 500 days" in str(report)
    with pytest.raises(sgs.InputError, match="not a numpy ndarray"):
        fit.predict(DF.to_numpy())


def test_the_command_opens_an_address_and_warns_once(tmp_path, capsys):
    DF.assign(age=DF.age.mask(DF.index < 5, 999)).to_csv(path := tmp_path / "my trial.csv", index=False)
    flags = (
        "--time days --event died --treatment arm --control Placebo --candidates age --resamples 39 --quiet"
    )
    with warnings.catch_warnings(action="always"):
        assert main([path.as_uri(), *flags.split(), "--output", str(tmp_path / "report.html")]) == 0
    assert capsys.readouterr().err.count("--missing-values age=999") == 1
    assert main([str(path), *flags.split(), "--skip-rows", "0"]) == 2
    assert "--skip-rows must be" in capsys.readouterr().err
