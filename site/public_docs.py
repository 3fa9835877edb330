"""The public names and the parts of their NumPy-style docstrings, for the reference pages and for the tests."""

import inspect
import re
import textwrap
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import subgroupsurv as sgs

ROOT = Path(__file__).parent.parent
BIBLIOGRAPHY = Path("nbs/guide/references.ipynb")
CONTINUES = "This continues the example of the class."
HEADING = re.compile(r"^(\S.*)\n-{3,}\n", re.MULTILINE)
CITATION = re.compile(r"([^\s,]+)[^()]*?\((\d{4})\)")


class Entry(NamedTuple):
    "An argument, an attribute or a returned value."

    names: list[str]
    kind: str
    text: str


def public_names() -> dict[str, Any]:
    names = {name: getattr(sgs, name) for name in sgs.__all__ if name != "simulate"}
    return names | {f"simulate.{name}": getattr(sgs.simulate, name) for name in sgs.simulate.__all__}


def is_exception(value: object) -> bool:
    return inspect.isclass(value) and issubclass(value, BaseException)


def own_members(value: object) -> dict[str, Any]:
    "The public members that this package gives a class, as its body holds them."
    owners = [owner for owner in getattr(value, "__mro__", ()) if owner.__module__.startswith("subgroupsurv")]
    members = {name: member for owner in reversed(owners) for name, member in vars(owner).items()}
    return {name: members[name] for name in sorted(members) if not re.match(r"_|set_\w+_request$", name)}


def properties(value: object) -> dict[str, str]:
    found = own_members(value).items()
    return {name: inspect.getdoc(m) or "" for name, m in found if isinstance(m, property | cached_property)}


def methods(value: object) -> dict[str, Callable[..., Any]]:
    found = {name: getattr(value, name) for name in own_members(value) if name not in properties(value)}
    return {name: member for name, member in found.items() if inspect.isroutine(member)}


def arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    "The public arguments, without their annotations."
    given = [] if is_exception(function) else inspect.signature(function).parameters.values()
    return [p.replace(annotation=p.empty) for p in given if p.name != "self" and not p.name.startswith("_")]


def sections(value: object) -> dict[str, str]:
    "The text under each heading. The opening text is under ''."
    opening, *rest = HEADING.split((inspect.getdoc(value) or "") + "\n")
    return {"": opening.strip()} | {
        title: text.strip("\n") for title, text in zip(rest[::2], rest[1::2], strict=True)
    }


def entries(section: str) -> list[Entry]:
    found = []
    for head, text in re.findall(r"^(\S.*)\n?((?:[ \t].*\n?|\n)*)", section, re.MULTILINE):
        names, _, kind = head.partition(" : ")
        found.append(Entry(names.split(", "), kind, textwrap.dedent(text).strip()))
    return found


def citation_key(line: str) -> str | None:
    "The first author and the year of a line that starts like 'Hu et al. (2021)'."
    found = CITATION.match(line)
    return found and f"{found[1].lower()}-{found[2]}"
