"""The decorators of all compiled code, and its cache on disk."""

import functools
import hashlib
import os
import pickle
import re
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import event
from numba.core.runtime import rtsys

from fastvem.runtime._progress import notice

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from fastvem\.([\w.]+) import", re.MULTILINE)
# No fastmath beyond fused multiply-add: the checks rely on NaN comparing false.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_njit: Any = numba.njit  # its stubs lack the options used here
_decorating = threading.Lock()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and allocates nothing."""
    compiled = _njit(nogil=True, _nrt=False, **_OPTIONS)(function)
    root = _cache_root()
    if root is not None:
        # Numba reads this setting once, when caching is switched on for a function.
        with _decorating:
            theirs = numba.config.CACHE_DIR  # type: ignore[attr-defined]
            numba.config.CACHE_DIR = str(root / _fingerprint(function.__module__))  # type: ignore[attr-defined]
            try:
                if hasattr(compiled, "enable_caching"):
                    compiled.enable_caching()
                    _load_without_compiler(compiled)
            finally:
                numba.config.CACHE_DIR = theirs  # type: ignore[attr-defined]
    return compiled


def _load_without_compiler(compiled: Any) -> None:
    """Numba imports its whole compiler before it loads cached code: a third of a small run's time.

    Our kernels link only to its runtime. A Numba that is laid out otherwise keeps its own way.
    """
    cache = getattr(compiled, "_cache", None)
    if cache is not None and hasattr(cache, "_load_overload") and hasattr(rtsys, "initialize"):

        def load_overload(signature: Any, context: Any) -> Any:
            rtsys.initialize(context)
            try:
                return cache._load_overload(signature, context)
            except (OSError, EOFError, pickle.UnpicklingError):  # a damaged cache costs only a compilation
                cache.flush()
                return None

        cache.load_overload = load_overload


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return _njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A step that only calls other steps. As a function of its own it would optimise them all again."""
    return _njit(inline="always")(function)


@functools.cache
def _source(module: str) -> bytes:
    path = _PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of a module and all that it imports: Numba's own key misses callees in other files."""
    modules = [module.removeprefix("fastvem.")]
    for name in modules:
        imported = dict.fromkeys(found.decode() for found in _IMPORT.findall(_source(name)))
        modules += [each for each in imported if each not in modules]
    return hashlib.sha256(b"".join(map(_source, modules))).hexdigest()[:16]


@functools.cache
def _cache_root() -> Path | None:
    """The first writable cache folder. Without one, each process compiles for itself."""
    for base in (os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir()):
        if base:
            root = Path(base, "fastvem")
            try:
                root.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=root).close()
            except OSError:
                continue
            return root
    return None


class _CompileClock(event.Listener):
    """Says once that compiling has begun, and adds up its time. Cache hits raise no event."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._outermost: Any = None
        self._began = 0.0

    def on_start(self, compiling: Any) -> None:
        dispatcher = compiling.data["dispatcher"]
        if self._outermost is None and dispatcher.py_func.__module__.startswith("fastvem."):
            if not self.seconds:
                notice("fastvem: compiling kernels for this machine; later runs reuse them")
            self._outermost, self._began = dispatcher, time.perf_counter()

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] is self._outermost:
            self.seconds += time.perf_counter() - self._began
            self._outermost = None


compile_clock = _CompileClock()
event.register("numba:compile", compile_clock)
