"""States the load cases of a periodic cell."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fastvem._coefficient import Constant
from fastvem._errors import ModelError
from fastvem.analysis._homogenization import Homogenized, principal_solutions, warn_of_coarse_mesh
from fastvem.analysis.adaptivity._loop import checked_target
from fastvem.materials._cell_materials import CellMaterials
from fastvem.materials._elastic import Anisotropic, Material, expansion_fault
from fastvem.mesh._mesh import Mesh, layout_of
from fastvem.mesh._periodic_sides import cell_area
from fastvem.model._definition import Case
from fastvem.model._loads import ALL_CELLS, InitialStrain, Temperature
from fastvem.model._problem import Problem
from fastvem.model._support_arguments import fixes_on, periodic_on


def _stiffest_point(mesh: Mesh, materials: CellMaterials) -> int:
    """Where to fix the cell. If it were fixed in a void, next to nothing would hold the solid."""
    layout = layout_of(mesh)
    stiffness = materials.shear_moduli()
    stiffest = np.flatnonzero(stiffness == stiffness.max())
    return int(layout.point_order[layout.cells.connectivity[layout.cells.offsets[stiffest[len(stiffest) // 2]]]])


def homogenize(
    mesh: Mesh,
    material: Material | Mapping[str, Material],
    *,
    plane: str,
    order: int = 1,
    formulation: str = "stabilization-free",
    allow_cracks: bool = False,
    solver: str = "auto",
    tolerance: float | None = None,
    max_unknowns: int | None = None,
) -> Homogenized:
    """Compute the effective stiffness and thermal expansion of a periodic cell. The solver is set up only once.

    Args:
        mesh: the mesh of a rectangle, a parallelogram or a hexagon. Its opposite sides must have matching points. Holes
            may cut the sides.
        material, plane, order, formulation, allow_cracks: as in `Problem`.
        solver, tolerance, max_unknowns: as in `Problem.solve`. The tolerance also applies to every constant.

    >>> from fastvem.meshing import Circle, Rectangle, voronoi
    >>> cell = voronoi(Rectangle(0, 0, 1, 1).with_regions(fibre=Circle(0.5, 0.5, 0.4)), 100, periodic=True)
    >>> materials = {"fibre": fv.Isotropic(10, 0.25), "rest": fv.Isotropic(1, 0.3)}
    >>> fv.homogenize(cell, materials, plane="strain", order=3).C[0, :2].round(3).tolist()
    [2.985, 0.933]
    """
    if plane == "axisymmetric":
        raise ModelError('homogenize has no meaning in axisymmetry: a periodic cell is in plane "stress" or "strain"')
    problem = Problem(mesh, material, plane=plane, formulation=formulation, allow_cracks=allow_cracks, order=order)
    target = checked_target(tolerance, max_unknowns)
    materials = problem._materials
    if materials.is_nonlinear:
        raise ModelError(
            f"homogenize has no meaning with {materials.nonlinearity}: solve a Problem with periodic sides"
        )
    periodic = periodic_on(mesh, None, None, np.zeros(3))
    problem._add_supports(*periodic)
    anchor = fixes_on(problem._space, [_stiffest_point(mesh, materials)], None, None)
    problem._add_supports(*(replace(each, label="anchor") for each in anchor))
    cases = {}
    for name, strain in zip(("xx", "yy", "xy"), np.eye(3), strict=True):
        cases[name] = Case((), tuple(replace(each, strain=strain) for each in periodic))
    stated = [each.material for each in materials.sections.listed]
    if not any(expansion_fault(each, plane) for each in stated):
        cases["heat"] = Case((Temperature(ALL_CELLS, Constant(np.ones(()))),))
    if plane == "strain" and not any(isinstance(each, Anisotropic) for each in stated):
        cases["zz"] = Case((InitialStrain(ALL_CELLS, Constant(np.array([0, 0, 0, -1.0]))),))  # acts as ε_zz = 1 does
    solutions = problem._solve(list(cases.values()), solver, target and target._replace(moduli=principal_solutions))
    if target is None:
        warn_of_coarse_mesh(solutions)
    return Homogenized(dict(zip(cases, solutions, strict=True)), plane, cell_area([each.sides for each in periodic]))
