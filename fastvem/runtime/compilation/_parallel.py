"""Compiles kernels in parallel processes: the one that is needed now, and those that will probably follow it."""

import atexit
import contextlib
import multiprocessing
import os
import threading
import time
from collections.abc import Iterable

from fastvem.runtime._child_python import can_start_python
from fastvem.runtime._launcher import has_joined, launched_tasks
from fastvem.runtime._limits import available_memory
from fastvem.runtime._progress import announce, on_terminal, progress
from fastvem.runtime._threads import get_threads
from fastvem.runtime.compilation._cache import TargetMachine, has_usable, native_target, save
from fastvem.runtime.compilation._process import CompilerProcess
from fastvem.runtime.compilation._signatures import Signature, recorded

_MOST_PROCESSES = 8  # one kernel takes a tenth of the time, so more would gain little
_PROCESS_BYTES = 2**29
_WORTH_STARTING = 3  # kernels that are likely to be needed. Starting a process costs about as much as two
_IDLE_SECONDS = 3  # after which a process ends
_SECONDS_BETWEEN_LINES = 5  # of progress in a log or a notebook
_WEIGHT_OF_A_MISFIT = 0.1  # a factor on a recorded job, for each kernel in use that the job does not have
_LIKELY = 0.5


def process_count() -> int:
    return min(get_threads(), _MOST_PROCESSES, max(available_memory() // _PROCESS_BYTES, 1))


class Compilation:
    """A queue of signatures, and the processes that work it off. They take one only while the program waits."""

    def __init__(self, target: TargetMachine) -> None:
        self._target = target
        self._changed = threading.Condition()
        self._queue: list[Signature] = []  # the most urgent first
        self._begun: set[Signature] = set()
        self._finished: set[Signature] = set()
        self._processes: list[CompilerProcess] = []
        self._is_awaited = False
        self._began = self._last_line = time.time()
        self.has_failed = False  # a process did not start, or ended by itself

    @property
    def is_running(self) -> bool:
        return bool(self._processes)

    def wait_for(self, needed: list[Signature], likely: list[Signature], unlikely: Iterable[Signature] = ()) -> None:
        """Returns when each needed signature is in the cache, or has failed. Idle processes take the others."""
        with self._changed, progress("compiling", at_once=True, since=self._began) as report:
            self._queue = [each for each in dict.fromkeys([*needed, *likely, *unlikely]) if each not in self._begun]
            self._start_processes()
            self._is_awaited = True
            self._changed.notify_all()
            try:
                while self._processes and not self._finished.issuperset(needed):
                    expected = len(self._finished.union(needed, likely))
                    report(len(self._finished) / expected)
                    if not on_terminal() and time.time() > self._last_line + _SECONDS_BETWEEN_LINES:
                        announce(f"compiled {len(self._finished)} of about {expected} kernels")
                        self._last_line = time.time()
                    self._changed.wait(1)
            finally:
                self._is_awaited = False

    def _start_processes(self) -> None:
        missing = 0 if self.has_failed else min(process_count() - len(self._processes), len(self._queue))
        for _ in range(missing):
            try:
                process = CompilerProcess(self._target)
            except (OSError, RuntimeError):  # the second if Python is closing
                self.has_failed = True
                return
            try:
                threading.Thread(target=self._feed, args=[process], name="fastvem_compile", daemon=True).start()
                self._processes.append(process)
            except RuntimeError:
                process.close()
                self.has_failed = True
                return

    def _feed(self, process: CompilerProcess) -> None:
        signature = None
        try:
            while signature := self._next(process):
                if code := process.compiled(signature):
                    save(signature, self._target, code)
                self._finish(signature)
        except (OSError, EOFError):
            self.has_failed = True
        finally:
            with self._changed:
                if signature:
                    self._processes.remove(process)
                    self._finish(signature)
            process.close()

    def _next(self, process: CompilerProcess) -> Signature | None:
        """None if the process has been idle for too long. It is then no longer counted."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._is_awaited and self._queue, _IDLE_SECONDS):
                self._processes.remove(process)
                return None
            self._begun.add(self._queue[0])
            return self._queue.pop(0)

    def _finish(self, signature: Signature) -> None:
        with self._changed:
            self._finished.add(signature)
            self._changed.notify_all()

    def stop(self) -> None:
        for process in list(self._processes):
            process.stop()


def probabilities(in_use: Iterable[Signature]) -> dict[Signature, float]:
    """How likely each recorded signature is to be needed, judged by the recorded jobs that are most like this one."""
    record = recorded()
    jobs_in_use = [record[each] for each in in_use if each in record]
    misfits = {job: sum(job not in jobs for jobs in jobs_in_use) for job in frozenset().union(*record.values())}
    weights = {job: _WEIGHT_OF_A_MISFIT ** (count - min(misfits.values())) for job, count in misfits.items()}
    return {each: sum(weights[job] for job in sorted(jobs)) / sum(weights.values()) for each, jobs in record.items()}


def _may_start_processes() -> bool:
    """Not under MPI or in a pool of processes: their cores are taken, and some MPI libraries break on a fork."""
    is_one_of_many = launched_tasks() > 1 or has_joined() or multiprocessing.parent_process() is not None
    return can_start_python() and not is_one_of_many and process_count() > 1


_compilations: list[Compilation] = []  # at most one, which is made on first use


def compile_in_parallel(needed: Signature, in_use: Iterable[Signature]) -> None:
    """Puts a kernel into the cache, or leaves it to the caller if other processes would not help."""
    if not _may_start_processes():
        return
    with contextlib.suppress(OSError):  # without the record
        target = native_target()
        if not _compilations:
            _compilations.append(Compilation(target))
        chances = {each: p for each, p in probabilities(in_use).items() if not has_usable(each, target)}
        likely = [each for each in chances if chances[each] >= _LIKELY]
        others = [each for each in chances if _LIKELY > chances[each] >= _LIKELY * _WEIGHT_OF_A_MISFIT]
        if _compilations[0].is_running or len(likely) >= _WORTH_STARTING:
            likely.sort(key=lambda each: -round(chances[each], 1))
            _compilations[0].wait_for([needed], likely, sorted(others, key=lambda each: -chances[each]))


@atexit.register
def _stop_processes() -> None:
    for compilation in _compilations:
        compilation.stop()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_compilations.clear)
