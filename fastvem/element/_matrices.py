"""The matrices of one cell, from the assembly's kernel, in the paper's basis."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastvem._errors import MeshError, ModelError
from fastvem._types import Floats
from fastvem.element._batches import SPLIT, Batch
from fastvem.element._frames import HEIGHT, SHEAR, WIDTH
from fastvem.element._monomials import basis_size, exponents
from fastvem.element._triplets import Triplets, empty_triplets
from fastvem.element.first_order._elements import FirstOrderElements
from fastvem.element.first_order._projection import FirstOrderWorkspace, prepare
from fastvem.element.first_order._stiffness import NO_CHECK, stiffness_kernel
from fastvem.materials._cell_materials import Moduli
from fastvem.materials._elastic import Material, law_of, stated_properties
from fastvem.materials._formulation import check_formulation, term_materials
from fastvem.mesh._arrays import checked_points
from fastvem.mesh._mesh import Mesh
from fastvem.mesh._topology import Cells
from fastvem.runtime._arrays import unknowns_of
from fastvem.runtime._tiles import Tiles

_MAX_GIVEN_DEGREE = 15


@dataclass(frozen=True)
class ElementMatrices:
    """The matrices of one cell, from `element_matrices`. If fastvem splits the cell, all fields but `K` are None.

    Attributes:
        degree: the polynomial degree ℓ of the strain projection.
        G: the integrals of the products of the basis polynomials. The basis is that of the method's paper.
        B: the integrals of the basis polynomials times the strain of each DOF.
        Pi: the projection G⁻¹B, which gives the coefficients of the strain from the DOFs.
        K: the stiffness matrix.
    """

    degree: int | None
    G: Floats | None
    B: Floats | None
    Pi: Floats | None
    K: Floats


def element_matrices(
    vertices: ArrayLike, material: Material, *, plane: str, degree: int | None = None
) -> ElementMatrices:
    """Compute the matrices of one polygon of unit thickness. The DOFs are in the order u₀, v₀, u₁, v₁, …

    Args:
        vertices: the coordinates (n, 2), clockwise or anticlockwise.
        material: an `Isotropic`, `Orthotropic` or `Anisotropic` material.
        plane: "stress" or "strain".
        degree: the degree ℓ of the strain projection. fastvem uses this degree even if it leaves spurious modes. By
            default, fastvem treats the cell as it does during assembly.

    >>> import fastvem as fv
    >>> cell = fv.element_matrices([(0, 0), (2, 0), (2, 1), (0, 1)], fv.Isotropic(1, 0.3), plane="stress")
    >>> cell.degree, cell.K.shape
    (1, (8, 8))
    """
    check_formulation(material, plane, "stabilization-free")
    if plane == "axisymmetric" or any(map(callable, stated_properties(material).values())):
        raise ModelError("element_matrices is for a plane cell of a constant material; use Problem.stiffness()")
    moduli = Moduli(term_materials(law_of(material, plane).C[..., None], "stabilization-free"), np.zeros(1, np.int32))
    points = checked_points(vertices)
    n = len(points)
    mesh = Mesh(points, [range(n)])
    cells = Cells(np.array(mesh.points), np.array(mesh.offsets), mesh.connectivity.astype(np.uint32))
    dofs = np.argsort(unknowns_of(mesh.connectivity))
    members = np.zeros(1, np.int64)

    if degree is None:
        elements = FirstOrderElements(cells, False, members)
        triplets = elements.stiffness(moduli)
        degree = int(elements.splitting.degrees[0])
        if degree == SPLIT:
            return ElementMatrices(None, None, None, None, _dense(triplets, n)[np.ix_(dofs, dofs)])
    elif not isinstance(degree, numbers.Integral) or not 0 <= degree <= _MAX_GIVEN_DEGREE:
        raise ModelError(f"degree must be a whole number from 0 to {_MAX_GIVEN_DEGREE}, not {degree!r}")

    degree = int(degree)
    kind, work = prepare(n, degree, False)
    triplets = empty_triplets(cells)
    stiffness_kernel(Batch(cells, members, kind, work), moduli, NO_CHECK, triplets)
    if not np.isfinite(triplets.blocks).all():
        raise MeshError(f"the moment matrix of this cell is singular in double precision at degree {degree}")
    G, B, Pi = _in_paper_basis(work, n, degree)
    return ElementMatrices(degree, G, B[:, dofs], Pi[:, dofs], _dense(triplets, n)[np.ix_(dofs, dofs)])


def _dense(triplets: Triplets, n: int) -> Floats:
    K = np.zeros((n, n, 2, 2))
    j, i = np.tril_indices(n, -1)
    K[j, i], K[i, j] = triplets.blocks.transpose(0, 2, 1), triplets.blocks
    K[np.diag_indices(n)] = -(K.sum(axis=0) + K.sum(axis=1)) / 2
    return K.transpose(0, 2, 1, 3).reshape(2 * n, 2 * n)


def _substitution(linear: Floats, shift: Floats, degree: int) -> Floats:
    """S with p(linear · z + shift) = S p(z), for the vector p of monomials."""
    powers = exponents(degree)
    polynomials = np.zeros((len(powers), degree + 1, degree + 1))
    polynomials[0, 0, 0] = 1
    for k, (a, b) in enumerate(powers[1:], 1):
        axis, lower = (0, polynomials[k - a - b]) if a else (1, polynomials[k - b - 1])
        polynomials[k] = shift[axis] * lower
        polynomials[k, 1:] += linear[axis, 0] * lower[:-1]
        polynomials[k, :, 1:] += linear[axis, 1] * lower[:, :-1]
    return polynomials[:, powers[:, 0], powers[:, 1]]


def _first_lane(tiles: Tiles) -> Floats:
    return tiles.array[..., 0, 0]


def _in_paper_basis(work: FirstOrderWorkspace, n: int, degree: int) -> tuple[Floats, Floats, Floats]:
    """The kernel's L and W, moved from the cell's frame to monomials about the centroid."""
    m = basis_size(degree)
    frame, xi, eta, factor = map(_first_lane, (work.cell.frame, work.cell.xi, work.cell.eta, work.cell.L))
    F = np.array([[frame[WIDTH], 0], [frame[SHEAR], frame[HEIGHT]]])
    vertices = np.column_stack([xi, eta])
    cross = vertices[:-1, 0] * vertices[1:, 1] - vertices[1:, 0] * vertices[:-1, 1]
    centroid = cross @ (vertices[:-1] + vertices[1:]) / (3 * cross.sum())
    diameter = np.linalg.norm((vertices[:, None] - vertices) @ F.T, axis=2).max()

    L = np.tril(factor, -1) + np.diag(1 / np.diag(factor))  # the kernel keeps the diagonal inverted
    W = np.einsum("rs,icks,dc->krid", _first_lane(work.to_strain), _first_lane(work.W).reshape(n, 2, m, 3), F)
    W = W.reshape(m, -1)
    paper = _substitution(F / diameter, -F @ centroid / diameter, degree) @ L
    dual = np.linalg.solve(L, _substitution(diameter * np.linalg.inv(F), centroid, degree)).T
    determinant = F[0, 0] * F[1, 1]
    B, Pi = (determinant * paper @ W).reshape(3 * m, -1), (dual @ W).reshape(3 * m, -1)
    return np.kron(determinant * paper @ paper.T, np.eye(3)), B, Pi
