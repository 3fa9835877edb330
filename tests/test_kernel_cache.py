"""The compiled kernels follow an upgrade, and run where nothing can be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "subgroupsurv"
HEADER = "from subgroupsurv.kernels.compiling import kernel\n"
CALLEE = HEADER + "@kernel()\ndef inner():\n    return {}\n"
CALLER = (
    HEADER + "from subgroupsurv.kernels.callee import inner\n@kernel()\ndef outer():\n    return inner()\n"
)
CALL = "from subgroupsurv.kernels.caller import outer; print(outer(), len(outer.stats.cache_hits))"


@pytest.fixture
def kernels(tmp_path):
    "The kernels' folder of a copy of the package, with a kernel that calls one in another file."
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    folder = tmp_path / PACKAGE.name / "kernels"
    (folder / "callee.py").write_text(CALLEE.format(1))
    (folder / "caller.py").write_text(CALLER)
    return folder


def call(kernels, **settings):
    "The kernel's value and the number of its loads from the cache, and what the process warned of."
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | settings
    command = [sys.executable, "-B", "-c", CALL]
    done = subprocess.run(
        command, cwd=kernels.parents[1], env=env, capture_output=True, text=True, check=True
    )
    return done.stdout.split(), done.stderr


@pytest.mark.parametrize("has_own_folder", [False, True])
def test_a_caller_runs_its_upgraded_callee(kernels, tmp_path, has_own_folder):
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if has_own_folder else {}
    assert call(kernels, **settings) == (["1", "0"], "")
    assert call(kernels, **settings) == (["1", "1"], "")
    (kernels / "callee.py").write_text(CALLEE.format(2))
    assert call(kernels, **settings) == (["2", "0"], "")


def test_a_read_only_install_runs_and_says_how_to_keep_its_kernels(kernels):
    blocked = kernels / "__pycache__"
    blocked.touch()  # a file in a folder's place stops root too
    printed, warned = call(kernels, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert printed == ["1", "0"] and warned.count("NUMBA_CACHE_DIR") == 1
