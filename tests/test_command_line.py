"""From a sponsor's file to a report. All the data are simulated."""

import os
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from test_sponsor_files import ADSL, ADTTE

import subgroupsurv as sgs
from subgroupsurv.__main__ import main
from subgroupsurv.command.flags import in_flags
from subgroupsurv.core.errors import Message, remedy


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("default")
    pyreadstat.write_xport(ADTTE, "adtte.xpt")
    pyreadstat.write_xport(ADSL, "adsl.xpt", column_labels={"AGE": "Age at entry"})


class Asked(Exception):
    pass


@pytest.fixture
def asked(monkeypatch):
    "What the command asks of `discover`."

    def stop(df, formula, treatment, candidates, **settings):
        raise Asked(settings | {"df": df, "formula": formula, "candidates": candidates})

    def run(*arguments):
        with pytest.raises(Asked) as caught:
            main(arguments)
        return caught.value.args[0]

    monkeypatch.setattr(sgs, "discover", stop)
    return run


ADAM = ["adtte.xpt", "--subjects", "adsl.xpt", "--endpoint", "OS", "--treatment", "ARM"]


def test_from_adam_to_a_report_and_its_tables():
    design = ["--population", "ITTFL", "--control", "Placebo", "--candidates", "AGE", "--horizon", "365"]
    assert main([*ADAM, *design, "--resamples", "39", "--tables", "out", "--quiet"]) == 0
    page = Path("subgroupsurv-report.html").read_text(encoding="utf-8")
    assert "Age at entry" in page and "--endpoint OS" in page
    rows = ADTTE.merge(ADSL).query("PARAMCD == 'OS' and ITTFL == 'Y'").assign(drug=lambda d: d.ARM == "Drug")
    expected = np.exp(sgs.Cox("Surv(AVAL, CNSR == 0) ~ drug").fit(rows).coef_.iloc[0])
    ratios = [
        table["hazard_ratio"]
        for path in Path("out").glob("*.csv")
        if "hazard_ratio" in (table := pd.read_csv(path))
    ]
    assert np.isclose(pd.concat(ratios), expected, rtol=1e-5).any()


def test_no_arguments_analyse_gbsg(asked):
    found = asked()
    assert len(found["df"]) == 686 and found["candidates"] == ["age", "er", "pgr"]
    assert (found["control"], found["horizon"]) == ("no tamoxifen", 5) and "years" in found["formula"]
    assert "rfstime" in asked("--horizon", "1825")["formula"] and asked("--control", "1")["control"] == 1


def test_a_long_redcap_export_with_dates_and_a_filter(asked):
    Path("t.csv").write_text(
        "record_id,redcap_event_name,arm,age,entry,seen,died\n"
        "1,entry_arm_1,1,61,01/02/2024,,0\n1,end_arm_1,,,,01/03/2024,1\n"
        "2,entry_arm_1,2,17,01/02/2024,,0\n"
        "3,entry_arm_1,3,48,02/02/2024,,0\n3,end_arm_1,,,,09/02/2024,0\n"
    )
    found = asked(
        *["t.csv", "--dates", "entry", "seen", "--day-first", "--event", "died", "--last", "died"],
        *["--where", "age >= 18", "--treatment", "arm", "--control", "1", "--treated", "2", "3"],
        *["--strata", "age", "--cluster", "record_id", "--cuts", "age=50,65"],
    )
    assert found["df"][["time", "died"]].values.tolist() == [[29, 1], [7, 0]]
    expected = {"formula": "Surv(time, died) ~ 1", "control": 1, "treated": [2, 3], "cuts": {"age": [50, 65]}}
    assert found.items() >= (expected | {"strata": ["age"], "cluster": "record_id"}).items()


def test_an_outcome_that_is_spelt_out_leaves_an_adam_table_as_it_is(asked):
    found = asked(
        "adtte.xpt",
        "--formula",
        "Surv(AVAL, CNSR == 0) ~ 1",
        "--treatment",
        "AGE",
        "--where",
        "PARAMCD == 'OS'",
    )
    assert found["df"].shape == (120, ADTTE.shape[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["adtte.xpt", "--treatment", "ARM"], "Name one with --endpoint."),
        (["adtte.xpt", "--endpoint", "OS", "--population", "ITTFL"], "as --subjects."),
        (["adsl.xpt", "--treatment", "ARM"], "--formula or both --time and --event"),
        ([*ADAM, "--control", "placebo"], "--control 'placebo' is not an arm"),
        ([*ADAM, "--where", "ARM == Drug"], "needs quotes"),
        ([*ADAM, "--control", "Placebo", "--event", "CNSR"], "for example --event 'CNSR == 0'."),
        ([*ADAM, "--unit", "years"], "--unit needs --dates"),
        ([*ADAM, "--dates", "AGE", "AVAL", "--time", "AGE"], "Name the new one with --time"),
        ([*ADAM, "--output", "adsl.xpt"], "would overwrite the data"),
        ([*ADAM, "--tables", "adsl.xpt"], "must name a folder"),
        (["--endpoint", "OS"], "--endpoint needs a file"),
    ],
)
def test_bad_input_is_told_what_flag_to_use(arguments, message, capsys):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        (
            remedy("Pass {control} and {treated}.", control=0, treated=[1, 2]),
            "Pass --control 0 and --treated 1 2.",
        ),
        (remedy("Pass {control}.", control="Doctor's choice"), """Pass --control "Doctor's choice"."""),
        (remedy("Pass {control}.", control=False), "Pass --control False."),
        (remedy("{n_resamples} or {full}", n_resamples=99, full=True), "--resamples 99 or --full"),
        (remedy("Use {cuts} or {max_iter}", cuts={"age": [50, 65]}), "Use --cuts age=50,65 or max_iter="),
        (Message("The column model='B' is the user's own."), "The column model='B' is the user's own."),
    ],
)
def test_advice_is_spelt_as_flags(python, flags):
    assert in_flags(python) == flags


def test_advice_that_is_python_code_becomes_flags_that_work(asked):
    ADTTE.merge(ADSL).assign(entry="2024-01-01", seen="2024-02-01").to_csv("t.csv", index=False)
    question = ["t.csv", "--treatment", "ARM", "--control", "Placebo", "--event", "CNSR == 0"]
    with pytest.raises(sgs.InputError) as dated:
        sgs.Cox("Surv(seen - entry, CNSR == 0) ~ AGE").fit(sgs.read_table("t.csv"))
    assert "first: --dates START END" in in_flags(dated.value)
    with pytest.warns(sgs.DataWarning) as stacked:
        sgs.Cox("Surv(AVAL, CNSR == 0) ~ AGE").fit(sgs.read_table("t.csv"))
    flags = shlex.split(in_flags(stacked[0].message).rpartition("as with ")[2].rstrip("."))
    found = asked(*question, *flags, "--dates", "entry", "seen")["df"]
    assert found.time.tolist() == [31] * 120 and found.attrs["labels"] == {"time": "Days from entry to seen"}


def test_the_flags_for_reading_reach_the_subject_level_table(asked):
    ADSL.assign(BMI=-99).to_csv("adsl.csv", index=False)
    found = asked(*ADAM, "--subjects", "adsl.csv", "--missing-values", "-99")
    assert found["df"].BMI.isna().all()


def test_help_loads_no_library():
    code = "import sys, subgroupsurv.__main__; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_tables_never_replace_the_data(capsys):
    ADTTE.merge(ADSL).to_csv("report-tests.csv", index=False)
    assert main(["report-tests.csv", "--endpoint", "OS", "--treatment", "ARM", "--tables", "."]) == 2
    assert "--tables would overwrite the data" in capsys.readouterr().err


def test_age_groups_as_adam_spells_them_are_a_factor():
    trial = sgs.read_adam(ADTTE, endpoint="OS", subjects=ADSL)
    trial["AGEGR1"] = np.resize(["<65", "65-74", ">=75"], len(trial))
    table = sgs.SubgroupEffects("Surv(AVAL, event) ~ 1", ["AGEGR1"], "ARM", control="Placebo")
    assert set(table.fit(trial).summary().loc["AGEGR1"].index) == {"<65", "65-74", ">=75"}


def test_the_advice_on_one_minus_cnsr_does_not_invert_the_events():
    trial = pd.DataFrame({"AVAL": [3, 5, 8], "CNSR": [0, 1, 2]})
    with pytest.raises(sgs.InputError, match=r"Surv\(AVAL, CNSR == 0\)"):
        sgs.KaplanMeier("Surv(AVAL, 1-CNSR) ~ 1").fit(trial)


def test_the_command_ends_quietly_when_its_reader_has_gone():
    for arguments in (["--help"], []):
        read, write = os.pipe()
        os.close(read)
        command = [sys.executable, "-m", "subgroupsurv", *arguments]
        ended = subprocess.run(command, stdout=write, stderr=subprocess.PIPE, text=True)
        os.close(write)
        assert ended.stderr == "" and ended.returncode in (0, 141)


def test_every_label_of_the_bundled_data_names_a_column():
    for name in sgs.list_datasets():
        df = sgs.load_dataset(name)
        assert list(df.attrs["labels"]) == list(df.columns)
