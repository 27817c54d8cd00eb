import contextlib

import numpy as np
import pytest
from helpers import SQUARE, UNIT, cells_of, hanging, patch_errors, relative

import fastvem as fv
from fastvem.meshing import quads, voronoi

POINTS = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 1), (0.5, 0.5)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([[0, 1, 2, 3], [1, 4, 2, 5]], "cell 1: self-crossing"),
        ([[0, 1, 4]], "cell 0: zero area"),
        ([[0, 1, 1]], "cell 0: fewer than 3"),
        ([[0, 1, 2], [2, 0, 1]], "cells 0, 1: the same cell is repeated"),
        ([[0, 1, 2], [0, 1, 3]], "cells 0, 1 overlap.*points 0 and 1"),
        ([[0, 1, 2], [1, 4, 2], [1, 5, 2]], "cells 0, 1, 2 all share the edge"),
        ([[1, 2, 7]], "index 7 is out of range.*1-based"),
        ([[0, 1, -1]], "index -1 is out of range"),
        ([[0, 1, 2.5]], "whole numbers"),
        ([], "no cells"),
        ([[0, 1, 2] * 700], "limit is 2,000"),
    ],
)
def test_bad_cells_are_named(cells, message):
    with pytest.raises(fv.MeshError, match=message):
        fv.Mesh(POINTS, cells)


def test_bad_points_offsets_and_names_are_named():
    with pytest.raises(fv.MeshError, match=r"point 1: .*finite"):
        fv.Mesh([(0, 0), (np.nan, 0), (0, 1)], [[0, 1, 2]])
    with pytest.raises(fv.MeshError, match="3-D"):
        fv.Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 1)], [[0, 1, 2]])
    with pytest.raises(fv.MeshError, match="offsets"):
        fv.Mesh.from_offsets(POINTS, [0, 9], [0, 1, 2])
    with pytest.raises(fv.MeshError, match="no cell has an edge between points 0 and 2"):
        fv.Mesh(POINTS, [[0, 1, 2, 3]], boundaries={"a": [[0, 2]]})


def test_clockwise_cells_repeats_and_unused_points_are_ordinary():
    mesh = fv.Mesh(POINTS, [[0, 3, 3, 2, 1], [1, 4, 5, 2, 1]])
    assert cells_of(mesh) == [[0, 1, 2, 3], [1, 4, 5, 2]]
    assert mesh.areas.tolist() == [1, 1]
    assert mesh.nearest_point(0.4, 0.4) == 0
    assert not mesh.points.flags.writeable
    problem = hanging(mesh)
    assert problem.solve().displacement[6].tolist() == [0, 0]
    assert problem.stiffness()[12:].nnz == 0
    with pytest.raises(fv.ModelError, match="point 6, which no cell uses"):
        problem.point_load([6], (1, 0))


def test_an_edge_of_1e_13_is_ordinary():
    points = [(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1), (1, 1), (1 + 1e-13, 1 + 1e-13)]
    mesh = fv.Mesh(points, [[0, 1, 8, 7], [1, 2, 3, 9, 8], [9, 3, 4, 5], [7, 8, 9, 5, 6]])
    assert max(patch_errors(mesh)) < 1e-12


def test_results_follow_the_users_numbering():
    mesh, random = voronoi(SQUARE, 200), np.random.default_rng(0)
    points, order = random.permutation(mesh.n_points), random.permutation(mesh.n_cells)
    cells = cells_of(mesh)
    shuffled = fv.Mesh(mesh.points[points], [np.argsort(points)[cells[i]] for i in order])
    first, second = hanging(mesh).solve(), hanging(shuffled).solve()
    assert relative(second.displacement, first.displacement[points]) < 1e-11
    assert relative(second.stress, first.stress[order]) < 1e-10


def test_cracks_warn_and_can_be_repaired_or_kept():
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (1, 0), (2, 0), (2, 0.5), (1, 0.5), (2, 1)]
    mesh = fv.Mesh(points, [[0, 1, 2, 3], [4, 5, 6, 7], [7, 6, 8, 2]], boundaries={"seam": [[1, 2]]})
    with pytest.warns(fv.FastVEMWarning, match="pair 1 and 4.*hanging nodes.*point 7"):
        fv.Problem(mesh, UNIT, plane="stress")
    fv.Problem(mesh, UNIT, plane="stress", allow_cracks=True)
    repaired = mesh.with_point_sets(foot=[4, 8]).repaired()
    assert repaired.point_sets["foot"].tolist() == [1, 8]
    assert cells_of(repaired) == [[0, 1, 7, 2, 3], [1, 5, 6, 7], [7, 6, 8, 2]]
    assert repaired.boundaries["seam"].tolist() == [[1, 7], [7, 2]]
    assert max(patch_errors(repaired)) < 1e-13


def test_a_soup_of_cells_repairs_to_the_mesh():
    mesh = quads(SQUARE, 5, 4)
    noise = np.random.default_rng(0).normal(0, 1e-10, (len(mesh.connectivity), 2))
    soup = fv.Mesh.from_offsets(mesh.points[mesh.connectivity] + noise, mesh.offsets, np.arange(len(noise)))
    assert len(np.unique(soup.repaired().connectivity)) == mesh.n_points


@pytest.mark.parametrize(("centre", "buried"), [((0.5, 0.5), False), ((0.5, 0.1), True), ((0.9, 0.5), True)])
def test_a_part_inside_another_overlaps_it_unless_it_lies_in_a_hole(centre, buried):
    plate = voronoi(SQUARE - fv.meshing.Circle(0.5, 0.5, 0.25), 200)
    points = np.vstack([plate.points, np.add(centre, [(0, 0), (0.05, 0), (0, 0.05)])])
    mesh = fv.Mesh(points, [*cells_of(plate), plate.n_points + np.arange(3)])
    with pytest.warns(fv.FastVEMWarning, match="inside another.*cell 200") if buried else contextlib.nullcontext():
        fv.Problem(mesh, UNIT, plane="stress")


@pytest.mark.parametrize("is_enclosed", [False, True])
@pytest.mark.parametrize(
    ("depth", "message"),
    [(-0.013, None), (0.9e-5, "hanging nodes"), (1.1e-5, "overlap from a point.*cells 0, 1, 2"), (0.3, "overlap from")],
)
def test_a_hanging_node_that_pokes_into_its_neighbour_is_warned_of(depth, message, is_enclosed):
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 0.4), (2, 1), (1 - depth, 0.4), (1, -1), (1, 2)]
    cells = [[0, 1, 2, 3], [1, 4, 5, 7], [7, 5, 6, 2], *([[0, 8, 4, 1], [3, 2, 6, 9]] if is_enclosed else [])]
    mesh = fv.Mesh(np.array(points) @ [[2.4, 1.8], [-1.8, 2.4]] + 7.3, cells)
    with pytest.warns(fv.FastVEMWarning, match=message) if message else contextlib.nullcontext():
        fv.Problem(mesh, UNIT, plane="stress")
    if 0 < depth < 0.01:
        closed = mesh.repaired(1e-4)
        assert np.diff(closed.offsets)[0] == 5
        fv.Problem(closed, UNIT, plane="stress")


def test_outlines_that_cross_overlap():
    mesh = fv.Mesh([(0, 0), (2, 0), (0, 2), (0.5, 0.5), (3, 1), (1, 3)], [[0, 1, 2], [3, 4, 5]])
    with pytest.warns(fv.FastVEMWarning, match="boundary edges cross, so cells overlap: cells 0, 1"):
        fv.Problem(mesh, UNIT, plane="stress")
