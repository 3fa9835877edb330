"""A program written against any release keeps working: the package may add to it, and take nothing away."""

import inspect
import json
import pickle
import re
from copy import deepcopy
from itertools import takewhile
from pathlib import Path

import pytest
import release
import sklearn
from sklearn.model_selection import GridSearchCV

import subgroupsurv as sgs

RECORDS = {
    path.stem.removeprefix("release_"): json.loads(path.read_text(encoding="utf-8"))
    for path in sorted((Path(__file__).parent / "reference").glob("release_*.json"))
}
each_release = pytest.mark.parametrize("commit", RECORDS)

# The default of n_resamples is None, and stands for the number that these took.
OLD_RESAMPLES = {"SubgroupRule": 9999, "FusionCox": 99, "FusionAFT": 99}
OLD_RESAMPLES |= dict.fromkeys(["discover", "MixtureCox", "MixtureAFT", "ChangePlaneCox"], 199)


def positional(arguments):
    return [argument.split("=")[0] for argument in takewhile("*".__ne__, arguments)]


def breaks(old, new):
    "The ways in which a call that suited the arguments `old` may fail, or differ, with `new`."
    defaults = {argument.split("=")[0]: argument for argument in new}
    if positional(new)[: len(positional(old))] != positional(old):
        yield f"the positions were {positional(old)}"
    for argument in old:
        if argument != "*" and argument not in (defaults if "=" not in argument else new):
            yield f"{argument} is gone, or has another default"
    for argument in new:
        if argument != "*" and "=" not in argument and argument not in old:
            yield f"{argument} is required"


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        (["a", "b=1", "*", "c=2", "d=3"], False),
        (["a=None", "b=1", "c=2"], False),
        (["a", "d=0", "b=1", "*", "c=2"], True),
        (["a", "*", "b=1", "c=2"], True),
        (["a", "b=1", "*", "c=3"], True),
        (["a", "b=1", "*", "c=2", "d"], True),
    ],
)
def test_what_counts_as_a_break(new, is_broken):
    assert any(breaks(["a", "b=1", "*", "c=2"], new)) == is_broken


@each_release
def test_names_and_arguments(commit):
    found, problems = release.signatures(), []
    for name, old in RECORDS[commit]["signatures"].items():
        if name not in found:
            problems.append(f"{name} is gone")
        elif "BaseException" in old:
            problems += [f"{name} is not a {base}" for base in old if base not in found[name]]
        else:
            old = [re.sub(rf"^n_resamples={OLD_RESAMPLES.get(name)}$", "n_resamples=None", a) for a in old]
            problems += [f"{name}: {problem}" for problem in breaks(old, found[name])]
    assert not problems, "\n".join(problems)


def test_methods_can_be_sent_to_other_processes():
    for model in filter(inspect.isclass, release.public_names().values()):
        for name, method in inspect.getmembers(model, inspect.isfunction):
            if not name.startswith("_"):
                assert pickle.loads(pickle.dumps(method)) is method, f"{model.__name__}.{name}"


def test_a_subclass_can_have_its_own_arguments_routed():
    class Weighted(sgs.Cox):
        def fit(self, df, y=None, sample_weight=None):
            return super().fit(df.assign(w=sample_weight))

    df = release.trial()
    with sklearn.config_context(enable_metadata_routing=True):
        model = Weighted(release.FORMULA, weights="w").set_fit_request(sample_weight=True)
        search = GridSearchCV(model, {"ties": ["efron"]}, cv=2, scoring=lambda fit, rows: fit.n_events_)
        search.fit(df, sample_weight=df["age"])
    expected = sgs.Cox(release.FORMULA, weights="age").fit(df)
    assert search.best_estimator_.loglik_ == pytest.approx(expected.loglik_)


@each_release
def test_flags(commit):
    recorded = set(RECORDS[commit]["flags"]["main"]) - {
        "--no"
    }  # where the help broke --no-solutions over two lines
    assert recorded <= set(release.flags())


@pytest.mark.parametrize("name", release.CASES, ids=lambda name: name.replace(" ", "_"))
def test_attributes_columns_and_seeded_numbers(name):
    found = release.results(name)
    for commit, record in RECORDS.items():
        corrected = release.CASES[name].corrected if commit == "73277fa" else ""
        free = [corrected, release.CORRECTED_IN_0_2.get(name), release.DEPENDS_ON_PROCESSOR.get(name)]
        pinned = release.pinned(deepcopy(record.get(name, {})), *free)
        problems = list(release.differences(pinned, found))
        assert not problems, "\n".join([commit, *problems])


def test_a_shared_baseline_gives_the_recorded_table(monkeypatch):
    shared = sgs.SubgroupEffects(release.FORMULA, ["marker", "stage"], "arm", horizon=400, baseline="shared")
    monkeypatch.setitem(release.CASES, "SubgroupEffects", release.fitted(lambda: shared))
    record = release.pinned(deepcopy(RECORDS["07c5b4e"]["SubgroupEffects"]))
    assert not list(release.differences(record, release.results("SubgroupEffects")))
