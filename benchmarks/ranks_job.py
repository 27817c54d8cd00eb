"""The command itself under mpiexec, with each rank's peak memory."""

import contextlib
import io
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.worker import Result, Stopwatch, load_arrays, peak_memory, serve
from fastvem.cli._main import main
from fastvem.runtime._ranks import world

CASE = """
mesh = "mesh.npz"
plane = "strain"
solver = "petsc"
body_force = [0, -1]
material = { E = 1, nu = 0.3 }
fix = [{ where = { x = 0 } }]
"""


def run(job: dict[str, Any], path: str) -> Result:
    ranks, printed = world(), io.StringIO()
    watch = Stopwatch(ranks.barrier)
    with tempfile.TemporaryDirectory() as folder:
        case, output = Path(folder, "case.toml"), Path(folder, "result.npz")
        if ranks.rank == 0:
            arrays: dict[str, Any] = load_arrays(path)
            np.savez(Path(folder, "mesh.npz"), format_version=1, names="[]", **arrays)
            del arrays
            case.write_text(CASE + 'fields = ["displacement"]')
        with watch("whole"), contextlib.redirect_stdout(printed):
            # Only rank 0 returns a failure, and the others must not wait for it.
            if ranks.allreduce(main(["solve", str(case), "--json", "-o", str(output)])):
                raise SystemExit(1)
        peaks = ranks.allgather(peak_memory())
        if ranks.rank:
            return {}
        summary, lowest = (json.loads(printed.getvalue()), float(load_arrays(str(output))["array_0"][:, 1].min()))
    return {
        "seconds": watch.seconds | summary["timings"],
        "dofs": summary["dofs"],
        "min_uy": lowest,
        "peak_bytes": sum(peaks),
        "rank_bytes": {str(rank): peak for rank, peak in enumerate(peaks)},
        **summary["statistics"],
    }


if __name__ == "__main__":
    serve(run, prints=world().rank == 0)
