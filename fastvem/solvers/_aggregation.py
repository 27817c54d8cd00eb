"""Smoothed aggregation: the map from rigid motions of small groups of points to a finer level."""

import math
from typing import NamedTuple

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.assembly._matrix import BlockMatrix
from fastvem.runtime._jit import kernel
from fastvem.runtime._threads import in_parallel
from fastvem.runtime._tiles import Tiles, columns, shape_of, transposed, zero_of
from fastvem.solvers._cg import CHUNK, chunks_of, row_product
from fastvem.solvers._products import empty_matrix, product
from fastvem.solvers._smoother import block_norm, invert

_POWER_STEPS = 5
_DAMPING = 4 / 3
_ALONE = -1


class Sites(NamedTuple):
    """Where the rows of a level sit. A rotation unknown is the angle times the radius."""

    centres: Floats
    radii: Floats


@kernel
def _diagonal(start: int, stop: int, matrix: BlockMatrix, inverse: Tiles, weights: Floats) -> None:
    for row in range(start, stop):
        entry = matrix.indptr[row]
        while matrix.indices[entry] != row:
            entry += 1
        inverse[row] = matrix.blocks[entry]
        weights[row] = 1 / math.sqrt(block_norm(inverse, row))
        invert(inverse, row)


@kernel
def _strengths(start: int, stop: int, matrix: BlockMatrix, weights: Floats, strengths: Ints) -> None:
    """|A_ij| / √(|A_ii| |A_jj|) in 255ths, rounded up. It is small across a jump in stiffness."""
    for row in range(start, stop):
        for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
            column = matrix.indices[np.uint64(entry)]
            ratio = block_norm(matrix.blocks, entry) * weights[row] * weights[column]
            strengths[np.uint64(entry)] = int(min(ratio, 1.0) * 254 + 0.999999) * (column != row)


@kernel
def _aggregate(indptr: Ints, indices: Ints, strengths: Ints, threshold: int, groups: Ints) -> int:
    """A row whose strong neighbours are all free founds a group with them. The others join one."""
    count = 0
    for row in range(len(groups)):
        founds = False
        for entry in range(indptr[row], indptr[row + 1] if groups[row] == _ALONE else 0):
            if strengths[entry] >= threshold:
                founds = groups[indices[entry]] == _ALONE
                if not founds:
                    break
        if founds:
            groups[row] = count
            for entry in range(indptr[row], indptr[row + 1]):
                if strengths[entry] >= threshold:
                    groups[indices[entry]] = count
            count += 1
    return count


@kernel
def _join_groups(
    start: int, stop: int, indptr: Ints, indices: Ints, strengths: Ints, founded: Ints, groups: Ints
) -> None:
    for row in range(start, stop):
        groups[row], strongest = founded[row], 0
        for entry in range(indptr[row], indptr[row + 1] if founded[row] == _ALONE else 0):
            if strengths[entry] > strongest and founded[indices[entry]] != _ALONE:
                groups[row], strongest = founded[indices[entry]], strengths[entry]


@kernel
def _rigid_motions(fine: Sites, groups: Ints, members: Floats, coarse: Sites, out: BlockMatrix) -> None:
    """Place each group, and write how its two translations and its rotation move its members."""
    for row in range(len(groups)):
        group = groups[row]
        if group != _ALONE:
            members[group] += 1
            for axis in range(2):
                coarse.centres[group, axis] += (fine.centres[row, axis] - coarse.centres[group, axis]) / members[group]
    for row in range(len(groups)):
        group = groups[row]
        if group != _ALONE:
            dx, dy = fine.centres[row, 0] - coarse.centres[group, 0], fine.centres[row, 1] - coarse.centres[group, 1]
            coarse.radii[group] = max(coarse.radii[group], math.sqrt(dx * dx + dy * dy) + fine.radii[row] + 1e-200)
    for row in range(len(groups)):
        group = groups[row]
        if group != _ALONE:
            entry, per_radius = out.indptr[row], 1 / coarse.radii[group]
            out.indices[entry], out.blocks[entry] = group, 0.0
            out.blocks[entry, 0] = out.blocks[entry, 4] = 1.0
            out.blocks[entry, 2] = (coarse.centres[group, 1] - fine.centres[row, 1]) * per_radius
            out.blocks[entry, 5] = (fine.centres[row, 0] - coarse.centres[group, 0]) * per_radius
            if shape_of(out.blocks)[0] == 3:
                out.blocks[entry, 8] = fine.radii[row] * per_radius


@kernel
def _power_step(start: int, stop: int, matrix: BlockMatrix, inverse: Tiles, x: Tiles, y: Tiles, sums: Floats) -> None:
    """y = D⁻¹A x, with each chunk's share of xᵀAx and of xᵀA D⁻¹A x."""
    for chunk in range(start, stop):
        energy = squared = 0.0
        for row in range(chunk * CHUNK, min(chunk * CHUNK + CHUNK, len(matrix.indptr) - 1)):
            force = row_product(matrix, row, x, zero_of(x))
            y[row] = inverse[row] @ force
            energy += (transposed(force) @ x[row])[0]
            squared += (transposed(force) @ y[row])[0]
        sums[0, chunk], sums[1, chunk] = energy, squared


def _spectral_radius(matrix: BlockMatrix, inverse: Tiles, weights: Floats) -> float:
    """Of D⁻¹A, from below."""
    shape = inverse.array.shape[:2]
    x, y = columns((np.random.default_rng(0).random(shape) - 0.5) * weights[:, None]), columns(np.empty(shape))
    sums = np.empty((2, chunks_of(matrix.n_rows)))
    for _ in range(_POWER_STEPS):
        in_parallel(_power_step, sums.shape[1], matrix, inverse, x, y, sums, grain=1)
        x, y = y, x
    return sums[1].sum() / sums[0].sum()


@kernel
def _smooth(
    start: int, stop: int, rigid: BlockMatrix, forces: BlockMatrix, inverse: Tiles, damping: float, out: Tiles
) -> None:
    """out = rigid − damping D⁻¹ forces, where forces = A rigid."""
    for row in range(start, stop):
        own = rigid.indptr[row]
        for entry in range(forces.indptr[row], forces.indptr[row + 1]):
            block = (-damping * inverse[row]) @ forces.blocks[entry]
            if own < rigid.indptr[row + 1] and forces.indices[entry] == rigid.indices[own]:
                block += rigid.blocks[own]
            out[entry] = block


def prolongator(matrix: BlockMatrix, sites: Sites, threshold: float) -> tuple[BlockMatrix, Sites] | None:
    """The map from the next coarser level, and its sites; None if no rows are strongly coupled."""
    n, size = matrix.n_rows, matrix.blocks.array.shape[1]
    inverse, weights, strengths = Tiles(np.empty((n, size, size))), np.empty(n), np.empty(len(matrix.indices), np.uint8)
    in_parallel(_diagonal, n, matrix, inverse, weights)
    in_parallel(_strengths, n, matrix, weights, strengths)
    founded, groups = np.full((2, n), _ALONE, np.int32)
    count = _aggregate(matrix.indptr, matrix.indices, strengths, math.ceil(255 * threshold), founded)
    if not count:
        return None
    in_parallel(_join_groups, n, matrix.indptr, matrix.indices, strengths, founded, groups)

    coarse = Sites(np.zeros((count, 2)), np.zeros(count))
    rigid = empty_matrix(np.append(0, groups != _ALONE), size, 3, np.float32)
    _rigid_motions(sites, groups, np.zeros(count), coarse, rigid)
    forces = product(matrix, rigid, count)
    blocks = Tiles(np.empty(forces.blocks.array.shape, np.float32))
    in_parallel(_smooth, n, rigid, forces, inverse, _DAMPING / _spectral_radius(matrix, inverse, weights), blocks)
    return BlockMatrix(forces.indptr, forces.indices, blocks), coarse
