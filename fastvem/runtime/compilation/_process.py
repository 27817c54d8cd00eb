"""A process that compiles kernels on request. It is a new Python, so it never runs the user's script."""

import contextlib
import gc
import importlib
import os
import pickle
import signal
import subprocess
import sys
from typing import Any

from fastvem.runtime._child_python import search_path
from fastvem.runtime.compilation._cache import PORTABLE_PROCESSOR, TargetMachine, file_name, native_target
from fastvem.runtime.compilation._compiler import serialized
from fastvem.runtime.compilation._signatures import Signature

_PROGRAM = f"""
import gc, pickle, sys
gc.disable()
sys.path[:] = pickle.load(sys.stdin.buffer)
from {__name__} import serve
serve()
"""
_READY = b"fastvem is ready\n"  # any output before it comes from other code


class CompilerProcess:
    """Its methods raise OSError or EOFError if the process cannot start, or has ended."""

    def __init__(self, target: TargetMachine) -> None:
        self._target = target
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        if target != native_target():
            environment |= {"NUMBA_CPU_NAME": PORTABLE_PROCESSOR, "NUMBA_CPU_FEATURES": ""}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process: Any = subprocess.Popen([sys.executable, "-P", "-c", _PROGRAM], env=environment, **pipes)
        self._is_ready = False

    def compiled(self, signature: Signature) -> bytes | None:
        """None if that fails, or if the process has found other source or another Numba."""
        if not self._is_ready:
            self._send(search_path())
            self._is_ready = any(line.endswith(_READY) for line in self._process.stdout)
        self._send(signature)
        try:
            name, code = pickle.load(self._process.stdout)
        except pickle.UnpicklingError:
            raise EOFError from None
        return code if name == file_name(signature, self._target) else None

    def _send(self, message: object) -> None:
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()

    def stop(self) -> None:
        """Any thread may call this."""
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.stop()
        for pipe in self._process.stdin, self._process.stdout:
            with contextlib.suppress(OSError):
                pipe.close()


def _compile(signature: Signature) -> bytes | None:
    try:
        kernel = getattr(importlib.import_module(signature.module), signature.name)
        return serialized(kernel._compiler.compile(signature.argument_types(), None))
    except Exception:  # the caller compiles it again, and shows the error
        return None


def serve() -> None:
    """Answers requests until the input ends, which raises EOFError."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a notebook's interrupt reaches its children too
    gc.set_threshold(5_000_000)
    gc.enable()
    with open(os.dup(1), "wb") as output:
        os.dup2(2, 1)
        output.write(_READY)
        while True:
            output.flush()
            signature = pickle.load(sys.stdin.buffer)
            pickle.dump((file_name(signature, native_target()), _compile(signature)), output)
