"""How the benchmarks measure time and memory."""

import os
import platform
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from time import perf_counter

from threadpoolctl import threadpool_limits

PROJECT = Path(__file__).resolve().parents[2]
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def best_time(work: Callable[[], object], repeats: int = 3, threads: int = 1) -> float:
    """The shortest of `repeats` runs, in seconds, with BLAS held to `threads`. Compile before calling this."""
    times = []
    with threadpool_limits(threads):
        for _ in range(repeats):
            started = perf_counter()
            work()
            times.append(perf_counter() - started)
    return min(times)


def peak_memory(work: Callable[[], object]) -> float:
    """The most that `work` has allocated at once, in MiB."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t: ")
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def run_python(*arguments: str, environment: Mapping[str, str] | None = None) -> str:
    """What a fresh Python prints, when it imports the package from this project."""
    variables = os.environ | {"PYTHONPATH": str(PROJECT)} | dict(environment or {})
    done = subprocess.run([sys.executable, "-P", *arguments], env=variables, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout
