"""One model with every material, support and load, and its solution by scikit-fem's Lagrange triangles.

Nothing here uses fastvem. Materials are rotated as tensors in three dimensions, and supports are Lagrange multipliers.
"""

from types import SimpleNamespace

import numpy as np
import scipy.linalg
import skfem
from skfem.helpers import dot, sym_grad

THICKNESS = 0.37
METAL = {"E": 730.0, "nu": 0.27, "density": 2.9, "expansion": 2.3e-4}
PLY = {"E1": 1900.0, "E2": 310.0, "nu12": 0.23, "G12": 170.0, "angle": 27.0, "E3": 420.0, "nu13": 0.19, "nu23": 0.34}
PLY |= {"density": 1.6, "expansion": [0.7e-4, 4.1e-4, 2.9e-4]}
CRYSTAL = {"C": [[900.0, 210, 70], [210, 640, -45], [70, -45, 260]], "zz": [190.0, 150, 30], "density": 4.3}
CRYSTAL |= {"expansion": [1.1e-4, 3.2e-4, -0.8e-4]}
FIXED_UX, FIXED_UY, ROLLER_NORMAL, SPRINGS = 0.0031, -0.0017, [0.6, -1.1], (83.0, 29.0)
TRACTION, PRESSURE, POINT_LOAD = [0.41, -0.23], 0.67, [-0.19, 0.31]
WEIGHT, PLY_WEIGHT, METAL_HEAT = [0.13, -0.29], [0.37, 0.11], 7.3
_VOIGT = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]
_PLANE = [0, 1, 5]


def geometry(seed):
    """A slanted slab of uneven triangles, in a random numbering and of both orientations."""
    random = np.random.default_rng(seed)
    grid = skfem.MeshTri.init_tensor(np.linspace(0, 3, 10), np.linspace(0, 1, 5))
    order = random.permutation(grid.nvertices)
    flat, cells = grid.p.T[order], np.argsort(order)[grid.t.T[random.permutation(grid.nelements)]]
    x, y = flat.T
    middles = flat[cells, 0].mean(axis=1)
    regions = {"metal": middles < 1, "ply": (middles > 1) & (middles < 2), "crystal": middles > 2}
    on_side = {"clamp": (x == 0) & (y > 0.4), "base": (y == 0) & (x > 0.5) & (x < 1.5), "bed": (y == 0) & (x > 1.2)}
    on_side |= {"end": x == 3, "roof": y == 1}
    inner = (x * (3 - x) * y * (1 - y) > 0)[:, None]
    points = (flat + inner * random.uniform(-0.05, 0.05, flat.shape)) @ [[0.9, 0.35], [-0.15, 1.1]] + [0.7, -0.4]
    mesh = skfem.MeshTri(points.T.copy(), cells.T.copy())
    outer = mesh.boundary_facets()
    facets = {name: outer[chosen[mesh.facets[:, outer]].all(axis=0)] for name, chosen in on_side.items()}
    return SimpleNamespace(
        points=points,
        cells=cells,
        mesh=mesh,
        facets=facets,
        boundaries={name: mesh.facets[:, each].T for name, each in facets.items()},
        regions={name: np.flatnonzero(chosen) for name, chosen in regions.items()},
        point_sets={"pin": np.flatnonzero((x == 3) & (y == 1)), "hook": np.flatnonzero((x == 2) & (y > 0.4))},
        factors=random.uniform(0.5, 2, len(cells)),
        heat=random.uniform(-5, 15, len(cells)),
    )


def _solid(E1, E2, E3, nu12, nu13, nu23, G12, angle, expansion, **_):
    """The 6 × 6 stiffness in the order xx, yy, zz, yz, xz, xy, and the strains of one degree."""
    compliance = np.diag([1 / E1, 1 / E2, 1 / E3, 1 / G12, 1 / G12, 1 / G12])
    compliance[[0, 0, 1], [1, 2, 2]] = compliance[[1, 2, 2], [0, 0, 1]] = -nu12 / E1, -nu13 / E1, -nu23 / E2
    place = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    axes = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
    tensor = np.einsum("ia,jb,kc,ld,abcd", *[axes] * 4, np.linalg.inv(compliance)[place[..., None, None], place])
    free = axes @ np.diag(np.broadcast_to(expansion, 3)) @ axes.T
    stiffness = np.array([[tensor[*row, *column] for column in _VOIGT] for row in _VOIGT])
    return stiffness, np.array([free[i, j] * (1 + (i != j)) for i, j in _VOIGT])


def _laws(plane):
    """Name → the 4 × 4 stiffness on xx, yy, xy, zz, and those strains of one degree."""
    E, nu, kept = METAL["E"], METAL["nu"], np.ix_([*_PLANE, 2], [*_PLANE, 2])
    solids = {"metal": _solid(E, E, E, nu, nu, nu, E / (2 + 2 * nu), 0, METAL["expansion"]), "ply": _solid(**PLY)}
    laws = {name: (C[kept], free[[*_PLANE, 2]]) for name, (C, free) in solids.items()}
    laws["crystal"] = np.pad(CRYSTAL["C"], (0, 1)), np.append(CRYSTAL["expansion"], 0)
    if plane == "strain":
        laws["crystal"][0][3, :3] = CRYSTAL["zz"]
        return laws
    for name in solids:
        laws[name] = np.pad(np.linalg.inv(np.linalg.inv(laws[name][0])[:3, :3]), (0, 1)), laws[name][1]
    return laws


def _strains(u):
    strain = sym_grad(u)
    return np.array([strain[0, 0], strain[1, 1], 2 * strain[0, 1], 0 * strain[0, 0]])


def heat_of(model, plane):
    """In plane strain, an anisotropic material takes no heat."""
    heat = model.heat.copy()
    if plane == "strain":
        heat[model.regions["crystal"]] = 0
    return heat


def solved(model, plane, order=1):
    """The unknowns at the vertices come first."""
    element = skfem.ElementVector(getattr(skfem, f"ElementTriP{order}")())
    mesh, n_cells, n_points = model.mesh, len(model.cells), len(model.points)
    basis = skfem.Basis(mesh, element)
    sides = {name: skfem.FacetBasis(mesh, element, facets=each) for name, each in model.facets.items()}
    C, free, density = np.zeros((n_cells, 4, 4)), np.zeros((n_cells, 4)), np.zeros(n_cells)
    for (name, law), material in zip(_laws(plane).items(), (METAL, PLY, CRYSTAL), strict=True):
        C[model.regions[name]], free[model.regions[name]] = law
        density[model.regions[name]] = material["density"]
    heat, weight = heat_of(model, plane), np.tile(WEIGHT, (n_cells, 1))
    heat[model.regions["metal"]] += METAL_HEAT
    weight[model.regions["ply"]] += PLY_WEIGHT
    C, free = C * model.factors[:, None, None], free * heat[:, None]

    def matrix(form, on):
        return THICKNESS * skfem.BilinearForm(form).assemble(on).toarray()

    def vector(form, on):
        return THICKNESS * skfem.LinearForm(form).assemble(on)

    def spring(u, v, w):
        return SPRINGS[1] * dot(u, v) + (SPRINGS[0] - SPRINGS[1]) * dot(u, w.n) * dot(v, w.n)

    springs = matrix(spring, sides["bed"])
    K = springs + matrix(lambda u, v, _: np.einsum("ikq,kij,jkq->kq", _strains(v), C, _strains(u)), basis)
    f = vector(lambda v, _: np.einsum("ikq,kij,kj->kq", _strains(v), C, free) + dot(weight.T[..., None], v), basis)
    f += vector(lambda v, _: TRACTION[0] * v[0] + TRACTION[1] * v[1], sides["end"])
    f += vector(lambda v, w: -PRESSURE * dot(w.n, v), sides["roof"])
    f.reshape(-1, 2)[model.point_sets["hook"]] += POINT_LOAD

    nodes = basis.doflocs.T[::2]
    clamped, on_base = (np.unique(basis.get_dofs(model.facets[name]).all() // 2) for name in ("clamp", "base"))
    holds = [("clamp", point, *hold) for point in clamped for hold in zip(np.eye(2), (FIXED_UX, FIXED_UY), strict=True)]
    holds += [("base", point, sides["base"].normals[:, 0, 0], 0) for point in on_base]
    holds += [("pin", model.point_sets["pin"][0], ROLLER_NORMAL, 0)]
    labels, values = np.array([hold[0] for hold in holds]), [hold[3] for hold in holds]
    rows = np.array([np.kron(np.arange(len(nodes)) == point, direction) for _, point, direction, _ in holds])
    both = np.linalg.solve(np.block([[K, rows.T], [rows, np.zeros((len(rows),) * 2)]]), np.append(f, values))
    u, multipliers = both[: len(f)], both[len(f) :]
    forces = {str(name): -rows[labels == name].T @ multipliers[labels == name] for name in set(labels)}
    forces["bed"] = -springs @ u

    elastic = _strains(basis.interpolate(u)) - free.T[..., None]
    strain = np.einsum("ikq,kq->ki", elastic, basis.dx) / basis.dx.sum(axis=1)[:, None] + free
    stress = np.einsum("kij,kj->ki", C, strain - free)
    tensors = np.zeros((n_cells, 3, 3))
    tensors[:, [0, 1, 0, 1, 2], [0, 1, 1, 0, 2]] = stress[:, [0, 1, 2, 2, 3]]
    deviators = tensors - np.trace(tensors, axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3)
    principal, directions = np.linalg.eigh(tensors[:, :2, :2])
    M = matrix(lambda u, v, _: density[:, None] * dot(u, v), basis)
    M = np.diag(M.sum(axis=1)) if order == 1 else M
    allowed = scipy.linalg.null_space(rows)
    squares = scipy.linalg.eigvalsh(allowed.T @ K @ allowed, allowed.T @ M @ allowed)
    arms = (nodes @ [[0, 1], [-1, 0]]).ravel()
    fields = {
        "displacement": u.reshape(-1, 2)[:n_points],
        "reactions": sum(forces.values()).reshape(-1, 2),
        "strain": strain[:, :3],
        "stress": stress[:, :3],
        "von_mises": np.sqrt(1.5 * (deviators**2).sum(axis=(1, 2))),
        "principal_stress": principal[:, ::-1],
        "principal_angle": np.degrees(np.arctan(directions[:, 1, 1] / directions[:, 0, 1])),
        "cell_energy": THICKNESS * np.einsum("ikq,kij,jkq,kq->k", elastic, C, elastic, basis.dx) / 2,
    }
    resultants = {name: [*each.reshape(-1, 2).sum(axis=0), arms @ each] for name, each in forces.items()}
    in_plane = np.einsum("ki,kij,kj->k", stress[:, :3], np.linalg.inv(C[:, :3, :3]), stress[:, :3])
    return SimpleNamespace(
        norm_of_mean_stress=np.sqrt(in_plane @ basis.dx.sum(axis=1)),
        K=K,
        f=f,
        fields=fields,
        resultants=resultants,
        frequencies=np.sqrt(squares) / (2 * np.pi),
        displacement_at=lambda points: basis.interpolator(u)(points.T).T,
    )
