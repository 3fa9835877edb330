"""The main job, from a package installed outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PIP_INSTALL = [
    sys.executable,
    "-m",
    "pip",
    "install",
    "--no-deps",
    "--no-build-isolation",
    "--no-index",
    "--no-compile",
]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def package_files(site):
    package = site / "subgroupsurv"
    files = [path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    return {path.relative_to(package): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    for folder in ("subgroupsurv", "nbs", "data"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def from_wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source)
    run(*PIP_INSTALL, "--target", folder / "site", *folder.glob("*.whl"))
    return folder / "site"


def test_the_wheel_runs_the_main_job(from_wheel, tmp_path):
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(from_wheel)}}
    assert str(from_wheel) in run(
        sys.executable, "-c", "import subgroupsurv; print(subgroupsurv.__file__)", **outside
    )
    assert "vidence" in run(
        shutil.which("subgroupsurv", path=from_wheel / "bin"), "--resamples", 39, **outside
    )
    assert "data:image/svg" in (tmp_path / "subgroupsurv-report.html").read_text(encoding="utf-8")
    assert {Path("data/README.md"), Path("data/LICENSE-LGPL-2.txt")} <= package_files(from_wheel).keys()


def test_the_wheel_hands_out_the_tutorials(from_wheel, tmp_path):
    env = os.environ | {"PYTHONPATH": str(from_wheel)}
    run(sys.executable, "-m", "subgroupsurv", "tutorials", "course", cwd=tmp_path, env=env)
    lessons = sorted(path.name for path in (ROOT / "nbs" / "tutorials").glob("*.ipynb"))
    copied = sorted(path.name for path in (tmp_path / "course").iterdir())
    assert lessons and copied == [*lessons, "example-report.html"]


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_url_installs_the_same_files(source, from_wheel, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run(*git, *command)
    run(*PIP_INSTALL, "--target", tmp_path, f"git+{source.as_uri()}")
    assert package_files(tmp_path) == package_files(from_wheel)
