"""Jobs that are mostly Python give the same results in other processes."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from contract import trial

import subgroupsurv as sgs
from subgroupsurv.core import parallel

DF, FORMULA = trial(), "Surv(time, status) ~ center(age) + C(stage)"
PLANE = sgs.ChangePlaneCox(FORMULA, "marker + site", "arm", random_state=0)
JOBS = {
    "validate": lambda n: sgs.validate(PLANE, DF, 6, random_state=0, n_jobs=n).splits,
    "plane's test": lambda n: PLANE.set_params(n_jobs=n).fit(DF).homogeneity_test(9).null_statistics,
    "Buckley-James": lambda n: (
        sgs.BuckleyJames(FORMULA, n_resamples=9, random_state=0, n_jobs=n).fit(DF).cov_
    ),
    "frailty": lambda n: sgs.Frailty(FORMULA).fit(DF).bootstrap(9, random_state=0, n_jobs=n).summary(),
}


def test_work_leaves_this_process_only_with_several_workers():
    assert set(parallel.process_map(lambda _: os.getpid(), range(8), n_jobs=1)) == {os.getpid()}
    assert os.getpid() not in parallel.process_map(lambda _: os.getpid(), range(8), n_jobs=2)


@pytest.mark.parametrize("job", JOBS)
def test_the_number_of_processes_changes_nothing(job):
    np.testing.assert_allclose(JOBS[job](2), JOBS[job](1), rtol=1e-12)


def stays_at_home():
    return set(parallel.process_map(lambda _: os.getpid(), range(8), n_jobs=2)) == {os.getpid()}


def test_a_worker_process_starts_no_workers():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert pool.submit(stays_at_home).result()


def test_a_job_in_other_processes_stops_at_the_same_item():
    assert parallel.process_map(abs, range(400), n_jobs=2, until=lambda value: value == 7) == list(range(8))


def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(capsys, monkeypatch):
    parallel.thread_map(abs, range(500), 1, "Counting")
    log = capsys.readouterr().err
    assert "\r" not in log and 2 <= len(log.splitlines()) <= 5 and "Counting: 500 done" in log
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    parallel.thread_map(abs, range(500), 1, "Counting", until=lambda value: value == 9)
    terminal = capsys.readouterr().err
    assert terminal.count("\n") == 1 and "Counting: 100%" in terminal and "10/10" in terminal
