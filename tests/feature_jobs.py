"""States a set of features in any units and axes, as a case file or in Python, and solves it."""

import functools
import json

import numpy as np
from features import ELASTIC, HEIGHT, LEFT, PUSH, RIGHT

import fastvem as fv
from fastvem.meshing import Circle, Polygon, voronoi

DENSITY, EXPANSION, SPEED, FRICTION = 0.011, 2e-5, 1.1, 0.8
DEPTH = 1.0  # of the base that the block may stand on
STRESSES = ["E", "E1", "E2", "E3", "G12", "yield_stress", "hardening", "mu", "bulk", "stiffening"]
HOT, AMBIENT, CONDUCTIVITY, FILM = 70.0, 15.0, 1.7, 0.9


class Stiffening(fv.UserMaterial):
    """Hooke's law, and a mean stress that grows with the square of the change of volume."""

    def __init__(self, E, nu, stiffening, **others):
        super().__init__(**others)
        self.one, self.stiffening = np.array([1.0, 1, 0, 1]), stiffening
        self.moduli = E / (1 + nu) * (np.diag([1, 1, 0.5, 1]) + nu / (1 - 2 * nu) * np.outer(self.one, self.one))

    def response(self, strain, state, positions):
        change = strain @ self.one[:, None]
        stress = strain @ self.moduli + self.stiffening * change * np.abs(change) * self.one
        slope = 2 * self.stiffening * np.abs(change)[:, :, None]
        return stress, self.moduli + slope * np.outer(self.one, self.one), state


def _rectangle(left, low, right, high, sides=None):
    return Polygon([(left, low), (right, low), (right, high), (left, high)], sides=sides)


@functools.cache
def _bodies(has_crack, has_base, is_periodic, has_hole):
    block = _rectangle(LEFT, 0, RIGHT, HEIGHT, ["bottom", "right", "top", "left"])
    block = block - Circle(2.8, 1.0, 0.35, name="hole") if has_hole else block
    block = block.with_cracks(crack=[(3.6, 0.7), (4.3, 1.3)]) if has_crack else block
    bodies = {"block": voronoi(block, 90 if has_crack or has_hole else 14, periodic=is_periodic)}
    if has_base:
        bodies["base"] = voronoi(_rectangle(LEFT, -DEPTH, RIGHT, 0, ["foot", None, "seat", None]), 9)
    return bodies


class Frame:
    """Units and axes. A seed also numbers the points and the cells anew."""

    def __init__(self, length=1.0, stress=1.0, degrees=0.0, shift=(0, 0), seed=None):
        self.length, self.stress, self.degrees, self.shift, self.seed = length, stress, degrees, np.array(shift), seed
        cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        self.turn = np.array([[cosine, -sine], [sine, cosine]])

    def points(self, points):
        return self.length * (np.asarray(points, float) @ self.turn.T + self.shift)

    def tensor(self, values):
        xx, yy, xy = values
        return (self.turn @ [[xx, xy], [xy, yy]] @ self.turn.T).ravel()[[0, 3, 1]]

    def mesh(self, mesh):
        random = np.random.default_rng(self.seed)
        points, cells = (
            np.arange(n) if self.seed is None else random.permutation(n) for n in (mesh.n_points, mesh.n_cells)
        )
        numbers = np.argsort(points)
        polygons = np.split(numbers[mesh.connectivity], mesh.offsets[1:-1])
        boundaries = {name: numbers[edges] for name, edges in mesh.boundaries.items()}
        corner = {"corner": [numbers[mesh.nearest_point(RIGHT, HEIGHT)]]} if "top" in boundaries else {}
        polygons = [polygons[each] for each in cells]
        return fv.Mesh(self.points(mesh.points[points]), polygons, boundaries=boundaries, point_sets=corner)


class Job:
    """A block is held at its foot, and pushed on its top."""

    def __init__(self, features):
        self.keys = {"plane": "stress", "order": 2}
        self.material, self.flags, self.tables = dict(ELASTIC), set(), []
        for feature in features:
            feature.state(self)
        self.is_revolved = self.keys["plane"] == "axisymmetric"
        self.ground = "foot" if "contact" in self.flags else "bottom"
        if "hardening" in self.material and ("relief" in self.flags or "periodic" in dict(self.tables)):
            self.material["yield_stress"] *= 0.7  # these have no peak of stress at the foot

    def force_unit(self, frame):
        return frame.stress * frame.length ** (1 + (self.is_revolved or "thickness" in self.keys))

    def conduction(self, frame):
        """As the table of a case file. Each body is heated from below."""
        heated = ["bottom", "foot"][: 1 + ("contact" in self.flags)]
        return {
            "conductivity": CONDUCTIVITY,
            "reference": AMBIENT,
            "fix": [{"where": where, "T": HOT} for where in heated],
            "convection": [{"where": "top", "h": FILM / frame.length, "ambient": AMBIENT}],
        }

    def mesh(self, frame):
        tables = dict(self.tables)
        bodies = _bodies("crack" in self.flags, "contact" in self.flags, "periodic" in tables, "bearing" in tables)
        meshes = {name: frame.mesh(each) for name, each in bodies.items()}
        return fv.join(**meshes) if len(meshes) > 1 else meshes["block"]

    def constants(self, frame):
        constants = {key: value * frame.stress ** (key in STRESSES) for key, value in self.material.items()}
        if "angle" in constants:
            constants["angle"] += frame.degrees
        if "graded" in self.flags:  # along the block's own y
            a, b = (frame.turn[:, 1] / frame.length).tolist()
            constants["E"] = f"{constants['E']} * (1.5 + 0.4 * ({a} * x + {b} * y - {frame.turn[:, 1] @ frame.shift}))"
        return constants | {"density": DENSITY * frame.stress / frame.length**2, "expansion": EXPANSION}

    def settings(self, frame):
        settings = self.keys | {"allow_cracks": "crack" in self.flags}
        return settings | ({"thickness": settings["thickness"] * frame.length} if "thickness" in settings else {})

    def push(self, frame, factor=1.0):
        return "traction", {"where": "top", "value": (factor * frame.stress * frame.turn @ PUSH).tolist()}

    def calls(self, frame):
        """All but the push, as the names and arguments of a case file's tables."""
        per_volume = frame.stress / frame.length
        for name, entry in self.tables:
            if name == "foundation":
                entry = entry | {key: entry[key] * per_volume for key in ("normal", "tangential")}
            elif name == "pressure":
                entry = entry | {"value": entry["value"] * frame.stress}
            elif name == "body_force":
                entry = {"value": (per_volume * frame.turn @ entry["value"]).tolist()}
            elif name in ("force", "point_load", "bearing"):
                entry = entry | {"value": (self.force_unit(frame) * frame.turn @ entry["value"]).tolist()}
            elif name == "initial_strain":
                entry = {"value": (frame.tensor(np.divide(entry["value"], [1, 1, 2])) * [1, 1, 2]).tolist()}
            elif name == "initial_stress":
                entry = {"value": (frame.stress * frame.tensor(entry["value"])).tolist()}
            yield name, entry
        if "spin" in self.flags:
            yield "spin", {"omega": SPEED} | ({} if self.is_revolved else {"about": frame.points([(3, 5)])[0].tolist()})
        if "contact" in self.flags:
            yield "contact", {"where": "bottom", "other": "seat", "friction": FRICTION}
        if "obstacle" in self.flags:
            top = -DEPTH * ("contact" in self.flags)
            corners = frame.points([(1, top - 1), (8, top - 1), (8, top), (1, top)]).tolist()
            yield "obstacle", {"where": self.ground, "shape": {"polygon": corners}, "friction": FRICTION}
        elif "relief" not in self.flags:
            yield "fix", {"where": self.ground}

    def pushes_of_cases(self):
        """The last case, or the combination, has the whole push."""
        if self.flags & {"cases", "sequence"}:
            return {"first": 0.4, "last": 1}
        return {"first": 0.4, "second": 0.3} if "combination" in self.flags else {}


def _call(target, name, entry):
    entry = dict(entry)
    if "shape" in entry:
        entry["shape"] = Polygon(entry["shape"]["polygon"])
    places = [entry.pop(key) for key in ("where", "value") if key in entry]
    getattr(target, name)(*places, **entry)


COMBINATION = {"first": 7, "second": -6}  # their sum is 1, since it multiplies the problem's own loads


def _heat(job, frame, mesh):
    settings, table = job.settings(frame), job.conduction(frame)
    of_model = {key: settings[key] for key in ("plane", "thickness", "order", "allow_cracks") if key in settings}
    conduction = fv.Conduction(mesh, table["conductivity"], **of_model)
    for name in "fix", "convection":
        for entry in table[name]:
            _call(conduction, name, entry)
    return conduction.solve(**{key: settings[key] for key in ("solver", "tolerance") if key in settings})


def problem_of(job, frame):
    constants = job.constants(frame)
    if isinstance(formula := constants.get("E"), str):
        constants["E"] = lambda x, y: eval(formula, {"x": x, "y": y})
    kinds = {
        "stiffening": Stiffening,
        "E1": fv.Orthotropic,
        "mu": fv.NeoHookean,
        "yield_stress": fv.ElastoPlastic,
        "E": fv.Isotropic,
    }
    material = next(kind for key, kind in kinds.items() if key in constants)(**constants)
    settings = {key: value for key, value in job.settings(frame).items() if key not in ("solver", "tolerance")}
    problem = fv.Problem(job.mesh(frame), material, **settings)
    if "relief" in job.flags:
        problem.inertia_relief()
    if "conduction" in job.flags:
        problem.temperature(_heat(job, frame, problem.mesh), reference=AMBIENT)
    calls, pushes = list(job.calls(frame)), job.pushes_of_cases()
    for name, factor in pushes.items():
        _call(problem.load_case(name), *job.push(frame, factor))
    for call in calls + [job.push(frame)] * (not pushes and "modes" not in job.flags):
        _call(problem, *call)
    return problem


def solved(job, frame):
    """A solution, or the modes."""
    problem = problem_of(job, frame)
    options = {key: job.keys[key] for key in ("solver", "tolerance") if key in job.keys}
    if "modes" in job.flags:
        return problem.modes(5, **options)
    if "limit load" in job.flags:
        return problem.limit_load(**options).solution
    if "sequence" in job.flags:
        return problem.solve_sequence(**options)["last"]
    if job.pushes_of_cases():
        return problem.solve_cases(
            **options, combinations={"last": COMBINATION} if "combination" in job.flags else None
        )["last"]
    return problem.solve(**options, factors=[0.4, 1] if "factors" in job.flags else None)


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def write_case(job, folder):
    frame = Frame()
    job.mesh(frame).write(folder / "mesh.npz")
    case = job.settings(frame) | {"mesh": "mesh.npz", "material": job.constants(frame)}
    calls, pushes = list(job.calls(frame)), job.pushes_of_cases()
    for name, entry in calls + [job.push(frame)] * (not pushes and "modes" not in job.flags):
        case[name] = entry if name == "spin" else [*case.get(name, []), entry]
    if pushes:
        case["load_case"] = [{"name": name, "traction": job.push(frame, each)[1]} for name, each in pushes.items()]
    of_flags = {
        "relief": {"inertia_relief": True},
        "conduction": {"conduction": job.conduction(frame)},
        "combination": {"combination": [{"name": "last", "factors": COMBINATION}]},
        "factors": {"factors": [0.4, 1]},
        "sequence": {"sequence": True},
        "limit load": {"limit_load": True},
        "modes": {"modes": 5},
        "K": {"stress_intensity": True},
        "writing": {"output": "result.vtu"},
    }
    for flag in job.flags:
        case |= of_flags.get(flag, {})
    (folder / "case.toml").write_text("".join(f"{key} = {_toml(value)}\n" for key, value in case.items()))
    return folder / "case.toml"
