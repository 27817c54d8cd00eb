"""For each suite, a function of its name gives its results as Markdown tables, and the targets met or missed."""

import math
import statistics
from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.contact.tables import contact as contact
from benchmarks.hard_models import MODELS
from benchmarks.nonlinear.tables import nonlinear as nonlinear
from benchmarks.parts import family_of, settings_of
from benchmarks.report import Ratio, Report, Target, over_the_best, ratio_of, table, target_table
from benchmarks.worker import Result

Results = dict[str, Result]
GIB = 2**30
ERRORS_SOUGHT = {"9 holes": 0.01, "144 holes": 0.01, "L-shaped body": 0.001}


def peers(results: Results) -> Report:
    def over(name: str, peer: str) -> Ratio:
        return over_the_best(results[name], [result for each, result in results.items() if each.startswith(peer)])

    voronoi, triangles, direct = "fastvem, Voronoi", "fastvem, triangles", "fastvem, Voronoi, PARDISO"
    rows = [
        (name, r["dofs"], *(r["seconds"][phase] for phase in ("mesh", "assembly", "solve", "whole")),
         f"{min(r['whole_of_each_run']):.1f} to {max(r['whole_of_each_run']):.1f}", r["peak_bytes"] / GIB)
        for name, r in sorted(results.items(), key=lambda item: (not item[0].startswith("fastvem"), item[0]))
    ]  # fmt: skip
    targets: list[Target] = [
        ("Whole job by PARDISO, Voronoi / NGSolve", over(direct, "NGSolve"), "at most", 0.9),
        ("Whole job, Voronoi / DOLFINx", over(voronoi, "DOLFINx"), "at most", 0.27),
        ("Whole job, triangles / DOLFINx", over(triangles, "DOLFINx"), "at most", 0.5),
    ]
    header = ["Code", "Unknowns", "Mesh, s", "Assembly, s", "Solve, s", "Whole, s", "Range, s", "Peak, GiB"]
    return Report(table(header, rows), target_table(targets))


def hard(results: Results) -> Report:
    def of_peer(result: Result) -> object:
        return result["seconds"]["whole"] if result.get("has_converged", True) else "stalls"

    rows, targets, codes = [], [], ("fastvem, Cholesky", "NGSolve", "DOLFINx, GAMG", "DOLFINx, MUMPS")
    for name in MODELS:
        own, theirs = results[f"{name}|fastvem"], [results[f"{name}|{code}"] for code in codes]
        _check_deflections(name, own, *theirs)
        seconds, solver = own["seconds"]["whole"], f"{own['solver']} {own.get('iterations', '')}".strip()
        ratio = seconds / results["plain|fastvem"]["seconds"]["whole"]
        rows.append((name.capitalize(), solver, seconds, *map(of_peer, theirs)))
        targets.append((f"{name.capitalize()} / plain", ratio, "at most", 2.5))
    header = ["Model", "Our solver, iterations", "fastvem", codes[0], "NGSolve, PARDISO", *codes[2:]]
    return Report(table(header, rows), target_table(targets[1:]))


def _check_deflections(name: str, own: Result, by_factor: Result, first_peer: Result, *others: Result) -> None:
    """The peers share a mesh. Ours meets a field of stiffness at other places, which makes it another body."""
    pairs = [(own, by_factor, 1e-6), *((each, first_peer, 1e-4) for each in others if each["has_converged"])]
    for one, other, most in pairs if MODELS[name].factors else [*pairs, (own, first_peer, 0.005)]:
        if not abs(one["min_uy"] / other["min_uy"] - 1) < most:
            raise SystemExit(f"{name} gave a wrong answer: min u_y = {one['min_uy']} beside {other['min_uy']}")


def modes(results: Results) -> Report:
    plain, *searches = results.values()
    found, counted, _ = (each["frequencies"] for each in searches)
    if max(abs(found[index] / counted[index] - 1) for index in counted) > 1e-7:
        raise SystemExit(f"the modes differ from those that the inertia confirms: {found} and {counted}")
    rows = [
        (f'`"{name}"`', r["dofs"], r["seconds"]["whole"], r["peak_bytes"] / GIB)
        for name, r in results.items()
        if r is not plain
    ]
    targets: list[Target] = [
        ("Ten modes / the static job", searches[0]["seconds"]["whole"] / plain["seconds"]["whole"], "at most", 5)
    ]
    return Report(table(["Solver", "Unknowns", "Whole, s", "Peak, GiB"], rows), target_table(targets))


def cores(results: Results) -> Report:
    result = results["one thread"]
    shares = {name: seconds / result["seconds"]["whole"] for name, seconds in result["seconds"].items()}
    outside, narrow = 100 * shares["outside the pool"], 100 * shares["in steps for fewer threads"]
    row = result["seconds"]["whole"], result["calls"], outside, narrow, 1 / shares["estimate"]
    header = ["One thread, s", "Calls of the pool", "Outside it, %", "In steps too small for 32 threads, %"]
    return Report(table([*header, "Estimated gain on 32 cores"], [row]))


def largest(results: Results) -> Report:
    r = results["voronoi"]
    seconds = (r["seconds"][phase] for phase in ("mesh", "assembly", "solve", "whole"))
    header = ["Unknowns", "Iterations", "Mesh, s", "Assembly, s", "Solve, s", "Whole, s", "Peak, GiB"]
    return Report(
        table(header, [(r["dofs"], r["iterations"], *seconds, r["peak_bytes"] / GIB)]),
        target_table([("Peak at 40M unknowns, GiB", r["peak_bytes"] / GIB, "at most", 24)]),
    )


def scaling(results: Results) -> Report:
    def row(name: str, result: Result) -> tuple[object, ...]:
        seconds = result["seconds"]
        compress = seconds["assembly.pattern"] + seconds["assembly.compress"]
        solving = (seconds.get(f"solve.{part}", "") for part in ("ordering", "setup", "iterate"))
        kind, _, setting = name.split(", ")
        return (
            f"{kind}, {setting}", result["dofs"], f"{result['solver']} {result.get('iterations', '')}".strip(),
            seconds["mesh"], seconds["assembly.kernels"], compress, *solving, seconds["whole"], seconds["stresses"],
            seconds["writing"], result["peak_bytes"] / GIB,
        )  # fmt: skip

    header = ["Mesh", "Unknowns", "Solver, iterations", "Mesh", "Kernels", "COO to CSR", "Ordering", "Factor or set-up"]
    header += ["Solve", "Whole", "Stresses", "Writing", "Peak, GiB"]
    small, large = (results[f"voronoi, {dofs:,}, all threads"] for dofs in (10**6, 10**7))
    targets: list[Target] = [
        ("Voronoi, 10M unknowns / 1M", large["seconds"]["whole"] / small["seconds"]["whole"], "at most", 13),
        ("Peak at 10M unknowns, GiB", large["peak_bytes"] / GIB, "at most", 5),
    ]
    shown = [row(name, r) for name, r in results.items() if name.startswith("voronoi") or ",000,000, all" in name]
    return Report(table(header, shown), target_table(targets))


def choice(results: Results) -> Report:
    rows, ratios = [], {}
    for name, result in results.items():
        rounds = result["rounds"]
        medians = {solver: statistics.median(seconds) for solver, seconds in rounds.items()}
        better = min(("cholesky", "multigrid"), key=lambda solver: medians.get(solver, math.inf))
        ratios[name] = ratio_of(rounds["auto"], rounds[better])
        solver = f"{result['solver']} {result.get('iterations', '')}".strip()
        seconds = (medians.get(each, "slower") for each in ("auto", "cholesky", "multigrid"))
        rows.append((result["description"] or name, result["dofs"], solver, *seconds, ratios[name]))
    seeded = sorted(ratio for name, ratio in ratios.items() if name.isdecimal())
    targets: list[Target] = [
        (f"The worst of {len(seeded)} seeded models", seeded[-1], "at most", 1.4),
    ]
    header = ["Model", "Unknowns", "Solver, iterations", '`"auto"`, s', "Cholesky, s", "Multigrid, s", "Ratio"]
    named = len(rows) - len(seeded)
    return Report(table(header, rows[:named]), f"{target_table(targets)}\n\n{table(header, rows[named:])}")


def first_run(results: Results) -> Report:
    labels = {"clone": "A clone", "wheel": "The release wheel"}
    phases = "whole", "later run", "later run with a picture"
    rows = [(label, *(results[name]["seconds"][phase] for phase in phases)) for name, label in labels.items()]
    first, third = results["order 1"]["seconds"], results["order 3"]["seconds"]
    others = [
        ("The plate of order 1", first["plate"]),
        ("Further for multigrid", first["multigrid"]),
        ("Further for the Cholesky solver", first["cholesky"]),
        ("Order 3 on a mesh file", third["mesh file"]),
        ("Further for the mesher", third["mesher"]),
    ]
    wheel = results["wheel"]
    of_wheel = ratio_of(wheel["whole_of_each_run"], wheel["later run_of_each_run"])
    targets: list[Target] = [
        ("From the wheel: the first run / a later one", of_wheel, "at most", 3),
        ("From a clone: the first run, s", results["clone"]["seconds"]["whole"], "at most", 40),
        ("Later runs, s", results["clone"]["seconds"]["later run"], "at most", 2),
    ]
    header = ["Installed from", "First run, s", "Later runs, s", "With `--plot`, s"]
    return Report(f"{table(header, rows)}\n\n{table(['Compiling for', 'Seconds'], others)}", target_table(targets))


def _table_of_orders(results: Results) -> str:
    rows = [
        (*name.split("|"), r["dofs"], r["seconds"].get("model", ""),
         *(r["seconds"][phase] for phase in ("assembly", "solve", "whole")),
         f"{r.get('solver', '')} {r.get('iterations', '')}".strip(), r["peak_bytes"] / GIB)
        for name, r in results.items()
    ]  # fmt: skip
    header = ["Code", "Order", "Unknowns", "Model, s", "Assembly, s", "Solve, s", "Whole, s", "Solver, iterations"]
    return table([*header, "Peak, GiB"], rows)


def orders(results: Results) -> Report:
    def ngsolve(order: int) -> list[Result]:
        return [r for name, r in results.items() if name.startswith("NGSolve") and name.endswith(str(order))]

    targets: list[Target] = []
    for order, bound in (2, 0.6), (4, 0.8):
        ratio = over_the_best(results[f"fastvem|{order}"], ngsolve(order))
        targets.append((f"Order {order}: whole job / NGSolve's best", ratio, "at most", bound))
    return Report(_table_of_orders(results), target_table(targets))


def conduction(results: Results) -> Report:
    targets: list[Target] = []
    for order in "124":
        theirs = [r for name, r in results.items() if name.startswith("NGSolve") and name.endswith(order)]
        ratio = over_the_best(results[f"fastvem|{order}"], theirs)
        targets.append((f"Conduction, order {order}: whole job / NGSolve's best", ratio, "at most", 0.5))
    return Report(_table_of_orders(results), target_table(targets))


def order_scaling(results: Results) -> Report:
    def more_iterations(order: int) -> float:
        return results[f"fastvem, larger|{order}"]["iterations"] / results[f"fastvem, smaller|{order}"]["iterations"]

    targets: list[Target] = [
        *((f"Order {k}: iterations at 5M unknowns / at 100,000", more_iterations(k), "at most", 1) for k in (2, 4)),
        ("Order 2: peak at 5M unknowns, GiB", results["fastvem, larger|2"]["peak_bytes"] / GIB, "at most", 10),
    ]
    return Report(_table_of_orders(results), target_table(targets))


def accuracy_curves(results: Results, problem: str) -> dict[str, list[tuple[float, float, str, int]]]:
    """Code and order → rows of (seconds, error, setting, unknowns), by rising unknowns."""
    curves: dict[str, list[tuple[float, float, str, int]]] = {}
    for name, r in sorted(results.items(), key=lambda item: item[1]["dofs"]):
        own, code, setting = name.split("|")
        if own == problem:
            curves.setdefault(code, []).append((r["seconds"]["whole"], r["error"], setting, r["dofs"]))
    return dict(sorted(curves.items(), key=lambda item: item[0].lower()))


def _times_to_an_error(results: Results, sought: dict[str, float], bounds: dict[str, float]) -> Report:
    """The fastest run of each code and order that reaches the error."""
    rows: list[Sequence[object]] = []
    targets: list[Target] = []
    for problem, most_error in sought.items():
        fastest: dict[str, list[Result]] = {"fastvem": [], "NGSolve": []}
        for code, curve in accuracy_curves(results, problem).items():
            if reaching := [run for run in curve if run[1] <= most_error]:
                seconds, error, setting, dofs = min(reaching)
                rows.append((problem, code, setting, dofs, 100 * error, seconds))
                fastest[code.split(",")[0]].append(results[f"{problem}|{code}|{setting}"])
        ratio = over_the_best(min(fastest["fastvem"], key=lambda each: each["seconds"]["whole"]), fastest["NGSolve"])
        targets.append((f"{problem}: our best time / NGSolve's", ratio, "at most", bounds[problem]))
    return Report(table(["Problem", "Code", "Setting", "Unknowns", "Error, %", "Seconds"], rows), target_table(targets))


def accuracy(results: Results) -> Report:
    return _times_to_an_error(results, ERRORS_SOUGHT, {"9 holes": 1, "144 holes": 0.5, "L-shaped body": 1})


def many_holes(results: Results) -> Report:
    return _times_to_an_error(results, {"1,024 holes": 0.01}, {"1,024 holes": 0.5})


def _silent_errors(trials: Results, seeds: Iterable[str]) -> list[float]:
    return sorted(trials[seed]["worst"] for seed in seeds if not trials[seed]["warning"])


def _median_of(trials: Results, key: str, seeds: Iterable[str] | None = None) -> float:
    return statistics.median(trials[seed][key] for seed in seeds or trials)


def _row_of_trials(name: str, trials: Results, seeds: list[str]) -> list[object]:
    silent = _silent_errors(trials, seeds)
    spread = [f"{silent[round(share * (len(silent) - 1))]:.2f}" for share in (0.5, 0.9, 1)]
    counts = sum(each > 2 for each in silent), len(seeds) - len(silent)
    sizes = round(_median_of(trials, "dofs", seeds)), f"{_median_of(trials, 'solves', seeds):g}"
    return [name, len(seeds), *spread, *counts, *sizes]


def _promise(trials: Results, *further_rows: list[object]) -> tuple[str, list[Target]]:
    groups: dict[str, list[str]] = {}
    for seed in trials:
        groups.setdefault(family_of(int(seed)).capitalize(), []).append(seed)
    for order in range(1, 5):
        groups[f"Order {order}"] = [seed for seed in trials if settings_of(int(seed)).order == order]
    for name, is_coarse in ("Automatic first mesh", False), ("Coarse first mesh", True):
        groups[name] = [seed for seed in trials if bool(settings_of(int(seed)).cells) == is_coarse]
    groups["**All**"] = list(trials)
    rows = [_row_of_trials(name, trials, seeds) for name, seeds in groups.items() if _silent_errors(trials, seeds)]
    header = ["Parts", "Solves", "Median", "90 %", "Worst", "Over 2", "Warned", "Median unknowns", "Median steps"]
    silent = _silent_errors(trials, trials)
    targets: list[Target] = [
        ("Worst error without a warning / tolerance", silent[-1], "at most", 2),
        ("Fraction of solves that warn", 1 - len(silent) / len(trials), "at most", 0.05),
    ]
    return table(header, [*rows, *further_rows]), targets


def tolerance(results: Results) -> Report:
    now, before = (results[name]["trials"] for name in ("fastvem", "energy alone"))
    figures, targets = _promise(now, _row_of_trials("All, with a tolerance for the energy alone", before, list(now)))
    return Report(figures, target_table(targets))


def axisymmetric_tolerance(results: Results) -> Report:
    figures, targets = _promise(results["fastvem"]["trials"])
    return Report(figures, target_table(targets))


def axisymmetry(results: Results) -> Report:
    rows, targets = [], []
    for name, r in results.items():
        kind, order = name.capitalize().split("|")
        seconds = (r["seconds"][phase] for phase in ("assembly", "solve", "whole", "stresses"))
        rows.append(
            (
                kind,
                order,
                r["dofs"],
                f"{r['solver']} {r.get('iterations', '')}".strip(),
                *seconds,
                r["peak_bytes"] / GIB,
            )
        )
        if kind != "Plane":
            targets.append(
                (f"{kind} / plane, order {order}", over_the_best(r, [results[f"plane|{order}"]]), "at most", 1.5)
            )
    header = [
        "Model",
        "Order",
        "Unknowns",
        "Solver, iterations",
        "Assembly, s",
        "Solve, s",
        "Whole, s",
        "Then `peak()`, s",
    ]
    return Report(table([*header, "Peak, GiB"], rows), target_table(targets))


def vessel(results: Results) -> Report:
    exact = np.array(results["reference"]["stress"])
    runs = {
        name: r | {"error": float(np.abs(r["stress"] - exact).max() / np.abs(exact).max())}
        for name, r in results.items()
        if name != "reference"
    }
    return _times_to_an_error(runs, {"Vessel": 0.01}, {"Vessel": 1})


def features(results: Results) -> Report:
    def share(job: str, *further: str) -> float:
        return sum(seconds[job][phase] for phase in ("stresses", "estimate", *further)) / seconds[job]["whole"]

    seconds = {name: result["seconds"] for name, result in results.items()}
    meshing, reuse, rates = seconds["mesher"]["voronoi"], seconds["reuse"], results["machine"]["giga_per_second"]
    targets: list[Target] = [
        ("Meshing 2.5M cells / 250,000", seconds["mesher, tenfold"]["voronoi"] / meshing, "at most", 12),
        ("Peak when meshing 2.5M cells, GB", results["mesher, tenfold"]["peak_bytes"] / 1e9, "at most", 3),
        ("`error_estimate` / the job at 1M unknowns, order 1", share("estimate"), "at most", 0.15),
        ("The same at order 3", share("estimate, order 3"), "at most", 0.15),
    ]
    others = [
        ("Meshing 250,000 cells with 10 Lloyd steps, s", meshing),
        ("That time / one call of `scipy.spatial.Voronoi`", meshing / seconds["qhull"]["voronoi"]),
        ("Writing 1M cells as VTU, s", seconds["files"]["write"]),
        ("Reading them, s", seconds["files"]["read"]),
        ("A further load case by PARDISO / the first", reuse["further case"] / reuse["first case"]),
        ("Assembling a new stiffness / the first", reuse["new stiffness"] / reuse["first assembly"]),
        ("`displacement_at` and `stress_at` 1M points in 250,000 cells, s", seconds["results"]["at points"]),
        ("`relative_error`, which adds the strain energy / the job, at order 1", share("estimate", "relative error")),
        ("Drawing and saving 250,000 cells, s", seconds["results"]["plot"]),
        ("Element kernels, Gflop/s", rates["kernels"]),
        ("The machine: dense matrix product, Gflop/s", rates["dgemm"]),
        ("Block matrix-vector product, GB/s", rates["block product"]),
        ("The machine: reading an array as large, GB/s", rates["reading"]),
    ]
    return Report(table(["Quantity", "Measured"], others), target_table(targets))


def meshing(results: Results) -> Report:
    seconds = {name: result["seconds"]["whole"] for name, result in results.items()}
    rows = [
        (name, r["holes"], r["cells"], r["points"], seconds[name], r["peak_bytes"] / GIB) for name, r in results.items()
    ]
    netgen = min(seconds["Netgen"], seconds["Netgen, not smoothed"])
    graded = seconds["fastvem, graded to a count"] / seconds["fastvem, even square"]
    targets: list[Target] = [
        ("144 holes / Netgen's best", seconds["fastvem"] / netgen, "at most", 1),
        ("1,024 holes / 144", seconds["fastvem, larger"] / seconds["fastvem"], "at most", 9),
        ("230,000 cells, graded / even", graded, "at most", 3),
    ]
    return Report(table(["Code", "Holes", "Cells", "Points", "Seconds", "Peak, GiB"], rows), target_table(targets))


def fibres(results: Results) -> Report:
    """The last job is the reference."""
    *others, reference = results.values()
    rows = []
    for name, result in zip(results, others, strict=False):
        off = max(abs(result["C"][key] - value) for key, value in reference["C"].items()) / reference["C"]["0"]
        if off > 0.02:
            raise SystemExit(f"{name} gave a wrong answer: C is off by {off:.2g}")
        code, order = name.split(", ")
        seconds, counts = result["seconds"], (result["cells"], result["dofs"])
        rows.append(
            (
                code,
                order,
                *counts,
                result["solver"],
                f"{off:.1e}",
                seconds["mesh"],
                seconds["whole"],
                result["peak_bytes"] / GIB,
            )
        )
    header = ["Code", "Order", "Cells", "Unknowns", "Solver", "Error of C", "Mesh, s", "Whole, s", "Peak, GiB"]
    targets: list[Target] = []
    for k in 2, 3, 4:
        own, theirs = results[f"fastvem, {k}"], results[f"NGSolve, {k}"]
        targets += [
            (f"Order {k}: time / NGSolve's", over_the_best(own, [theirs]), "at most", 1),
            (f"Order {k}: memory / NGSolve's", own["peak_bytes"] / theirs["peak_bytes"], "at most", 1.5),
        ]
    return Report(table(header, rows), target_table(targets))


def reading(results: Results) -> Report:
    rows, targets = [], []
    for name in dict.fromkeys(each.partition(",")[0] for each in results):
        small, large = results[f"{name}, 50,000"]["seconds"], results[f"{name}, 500,000"]
        read, solve = large["seconds"]["read"], large["seconds"]["whole"]
        rows.append((name, large["cells"], large["bytes"] / 1e6, read, solve, read / small["read"]))
        targets.append((f"{name}: reading / solving", read / solve, "at most", 1))
    header = ["Format", "Triangles", "File, MB", "Reading, s", "Solving, s", "Reading / reading a tenth of the cells"]
    return Report(table(header, rows), target_table(targets))


def general_path(results: Results) -> Report:
    rows = []
    for name, result in results.items():
        cells, order = name.capitalize().split("|")
        fast, general, varying = (result["seconds"][path] for path in ("fast", "general", "varying"))
        rows.append((cells, order, fast, general, general / fast, varying, varying / fast))
    header = ["Cells", "Order", "Fast, s", "General, s", "Ratio", "With a tangent at each point, s", "Ratio"]
    return Report(table(header, rows))


def names(results: Results) -> Report:
    rows = []
    for name, result in results.items():
        task, order = name.capitalize().split("|")
        few, many = result["seconds"].values()
        rows.append((task, order, few, many, many / few))
    targets: list[Target] = [("Ten times the names: the worst growth of time", max(r[-1] for r in rows), "at most", 13)]
    counts = next(iter(results.values()))["seconds"]
    header = ["For each grain", "Order", *(f"{int(count):,} grains, s" for count in counts), "Ratio"]
    return Report(table(header, rows), target_table(targets))


def ranks(results: Results) -> Report:
    rows = [
        (r["dofs"], r["ranks"], r["seconds"]["whole"], r["iterations"],
         " and ".join(f"{peak / GIB:.2f}" for peak in r["rank_bytes"].values()), round(r["peak_bytes"] / r["dofs"]))
        for r in results.values()
    ]  # fmt: skip
    targets: list[Target] = []
    for size in ("1,000,000", "4,000,000"):
        one, two = results[f"{size}, 1"], results[f"{size}, 2"]
        targets.append(
            (f"{size[0]}M: time on one rank / two", one["seconds"]["whole"] / two["seconds"]["whole"], "at least", 1.5)
        )
        targets.append(
            (
                f"{size[0]}M: memory of the second rank / a lone rank",
                two["rank_bytes"]["1"] / one["peak_bytes"],
                "at most",
                0.6,
            )
        )
    header = ["Unknowns", "Ranks", "Whole, s", "Iterations", "Peak of each rank, GiB", "Bytes an unknown"]
    return Report(table(header, rows), target_table(targets))
