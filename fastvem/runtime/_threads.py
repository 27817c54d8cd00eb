"""Runs kernels on ranges of work, from a pool of threads.

Kernels release the GIL, so plain threads run them in parallel. Numba's own threading layers
either abort when two Python threads call at once or hang in a forked child, and can swallow
exceptions.
"""

import operator
import os
from collections.abc import Callable
from concurrent.futures import wait
from typing import Any

import numba

from fastvem._errors import ModelError
from fastvem.runtime._launcher import has_joined
from fastvem.runtime._limits import cpu_quotas
from fastvem.runtime._workers import pool

# More ranges than threads, so that a thread that is held up does not hold up the rest.
_RANGES_PER_THREAD = 4
_chosen: int | None = None


def set_threads(count: int | None) -> None:
    """Limit the compiled kernels and MKL to `count` threads. None restores the default."""
    global _chosen
    _chosen = None if count is None else _thread_count(count, "the thread count")


def get_threads() -> int:
    """Return the number of threads that the compiled kernels and MKL use."""
    if _chosen is not None:
        return _chosen
    if setting := os.environ.get("FASTVEM_THREADS"):
        return _thread_count(int(setting) if setting.isdecimal() else setting, "FASTVEM_THREADS")
    if has_joined():
        return 1
    # OpenMP may list a count for each level of nesting.
    settings = (os.environ.get(name, "").partition(",")[0].strip() for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS"))
    limits = [int(each) for each in settings if each.isdecimal() and int(each)]
    return min([numba.config.NUMBA_NUM_THREADS, *limits, *cpu_quotas()])  # type: ignore[attr-defined]


def _thread_count(count: Any, source: str) -> int:
    if not hasattr(count, "__index__") or count < 1:
        raise ModelError(f"{source} must be a whole number of 1 or more, not {count!r}")
    return operator.index(count)


def count_of_ranges(count: int, grain: int) -> int:
    threads = get_threads()
    return 1 if threads == 1 else max(min(threads * _RANGES_PER_THREAD, count // grain), 1)


def in_parallel(task: Callable[..., Any], count: int, *arguments: Any, grain: int = 4096) -> list[Any]:
    """Call task(start, stop, *arguments) on ranges that cover `count` items; results in order.

    `grain` is the fewest items that are worth waking a thread for.
    """
    ranges = count_of_ranges(count, grain)
    if ranges == 1:
        return [task(0, count, *arguments)]
    results: list[Any] = [None] * ranges
    pending = iter(range(ranges))

    def drain() -> None:
        for index in pending:
            results[index] = task(count * index // ranges, count * (index + 1) // ranges, *arguments)

    helpers = pool.submit(drain, min(get_threads(), ranges) - 1)
    try:
        drain()
    finally:
        # After an error or Ctrl-C, no further range begins, and no kernel is left running while Python closes.
        list(pending)
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return results
