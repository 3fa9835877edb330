"""Time a Cox fit by each package, in a process of its own. `peers/` holds what those processes run."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from study_settings import PROFILE, setting
from timing import ONE_THREAD

CAP = setting("peers.cap_seconds")  # of processor time
OURS = {"subgroupsurv": [sys.executable, "peers/fit.py", "subgroupsurv"]}
HAS_R = PROFILE == "full" and shutil.which("Rscript") is not None
COXPH = {"coxph": ["Rscript", "peers/fit.R"]} if HAS_R else {}


def r_version(package: str) -> str:
    code = f"cat(format(packageVersion('{package}')))"
    return f"R's {package} {subprocess.check_output(['Rscript', '-e', code], text=True)}"


def simulate(n_rows: int, p: int, clustered: bool = False) -> np.ndarray:
    """The columns time, status, id, kind and then the covariates, one in each row."""
    rng = np.random.default_rng(setting("seed"))
    x, rows = rng.normal(size=(p, n_rows)), np.arange(n_rows)
    frailty = rng.gamma(2, 0.5, n_rows)[rows // 3] if clustered else 1
    time = rng.exponential(np.exp(-0.5 * x[:6].sum(axis=0)) / frailty)
    censored_at = rng.uniform(0, 0.14, n_rows) if clustered else rng.exponential(size=n_rows)
    # Ranks, so that no package merges nearly equal times by a rule of its own
    ranks = np.minimum(time, censored_at).argsort().argsort() + 1
    return np.vstack([ranks, time < censored_at, rows // 3, rows % 3, x])


def run(command: list[str], *arguments: object, threads: int = 1) -> dict[str, Any] | None:
    """What the process prints, or None if it ran past the cap."""
    done = subprocess.run(
        [*command, *map(str, arguments)],
        capture_output=True,
        env=os.environ | dict.fromkeys([*ONE_THREAD, "RAYON_NUM_THREADS"], str(threads)),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (CAP, CAP + 1)),
    )
    if done.returncode == -signal.SIGXCPU:
        return None
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return json.loads(done.stdout)


def compare(
    peers: Mapping[str, list[str]], n_rows: int, p: int, clustered: bool = False, repeats: int = 1
) -> pd.DataFrame:
    with TemporaryDirectory() as folder:
        simulate(n_rows, p, clustered).tofile(path := Path(folder) / "columns")
        results = {
            name: run(command, path, n_rows, repeats, int(clustered))
            for name, command in {**OURS, **peers}.items()
        }
    ours = results["subgroupsurv"]
    table = {}
    for name, result in results.items():
        if result is None:
            table[name] = {"first": "over the cap"}
            continue
        row = {key: result[key] for key in ("first", "best")}
        row |= {f"ratio, {key}": result[key] / ours[key] for key in ("first", "best")}
        row |= {
            f"{key} gap": np.max(np.abs(np.subtract(result[key], ours[key])) / ours["se"])
            for key in ("coef", "se")
        }
        assert row["coef gap"] < 0.01 and not row["se gap"] > 0.01, name
        table[name] = {"peak MiB": round(result["peak"])} | {
            key: f"{value:.3g}" for key, value in row.items()
        }
    return pd.DataFrame(table).T.fillna("")
