"""What every measured process shares. It needs only NumPy, so that the peers can use it too."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

Result = dict[str, Any]

# The cantilever: length 8, depth 1, plane stress, an end load of -1000.
BEAM_E, BEAM_NU, BEAM_LOAD, BEAM_LENGTH = 2e5, 0.3, -1000.0, 8.0


def beam_displacement(x: Any, y: Any) -> tuple[Any, Any]:
    """Timoshenko's solution, in plain arithmetic so that it also takes the peers' symbols."""
    scale = 2 * BEAM_LOAD / BEAM_E
    return (
        -scale * y * ((6 * BEAM_LENGTH - 3 * x) * x + (2 + BEAM_NU) * (y * y - 0.25)),
        scale * (3 * BEAM_NU * y * y * (BEAM_LENGTH - x) + (4 + 5 * BEAM_NU) * x / 4 + (3 * BEAM_LENGTH - x) * x * x),
    )


def beam_stress(x: Any, y: Any) -> tuple[Any, Any]:
    """σ_xx and σ_xy; σ_yy is zero."""
    return -12 * BEAM_LOAD * (BEAM_LENGTH - x) * y, 6 * BEAM_LOAD * (0.25 - y * y)


def beam_strain(x: Any, y: Any) -> tuple[Any, Any, Any]:
    xx, xy = beam_stress(x, y)
    return xx / BEAM_E, -BEAM_NU * xx / BEAM_E, 2 * (1 + BEAM_NU) * xy / BEAM_E


def lame(beam: bool) -> tuple[float, float]:
    """λ and μ of the cantilever, or of the speed problem."""
    if beam:
        return BEAM_E * BEAM_NU / (1 - BEAM_NU**2), BEAM_E / (2 * (1 + BEAM_NU))
    return 0.3 / (1.3 * 0.4), 1 / 2.6


def plate_holes(side: int) -> list[list[float]]:
    """x, y and r of a hole in each unit square of a square plate, no two alike."""
    random = np.random.default_rng(0)
    centres = np.indices((side, side)).reshape(2, -1).T + 0.5 + random.uniform(-0.1, 0.1, (side**2, 2))
    return np.column_stack([centres, random.uniform(0.2, 0.3, side**2)]).tolist()


def load_arrays(path: str) -> dict[str, Any]:
    with np.load(path) as stored:
        return dict(stored)


def peak_memory() -> int:
    """Bytes. Unlike ru_maxrss, this does not inherit the parent's peak."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


class Stopwatch:
    def __init__(self, barrier: Callable[[], None] = lambda: None) -> None:
        self.seconds: dict[str, float] = {}
        self._barrier = barrier

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        self._barrier()
        began = time.perf_counter()
        yield
        self._barrier()
        self.seconds[phase] = self.seconds.get(phase, 0.0) + time.perf_counter() - began


def serve(run: Callable[[dict[str, Any], Any], Result], prints: bool = True) -> None:
    """Run the job on the command line once on its warm-up mesh, then on its own, and print the result."""
    job = json.loads(sys.argv[1])
    run(job, job["warm_up"])
    result = run(job, job["mesh"])
    result.setdefault("peak_bytes", peak_memory())
    if prints:
        print(json.dumps(result))
