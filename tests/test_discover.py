"""`discover` and its report."""

import csv
import html
import pickle
import re
import warnings
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import subgroupsurv as sgs
from subgroupsurv.__main__ import main
from subgroupsurv.report import fits, page

QUICK = {"n_resamples": 39, "random_state": 0, "progress": False, "n_jobs": 1}
FORMULA = "Surv(time, died) ~ age"


def trial(effects, n=300):
    rng = np.random.default_rng(0)
    drug, marker = rng.integers(0, 2, (2, n))
    time = rng.exponential(np.exp(-drug * np.array(effects)[marker]))
    rows = {"time": np.minimum(time, 20), "died": time < 20, "drug": drug, "age": rng.normal(60, 9, n)}
    return pd.DataFrame(rows | {"marker": marker})


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(page.Plot, "html", lambda plot: html.escape(plot.caption))


def tags(text):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda name, attributes: found.append((name, dict(attributes)))
    parser.feed(text)
    return found


def test_with_no_candidates_a_rejection_claims_only_a_misfit(no_pictures):
    same, different = (
        sgs.discover(trial(both), FORMULA, "drug", **QUICK) for both in ([-0.5, -0.5], [-2, 2])
    )
    assert same.p_value > 0.05 and same.verdict.startswith("No evidence") and "does not prove" in same.verdict
    headline = different.verdict.splitlines()[0]
    assert different.subgroups_found and "does not fit" in headline and "change with time" in headline
    assert "candidates=['age']" in different.verdict
    assert "proportion</th>" in different.to_html() and "proportion</th>" not in same.to_html()


def test_the_rule_decides_and_the_other_searches_wait(monkeypatch):
    for name in ("hidden_test", "fit_mixture", "fit_fusion", "fit_plane", "fit_effects"):
        monkeypatch.setattr(fits, name, lambda *_: pytest.fail("The verdict does not need this."))
    df = trial([-1, 1])
    df.loc[:9, "marker"] = np.nan
    report = sgs.discover(df, FORMULA, "drug", ["age", "marker"], random_state=0, progress=False)
    alone = sgs.SubgroupRule(FORMULA, ["age", "marker"], "drug", random_state=0).fit(df)
    assert report.p_value == alone.test_.p_value < 0.001 and report.homogeneous.n_rows_ == 300
    assert alone.rule_ in report.verdict and f"{alone.summary().hazard_ratio[1]:.2f}" in report.verdict
    assert list(report.tests) == ["rule", "latent", "plane"] and "barely" not in report.verdict


def test_a_delayed_effect_is_not_called_a_subgroup(no_pictures):
    df = trial([0, 0], 600)
    df["time"] = np.where((df.drug == 1) & (df.time > 0.5), 0.5 + 4 * (df.time - 0.5), df.time)
    report = sgs.discover(df, FORMULA, "drug", ["age", "marker"], **QUICK)
    assert not report.subgroups_found and "only a hypothesis" in report.verdict
    assert "seems to change with time" in report.verdict
    assert "so it was left out" in report.to_html() and "latent_test" not in vars(report._fits)


def test_a_clear_drift_leaves_the_hidden_test_in_if_it_decides_or_is_asked_for(no_pictures):
    df = trial([0, 0], 200)
    df["time"] = np.where((df.drug == 1) & (df.time > 0.5), 0.5 + 20 * (df.time - 0.5), df.time)
    df.loc[df.drug == 1, "time"] /= 3
    for candidates, full in [(None, False), (["marker"], True)]:
        report = sgs.discover(df, FORMULA, "drug", candidates, n_splits=2, **QUICK)
        assert report._common.clearly_drifts and "two hidden subgroups was tested" in report.to_html(
            full=full
        )


def test_waiting_fits_survive_pickling_and_changes_to_the_frame(no_pictures):
    df = trial([-1, 1], 150)
    report = sgs.discover(df, FORMULA, "drug", ["age", "marker"], n_splits=2, **QUICK)
    copy = pickle.loads(pickle.dumps(report))
    df["time"] = 1.0
    assert report.plane is report.plane and report.plane.rule_ == copy.plane.rule_
    assert report.tests["latent"].p_value == copy.fusion.test_.p_value
    text = report.to_html(full=True)
    assert "held out" in text and "validate()" not in text and "control=" not in text


def test_the_page_is_in_order_and_its_call_reproduces_it(no_pictures):
    df = trial([-1, 1]).assign(grade=np.resize([1, 2, 3], 300), site=np.resize([1, 2], 300))
    df.attrs["labels"] = {"marker": "KRAS mutation"}
    formula, options = FORMULA + " + C(grade) + strata(site)", {"horizon": 1.5, "cuts": {"age": 65}}
    report = sgs.discover(df, formula, "drug", ["age", "marker"], n_resamples=39, progress=False, **options)
    text = report.to_html()
    titles = [title.split()[0:2] for title in re.findall("<h2>(.*?)</h2>", text)]
    assert [" ".join(words).strip(",") for words in titles] == (
        ["The trial", "Effects by", "The rule", "Hidden subgroups", "Checks of", "Methods"]
    )
    assert all(
        words in text for words in ["grade 2 against 1", "KRAS mutation", "found in these rows", "≤ 65"]
    )
    assert "[T." not in text and not re.search(r"\de-\d", text)
    call = html.unescape(re.search("<pre>(.*)</pre>", text, re.DOTALL)[1])
    assert eval(call, {"sgs": sgs, "df": df}).to_html() == text


def test_users_text_stays_text_and_the_page_stands_alone(tmp_path):
    name, level = "<script>alert(1)</script> $\\x$", "<img src=x onerror=alert(2)>"
    df = trial([-2, 2]).rename(columns={"drug": name}).assign(site=np.resize(["=1+1", level], 300))
    report = sgs.discover(df, FORMULA + " + site", name, ["site", "marker"], **QUICK)
    text = report.to_html()
    assert "&lt;script&gt;" in text and "&lt;img src=x" in text
    for tag, attributes in tags(text):
        assert tag not in ("script", "link") and "onerror" not in attributes
        assert attributes.get("src", "data:").startswith("data:")
    files = report.to_csv(tmp_path / "tables")
    cells = [
        cell for file in files for row in csv.reader(file.read_text("utf-8-sig").splitlines()) for cell in row
    ]
    assert "'=1+1" in cells and not any(cell.startswith("=") for cell in cells)
    saved = pd.read_csv(tmp_path / "tables" / "report-subgroups.csv")
    np.testing.assert_allclose(saved.coef, report.effects.summary().coef)


@pytest.mark.parametrize(
    ("terms", "coding", "arms", "words"),
    [
        (" + drug", [0, 1], {}, "drug = 1 against drug = 0"),
        ("", ["control", "drug"], {}, "drug against control"),
        (" + C(drug)", [1, 2], {}, "drug = 2 against drug = 1"),
        ("", [2, 1], {"control": 2}, "drug = 1 against drug = 2"),
        (" + drug", ["Placebo", "Drug"], {"control": "Placebo"}, "Drug against Placebo"),
        (" + C(drug, Treatment('Placebo'))", ["Placebo", "Drug"], {}, "[T.Drug]"),
    ],
)
def test_any_coding_of_the_treatment_gives_the_same_answer(terms, coding, arms, words):
    df, options = trial([-1, 1], 120), QUICK | {"n_resamples": 19}
    plain = sgs.discover(df, FORMULA, "drug", **options)
    coded = sgs.discover(
        df.assign(drug=np.array(coding)[df.drug]), FORMULA + terms, "drug", **arms, **options
    )
    assert coded.tests["latent"].statistic == pytest.approx(plain.tests["latent"].statistic)
    assert coded.p_value == plain.p_value and "Caution" not in coded.verdict and words in coded.verdict
    assert f" is {np.exp(plain.homogeneous.coef_['drug']):.2f} (95%" in coded.verdict


def test_three_arms_are_pooled_picked_or_kept_apart(no_pictures):
    df = trial([0, 0], 150).assign(drug=np.resize(["Control", "High", "Low"], 150))
    apart = sgs.discover(df, FORMULA, "drug", **QUICK)
    assert "High against Control" in apart.verdict and "Low against Control" in apart.to_html()
    with pytest.raises(sgs.InputError, match="treated="):
        sgs.discover(df, FORMULA, "drug", ["age"], **QUICK)
    pooled, picked = (
        sgs.discover(df, FORMULA, "drug", ["age"], treated=one, **QUICK) for one in (["High", "Low"], "Low")
    )
    expected = sgs.Cox(FORMULA + " + active").fit(df.assign(active=df.drug != "Control"))
    np.testing.assert_allclose(pooled.homogeneous.coef_, expected.coef_)
    assert (
        picked.homogeneous.n_rows_ == 100
        and picked.n_dropped == 0
        and "50 rows of the other" in picked.to_html()
    )


def test_the_headline_names_the_arms_and_admits_a_close_call():
    df = trial([-1, 1]).assign(drug=lambda rows: np.where(rows.drug, "Tamoxifen", "Placebo"))
    rough, precise = (
        sgs.discover(df, FORMULA, "drug", ["marker"], control="Placebo", **QUICK | {"n_resamples": n})
        for n in (19, 999)
    )
    assert "of Tamoxifen against Placebo is not the same" in precise.verdict.splitlines()[0]
    assert "another seed" in rough.verdict and "another seed" not in precise.verdict


@pytest.mark.filterwarnings("ignore:.*read as a dose")
def test_what_a_dose_could_hide_is_given_per_unit():
    df = trial([0, 0]).assign(drug=lambda rows: rows.drug * np.resize([100, 120], 300))
    report = sgs.discover(df, FORMULA, "drug", ["marker"], **QUICK)
    assert "per unit in two halves" in report.verdict and f"{report.rule.detectable():.3f}" in report.verdict


@pytest.mark.filterwarnings("ignore:No rule could be tried")
@pytest.mark.parametrize("collect", [set, pd.Series])
def test_whatever_candidates_give_a_verdict_give_a_page(collect, no_pictures):
    df = trial([-1, 1]).assign(name=[f"P{k}" for k in range(300)]).rename(columns={"time": "days on study"})
    formula = "Surv(`days on study`, died) ~ age"
    report = sgs.discover(df, formula, "drug", collect(["marker", "name"]), **QUICK | {"n_resamples": 19})
    assert list(report.effects.interactions_.index) == ["marker"]
    assert "Time: days on study." in report.to_html()


def test_saving_tables_leaves_none_of_an_earlier_report(tmp_path):
    for candidates in (["marker"], None):
        report = sgs.discover(trial([0, 0], 100), FORMULA, "drug", candidates, **QUICK | {"n_resamples": 19})
        assert set(report.to_csv(tmp_path)) == set(tmp_path.iterdir())


def test_clusters_leave_out_the_searches_that_cannot_use_them(no_pictures):
    eyes, formula = sgs.load_dataset("retinopathy"), "Surv(futime, status) ~ risk"
    report = sgs.discover(eyes, formula, "trt", ["type"], cluster="id", **QUICK)
    assert list(report.tests) == ["rule"] and report.mixture is None and report.homogeneous.robust_
    assert "166 rows" in report.verdict and "events/patients" not in report.to_html()
    assert "were left out" in report.verdict and "robust Wald" in report.to_html(full=True)
    untested = sgs.discover(eyes, formula, "trt", cluster="id", **QUICK)
    assert np.isnan(untested.p_value) and not untested.subgroups_found and "not tested" in untested.to_html()


def test_trouble_reaches_the_report_and_is_said_once(no_pictures):
    df = trial([0, 0]).assign(drug=lambda rows: rows.drug + 1, rare=lambda rows: rows.time.rank() <= 3)
    df.loc[5, "age"] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        report = sgs.discover(df, FORMULA + " + rare", "drug", **QUICK)
        text = report.to_html()
    assert sum(issubclass(warning.category, sgs.MissingDataWarning) for warning in caught) == 1
    assert "never zero" in report.verdict and "'rare' diverges" in report.verdict
    assert "1 incomplete row was left out" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_resamples": 9}, "cannot reject"),
        ({"subgroups": ["agee"]}, "Did you mean 'age'"),
        ({"horizon": 50}, "past the follow-up"),
        ({"candidates": ["gappy"], "missing": "raise"}, "'gappy' in 1"),
        ({"model": "aft", "cluster": "marker"}, "no clusters"),
    ],
)
def test_bad_settings_are_refused_at_once(options, message):
    df = trial([0, 0]).assign(died=lambda rows: rows.time < 2, gappy=lambda rows: rows.age.shift())
    with pytest.raises(sgs.InputError, match=message):
        sgs.discover(df, FORMULA, "drug", **options)


def test_an_arm_without_events_is_named():
    df = trial([0, 0]).assign(died=lambda rows: rows.drug == 0)
    with pytest.raises(sgs.InputError, match="The arm drug = 1 has no events"):
        sgs.discover(df, FORMULA, "drug")


def test_the_command_line_on_a_users_file(tmp_path, monkeypatch, capsys, no_pictures):
    monkeypatch.chdir(tmp_path)
    trial([-2, 2]).to_csv("trial.csv", index=False)
    arguments = ["trial.csv", "--formula", FORMULA, "--resamples", "39", "--treatment"]
    assert main([*arguments, "drug"]) == 0
    printed = capsys.readouterr()
    assert "Evidence that" in printed.out and "39 done" in printed.err
    assert (tmp_path / "subgroupsurv-report.html").exists()
    assert main([*arguments, "Drug"]) == 2 and "Did you mean 'drug'?" in capsys.readouterr().err
    assert main([*arguments, "drug", "--output", "trial.csv"]) == 2 and len(pd.read_csv("trial.csv")) == 300


def test_a_forest_plot_that_cannot_be_made_does_not_cost_the_page(monkeypatch, no_pictures):
    def refuse(question):
        raise sgs.InputError("Too few events.")

    monkeypatch.setattr(fits, "fit_effects", refuse)
    text = sgs.discover(trial([0, 0], 100), FORMULA, "drug", ["marker"], **QUICK).to_html()
    assert "could not be made. Too few events." in text and "To reproduce" in text


def test_the_plots_keep_any_letters_as_text():
    df = trial([-1, 1], 120)
    df["drug"] = np.where(df.drug == 1, "新药 <&>", "安慰剂\x0b")
    report = sgs.discover(df, FORMULA, "drug", ["marker"], control="安慰剂\x0b", **QUICK)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        images = [attributes["src"] for tag, attributes in tags(report.to_html()) if tag == "img"]
    pictures = [ElementTree.fromstring(b64decode(source.split(",")[1])) for source in images]
    assert "新药 <&>" in pictures[0].itertext()


def test_a_plot_of_many_patients_stays_small():
    x, y = np.random.default_rng(0).normal(size=(2, 50_000))
    assert len(page.Plot("Marks.", lambda ax: ax.plot(x, y, ".")).svg()) < 500_000


def test_a_mixture_that_only_the_test_called_for_allows_for_that():
    df = trial([-0.8, 0.8])
    assert sgs.MixtureCox(FORMULA, "drug").fit(df).n_subgroups_ == 1
    report = sgs.discover(df, FORMULA, "drug", **QUICK)
    given = sgs.MixtureCox(FORMULA, "drug", n_subgroups=2).fit(df)
    assert np.allclose(report.mixture.subgroup_coef_, given.subgroup_coef_)
    assert report.mixture.intervals_.upper.iloc[0] > given.intervals_.upper.iloc[0] + 0.01
    assert "pass n_subgroups=2" not in " ".join(report.mixture.notes_)


def test_a_report_can_be_copied_with_another_level():
    report = sgs.discover(trial([-2, 2]), FORMULA, "drug", ["marker"], **QUICK)
    strict = replace(report, alpha=1e-6)
    assert report.subgroups_found and not strict.subgroups_found and strict.rule is report.rule
    assert strict.verdict.startswith("No evidence") and "only a hypothesis" in strict.verdict


def test_the_verdict_counts_those_whom_the_rule_cannot_place():
    df = trial([-2, 2]).assign(marker=lambda df: df.marker.mask(df.index < 90))
    assert "In the 90 without a value" in sgs.discover(df, FORMULA, "drug", ["marker"], **QUICK).verdict


def test_the_plane_keeps_codes_as_factors_and_leaves_out_many_sites():
    df = trial([-1, 1]).assign(region=lambda df: df.index % 3, site=lambda df: df.index % 50)
    with pytest.warns(sgs.DataWarning, match="No rule could be tried in 'site'"):
        plane = sgs.discover(df, FORMULA, "drug", ["marker", "C(region)", "C(site)"], **QUICK).plane
    assert "C(region)[T.2]" in plane.coef_ and "site" not in plane.formula + plane.rule_


def test_a_very_small_alpha_keeps_the_early_stop():
    report = sgs.discover(trial([0, 0], 100), FORMULA, "drug", alpha=0.001, random_state=0, progress=False)
    assert report.tests["latent"].stopped_early and report.tests["latent"].n_resamples < 199
