"""Fail if the package differs from what its notebooks export. Changes nothing in the checkout."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def modules(root):
    package = root / "subgroupsurv"
    return {path.relative_to(root): path.read_text(encoding="utf-8") for path in package.rglob("*.py")}


with tempfile.TemporaryDirectory() as folder:
    fresh = Path(folder)
    shutil.copytree(ROOT / "nbs", fresh / "nbs")
    shutil.copy(ROOT / "pyproject.toml", fresh)
    (fresh / "subgroupsurv").mkdir()
    for init in (ROOT / "subgroupsurv").rglob("__init__.py"):
        (fresh / init.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(init, fresh / init.relative_to(ROOT))
    subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=fresh, check=True)
    expected, found = modules(fresh), modules(ROOT)

stale = sorted(str(path) for path in expected.keys() | found.keys() if expected.get(path) != found.get(path))
if stale:
    sys.exit("These modules differ from their notebooks; run `make export`:\n  " + "\n  ".join(stale))
print(f"{len(found)} modules match their notebooks.")
