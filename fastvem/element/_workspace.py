"""Scratch arrays and tables of the element kernels."""

import functools
from typing import NamedTuple

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.runtime._tiles import Tiles, lanes

WIDTH, SHEAR, HEIGHT, MEAN_X, MEAN_Y = range(5)  # the entries of Workspace.frame


class Workspace(NamedTuple):
    """Each entry holds one number for each cell of a batch.

    n is the vertex count and m = (ℓ + 1)(ℓ + 2)/2. Everything after `frame` is in the cell's own
    frame x = mean + F (ξ, η), where displacements are Fᵀu and strains are FᵀεF.
    """

    xi: Tiles  # (n + 1,), closed: the first vertex again at the end
    eta: Tiles
    frame: Tiles  # (5,): F = [[width, 0], [shear, height]], and the vertex mean relative to the first vertex
    monomials: Tiles  # (Gauss points, monomials to degree 2ℓ), on one edge
    moments: Tiles  # (monomials to degree 2ℓ,)
    L: Tiles  # (m, m): the Cholesky factor of H, where G = H ⊗ I₃
    flux: Tiles  # (2, m, n): ∮ p_k φ_i normal ds
    gradient: Tiles  # (2, n): the mean of ∇φ_i
    spin: Tiles  # (2n,): the rotation that Π adds to the mean gradient
    W: Tiles  # (2n, 3m): the transpose of (L⁻¹ ⊗ I₃) B
    CW: Tiles  # (2n, 3m)
    to_strain: Tiles  # (3, 3): Voigt strain from the frame's
    material: Tiles  # (2, 3, 3): for the constant term and for the others
    energy: Tiles  # (2n, 2n): for the stability check
    block: Tiles  # (4,): a 2 × 2 block of K, on its way from the lanes to the cells
    voigt: Tiles  # (3,): one strain
    dofs: Tiles  # (2n,)
    strain: Tiles  # (m, 3): the coefficients of the projected strain


class Tables(NamedTuple):
    nodes: Floats  # [ℓ, g]: the Gauss rule of ℓ + 1 points on [0, 1]
    weights: Floats
    products: Ints  # [k, l]: the index of the monomial p_k p_l


def basis_size(degree: int) -> int:
    return (degree + 1) * (degree + 2) // 2


def exponents(degree: int) -> Ints:
    """(m, 2): the powers of ξ and η in 1, ξ, η, ξ², ξη, η², …"""
    return np.array([(total - power, power) for total in range(degree + 1) for power in range(total + 1)])


def gauss_rule(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def tables(degree: int) -> Tables:
    nodes, weights = np.zeros((2, degree + 1, degree + 1))
    for each in range(degree + 1):
        nodes[each, : each + 1], weights[each, : each + 1] = gauss_rule(each + 1)
    powers = exponents(degree)[:, None] + exponents(degree)
    total = powers.sum(axis=2)
    return Tables(nodes, weights, total * (total + 1) // 2 + powers[..., 1])


def workspace(n: int, degree: int, stabilized: bool) -> Workspace:
    """Room for cells of up to n vertices and the given degree."""
    m, doubled = basis_size(degree), basis_size(2 * degree)
    rows = 3 * (n + 1 if stabilized else m)
    checked = min(n, 2 * degree + 3)  # only cells of the paper's degree are checked
    return Workspace(
        xi=lanes(n + 1),
        eta=lanes(n + 1),
        frame=lanes(5),
        monomials=lanes(degree + 1, doubled),
        moments=lanes(doubled),
        L=lanes(m, m),
        flux=lanes(2, m, n + 1),
        gradient=lanes(2, n),
        spin=lanes(2 * n),
        W=lanes(2 * n, rows),
        CW=lanes(2 * n, rows),
        to_strain=lanes(3, 3),
        material=lanes(2, 3, 3),
        energy=lanes(2 * checked, 2 * checked + 1),
        block=lanes(4),
        voigt=lanes(3),
        dofs=lanes(2 * n),
        strain=lanes(max(rows // 3, 3), 3),
    )
