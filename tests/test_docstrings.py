"""Every public name, method, argument and fitted attribute is documented, and every example runs."""

import dataclasses
import doctest
import inspect
import json
import re
import sys
import warnings
from pathlib import Path

import contract
import matplotlib.pyplot as plt
import pytest
from test_release import RECORDS

import subgroupsurv as sgs

sys.path.append(str(Path(__file__).parent.parent / "site"))
import public_docs as docs

NAMES = docs.public_names()
each_name = pytest.mark.parametrize("name", NAMES)


def with_methods(name):
    return {name: NAMES[name]} | {
        f"{name}.{key}": method for key, method in docs.methods(NAMES[name]).items()
    }


def described(value, *titles):
    found = [entry for title in titles for entry in docs.entries(docs.sections(value).get(title, ""))]
    return {name.lstrip("\\*"): entry for entry in found for name in entry.names if entry.text}


def gives_default(kind, default):
    stated = re.search(r"default=(.*)", kind)
    return stated is not None and eval(stated[1]) == default  # it may be a fraction, such as 1/3


def gaps(function):
    "What the docstring of a function, or of a class's constructor, lacks."
    parts, arguments = docs.sections(function), docs.arguments(function)
    if not parts[""]:
        yield "has no docstring"
    if placeholder := re.search(r"(?m)^\s*\{\w+\}$", inspect.getdoc(function) or ""):
        yield f"has no text for {placeholder[0].strip()}"
    is_result = dataclasses.is_dataclass(function)  # the package builds it, and its fields are attributes
    listed = described(function, "Parameters", "Other Parameters", *["Attributes"] * is_result)
    for argument in arguments:
        has_default = argument.default is not argument.empty and not is_result
        if argument.name not in listed:
            yield f"does not describe {argument.name}"
        elif has_default and not gives_default(listed[argument.name].kind, argument.default):
            yield f"does not give the default of {argument.name}"
    for name in described(function, "Parameters").keys() - {argument.name for argument in arguments}:
        yield f"describes {name}, which it does not take"
    if (
        inspect.isroutine(function)
        and "Returns" not in parts
        and inspect.signature(function).return_annotation
    ):
        yield "does not say what it returns"


def test_gaps_are_found():
    def mean(values, weights=None, trim=0.1):
        """A mean.

        Parameters
        ----------
        weights : array
            Of the values.
        trim : float, default=0
            The share to leave out.
        axis : int
            Along which.
        """

    assert list(gaps(mean)) == [
        "does not describe values",
        "does not give the default of weights",
        "does not give the default of trim",
        "describes axis, which it does not take",
        "does not say what it returns",
    ]


@each_name
def test_arguments_are_documented(name):
    problems = [f"{title} {gap}" for title, function in with_methods(name).items() for gap in gaps(function)]
    assert not problems, "\n".join(problems)


def attributes(name):
    "Those that the class declares, those of the contract's fits, and those of the release's."
    value = NAMES[name]
    declared = [key for owner in value.__mro__ for key in vars(owner).get("__annotations__", {})]
    fitted = [
        key for entry in contract.ENTRIES if entry.model is value for key in vars(contract.reference(entry))
    ]
    cases = [case for record in RECORDS.values() for case in record.values()]
    released = [path[1:] for case in cases if case.get("") == {"kind": name} for path in case]
    found = {key for key in declared + fitted + released if re.fullmatch(r"[a-z]\w*_", key)}
    return found | {key for key, text in docs.properties(value).items() if not text}


@pytest.mark.parametrize("name", [name for name, value in NAMES.items() if inspect.isclass(value)])
def test_attributes_are_documented(name):
    known = described(NAMES[name], "Attributes").keys() | {
        k for k, text in docs.properties(NAMES[name]).items() if text
    }
    lacking = sorted(attributes(name) - known)
    assert not lacking, f"{name} does not describe {', '.join(lacking)}"


def run_example(title, function, namespace):
    "Run the example in a copy of `namespace`, and return that copy."
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(function), namespace, title, None, 0)
    runner, failures = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgs.SubgroupsurvWarning)
        runner.run(test, out=failures.append, clear_globs=False)
    plt.close("all")
    assert not failures, "".join(failures)
    return test.globs


@each_name
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ">>>" in docs.sections(NAMES[name]).get("Examples", ""), f"{name} has no example"
    namespace = run_example(name, NAMES[name], {})
    for key, method in docs.methods(NAMES[name]).items():
        example = docs.sections(method).get("Examples", "")
        assert re.search(rf">>> .*\.{key}\(", example), f"{name}.{key} has no example that calls it"
        run_example(f"{name}.{key}", method, namespace if example.startswith(docs.CONTINUES) else {})


def test_each_reference_is_in_the_bibliography():
    cells = json.loads((docs.ROOT / docs.BIBLIOGRAPHY).read_text(encoding="utf-8"))["cells"]
    known = set(re.findall(r"\{#([^}]+)\}", "".join("".join(cell["source"]) for cell in cells)))
    functions = [function for name in NAMES for function in with_methods(name).values()]
    lines = [
        line for function in functions for line in docs.sections(function).get("References", "").splitlines()
    ]
    cited = {docs.citation_key(line) for line in lines} - {None}
    assert cited and not cited - known, sorted(cited - known)
