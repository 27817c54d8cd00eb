"""What compiling costs: the README's example with an empty cache and then a full one, or a case of a higher order."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.worker import Stopwatch

EXAMPLES = Path(__file__).parent.parent / "examples"
LINK, PLATE = EXAMPLES / "link.toml", EXAMPLES / "plate.toml"


def solve(folder: str, case: Path, *options: str) -> dict[str, float]:
    """The timings, with the cache in that folder."""
    command = [sys.executable, "-m", "fastvem", "solve", str(case), "--json", "-o", f"{folder}/out.vtu", *options]
    finished = subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True, capture_output=True)
    return json.loads(finished.stdout)["timings"]


def of_the_example(folder: str) -> dict[str, float]:
    watch = Stopwatch()
    with watch("first run"):
        watch.seconds["compiling the example"] = solve(folder, LINK)["compile"]
    with watch("later run"):
        if "compile" in solve(folder, LINK):
            raise SystemExit("the second run compiled again")
    with watch("later run with a picture"):
        solve(folder, LINK, "--plot", f"{folder}/out.png")
    folder = tempfile.mkdtemp(dir=folder)
    with watch("first run of order 1"):
        solve(folder, PLATE)
    for solver in ("multigrid", "cholesky"):
        larger = Path(folder, "larger.toml")
        larger.write_text(f'solver = "{solver}"\n' + PLATE.read_text().replace("cells = 2000", "cells = 40000"))
        watch.seconds[f"compiling for large {solver}"] = solve(folder, larger)["compile"]
    return watch.seconds


def of_an_order(folder: str, order: int) -> dict[str, float]:
    seconds, case = {}, Path(folder, "case.toml")
    for phase, example in ("compiling on a mesh file", EXAMPLES / "bracket.toml"), ("compiling the mesher", PLATE):
        case.write_text(f"order = {order}\n" + example.read_text().replace('mesh = "', f'mesh = "{EXAMPLES}/'))
        seconds[phase] = solve(folder, case)["compile"]
    return seconds


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    with tempfile.TemporaryDirectory() as cache:
        print(json.dumps({"seconds": of_an_order(cache, job["order"]) if "order" in job else of_the_example(cache)}))
