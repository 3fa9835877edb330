"""How the benchmarks measure time."""

import os
import platform
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import perf_counter

from threadpoolctl import threadpool_limits


def best_time(work: Callable[[], object], repeats: int = 3, threads: int = 1) -> float:
    """The shortest of `repeats` runs, in seconds, with BLAS held to `threads`. Compile before calling this."""
    times = []
    with threadpool_limits(threads):
        for _ in range(repeats):
            started = perf_counter()
            work()
            times.append(perf_counter() - started)
    return min(times)


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t: ")
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
