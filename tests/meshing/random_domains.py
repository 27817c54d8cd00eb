"""Seeded domains of every kind, each with a dense Shapely copy that says what its mesh must show.

`python tests/meshing/random_domains.py 0 400` checks those seeds.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial.distance import pdist
from shapely import affinity

import fastvem as fv
from fastvem.mesh._mesh import extras_of, layout_of
from fastvem.meshing import Circle, Ellipse, Polygon, Rectangle, from_shapely, voronoi

TURN = np.linspace(0, 2 * np.pi, 4096, endpoint=False)
KINDS = ("holes", "regions", "cracks", "tangent", "thin", "periodic", "grid", "mixed")


class Shape(NamedTuple):
    domain: object
    dense: shapely.Polygon


def ellipse(x, y, a, b, name=None):
    domain = Circle(x, y, a, name=name) if a == b else Ellipse(x, y, a, b, name=name)
    return Shape(domain, shapely.Polygon(np.column_stack([x + a * np.cos(TURN), y + b * np.sin(TURN)])))


def box(x0, y0, x1, y1, name=None):
    return Shape(Rectangle(x0, y0, x1, y1, name=name), shapely.box(x0, y0, x1, y1))


def star(random, x, y, r, name):
    count = random.integers(3, 9)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.4, count)) / count
    kind = random.choice(["plain", "shapely", "fillets", "bulges"])
    radii = r * (random.uniform(0.4, 1, count) if kind in ("plain", "shapely") else np.ones(count))
    vertices = (x, y) + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    dense = shapely.Polygon(vertices)
    if kind == "fillets":
        return Shape(Polygon(vertices, fillets=r / 5, name=name), dense.buffer(-r / 5).buffer(r / 5, 512))
    if kind == "bulges":
        bulges, places = random.uniform(-0.15, 0.4, count), vertices @ [1, 1j]
        half, share = 2 * np.arctan(bulges)[:, None], np.arange(1024) / 1024
        of_chord = np.exp(1j * half * (share - 1)) * np.sin(half * share) / np.sin(half)
        along = (places[:, None] + of_chord * (np.roll(places, -1) - places)[:, None]).ravel()
        return Shape(Polygon(vertices, bulges=bulges, name=name), shapely.Polygon(np.c_[along.real, along.imag]))
    return Shape(Polygon(vertices, name=name) if kind == "plain" else from_shapely(dense, name=name), dense)


def any_shape(random, name, largest=0.5):
    (x, y), (a, b) = random.uniform((0, 0), (3, 2)), random.uniform(0.15 * largest, largest, 2)
    kind = random.integers(4)
    if kind == 0:
        return box(x - a, y - b, x + a, y + b, name)
    return star(random, x, y, a, name) if kind == 1 else ellipse(x, y, a, a if kind == 2 else b, name)


def on_grid(random, name):
    """Shapes that share sides and corners, and touch."""
    x, y, (w, h) = random.integers(0, 6) / 2, random.integers(0, 4) / 2, random.integers(1, 3, 2) / 2
    return box(x, y, x + w, y + h, name) if random.random() < 0.5 else ellipse(x, y, w / 2, w / 2, name)


class Case:
    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.kind, self.rings, self.regions, self.lines, self.points = KINDS[seed % len(KINDS)], {}, {}, {}, {}
        self.periodic = self.kind == "periodic"
        is_round = self.kind in ("holes", "cracks", "mixed") and random.random() < 0.3
        self.domain, self.body = ellipse(1.5, 1, 1.7, 1.2, "outer") if is_round else box(0, 0, 3, 2, "outer")
        self.rings["outer"] = self.body
        for i in range(random.integers(1, 6) if self.kind in ("holes", "mixed", "periodic") else 0):
            self.cut(f"hole {i}", any_shape(random, f"hole {i}", 0.35))
        for i in range(random.integers(1, 7) if self.kind in ("regions", "mixed", "cracks", "periodic") else 0):
            self.add_region(f"region {i}", any_shape(random, f"bond {i}", 0.45 if self.periodic else 0.8), f"bond {i}")
        if self.kind == "grid":
            self.cut("hole", on_grid(random, "hole"))
            for i in range(5):
                self.add_region(f"region {i}", on_grid(random, f"bond {i}"), f"bond {i}")
        if self.kind in ("tangent", "thin"):
            self.add_near_pair(random)
        if self.kind in ("cracks", "mixed"):
            self.add_marks(random)
        regions = {name: shape for name, shape in self.regions.items() if self.visible(name).area > 1e-5}
        self.regions = regions
        self.domain = self.domain.with_regions(**{name: shape.domain for name, shape in regions.items()})
        self.settings = {"seed": seed, "periodic": self.periodic, "lloyd": int(random.choice([0, 3, 20, 20, 20]))}
        self.settings |= [{}, {"cells": 1500}, {"cells": 900, "size": "auto"}, {"width": 0.2}][random.integers(4)]

    def repeated(self, dense):
        shifts = [(3 * i, 2 * j) for i in (-1, 0, 1) for j in (-1, 0, 1)] if self.periodic else [(0, 0)]
        return shapely.union_all([affinity.translate(dense, *shift) for shift in shifts])

    def cut(self, name, shape):
        self.rings[name] = self.repeated(shape.dense)
        self.domain, self.body = self.domain - shape.domain, self.body - self.rings[name]

    def add_region(self, name, shape, bond):
        self.regions[name] = Shape(shape.domain, self.repeated(shape.dense))
        self.rings[bond] = self.regions[name].dense

    def add_near_pair(self, random):
        gap = 0.0 if self.kind == "tangent" else 10 ** random.uniform(-3.3, -1.5)
        (r, s), angle = random.uniform((0.45, 0.1), (0.6, 0.4)), random.choice([0, np.pi / 2, random.uniform(0, 7)])
        how = random.choice(["inside", "outside", "side", "inside" if gap == 0 else "ring"])
        distance, s = {"inside": (r - s - gap, s), "ring": (0, r - gap)}.get(how, (r + 0.1 + gap, 0.1))
        x, y = 1.4, r + gap if how == "side" else 1.0
        outer = ellipse(x, y, r, r, "big")
        inner = ellipse(x + distance * np.cos(angle), y + distance * np.sin(angle), s, s, "small")
        if random.random() < 0.5:
            self.add_region("first", outer, "big")
            self.add_region("second", inner, "small")
        elif how in ("inside", "ring") and random.random() < 0.5:
            self.domain, self.body, self.rings = outer.domain, outer.dense, {"big": outer.dense}
            self.cut("small", inner)
        else:
            self.cut("big", outer)
            self.domain, self.body = self.domain | inner.domain, self.body | inner.dense
            self.rings["small"] = inner.dense

    def add_marks(self, random):
        for name in "crack 0", "crack 1", "curve":
            points = random.uniform((0, 0), (3, 2)) + np.cumsum(random.normal(0, 0.5, (random.integers(2, 5), 2)), 0)
            if (length := (shapely.LineString(points) & self.body).length) > 0.01:
                self.lines[name] = length * (1 if name == "curve" else 2)
                self.domain = (self.domain.with_curves if name == "curve" else self.domain.with_cracks)(
                    **{name: points}
                )
        point = random.uniform((0, 0), (3, 2))
        if self.body.buffer(-0.01).contains(shapely.Point(point)):
            self.points["spot"], self.domain = point, self.domain.with_points(spot=point)

    def visible(self, name):
        names = list(self.regions)
        later = names if name == "rest" else names[names.index(name) + 1 :]
        own = self.body if name == "rest" else self.regions[name].dense & self.body
        return own - shapely.union_all([self.regions[each].dense for each in later])

    def region_at(self, points):
        """-1 in a void."""
        numbers = np.zeros(len(points), int)
        for number, shape in enumerate(self.regions.values(), 1):
            numbers[shapely.contains_xy(shape.dense, *points.T)] = number
        return np.where(shapely.contains_xy(self.body, *points.T), numbers, -1)

    def length_of(self, name):
        """Of a shape's ring: where it is outline, or for a region's shape where it is an interface."""
        total, is_bond = 0.0, any(self.rings[name] is shape.dense for shape in self.regions.values())
        for ring in shapely.get_rings(shapely.get_parts(self.rings[name])):
            points = shapely.get_coordinates(ring.segmentize(5e-4))
            steps, middles = np.diff(points, axis=0), (points[1:] + points[:-1]) / 2
            lengths = np.hypot(*steps.T)
            aside = 1e-6 * steps[:, ::-1] * [1, -1] / lengths[:, None]
            left, right = self.region_at(middles + aside), self.region_at(middles - aside)
            total += lengths[(left != right) & ((np.minimum(left, right) >= 0) == is_bond)].sum()
        return total


def true_measures(mesh):
    """The area of each cell and the length of each name, with the curves that the mesh knows."""
    curves, edges, which, reach, _ = extras_of(mesh).curved
    t = reach[:, :1] + np.linspace(0, 1, 33) * np.diff(reach)
    along = curves.at(np.repeat(which, 33), t.ravel())[0].reshape(-1, 33, 2)
    assert np.abs(along[:, [0, -1]] - mesh.points[edges]).max(initial=0) < 1e-7
    x, y = np.moveaxis(along - along[:, :1], 2, 0)
    slivers, areas = (x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]).sum(axis=1) / 2, mesh.areas.copy()
    for cells, sign in zip(layout_of(mesh).sides_of(edges).T, (1, -1), strict=True):
        np.add.at(areas, layout_of(mesh).cell_order[cells[cells >= 0]], sign * slivers[cells >= 0])
    arcs = dict(zip(map(frozenset, edges.tolist()), np.hypot(np.diff(x), np.diff(y)).sum(axis=1), strict=True))
    lengths = {
        name: sum(arcs.get(frozenset(edge), np.hypot(*np.subtract(*mesh.points[edge]))) for edge in own.tolist())
        for name, own in mesh.boundaries.items()
    }
    return areas, lengths


def check(seed):
    case = Case(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "too few cells for the curve|a layer near|a crack's point")
        mesh = voronoi(case.domain, **case.settings)
    assert mesh.n_cells == case.settings.get("cells", mesh.n_cells)
    if "width" in case.settings:
        assert max(pdist(each).max() for each in np.split(mesh.points[mesh.connectivity], mesh.offsets[1:-1])) <= 0.2
    areas, lengths = true_measures(mesh)
    assert abs(areas.sum() - case.body.area) < 1e-4
    for name in [*case.regions, "rest"] if case.regions else []:
        assert abs(areas[mesh.regions.get(name, [])].sum() - case.visible(name).area) < 1e-4, name
    dropped = [name for name in case.rings if name.startswith("bond") and f"region {name[5:]}" not in case.regions]
    expected = {name: case.length_of(name) for name in case.rings if name not in dropped} | case.lines
    for name, length in expected.items():
        # The dense copy cannot see into the last hundredths of a cusp.
        assert abs(lengths.get(name, 0) - length) < (0.04 if case.kind in ("tangent", "grid") else 4e-3), name
    for name, point in case.points.items():
        assert np.abs(mesh.points[mesh.point_sets[name]] - point).max() < 3e-4

    # Every edge that only one cell has is on a named outline or crack.
    rim = layout_of(mesh).point_order[layout_of(mesh).boundary[0]]
    assert set(map(tuple, rim.tolist())) <= {tuple(edge) for own in mesh.boundaries.values() for edge in own.tolist()}
    for axis, high in enumerate((3, 2)) if case.periodic else ():
        low_side, high_side = (np.sort(mesh.points[mesh.points[:, axis] == at, 1 - axis]) for at in (0, high))
        assert np.array_equal(low_side, high_side)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        problem = fv.Problem(mesh, fv.Isotropic(7, 0.3), plane="stress")
        problem.fix("boundary", ux=lambda x, y: 0.3 * x - 0.7 * y, uy=lambda x, y: 1.1 * x + 0.2 * y)
        errors = np.abs(problem.solve("scipy").strain - [0.3, 0.2, 0.4]).max(axis=1)
        # In the finest cells a strain is a difference of displacements that are rounded at 1e-11.
        assert (errors < np.maximum(1e-8, 1e-11 / np.sqrt(mesh.areas))).all()
    return mesh


if __name__ == "__main__":
    failures = 0
    for seed in range(*map(int, sys.argv[1:])):
        try:
            check(seed)
        except (AssertionError, fv.FastVEMError, fv.FastVEMWarning) as error:
            failures += 1
            line = error.__traceback__.tb_next.tb_lineno
            print(seed, KINDS[seed % len(KINDS)], f"line {line}: {error!r}", flush=True)
    sys.exit(failures > 0)
