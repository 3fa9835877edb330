"""Write a page for each public name, from its docstring. The pages are made anew at each build, and not committed."""

import inspect
import json
import re
import shutil
import textwrap
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from public_docs import (
    BIBLIOGRAPHY,
    CONTINUES,
    ROOT,
    Entry,
    arguments,
    citation_key,
    entries,
    is_exception,
    methods,
    properties,
    public_names,
    sections,
)

FOLDER = ROOT / "reference"
# Each task is a folder of pages, and a section of the sidebar in _quarto.yml.
TASKS = {
    "trial": "Analyse a trial's subgroups",
    "hidden": "Find hidden subgroups",
    "regression": "Fit curves and regressions",
    "frailty": "Model clustered outcomes",
    "multistate": "Follow patients through states",
    "combine": "Fit large or split data",
    "data": "Read data",
    "simulate": "Simulate data",
    "errors": "Handle errors and warnings",
}
TASK_OF_PART = dict.fromkeys(["report", "effects", "rules", "plane", "trial", "core"], "trial")
TASK_OF_PART |= {"latent": "hidden", "sites": "combine", "tables": "data", "datasets": "data"}
# These lead their tasks. Other names follow in the order of the alphabet.
FIRST = ["discover", "Report", "SubgroupEffects", "SubgroupRule", "Confirmation", "ChangePlaneCox"]
FIRST += ["validate", "Validation"]
FIRST += ["KaplanMeier", "Cox", "MixtureCox", "FusionCox", "Frailty", "MultiState", "DivideAndCombine"]
FIRST += ["read_table", "read_adam", "read_redcap", "InputError", "SubgroupsurvWarning"]
LISTS = {"Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns"}
LONG_DECIMAL = re.compile(r"\d\.\d{15,}")  # a default that was written as a fraction, such as 1/3


def task_of(value: Any) -> str:
    part = value.__module__.split(".")[1]
    return "errors" if is_exception(value) else TASK_OF_PART.get(part, part)


def page_of(name: str, value: Any) -> str:
    return f"{task_of(value)}/{name.removeprefix('simulate.')}.qmd"


def code(text: str) -> str:
    return f"```python\n{text}\n```"


def signature(name: str, function: Callable[..., Any]) -> str:
    text = str(inspect.Signature(arguments(function))).replace("'", '"')
    return code(name + LONG_DECIMAL.sub(lambda found: str(Fraction(found[0]).limit_denominator()), text))


def definition(entry: Entry, is_named: bool) -> str:
    names = (
        ", ".join(f"`{name}`" for name in entry.names) if is_named or entry.kind else ", ".join(entry.names)
    )
    kind = re.sub(r'([][*<>"])', r"\\\1", entry.kind.replace("`", ""))
    head = f"{names} [{kind}]{{.kind}}" if kind else names
    return f"{head}\n:   {textwrap.indent(entry.text, '    ').lstrip()}" if entry.text else head


def example(text: str) -> str:
    "Each run of prompts and answers as a block of code."
    return "\n\n".join(code(part) if part.lstrip().startswith(">>>") else part for part in text.split("\n\n"))


def cited(text: str) -> str:
    "A list of references, each linked to the bibliography."
    items = []
    for line in re.split(r"\n(?=\S[^()\n]*\(\d{4}\))", text):
        line = " ".join(line.split())
        authors, bracket, rest = line.partition(")")
        key = citation_key(line)
        items.append(
            f"- [{authors}{bracket}](../../{BIBLIOGRAPHY.as_posix()}#{key}){rest}" if key else f"- {line}"
        )
    return "\n".join(items)


def body(parts: dict[str, str], heading: str) -> list[str]:
    "A docstring's sections, under headings in the form `heading`."
    blocks = []
    for title, text in parts.items():
        blocks += [heading.format(title)] if title else []
        if title in LISTS:
            blocks += [
                definition(entry, title.endswith(("Parameters", "Attributes"))) for entry in entries(text)
            ]
        else:
            blocks.append(cited(text) if title == "References" else example(text))
    return blocks


def page(name: str, value: Any, order: int) -> str:
    parts = sections(value)
    listed = {name for entry in entries(parts.get("Attributes", "")) for name in entry.names}
    for attribute, text in properties(value).items():
        if attribute not in listed:
            described = textwrap.indent(text.split("\n\n")[0], "    ")
            parts["Attributes"] = f"{parts.get('Attributes', '')}\n{attribute}\n{described}"
    blocks = [f"---\ntitle: {json.dumps(name)}\norder: {order}\n---"]
    blocks.append(
        f"A kind of `{value.__base__.__name__}`." if is_exception(value) else signature(f"sgs.{name}", value)
    )
    blocks += body(parts, "## {}")
    members = dict(sorted(methods(value).items(), key=lambda item: item[0] not in ("fit", "summary")))
    if members:
        blocks += ["## Methods", ", ".join(f"[`{member}`](#{member})" for member in members)]
        blocks.append("A method's example continues from the class's example above.")
    for member, method in members.items():
        parts = sections(method)
        parts["Examples"] = parts["Examples"].removeprefix(CONTINUES).lstrip()
        blocks += [f"### {member} {{#{member}}}", signature(member, method), *body(parts, "**{}**")]
    notebook = "/".join(value.__module__.split(".")[1:])
    blocks.append(f"## Source\n\n[Its notebook](../../nbs/api/{notebook}.ipynb) explains how it works.")
    return "\n\n".join(blocks) + "\n"


def summary(value: Any) -> str:
    return " ".join(sections(value)[""].split("\n\n")[0].split())


def index(names: dict[str, Any]) -> str:
    blocks = [
        "---\ntitle: Reference\n---",
        "Every public name, by task. The examples assume `import subgroupsurv as sgs`.",
    ]
    for task, title in TASKS.items():
        rows = [
            f"| [`{name}`]({page_of(name, value)}) | {summary(value)} |"
            for name, value in names.items()
            if task_of(value) == task
        ]
        blocks += [f"## {title}", "\n".join(["| Name | What it is |", "|---|---|", *rows])]
    return "\n\n".join(blocks) + "\n"


def write_pages() -> None:
    def rank(item: tuple[str, Any]) -> tuple[int, str]:
        return FIRST.index(item[0]) if item[0] in FIRST else len(FIRST), item[0].lower()

    names = dict(sorted(public_names().items(), key=rank))
    shutil.rmtree(FOLDER, ignore_errors=True)
    for task in TASKS:
        (FOLDER / task).mkdir(parents=True)
    for order, (name, value) in enumerate(names.items()):
        (FOLDER / page_of(name, value)).write_text(page(name, value, order), encoding="utf-8")
    (FOLDER / "index.qmd").write_text(index(names), encoding="utf-8")


if __name__ == "__main__":
    write_pages()
