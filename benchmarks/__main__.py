"""Times fastvem and its peers. Run nothing else meanwhile."""

import argparse
import datetime
import importlib.metadata
import json
import os
import platform
import re
import time
from pathlib import Path
from typing import Any

import psutil

from benchmarks import tables
from benchmarks.plots import PLOTS
from benchmarks.report import Report
from benchmarks.runner import ROOT, measure
from benchmarks.suites import DEFAULT_SUITES, SUITES

_FOLDER = ROOT / "bench_results"


def _setting() -> dict[str, Any]:
    packages = ("fastvem", "numpy", "scipy", "numba", "mkl", "pypardiso", "shapely")
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "date": datetime.date.today().isoformat(),
        "hardware": {
            "processor": models[0] if models else platform.machine(),
            "cores": os.cpu_count(),
            "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        },
        "versions": {"python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in packages},
    }


def _publish(suite: str, report: Report) -> None:
    for page, text in zip((ROOT / "docs" / "method" / "performance.md", _FOLDER / "README.md"), report, strict=True):
        before, marker, rest = page.read_text().partition(f"<!-- {suite} -->\n")
        if marker:
            page.write_text(f"{before}{marker}{text}\n{rest[rest.index('<!-- end -->') :]}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}")
    parser.add_argument("--all", action="store_true", help=f"run all suites, and not only {', '.join(DEFAULT_SUITES)}")
    parser.add_argument("--repeats", type=int, default=3, help="fresh processes for each job (default 3)")
    parser.add_argument(
        "--shrink", type=int, default=1, help="divide the sizes by this, for a trial that saves nothing"
    )
    parser.add_argument("--stored", action="store_true", help="only write the tables again, from the stored results")
    options = parser.parse_args()
    if set(options.suites) - set(SUITES) or min(options.repeats, options.shrink) < 1:
        parser.error(f"the suites are {', '.join(SUITES)}, and --repeats and --shrink must be positive")
    for suite in options.suites or (SUITES if options.all or options.stored else DEFAULT_SUITES):
        path = _FOLDER / f"{suite}.json"
        if options.stored:
            results = json.loads(path.read_text())["results"]
        else:
            began = time.perf_counter()
            results = measure(SUITES[suite](options.shrink), options.repeats)
            if options.shrink == 1:
                minutes = round((time.perf_counter() - began) / 60, 1)
                record = _setting() | {"repeats": options.repeats, "minutes": minutes, "results": results}
                path.write_text(json.dumps(record, indent=1) + "\n")
        report = getattr(tables, suite)(results)
        print(f"## {suite}", *report, sep="\n\n", flush=True)
        if options.shrink == 1:
            _publish(suite, report)
            if suite in PLOTS:
                PLOTS[suite](results, _FOLDER / f"{suite}.png")


main()
