"""Fit one Cox model with one package, in a process of its own, and print the result as JSON.

Arguments: the package, a file of float64 columns (time, status, id, kind, x...), its rows, the repeats, and 1 if clustered.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import numpy as np
import pandas as pd

Fit = Callable[[pd.DataFrame, list[str], bool], tuple[Any, Any]]


def subgroupsurv(df: pd.DataFrame, terms: list[str], clustered: bool) -> tuple[Any, Any]:
    from subgroupsurv import Cox

    roles = {"strata": "kind", "cluster": "id"} if clustered else {}
    fit = Cox("Surv(time, status) ~ " + " + ".join(terms), **roles).fit(df)
    return fit.coef_, fit.se_


def lifelines(df: pd.DataFrame, terms: list[str], clustered: bool) -> tuple[Any, Any]:
    from lifelines import CoxPHFitter

    roles = {"strata": "kind", "cluster_col": "id"} if clustered else {}
    fit = CoxPHFitter().fit(df[["time", "status", *roles.values(), *terms]], "time", "status", **roles)
    return fit.params_, fit.standard_errors_


def statsmodels(df: pd.DataFrame, terms: list[str], clustered: bool) -> tuple[Any, Any]:
    from statsmodels.duration.hazard_regression import PHReg

    model = PHReg(df.time, df[terms], df.status, strata=df.kind if clustered else None, ties="efron")
    fit = model.fit(groups=df.id if clustered else None)
    return fit.params, fit.bse


def sksurv(df: pd.DataFrame, terms: list[str], clustered: bool) -> tuple[Any, Any]:
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    fit = CoxPHSurvivalAnalysis(ties="efron").fit(df[terms], Surv.from_arrays(df.status == 1, df.time))
    return fit.coef_, np.full(len(terms), np.nan)


def rust_survival(df: pd.DataFrame, terms: list[str], clustered: bool) -> tuple[Any, Any]:
    from survival import coxph

    roles = ["strata(kind)", "cluster(id)"] if clustered else []
    fit = coxph("Surv(time, status) ~ " + " + ".join(terms + roles), df)
    return fit.coefficients, np.sqrt(np.diag(fit.var))


fitter: Fit = {fit.__name__: fit for fit in (subgroupsurv, lifelines, statsmodels, sksurv, rust_survival)}[
    sys.argv[1]
]
n_rows, repeats, clustered = map(int, sys.argv[3:])
columns = np.fromfile(sys.argv[2]).reshape(-1, n_rows)
terms = [f"x{j}" for j in range(len(columns) - 4)]
frame = pd.DataFrame(columns.T, columns=["time", "status", "id", "kind", *terms], copy=False)
fitter(frame[:600], terms[:2], bool(clustered))  # imports and compilation are not timed
if fitter is subgroupsurv:
    fitter(frame[:100_000], terms[:1], bool(clustered))  # large fits have kernels of their own
seconds: list[float] = []
walls: list[float] = []
while len(seconds) < 3 and sum(seconds) * repeats < 20:
    started, wall = process_time(), perf_counter()
    for _ in range(repeats):
        coef, se = fitter(frame, terms, bool(clustered))
    seconds.append((process_time() - started) / repeats)
    walls.append((perf_counter() - wall) / repeats)
peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
times = {"first": seconds[0], "best": min(seconds), "wall": walls[0]}
print(json.dumps(times | {"peak": peak, "coef": list(coef), "se": list(se)}))
