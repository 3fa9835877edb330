"""What the package offers, as plain data: signatures, flags, and the shape and numbers of seeded results.

`reference/release_COMMIT.json` is this description of the release at that commit. To record a later release, install
it and run `python tests/release.py FILE`. Never rewrite a recorded one.
"""

import contextlib
import inspect
import io
import json
import re
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import subgroupsurv as sgs

FORMULA = "Surv(time, status) ~ age + C(stage)"
TIMES = [100.0, 400.0, 900.0]
SEEDED = {"random_state": 0, "n_jobs": 1}
RESAMPLED = SEEDED | {"n_resamples": 19}
MOVES = [("well", "ill"), ("well", "dead")]
FROM_SKLEARN = re.compile(r"set_\w+_request|get_metadata_routing")
# How a solver got to its answer is no part of the answer.
ROUTE = re.compile(r"n_iter|loglik_history_|notes")
N_KEPT = 3  # values kept from each column, beside its sum


def signature(function):
    "Each argument as 'name' or 'name=default', with '*' before the keyword-only ones."
    written = []
    for name, argument in inspect.signature(function).parameters.items():
        if argument.kind is argument.KEYWORD_ONLY and "*" not in written:
            written.append("*")
        if name != "self" and not name.startswith("_"):
            written.append(name if argument.default is argument.empty else f"{name}={argument.default!r}")
    return written


def public_names():
    names = {name: getattr(sgs, name) for name in sgs.__all__ if name != "simulate"}
    return names | {f"simulate.{name}": getattr(sgs.simulate, name) for name in sgs.simulate.__all__}


def is_public(name):
    return not name.startswith("_") and not FROM_SKLEARN.fullmatch(name)


def signatures():
    found = {}
    for name, value in public_names().items():
        if inspect.isclass(value) and issubclass(value, BaseException):
            found[name] = [base.__name__ for base in value.__mro__]
            continue
        found[name] = signature(value)
        for member, method in inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else []:
            if is_public(member):
                found[f"{name}.{member}"] = signature(method)
    return found


def flags():
    from subgroupsurv.__main__ import main

    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(["--help"])
    return sorted(set(re.findall(r"(?<=[ \[])--[a-z-]+[a-z]", text.getvalue())))


def trial(n=120):
    "Simulated rows with every column that some model needs. `days` is `time` with ties."
    rng = np.random.default_rng(0)
    arm, subgroup, site = rng.integers(0, 2, (3, n))
    age, stage, cluster = rng.uniform(35, 85, n), rng.integers(1, 4, n), np.arange(n) // 4
    risk = 0.04 * (age - 60) + 0.4 * stage + arm * (5 * subgroup - 2.5) + rng.normal(0, 0.6, n)[cluster]
    death, end = rng.exponential(900 * np.exp(-risk)), rng.uniform(1500, 6000, n)
    df = pd.DataFrame({"time": np.minimum(death, end), "status": (death < end).astype(int), "age": age})
    df = df.assign(stage=stage, arm=arm, site=site, id=cluster, subgroup=subgroup, subject=np.arange(n))
    df = df.assign(marker=subgroup + rng.normal(0, 0.1, n), days=np.ceil(df["time"] / 30) * 30, start=0.0)
    return df.assign(**{"from": "well", "to": np.where(death < end, rng.choice(["ill", "dead"], n), None)})


def multistate():
    return sgs.MultiState(MOVES, "age", id="subject", stop="time")


def plane(**settings):
    return sgs.ChangePlaneCox(FORMULA, "marker + site", "arm", **RESAMPLED, **settings)


def from_sites(df):
    model = sgs.Cox("Surv(time, status) ~ age + arm")
    return sgs.combine_summaries(
        model, [sgs.summarize_subset(model, df[df.site == k], str(k)) for k in (0, 1)]
    )


def wide_stays(df):
    table = df[["subject", "time", "age"]].assign(ill=df["to"] == "ill", dead=df["to"] == "dead")
    return sgs.stays_from_wide(table, MOVES, {"ill": ("time", "ill"), "dead": ("time", "dead")}, id="subject")


class Case(NamedTuple):
    run: Callable
    corrected: str = ""  # a pattern for the results whose numbers were wrong in 73277fa


def fitted(build, corrected=""):
    return Case(lambda df: build().fit(df), corrected)


def generated(name):
    return Case(lambda df: getattr(sgs.simulate, name)(40, random_state=0))


EVERYTHING = "."
PREDICTIONS = "predict|survival|baseline|hazard_cov"
TIED = FORMULA.replace("time", "days")
CASES = {
    "Cox": fitted(lambda: sgs.Cox(TIED)),
    "Cox robust": fitted(lambda: sgs.Cox(TIED, "site", "id", "age", ties="breslow")),
    "KaplanMeier": fitted(lambda: sgs.KaplanMeier("Surv(days, status) ~ arm")),
    "BuckleyJames": fitted(lambda: sgs.BuckleyJames(FORMULA, **RESAMPLED), r"cov_|se_|summary"),
    "OracleCox": fitted(lambda: sgs.OracleCox(FORMULA, "arm")),
    "OracleAFT": fitted(lambda: sgs.OracleAFT(FORMULA, "arm")),
    "MixtureCox": fitted(
        lambda: sgs.MixtureCox(FORMULA, "arm", 2, "marker", **RESAMPLED),
        r"membership_coef_|posterior_|homogeneity_test",
    ),
    "MixtureAFT": fitted(lambda: sgs.MixtureAFT(FORMULA, "arm", 2, "marker", **RESAMPLED), EVERYTHING),
    "FusionCox": fitted(lambda: sgs.FusionCox(FORMULA, "arm", **RESAMPLED), EVERYTHING),
    "FusionAFT": fitted(lambda: sgs.FusionAFT(FORMULA, "arm", max_iter=30, **RESAMPLED), EVERYTHING),
    "FusionCox paper": fitted(lambda: sgs.FusionCox(FORMULA, "arm", recipe="paper", **RESAMPLED)),
    "FusionAFT paper": fitted(
        lambda: sgs.FusionAFT(FORMULA, "arm", recipe="paper", max_iter=30, **RESAMPLED)
    ),
    "ChangePlaneCox": fitted(plane, EVERYTHING),
    "ChangePlaneCox sieve": fitted(lambda: plane(method="sieve"), EVERYTHING),
    "Frailty": fitted(lambda: sgs.Frailty(FORMULA)),
    "Frailty lognormal": fitted(lambda: sgs.Frailty(FORMULA, distribution="lognormal")),
    "Frailty pseudo": fitted(lambda: sgs.Frailty(FORMULA, method="pseudo")),
    "FusedFrailty": fitted(lambda: sgs.FusedFrailty(FORMULA)),
    "MultiState": fitted(multistate),
    "DivideAndCombine": fitted(lambda: sgs.DivideAndCombine(sgs.Cox(FORMULA), 2, **SEEDED)),
    "DivideAndCombine once": fitted(
        lambda: sgs.DivideAndCombine(sgs.Cox(FORMULA), 2, refine=False, **SEEDED), PREDICTIONS
    ),
    "DivideAndCombine once, rounded": Case(
        lambda df: sgs.DivideAndCombine(sgs.Cox(FORMULA), 2, refine=False, **SEEDED).fit(df.round(4)),
        PREDICTIONS,
    ),
    "DivideAndCombine frailty": fitted(lambda: sgs.DivideAndCombine(sgs.Frailty(FORMULA), 2, **SEEDED)),
    "DivideAndCombine multistate": fitted(lambda: sgs.DivideAndCombine(multistate(), 2, **SEEDED)),
    "AdaptiveLasso": fitted(lambda: sgs.AdaptiveLasso(sgs.Cox(FORMULA))),
    "combine_summaries": Case(from_sites, PREDICTIONS),
    "validate": Case(lambda df: sgs.validate(plane(), df, 3, **SEEDED), EVERYTHING),
    "discover": Case(
        lambda df: sgs.discover(
            df, FORMULA, "arm", ["marker"], n_resamples=99, n_splits=3, progress=False, **SEEDED
        ),
        EVERYTHING,
    ),
    "SubgroupRule": fitted(lambda: sgs.SubgroupRule(FORMULA, ["marker", "age"], "arm", random_state=0)),
    "SubgroupEffects": fitted(lambda: sgs.SubgroupEffects(FORMULA, ["marker", "stage"], "arm", horizon=400)),
    "count_transitions": Case(sgs.count_transitions),
    "stays_from_wide": Case(wide_stays),
    "load_dataset": Case(lambda df: {name: sgs.load_dataset(name) for name in sgs.list_datasets()}),
} | {
    name: generated(name)
    for name in ["change_plane", "change_plane_trial", "fused_frailty", "gamma_frailty", "heart_failure"]
    + ["latent_aft", "latent_cox", "two_outcome_frailty"]
}
CASES["clayton_oakes"] = Case(lambda df: sgs.simulate.clayton_oakes(40, 16, random_state=0))
# For each case, a pattern for the results whose numbers were wrong in both releases of 0.1.0, and why.
CORRECTED_IN_0_2 = {}
# The forest's test, and a rule's ratios, gave all levels one baseline hazard, which the forest's rows did not. And a
# rule's variance could fall far below its information, which raised false alarms.
RULE_RATIOS = r"contrast_|summary\((naive)?\)\[(coef|\w*ratio\w*|naive_\w+)\]"
# In this trial the effect changes with time, which alone sets the stages' plain ratios apart. They are compared within
# periods, and test_release.py holds baseline="shared" to the recorded ratios.
CORRECTED_IN_0_2["SubgroupEffects"] = r"p_interaction|p_adjusted|\[(\w*ratio\w*|shrunk_\w+|coef|se)\]"
CORRECTED_IN_0_2["SubgroupRule"] = f"{RULE_RATIOS}|statistic|importance_"
CORRECTED_IN_0_2["discover"] = rf"\.rule\.({RULE_RATIOS})|tests\[rule\]\.statistic"
# The extended BIC took the number of clusters for the sample size, however many events each of them had.
CORRECTED_IN_0_2["FusedFrailty"] = r"\.ebic_|path_\[ebic\]"
# A row's values decide its subset, and the last digit of a simulated time differs between processors.
# The rounded case pins these numbers instead.
DEPENDS_ON_PROCESSOR = {"DivideAndCombine once": EVERYTHING}


def calls(df):
    "The arguments with which to call each method that gives a result."
    new = df.iloc[:2]
    on_rows = {name: (new,) for name in ["predict", "predict_proba", "predict_subgroup"]}
    at_times = ["predict_survival", "survival_curves", "predict_hazards", "predict_probabilities"]
    plain = ["summary", "frailty_summary", "frailty_test", "effect_test", "baseline_hazard", "concordance"]
    plain += ["proportional_hazards_test", "residuals"]
    table = on_rows | {name: (new, TIMES) for name in at_times} | dict.fromkeys(plain, ())
    table["homogeneity_test"] = (2,)
    return table | {
        "score": (df,),
        "predict_time_in_states": (new, 900),
        "hazard_covariance": (new[:1], TIMES),
    }


def outcomes(model, df, nested):
    "The public attributes of `model`, and what its methods return."
    settings = model.get_params(deep=False) if hasattr(model, "get_params") else {}
    names = [name for name in dir(model) if is_public(name) and name not in settings]
    found = {name: getattr(model, name) for name in names if hasattr(model, name)}
    methods = {name: found.pop(name) for name in list(found) if inspect.isroutine(found[name])}
    wanted = {"summary": ()} if nested else calls(df)
    if isinstance(model, sgs.KaplanMeier):
        wanted["survival_curves"] = (TIMES,)
    attempts = {f"{name}()": (methods[name], wanted[name], {}) for name in wanted if name in methods}
    if "summary" in methods and "naive" in inspect.signature(model.summary).parameters:
        attempts["summary(naive)"] = (model.summary, (), {"naive": True})
    if "bootstrap" in methods:
        attempts["bootstrap()"] = (model.bootstrap, (2,), SEEDED)
    for kind in ["score", "schoenfeld"] if "residuals" in methods and not nested else []:
        attempts[f"residuals({kind})"] = (model.residuals, (kind,), {})
    for name, (method, arguments, options) in attempts.items():
        with contextlib.suppress(sgs.InputError):  # not every fit can answer every question
            found[name] = method(*arguments, **options)
    return found


def numbers(values, n_kept):
    flat = np.ravel(values).astype(float)
    kept = (
        flat
        if n_kept is None or len(flat) <= n_kept
        else flat[np.linspace(0, len(flat) - 1, n_kept, dtype=int)]
    )
    total = [] if len(kept) == len(flat) else [np.abs(flat[np.isfinite(flat)]).sum()]
    return [float(f"{value:.10g}") if np.isfinite(value) else None for value in [*kept, *total]]


def describe(value, path, df, n_kept, depth=0):
    "Yields (path, entry) for `value` and all that it holds. An entry has a kind, and may have labels and numbers."
    if isinstance(value, pd.DataFrame):
        rows = [str(label) for label in value.index[:n_kept]]
        yield path, {"kind": "table", "index": list(map(str, value.index.names)), "rows": rows}
        for name, column in value.items():
            is_numeric = column.dtype.kind in "biuf"
            kept = {"numbers": numbers(column.to_numpy(float, na_value=np.nan), n_kept)} if is_numeric else {}
            yield f"{path}[{name}]", {"kind": "column"} | kept
    elif isinstance(value, pd.Series):
        entry = {"kind": "series", "rows": [str(label) for label in value.index[:n_kept]]}
        if value.dtype.kind in "biuf":
            entry["numbers"] = numbers(value.to_numpy(float, na_value=np.nan), n_kept)
        yield path, entry
    elif isinstance(value, int | float | np.ndarray | np.generic) and np.asarray(value).dtype.kind in "biuf":
        yield path, {"kind": "array" if np.ndim(value) else "number", "numbers": numbers(value, n_kept)}
    elif isinstance(value, dict):
        yield path, {"kind": "dict"}
        for key, item in value.items():
            yield from describe(item, f"{path}[{key}]", df, n_kept, depth)
    elif type(value).__name__ in sgs.__all__:
        yield path, {"kind": type(value).__name__}
        for name, item in outcomes(value, df, depth > 0).items() if depth < 2 else []:
            yield from describe(item, f"{path}.{name}", df, n_kept, depth + 1)
    else:
        yield path, {"kind": "text" if isinstance(value, str) else "other"}


def results(name, n_kept=N_KEPT):
    df = trial()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgs.SubgroupsurvWarning)
        return dict(describe(CASES[name].run(df), "", df, n_kept))


def pinned(found, *corrected):
    "The results `found` of a case, without the numbers and rows that are free to change."
    for path, entry in found.items():
        if ROUTE.search(path) or any(pattern and re.search(pattern, path + ".") for pattern in corrected):
            entry.pop("numbers", None)
            entry.pop("rows", None)
    return found


def rounded(label):
    "A label that is a computed number differs between processors in its last digits."
    return f"{float(label):.10g}" if re.fullmatch(r"-?\d+\.\d{12,}", label) else label


def differences(expected, found, tolerance=1e-5):
    "What `found` has lost or changed. It may have gained anything."
    for path, entry in expected.items():
        if path not in found:
            yield f"{path} is gone"
            continue
        for key, old in entry.items():
            new = found[path].get(key)
            if key == "numbers" and new is not None and len(new) == len(old):
                as_floats = np.array([new, old], dtype=float)
                same = np.allclose(*as_floats, rtol=tolerance, atol=tolerance / 10, equal_nan=True)
            elif key == "rows" and new is not None:
                same = list(map(rounded, new)) == list(map(rounded, old))
            else:
                same = new == old or old == "other"
            if not same:
                yield f"{path}: {key} was {str(old)[:150]} and is {str(new)[:150]}"


if __name__ == "__main__":
    record = {"signatures": signatures(), "flags": {"main": flags()}}
    record |= {name: results(name) for name in CASES}
    sections = [
        json.dumps(title)
        + ": {\n"
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        + "}"
        for title, part in record.items()
    ]
    with open(sys.argv[1], "w", encoding="utf-8") as file:
        file.write("{" + ",\n".join(sections) + "}\n")
