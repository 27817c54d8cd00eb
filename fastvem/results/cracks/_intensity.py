"""Stress intensity factors by the interaction integral, in its domain form.

The auxiliary field is Williams's tip field with K = 1 in one mode. With u* and σ* its derivatives along the crack, and
a weight q that falls from 1 at the tip to 0 at the edge of the domain, the integral is

    ∫ (σ u* − σ* u) · ∇q dA − ∫ q (b · u* + σ* : ε₀) dA − ∫ q (t · u* − σ* n · u) ds = 2 K / E′.

The term with ∂u/∂x has been integrated by parts, since a virtual element knows u and σ but not its rotation.
The last integral runs along the faces, so they may be curved. Vectors are complex numbers in the tip's axes.

The auxiliary field is that of a plane body with the tip's material and thickness. Whatever differs from that counts
as a load: σ is the stress times the thickness over the tip's, ε₀ is the strain less the tip's compliance times σ, and
a hoop stress adds −σ_zz / r to the radial body force b.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastvem._errors import AccuracyWarning, ModelError, ModelWarning, place, warn
from fastvem._types import Floats, Ints
from fastvem.assembly._loads import EdgeForces
from fastvem.element._edge_rule import gauss_rule
from fastvem.materials._cell_materials import just_inside
from fastvem.materials._linear_law import Law
from fastvem.mesh.curves._curves import as_complex
from fastvem.results._thresholds import FEWEST_DOMAIN_CELLS
from fastvem.results.cracks._closure import closure_at
from fastvem.results.cracks._integration_domains import IntegrationDomain
from fastvem.results.fields._state import State
from fastvem.runtime._arrays import offsets_of, row_of_entries, take_rows

_PLATEAU = 0.2  # of the radius, out to which q is 1
_WARNED_ERROR = 0.02  # a greater relative error of K is warned of
_CLOSED = 0.05  # of the nominal K. A K1 that is more negative is warned of
_ERROR_IN_K = 0.7  # over the square of the relative error round the tip. It errs on the safe side
_LEAST_K = 0.003  # of the nominal K. The error of a smaller K is measured against this
_TO_TENSOR = np.array([1, 1, 0.5])  # from a strain with the engineering shear
_TIP_CELL_ERROR = 0.3  # bounds the squared relative error in a tip's field, of a tip cell as wide as the radius


class CrackTip(NamedTuple):
    """The stress intensity factors at one crack tip, from `Solution.stress_intensity`.

    Attributes:

    - `K1`: the factor of mode I (opening).
    - `K2`: the factor of mode II (sliding), in axes whose first direction points ahead of the tip.
    - `x`, `y`: the location of the tip.
    - `angle`: the angle in degrees from x to the direction ahead of the tip.
    - `relative_error`: a rough estimate of the error in K1 and K2, divided by √(K1² + K2²).
    """

    K1: float
    K2: float
    x: float
    y: float
    angle: float
    relative_error: float


class _Stress(NamedTuple):
    """A symmetric tensor: its traction on a normal n is mean × n + deviator × n̄."""

    mean: np.ndarray
    deviator: np.ndarray

    def on(self, normals: np.ndarray) -> np.ndarray:
        return self.mean * normals + self.deviator * normals.conj()


def _in_axes(tensors: Floats, ahead: np.ndarray) -> _Stress:
    xx, yy, xy = tensors.T
    return _Stress((xx + yy) / 2, ((xx - yy) / 2 + 1j * xy) / ahead**2)


def _dot(first: np.ndarray, second: np.ndarray) -> Floats:
    return (first * second.conj()).real


class _Tips(NamedTuple):
    """Each array has a row for a tip. Methods take positions z in the tip's axes: one for each row, or any for one row.

    A motion without stress adds nothing to the integral but quadrature error, so it is subtracted. So is the T-stress,
    a uniform stress along the crack, which can be far above the stress that K stands for.
    """

    places: np.ndarray
    ahead: np.ndarray
    radii: Floats
    thickness: Floats
    mu: Floats
    kappa: Floats  # Kolosov's constant
    swelling: Floats  # the mean of ε₀ at the tip
    distortion: np.ndarray  # its deviator
    translation: np.ndarray
    rotation: Floats
    T: Floats

    def rows(self, chosen: Ints | int) -> "_Tips":
        return _Tips._make(column[chosen] for column in self)

    def local(self, positions: Floats) -> np.ndarray:
        return (as_complex(positions) - self.places) / self.ahead

    def deformation(self, z: np.ndarray, displacement: Floats) -> np.ndarray:
        """The displacement, less the motion without stress and that of the T-stress."""
        without_stress = (self.swelling + 1j * self.rotation) * z + self.distortion * z.conj()
        of_T = self.T / (4 * self.mu) * ((self.kappa - 1) / 2 * z + z.conj())
        return (as_complex(displacement) - self.translation) / self.ahead - without_stress - of_T

    @property
    def T_stress(self) -> _Stress:
        return _Stress(self.T / 2, self.T / 2)

    def weight(self, z: np.ndarray) -> tuple[Floats, np.ndarray]:
        """q and its gradient. It has three derivatives, so that its ends need not follow the cells."""
        width = (1 - _PLATEAU) * self.radii
        s = ((self.radii - np.abs(z)) / width).clip(0, 1)
        return s**4 * (35 - 84 * s + 70 * s**2 - 20 * s**3), -140 * (s * (1 - s)) ** 3 / width * z / np.abs(z)

    def auxiliary(self, z: np.ndarray, branch: Floats) -> tuple[np.ndarray, _Stress]:
        """u* and σ* (2, k) of both modes. The angle of z is taken within π of `branch`.

        From the Kolosov–Muskhelishvili potentials φ = A √z and ψ = (Ā − A / 2) √z, with A = (K₁ − i K₂) / √(2π).
        """
        root = np.sqrt(np.abs(z)) * np.exp(0.5j * (branch + np.angle(z * np.exp(-1j * branch))))
        A = np.array([[1], [-1j]]) / np.sqrt(2 * np.pi)
        B = A.conj() - A / 2
        first = 0.5 / root  # the derivatives of √z
        second = -0.5 * first / z
        third = -1.5 * second / z
        u = self.kappa * A * first - (A * first + z.conj() * A * second + B * first).conj()
        deviator = -(A * second + z.conj() * A * third + B * second).conj()
        return u / (2 * self.mu), _Stress(2 * (A * second).real, deviator)

    def work(self, z: np.ndarray, branch: Floats, forces: np.ndarray) -> Floats:
        """Σ q f · u* of both modes, per unit thickness."""
        return _dot(forces / self.ahead, self.auxiliary(z, branch)[0]) @ self.weight(z)[0] / self.thickness


def _free_strain(state: State, cells: Ints, positions: Floats, law: Law, displacement: Floats) -> Floats:
    """(k, 3): the strain that makes no stress in the plane. The hoop strain has a share in it."""
    free_strain = state.free_strain_in(cells, positions, law)[:3]
    if state.materials.is_axisymmetric:
        free_strain = free_strain - law.zz_by_stress * displacement[:, 0] / positions[:, 0]
    return free_strain.T


def _mean_free_strain(state: State, points: Ints) -> Floats:
    """Over the cells round each point. That of one cell would make K depend on the axes, which order the cells."""
    layout = state.layout
    offsets, entries = take_rows(layout.stars.offsets, points)
    counts = np.diff(offsets)
    cells = layout.stars.cells[entries].astype(np.int64)
    corners = points.repeat(counts)
    positions = just_inside(layout.cells.points[corners], layout.centroids[cells])
    law = state.materials.laws_at(cells, positions)
    strains = _free_strain(state, cells, positions, law, state.displacement[corners])
    return np.add.reduceat(strains, offsets[:-1]) / counts[:, None]


def _tips_of(state: State, domains: Sequence[IntegrationDomain]) -> _Tips:
    layout, materials = state.layout, state.materials
    points = np.array([domain.point for domain in domains])
    cells = layout.stars.cells[layout.stars.offsets[points]].astype(np.int64)
    positions = just_inside(layout.cells.points[points], layout.centroids[cells])
    law = materials.laws_at(cells, positions)
    C = np.moveaxis(law.C, 2, 0)
    ahead = np.array([domain.ahead for domain in domains])
    free_strain = _in_axes(_mean_free_strain(state, points) * _TO_TENSOR, ahead)
    return _Tips(
        places=as_complex(layout.cells.points[points]),
        ahead=ahead,
        radii=np.array([domain.radius for domain in domains]),
        thickness=materials.thickness_at(cells, positions),
        mu=C[:, 2, 2],
        kappa=(C[:, 0, 1] + 3 * C[:, 2, 2]) / (C[:, 0, 1] + C[:, 2, 2]),
        swelling=free_strain.mean,
        distortion=free_strain.deviator,
        translation=as_complex(state.displacement[points]),
        rotation=np.array([0.0 if domain.is_halved else _mean_rotation(state, domain) for domain in domains]),
        T=np.array([_mean_T_stress(state, domain) for domain in domains]),
    )


def _mean_rotation(state: State, domain: IntegrationDomain) -> float:
    cells = state.layout.cells
    points = cells.connectivity[take_rows(cells.offsets, domain.cells)[1]]
    arms, moves = (as_complex(each[points] - each[points].mean(axis=0)) for each in (cells.points, state.displacement))
    return float((moves @ arms.conj()).imag / (arms @ arms.conj()).real)


def _mean_T_stress(state: State, domain: IntegrationDomain) -> float:
    """The mean of σ₁₁ − σ₂₂."""
    mean = np.average(state.stress[domain.cells], axis=0, weights=state.layout.areas[domain.cells])
    return float(2 * _in_axes(mean, np.array(domain.ahead)).deviator.real)


def _branches(state: State, domain: IntegrationDomain, cells: Ints) -> Floats:
    """The polar angle of each cell's centroid. Its branch cut follows the crack, even where that bends."""
    points = as_complex(state.layout.cells.points[domain.faces.ravel()])
    tip = complex(*state.layout.cells.points[domain.point])
    behind = (tip - points[points != tip]) / domain.ahead
    behind = behind[np.argsort(np.abs(behind))]
    z = (as_complex(state.layout.centroids[cells]) - tip) / domain.ahead
    bend = np.interp(np.abs(z), np.abs(behind), np.angle(behind))
    return bend + np.angle(z * np.exp(-1j * bend))


def _area_integrals(state: State, domains: Sequence[IntegrationDomain], all_tips: _Tips) -> Floats:
    """(tips, 2). A cell may lie in several domains, and is sampled once."""
    cells = np.concatenate([domain.cells for domain in domains])
    order = np.argsort(cells)
    owners = np.repeat(np.arange(len(domains)), [len(domain.cells) for domain in domains])[order]
    branches = np.concatenate([_branches(state, domain, domain.cells) for domain in domains])[order]
    offsets = offsets_of(np.bincount(cells, minlength=len(state.layout.areas)))
    materials = state.materials
    is_plain = materials.suit_fast_path and materials.columns is None and materials.scaling is None
    has_loads = not is_plain or any(state.loading.initial) or state.loading.body_force
    plateau = 0 if has_loads else _PLATEAU  # only loads count on it
    totals = np.zeros((len(domains), 2))
    for samples in state.samples(np.unique(cells)):
        starts, pairs = take_rows(offsets, samples.cells)
        rows = row_of_entries(starts)
        positions = np.column_stack([samples.x, samples.y])[rows]
        shares = np.abs(as_complex(positions) - all_tips.places[owners[pairs]]) / all_tips.radii[owners[pairs]]
        rows, pairs, positions = (each[(plateau < shares) & (shares < 1)] for each in (rows, pairs, positions))
        tips = all_tips.rows(owners[pairs])
        hosts = samples.cells[rows]
        z = tips.local(positions)
        q, slope = tips.weight(z)
        u_star, stress_star = tips.auxiliary(z, branches[pairs])
        ratios = materials.thickness_at(hosts, positions) / tips.thickness
        stress = _in_axes(samples.stress[:3, rows].T * ratios[:, None], tips.ahead)
        displacement = samples.displacement.T[rows]
        values = _dot(stress.on(slope) - tips.T_stress.on(slope), u_star)
        values -= _dot(stress_star.on(slope), tips.deformation(z, displacement))
        if has_loads:
            body_force = ratios * as_complex(state.body_force_in(hosts, positions))
            if materials.is_axisymmetric:
                body_force -= samples.stress[3, rows] / tips.places.real
            values -= q * _dot(body_force / tips.ahead, u_star)
            law = state.laws_in(hosts, positions)
            strain = law.strain(samples.stress[:, rows], None, 3).T + _free_strain(
                state, hosts, positions, law, displacement
            )
            mean, deviator = _in_axes(strain * _TO_TENSOR, tips.ahead)
            mean -= stress.mean * (tips.kappa - 1) / (4 * tips.mu) + tips.swelling
            deviator -= stress.deviator / (2 * tips.mu) + tips.distortion
            values -= 2 * q * (stress_star.mean * mean + _dot(stress_star.deviator, deviator))
        totals += np.transpose(
            [np.bincount(owners[pairs], mode * samples.weights[rows], len(totals)) for mode in values]
        )
    return totals


class _GradedPoints(NamedTuple):
    """Gauss points on edges. They crowd toward the end nearer the tip, and so integrate 1 / √r."""

    places: Floats  # (k, g): from 0 to 1
    weights: Floats
    z: np.ndarray  # (k g,)
    steps: np.ndarray  # (k g,): the tangent times the weight
    branches: Floats


def _graded_points(state: State, domain: IntegrationDomain, nodes: Ints) -> _GradedPoints:
    roots, weights = gauss_rule(10)
    weights = 2 * roots * weights
    at_nodes = state.space.positions[nodes] - state.layout.cells.points[domain.point]
    starts_nearer = np.hypot(*at_nodes[:, 0].T) < np.hypot(*at_nodes[:, -1].T)
    places = np.where(starts_nearer[:, None], roots**2, 1 - roots**2)
    arms, tangents = (as_complex(each) / domain.ahead for each in state.space.edge_rule.along(at_nodes, places))
    branches = _branches(state, domain, state.sides_of(state.points_at(nodes[:, [0, -1]])).max(axis=1))
    return _GradedPoints(places, weights, arms.ravel(), (tangents * weights).ravel(), branches.repeat(len(roots)))


def _face_integral(state: State, domain: IntegrationDomain, tip: _Tips) -> Floats:
    """∫ q (σ* n · u + σ_T n · u*) ds, which is 0 on a straight crack."""
    nodes = state.nodes_on(domain.faces)
    places, _, z, steps, branches = _graded_points(state, domain, nodes)
    u = tip.deformation(z, state.space.edge_rule.along(state.result.displacement[nodes], places)[0].reshape(-1, 2))
    u_star, stress_star = tip.auxiliary(z, branches)
    normals = -1j * steps
    return (_dot(stress_star.on(normals), u) + _dot(tip.T_stress.on(normals), u_star)) @ tip.weight(z)[0]


def _load_integral(state: State, domain: IntegrationDomain, tip: _Tips, of_contacts: list[EdgeForces]) -> Floats:
    """∫ q t · u* ds, of the edge loads, springs, contacts and point loads in the domain."""
    space, rule = state.space, state.space.edge_rule
    total = np.zeros(2)
    for nodes, forces, _ in (*state.applied_edge_forces, *of_contacts):
        is_near = np.abs(tip.local(space.positions[nodes[:, [0, -1]]])).min(axis=1) < domain.radius
        if is_near.any():
            places, weights, z, _, branches = _graded_points(state, domain, nodes[is_near])
            load = rule.along(rule.inverse_mass @ forces[is_near], places)[0]
            total += tip.work(z, branches, (as_complex(load) * weights).ravel())
    for nodes, forces in state.loading.point_loads:
        z = tip.local(space.positions[nodes])
        is_near = (np.abs(z) < domain.radius) & (z != 0)
        total += tip.work(
            z[is_near], _branches(state, domain, space.cells_at(nodes[is_near])), as_complex(forces[is_near])
        )
    return total


def widest_tip_cell(state: State, domain: IntegrationDomain) -> float:
    return np.sqrt(state.over_stars(np.maximum, np.array([domain.point]), state.layout.areas)[0])


def _check(state: State, domain: IntegrationDomain) -> None:
    cause = domain.refusal
    if not cause and domain.radius < FEWEST_DOMAIN_CELLS * (width := widest_tip_cell(state, domain)):
        cause = (
            f"its cells are {width:.3g} wide, and the integration domain round it has room for a radius of only "
            f"{domain.radius:.3g}. Solve to a tolerance, or use smaller cells there"
        )
    if cause:
        raise ModelError(
            f"no stress intensity for the tip at {place(state.layout.cells.points[domain.point])}: {cause}"
        )


class Intensity(NamedTuple):
    K1: float
    K2: float
    nominal: float  # σ √(πR), of the root mean square stress σ in the domain of radius R
    errors: Floats  # relative: what each cell of the domain's surroundings adds


def _errors(state: State, domain: IntegrationDomain, K_squared_over_E: float, error_squares: Floats) -> Floats:
    """The error of K is the product of the errors in the solution and in K's weight function, the dual solution.

    Both are relative to the energy of the tip's field, so a large stress that adds nothing to K does not hide them.
    That stress may have errors too, so the weight function's error is at most what the cell's size allows.
    """
    layout, cells = state.layout, domain.surroundings
    thickness = state.materials.relative_thickness[domain.cells[0]]
    if not (twice_energy := K_squared_over_E * domain.radius * thickness / (1 + domain.is_halved)):
        return np.zeros(len(cells))
    widths = np.sqrt(layout.areas[cells])
    distances = np.maximum(np.hypot(*(layout.centroids[cells] - layout.cells.points[domain.point]).T), widths)
    most = _TIP_CELL_ERROR * (widths / distances) ** (2 * state.space.order + 1) * widths / domain.radius
    squares = error_squares[cells] / twice_energy
    return _ERROR_IN_K * np.sqrt(squares * np.minimum(squares, most))


def intensities(state: State, domains: Sequence[IntegrationDomain], error_squares: Floats) -> list[Intensity]:
    tips = _tips_of(state, domains)
    results = []
    for row, (domain, over_area) in enumerate(zip(domains, _area_integrals(state, domains, tips), strict=True)):
        tip = tips.rows(row)
        modulus = float(8 * tip.mu / (tip.kappa + 1))  # E′
        closure = closure_at(state, domain)
        integrals = over_area + _face_integral(state, domain, tip) - _load_integral(state, domain, tip, closure.forces)
        K1, K2 = modulus / 2 * integrals * ([2, 0] if domain.is_halved else 1) * [not closure.is_closed, 1] + 0.0
        energy_density = state.plane_energies[domain.cells].sum() / state.layout.areas[domain.cells].sum()
        nominal = np.sqrt(2 * energy_density / tip.thickness * modulus * np.pi * domain.radius)
        scale = max(np.hypot(K1, K2), _LEAST_K * nominal)
        results.append(Intensity(K1, K2, nominal, _errors(state, domain, scale**2 / modulus, error_squares)))
    return results


def _has_contact(state: State, domain: IntegrationDomain) -> bool:
    return any(state.layout.point_order[domain.point] in each.pair.sides[0].face.edges for each in state.contacts)


def stress_intensities(state: State, domains: Sequence[IntegrationDomain], error_squares: Floats) -> list[CrackTip]:
    for domain in domains:
        _check(state, domain)
    tips, closed = [], []
    for domain, (K1, K2, nominal, errors) in zip(domains, intensities(state, domains, error_squares), strict=True):
        x, y = state.layout.cells.points[domain.point]
        tips.append(CrackTip(*map(float, (K1, K2, x, y, np.degrees(np.angle(domain.ahead)) + 0.0, errors.sum()))))
        if errors.any() and -_CLOSED * nominal > K1 and not _has_contact(state, domain):
            closed.append(tips[-1])
    worst = max(tips, key=lambda each: each.relative_error)
    if worst.relative_error > _WARNED_ERROR:
        warn(
            AccuracyWarning,
            f"the stress intensity at {place(worst[2:4])} is uncertain by about {100 * worst.relative_error:.2g} %: "
            "solve to a tolerance, or use smaller cells or a higher order",
        )
    if closed:
        warn(
            ModelWarning,
            f"K1 is negative at {place(closed[0][2:4])}, so the faces pass through each other. A real crack would "
            "close: give it a contact. Or use this result only in a sum with other loads that open the crack",
        )
    return sorted(tips, key=lambda each: (each.x, each.y))
