"""The job on one thread with the pool's calls timed, from which its time on many threads is estimated."""

import heapq
import itertools
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple
from unittest import mock

from benchmarks import fastvem_job
from benchmarks.worker import Result, serve
from fastvem.runtime._threads import count_of_ranges

MANY = 32


class Call(NamedTuple):
    task: str
    seconds: list[float]  # of each range

    def on_many_threads(self) -> float:
        """Each range goes to the thread that is free first."""
        ends = [0.0] * MANY
        for each in self.seconds:
            heapq.heapreplace(ends, ends[0] + each)
        return max(ends)


def timed_calls(job: dict[str, Any], path: str, threads: int) -> tuple[Result, list[Call]]:
    """The work is cut as for so many threads, and one does it all."""
    calls: list[Call] = []

    def in_turn(task: Callable[..., Any], count: int, *arguments: Any, grain: int = 4096) -> list[Any]:
        ranges, before, results, ticks = count_of_ranges(count, grain), len(calls), [], [time.perf_counter()]
        for index in range(ranges):
            results.append(task(count * index // ranges, count * (index + 1) // ranges, *arguments))
            ticks.append(time.perf_counter())
        # The calls that a task makes are part of it.
        calls[before:] = [Call(task.__qualname__, [end - start for start, end in itertools.pairwise(ticks)])]
        return results

    users = [each for name, each in sys.modules.items() if name.startswith("fastvem") and hasattr(each, "in_parallel")]
    with ExitStack() as patches:
        for module in users:
            patches.enter_context(mock.patch.object(module, "in_parallel", in_turn))
        return fastvem_job.run(job | {"threads": threads, "stops_at_displacement": True}, path), calls


def run(job: dict[str, Any], path: str) -> Result:
    fastvem_job.run(job, path)  # loads every module and kernel that this mesh needs
    (result, calls), (cut_result, cut_calls) = (timed_calls(job, path, threads) for threads in (1, MANY))
    outside, cut_outside = (
        own["seconds"]["whole"] - sum(sum(call.seconds) for call in each)
        for own, each in ((result, calls), (cut_result, cut_calls))
    )
    result["seconds"] |= {
        "outside the pool": outside,
        "in steps for fewer threads": sum(sum(call.seconds) for call in cut_calls if len(call.seconds) < MANY),
        "estimate": cut_outside + sum(call.on_many_threads() for call in cut_calls),
    }
    return result | {"calls": len(calls)}


if __name__ == "__main__":
    serve(run)
