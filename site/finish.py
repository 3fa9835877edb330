"""Finish the rendered website: typeset its maths, order its sidebar, link public names, and check its links.

The maths becomes MathML, and the theme loses its web font, so that the pages need no network.
"""

import base64
import html
import io
import json
import os
import re
import sys
from functools import cache
from itertools import cycle
from pathlib import Path
from urllib.parse import unquote, urlsplit

from latex2mathml.converter import convert
from PIL import Image
from public_docs import ROOT, methods, public_names
from reference_pages import page_of

MATHS = re.compile(
    r'<(?:span|div) class="math (inline|display)">\s*\\[(\[](.*?)\\[)\]]\s*</(?:span|div)>', re.S
)
KATEX = re.compile(r"<link [^>]*/katex@[^>]*>|<script [^>]*/katex@[^>]*></script>")
WEB_FONT = re.compile(r"@import url\(https:[^)]*\);")
# MathML, unlike TeX, leaves no gap between the name of a function and an argument that has no brackets.
BARE_FUNCTION = re.compile(r"<mi>(?:log|exp)</mi>(?=<m(?:i|n|sub|sup|subsup|over)>)")
FIGURE = re.compile(r'<img (?=src="data:image/png;base64,([^"]*)"(?![^>]*width=))')
PIXELS_PER_INCH = 110  # at which a figure's text is about the size of the page's
UNKNOWN_COMMAND = re.compile(r">(\\[A-Za-z]+)<")
LINK = re.compile(r'<(?:a|img|link|script)\b[^>]*?\s(?:href|src)="([^"]*)"')
SIDEBAR_ITEM = r'<li class="sidebar-item">\s*<div[^>]*>\s*<a href="([^"]*)"(?:(?!</li>).)*</li>\s*'
SIDEBAR_RUN = re.compile(f"(?:{SIDEBAR_ITEM})+", re.S)
# Code in prose, and the elements in which a further link would be out of place.
NAME_IN_PROSE = re.compile(
    r"<(a|pre|h\d|script|nav|head)\b.*?</\1>|<code>(?:sgs\.|subgroupsurv\.)?([\w.]+)(?:\([^<]*\))?</code>",
    re.S,
)
TABLE_HEADING = re.compile(r"(<th\b[^>]*>)([^<]+)")
WRITTEN_TABLE = re.compile(r'<div class="[^"]*sd-table.*?</table>', re.S)
CELL = re.compile(r"<(t[hd])\b([^>]*)>(.*?)</\1>", re.S)
TAG = re.compile(r"<[^>]*>")
PROSE_LENGTH = 40  # characters in a cell, above which three columns do not fit a phone
FRONT_PAGE = """<!DOCTYPE html>
<meta charset="utf-8">
<meta http-equiv="refresh" content="0; url=nbs/index.html">
<a href="nbs/index.html">subgroupsurv</a>
"""


def as_mathml(match: re.Match[str]) -> str:
    formula = convert(html.unescape(match[2]), display="inline" if match[1] == "inline" else "block")
    return BARE_FUNCTION.sub(r'<mrow>\g<0><mspace width="0.167em"></mspace></mrow>', formula)


def with_width(tag: re.Match[str]) -> str:
    "The start of a figure's tag, with the size at which it was drawn. A fine one would otherwise fill the page."
    figure = Image.open(io.BytesIO(base64.b64decode(tag[1])))
    dpi, _ = figure.info.get("dpi", (PIXELS_PER_INCH, PIXELS_PER_INCH))
    return f'<img width="{figure.width / dpi * PIXELS_PER_INCH:.0f}" '


@cache
def reading_order(folder: Path) -> list[str]:
    "The names of a source folder's notebooks, in the order of the numbered list in its overview."
    if not (overview := folder / "00_overview.ipynb").exists():
        return []
    cells = json.loads(overview.read_text(encoding="utf-8"))["cells"]
    prose = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    items = "\n".join(re.findall(r"(?m)^\s*\d+\. .*(?:\n +.*)*", prose))
    return [overview.stem, *re.findall(r"\]\((\w+)\.ipynb", items)]


def in_reading_order(text: str, folder: Path) -> str:
    "A page of the source folder `folder`, with its sidebar sorted. The site's settings are read too early for this."

    def rank(item: re.Match[str]) -> int:
        target = Path(os.path.normpath(folder / unquote(item[1])))
        order = reading_order(target.parent)
        return order.index(target.stem) if target.stem in order else len(order)

    def sort(run: re.Match[str]) -> str:
        return "".join(item[0] for item in sorted(re.finditer(SIDEBAR_ITEM, run[0], re.S), key=rank))

    return SIDEBAR_RUN.sub(sort, text)


def unlisted() -> list[str]:
    "The notebooks that their folder's overview does not list."
    notebooks = [
        *ROOT.glob("nbs/api/*/*.ipynb"),
        *ROOT.glob("nbs/guide/*.ipynb"),
        *ROOT.glob("nbs/studies/*.ipynb"),
    ]
    return [
        f"{path.relative_to(ROOT)} is not in the numbered list of its folder's 00_overview.ipynb"
        for path in sorted(notebooks)
        if path.stem not in reading_order(path.parent)
    ]


@cache
def described_at() -> dict[str, str]:
    "Where each public name and method is described, from the root of the site."
    pages = {}
    for name, value in public_names().items():
        pages[name] = f"reference/{page_of(name, value).removesuffix('.qmd')}.html"
        pages |= {f"{name}.{method}": f"{pages[name]}#{method}" for method in methods(value)}
    return pages


def with_links(text: str, page: Path) -> str:
    "Link each public name in the prose of `page`, a path from the root of the site, to the reference."

    def link(found: re.Match[str]) -> str:
        target = described_at().get(found[2])
        if target in (None, page.as_posix()):
            return found[0]
        return f'<a href="{"../" * len(page.parent.parts)}{target}">{found[0]}</a>'

    return NAME_IN_PROSE.sub(link, text)


def with_breaks(heading: re.Match[str]) -> str:
    "A table's heading that may wrap after an underscore, so that a wide table fits."
    return heading[1] + heading[2].replace("_", "_<wbr>")


def with_cell_headings(table: re.Match[str]) -> str:
    "A table of prose whose cells name their columns, so that the style sheet can stack them on a phone."
    cells = [(kind, TAG.sub("", content)) for kind, _, content in CELL.findall(table[0])]
    headings = [text for kind, text in cells if kind == "th"]
    if len(headings) < 3 or all(len(text) <= PROSE_LENGTH for _, text in cells):
        return table[0]
    names = (html.escape(html.unescape(heading)) for heading in cycle(headings))
    return re.sub(r"<td\b", lambda _: f'<td data-heading="{next(names)}"', table[0])


def rewrite(page: Path, site: Path) -> list[str]:
    "Rewrite `page`, and list the TeX commands that could not be typeset."
    place = page.relative_to(site)
    text = KATEX.sub("", MATHS.sub(as_mathml, page.read_text(encoding="utf-8")))
    text = with_links(in_reading_order(text, ROOT / place.parent), place)
    text = WRITTEN_TABLE.sub(with_cell_headings, text)
    text = FIGURE.sub(with_width, TABLE_HEADING.sub(with_breaks, text))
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
    for theme in site.rglob("*.css"):
        theme.write_text(WEB_FONT.sub("", theme.read_text(encoding="utf-8")), encoding="utf-8")
    pages = sorted(site.rglob("*.html"))
    faults = [(page, fault) for page in pages for fault in rewrite(page, site)]
    faults += [(page, fault) for page in pages for fault in broken_links(page)]
    return [f"{page.relative_to(site)}: {fault}" for page, fault in faults]


if __name__ == "__main__":
    for notebook in unlisted():
        print(f"Note: {notebook}, so the sidebar has it last.")
    sys.exit("\n".join(finish(Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"]))) or None)
