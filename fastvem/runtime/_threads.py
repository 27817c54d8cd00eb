"""Runs kernels on ranges of work, from a pool of threads.

Kernels release the GIL, so plain threads run them in parallel. Numba's own threading layers
either abort when two Python threads call at once or hang in a forked child, and can swallow
exceptions.
"""

import contextvars
import functools
import itertools
import operator
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba

from fastvem._errors import ModelError
from fastvem.runtime._launcher import has_joined
from fastvem.runtime._limits import allowed_cores

# More ranges than threads, so that a thread that is held up does not hold up the rest.
_RANGES_PER_THREAD = 4
_chosen: int | None = None


def set_threads(count: int | None) -> None:
    """Limit the threads of the compiled kernels and of MKL. None restores the default."""
    global _chosen
    _chosen = None if count is None else _thread_count(count, "the thread count")


def get_threads() -> int:
    """The number of threads that the compiled kernels and MKL use."""
    if _chosen is not None:
        return _chosen
    if setting := os.environ.get("FASTVEM_THREADS"):
        return _thread_count(int(setting) if setting.isdecimal() else setting, "FASTVEM_THREADS")
    if has_joined():
        return 1
    # OpenMP may list a count for each level of nesting.
    settings = (os.environ.get(name, "").partition(",")[0].strip() for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS"))
    limits = [int(each) for each in settings if each.isdecimal() and int(each)]
    return min([numba.config.NUMBA_NUM_THREADS, *limits, *allowed_cores()])  # type: ignore[attr-defined]


def _thread_count(count: Any, source: str) -> int:
    if not hasattr(count, "__index__") or count < 1:
        raise ModelError(f"{source} must be a whole number of 1 or more, not {count!r}")
    return operator.index(count)


@functools.lru_cache(maxsize=1)
def _pool(helpers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(helpers, thread_name_prefix="fastvem")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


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
    tickets = itertools.count()

    def drain() -> None:
        while (index := next(tickets)) < ranges:
            results[index] = task(count * index // ranges, count * (index + 1) // ranges, *arguments)

    threads = get_threads()
    pool = _pool(threads - 1)
    # The context carries NumPy's treatment of errors.
    helpers = [pool.submit(contextvars.copy_context().run, drain) for _ in range(min(threads, ranges) - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results
