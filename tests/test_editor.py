"""An editor that does not run the code still offers the names, shows their help and catches a mistyped option."""

import inspect
import re
import sys
from collections import defaultdict
from difflib import SequenceMatcher
from itertools import combinations
from pathlib import Path

import jedi
from mypy import api as mypy
from test_docstrings import NAMES, described, docs, with_methods

import subgroupsurv as sgs

ROOT = Path(__file__).parent.parent
IMPORT = "import subgroupsurv as sgs\n"
NEAR_COPY = 0.85  # the share of words that two descriptions have in common
FUNCTIONS = {title: function for name in NAMES for title, function in with_methods(name).items()}


def script(line):
    return jedi.Script(IMPORT + line, project=jedi.Project(ROOT), environment=jedi.InterpreterEnvironment())


def test_every_public_name_is_offered():
    assert set(sgs.__all__) <= {name.name for name in script("sgs.").complete()}
    assert set(sgs.simulate.__all__) <= {name.name for name in script("sgs.simulate.").complete()}


def test_hovering_shows_the_help_of_the_running_package():
    for name, value in NAMES.items():
        shown = [found.docstring(raw=True) for found in script(f"sgs.{name}").infer()]
        assert inspect.getdoc(value) in shown, name


def test_options_are_literals():
    problems = []
    for title, function in FUNCTIONS.items():
        for name, entry in described(function, "Parameters").items():
            if choices := re.findall(r'"([^"]*)"', re.match(r"(\{.*?\})?", entry.kind)[0]):
                annotation = str(inspect.signature(function).parameters[name].annotation)
                if set(choices) != set(re.findall(r"'([^']*)'", annotation)):
                    problems.append(f"{title}: {name} is {annotation}, and takes {choices}")
    assert not problems, "\n".join(problems)


def test_a_checker_passes_the_readme_and_catches_a_typing_error(monkeypatch, tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1]
    program = tmp_path / "program.py"
    program.write_text(example + 'sgs.Cox("Surv(t, e) ~ x", ties="efrn")\n', encoding="utf-8")
    (tmp_path / "mypy.ini").write_text("[mypy]\nignore_missing_imports = True\nfollow_imports = silent\n")
    monkeypatch.chdir(ROOT)
    said, *_ = mypy.run(
        [str(program), "--config-file", str(tmp_path / "mypy.ini"), "--python-executable", sys.executable]
    )
    errors = [line for line in said.splitlines() if ": error:" in line]
    assert len(errors) == 1 and "efrn" in errors[0], said


def has_drifted(one, other):
    "Are these nearly the same words, but not quite? A text may add sentences to another, or give another number."
    one, other = sorted((re.sub(r"\d+", "0", text).split() for text in (one, other)), key=len)
    start = other[: len(one)]
    return one != start and SequenceMatcher(None, one, other).ratio() >= NEAR_COPY


def test_what_counts_as_drift():
    text = "The seed. An integer gives the same result each time."
    assert has_drifted(text, text.replace("each", "every"))
    assert not has_drifted(text, text + " Always.") and not has_drifted(text, "The seed of the split.")


def test_shared_descriptions_stay_in_step():
    texts = defaultdict(dict)
    for title, function in FUNCTIONS.items():
        if not docs.is_exception(function):
            for name, entry in described(function, "Parameters", "Attributes").items():
                texts[name][" ".join(entry.text.split())] = title
    problems = [
        f"{name}\n  {found[one]}: {one}\n  {found[other]}: {other}"
        for name, found in texts.items()
        for one, other in combinations(found, 2)
        if has_drifted(one, other)
    ]
    assert not problems, "\n".join(problems)
