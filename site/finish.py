"""Finish the rendered website: typeset its maths as MathML, so that it needs no network, and check its links."""

import html
import os
import re
import sys
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from latex2mathml.converter import convert

MATHS = re.compile(
    r'<(?:span|div) class="math (inline|display)">\s*\\[(\[](.*?)\\[)\]]\s*</(?:span|div)>', re.S
)
KATEX = re.compile(r"<link [^>]*/katex@[^>]*>|<script [^>]*/katex@[^>]*></script>")
UNKNOWN_COMMAND = re.compile(r">(\\[A-Za-z]+)<")
LINK = re.compile(r'<(?:a|img|link|script)\b[^>]*?\s(?:href|src)="([^"]*)"')
FRONT_PAGE = """<!DOCTYPE html>
<meta charset="utf-8">
<meta http-equiv="refresh" content="0; url=nbs/index.html">
<a href="nbs/index.html">subgroupsurv</a>
"""


def as_mathml(match: re.Match[str]) -> str:
    return convert(html.unescape(match[2]), display="inline" if match[1] == "inline" else "block")


def typeset(page: Path) -> list[str]:
    "Rewrite `page`, and list the TeX commands that could not be typeset."
    text = KATEX.sub("", MATHS.sub(as_mathml, page.read_text(encoding="utf-8")))
    page.write_text(text, encoding="utf-8")
    formulas = "".join(re.findall(r"<math\b.*?</math>", text, re.S))
    return [f"unknown TeX command {name}" for name in UNKNOWN_COMMAND.findall(formulas)]


@cache
def anchors(page: Path) -> set[str]:
    return set(re.findall(r'\sid="([^"]*)"', page.read_text(encoding="utf-8")))


@cache
def leads_somewhere(target: Path, fragment: str) -> bool:
    return target.exists() and (not fragment or fragment in anchors(target))


def broken_links(page: Path) -> list[str]:
    links = [urlsplit(html.unescape(link)) for link in LINK.findall(page.read_text(encoding="utf-8"))]
    return [
        f"broken link {link.geturl()}"
        for link in links
        if not link.scheme
        and not leads_somewhere(page.parent / unquote(link.path or page.name), unquote(link.fragment))
    ]


def finish(site: Path) -> list[str]:
    "Finish every page of `site`, and list the faults."
    (site / "index.html").write_text(FRONT_PAGE, encoding="utf-8")
    pages = sorted(site.rglob("*.html"))
    return [
        f"{page.relative_to(site)}: {fault}"
        for step in (typeset, broken_links)
        for page in pages
        for fault in step(page)
    ]


if __name__ == "__main__":
    sys.exit("\n".join(finish(Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"]))) or None)
