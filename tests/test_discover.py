"""`discover`, its report and the command line."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import subgroupsurv as sgs
from subgroupsurv.__main__ import main

QUICK = {"n_resamples": 39, "random_state": 0, "progress": False}
FORMULA = "Surv(time, died) ~ age"


def trial(effects):
    rng = np.random.default_rng(0)
    drug, subgroup = rng.integers(0, 2, (2, 300))
    time = rng.exponential(np.exp(-drug * np.array(effects)[subgroup]))
    return pd.DataFrame(
        {"time": np.minimum(time, 20), "died": time < 20, "drug": drug, "age": rng.normal(60, 9, 300)}
    )


def tags(page):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda name, attributes: found.append((name, dict(attributes)))
    parser.feed(page)
    return found


def test_the_verdict_follows_the_truth():
    same, different = (
        sgs.discover(trial(effects), FORMULA, "drug", **QUICK) for effects in ([-0.5, -0.5], [-2, 2])
    )
    assert same.p_value > 0.05 and same.verdict.startswith("No evidence") and "does not prove" in same.verdict
    assert (
        different.p_value <= 0.05
        and different.verdict.startswith("Evidence")
        and "does not prove" in different.verdict
    )
    assert "proportion</th>" in different.to_html() and "proportion</th>" not in same.to_html()


def test_users_text_stays_text_and_the_page_stands_alone():
    name, level = "<script>alert(1)</script> $\\x$", "<img src=x onerror=alert(2)>"
    df = trial([-2, 2]).rename(columns={"drug": name}).assign(site=np.resize(["&amp;", level], 300))
    page = sgs.discover(df, FORMULA + " + site", name, **QUICK).to_html()
    assert "&lt;script&gt;" in page and "&lt;img src=x" in page
    for tag, attributes in tags(page):
        assert tag not in ("script", "link") and "onerror" not in attributes
        assert attributes.get("src", "data:").startswith("data:")


@pytest.mark.parametrize(
    ("formula", "coding"),
    [
        (FORMULA + " + drug", {0: 0, 1: 1}),
        (FORMULA, {0: "control", 1: "drug"}),
        (FORMULA + " + C(drug)", {0: 1, 1: 2}),
    ],
)
def test_any_coding_of_the_treatment_gives_the_same_test(formula, coding):
    df = trial([-1, 1])
    plain, coded = (
        sgs.discover(df, FORMULA, "drug", **QUICK),
        sgs.discover(df.assign(drug=df.drug.map(coding)), formula, "drug", **QUICK),
    )
    assert coded.tests["latent"].statistic == pytest.approx(plain.tests["latent"].statistic)
    assert coded.p_value == plain.p_value and "Caution" not in coded.verdict


def test_trouble_reaches_the_report():
    df = trial([0, 0]).assign(drug=lambda rows: rows.drug + 1, rare=lambda rows: rows.time.rank() <= 3)
    df.loc[5, "age"] = np.nan
    with pytest.warns(sgs.SubgroupsurvWarning) as caught:
        report = sgs.discover(df, FORMULA + " + rare", "drug", **QUICK)
    assert sum(issubclass(warning.category, sgs.MissingDataWarning) for warning in caught) == 1
    assert "never zero" in report.verdict and "'rare' diverges" in report.verdict
    assert "1 incomplete rows" in report.to_html()


def test_too_few_resamples_to_reject_are_refused():
    with pytest.raises(sgs.InputError, match="cannot reject"):
        sgs.discover(trial([0, 0]), FORMULA, "drug", n_resamples=9)


def test_the_command_line_on_a_users_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    trial([-2, 2]).to_csv("trial.csv", index=False)
    arguments = ["trial.csv", "--formula", FORMULA, "--resamples", "39", "--treatment"]
    assert main([*arguments, "drug"]) == 0
    printed = capsys.readouterr()
    assert "Evidence that" in printed.out and "39/39" in printed.err
    assert (tmp_path / "subgroupsurv-report.html").exists()
    assert main([*arguments, "Drug"]) == 2 and "Did you mean 'drug'?" in capsys.readouterr().err
    assert main([*arguments, "drug", "--output", "trial.csv"]) == 2 and len(pd.read_csv("trial.csv")) == 300
