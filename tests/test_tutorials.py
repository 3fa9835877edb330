"""The tutorials as they are handed out. `make test-notebooks` runs them."""

import ast
import html
import json
import re
from pathlib import Path

import pytest

from subgroupsurv.__main__ import main
from subgroupsurv.course import EXAMPLE_REPORT, tutorial_paths


def cells(path, kind):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    return [
        cell | {"text": "".join(cell["source"])} for cell in notebook["cells"] if cell["cell_type"] == kind
    ]


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("handout") / "new" / "course"
    assert main(["tutorials", str(folder)]) == 0
    return folder


@pytest.fixture(params=[path.name for path in tutorial_paths()])
def copy(request, course):
    return course / request.param


def test_no_link_dangles(copy):
    prose = "\n".join(cell["text"] for cell in cells(copy, "markdown"))
    links = re.findall(r"\]\((?!https:)([^)#]+)", prose)
    assert [link for link in links if not (copy.parent / link).is_file()] == []


def test_a_lesson_opens_with_what_it_needs_and_gives(copy):
    opening = cells(copy, "markdown")[0]["text"].split("\n\n")
    assert opening[2].startswith("**You need** ") and opening[3].startswith("**You will be able to** ")


def test_the_lessons_are_numbered_in_order_and_need_only_earlier_ones():
    for number, path in enumerate(tutorial_paths(), start=1):
        title, _, needs, *_ = cells(path, "markdown")[0]["text"].split("\n\n")
        assert path.name.startswith(f"{number:02d}_") and title.startswith(f"# {number}. ")
        assert all(int(needed) < number for needed in re.findall(r"\]\((\d+)_", needs))


def test_a_link_to_a_lesson_gives_its_number(copy):
    prose = "\n".join(cell["text"] for cell in cells(copy, "markdown"))
    links = re.findall(r"\[[Ll]esson (\d+)\]\((\d+)_", prose)
    assert [(said, linked) for said, linked in links if int(said) != int(linked)] == []


def test_the_example_report_has_the_verdict_of_lesson_1(course):
    (asked,) = (cell for cell in cells(tutorial_paths()[0], "code") if "print(report)" in cell["text"])
    answer = "".join(asked["outputs"][0]["text"]).split("\n\n")[0]
    page = html.unescape((course / EXAMPLE_REPORT).read_text(encoding="utf-8"))
    assert " ".join(answer.split()) in page, f"In nbs/tutorials, copy colon-report.html to {EXAMPLE_REPORT}."


def test_a_lesson_shows_its_explorer(copy):
    explorers = [cell for cell in cells(copy, "code") if re.search(r"\.(explore|playground)\(", cell["text"])]
    assert any("image/png" in output.get("data", {}) for cell in explorers for output in cell["outputs"])


@pytest.mark.parametrize("page", ["index.ipynb", "guide/teaching.ipynb"])
def test_every_lesson_is_listed(page):
    text = (Path(__file__).parent.parent / "nbs" / page).read_text(encoding="utf-8")
    assert [path.name for path in tutorial_paths() if path.name not in text] == []


def test_each_exercise_has_a_folded_solution_that_checks_and_explains_itself(copy):
    exercises = [cell for cell in cells(copy, "markdown") if re.search(r"(?m)^\*\*\d\.\*\*", cell["text"])]
    solutions = [
        cell for cell in cells(copy, "code") if cell["metadata"].get("jupyter", {}).get("source_hidden")
    ]
    assert len(solutions) == len(exercises) > 0
    assert all("assert " in cell["text"] and "\n# " in cell["text"] for cell in solutions)


def test_only_the_public_interface_is_used(copy):
    nodes = list(ast.walk(ast.parse("\n".join(cell["text"] for cell in cells(copy, "code")))))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert [name for name in modules if name.startswith("subgroupsurv.")] == []
    assert [node.attr for node in nodes if isinstance(node, ast.Attribute) and node.attr[0] == "_"] == []


def test_nothing_is_overwritten(tmp_path, capsys):
    edited, linked = (tmp_path / path.name for path in tutorial_paths()[:2])
    edited.write_text("my answers")
    linked.symlink_to(tmp_path / "elsewhere")
    assert main(["tutorials", str(tmp_path)]) == 0
    assert edited.read_text() == "my answers" and not (tmp_path / "elsewhere").exists()
    assert capsys.readouterr().out.count("Kept") == 2


def test_a_file_is_refused_as_the_folder(tmp_path, capsys):
    (tmp_path / "data.csv").write_text("id")
    assert main(["tutorials", str(tmp_path / "data.csv")]) == 2
    assert "Name a folder" in capsys.readouterr().err
    assert main(["tutorials", str(tmp_path / "data.csv" / "course")]) == 2


def test_a_class_gets_the_exercises_and_no_solutions(tmp_path, capsys):
    assert main(["tutorials", str(tmp_path), "--no-solutions"]) == 0
    for path in tutorial_paths():
        for original, copied in zip(cells(path, "code"), cells(tmp_path / path.name, "code"), strict=True):
            if "code-summary: Solution" in original["text"]:
                assert (copied["text"], copied["outputs"]) == ("# Your answer\n", [])
            else:
                assert copied == original
    assert main(["tutorials", str(tmp_path), "--no-solutions"]) == 0
    assert "may hold solutions" in capsys.readouterr().err


def test_no_solution_needs_another(copy):
    "A student may do the exercises in any order."

    def names(cell, use):
        nodes = ast.walk(ast.parse(cell["text"]))
        return {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, use)}

    solutions = [cell for cell in cells(copy, "code") if cell["text"].startswith("# Solution")]
    lesson = [cell for cell in cells(copy, "code") if cell not in solutions]
    taught = set().union(*(names(cell, ast.Store) for cell in lesson))
    only_in_solutions = set().union(*(names(cell, ast.Store) for cell in solutions)) - taught
    for cell in solutions:
        own = names(cell, ast.Store) | {
            node.arg for node in ast.walk(ast.parse(cell["text"])) if isinstance(node, ast.arg)
        }
        assert (names(cell, ast.Load) - own) & only_in_solutions == set()
