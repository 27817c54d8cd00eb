"""What an axisymmetric model adds: the support on the axis, and the refusal of all that has no meaning there."""

import numpy as np

from fastvem._errors import AccuracyWarning, MeshWarning, ModelError, place, warn
from fastvem._types import Flags, Floats, Ints, Where
from fastvem.assembly._constraints import DirichletConditions
from fastvem.element._space import Space
from fastvem.materials._cell_materials import CellMaterials
from fastvem.mesh._layout import Layout
from fastvem.mesh._mesh import Mesh, layout_of
from fastvem.mesh.selection._select import described

# Shares of the body's width.
_ON_AXIS = 1e-6  # coordinates may have been rounded to single precision
_NEAR_AXIS = 1e-3
_RADIAL = 1e-3  # radians: a held direction on the axis that is this near to x is x
_UNEQUAL_MODULI = 0.01


def are_on_axis(layout: Layout, positions: Floats) -> Flags:
    return positions[..., 0] <= _ON_AXIS * layout.bounds[1][0]


def refuse(what: str, reason: str) -> None:
    raise ModelError(f"{what} has no meaning in axisymmetry: {reason}")


def check_beside_axis(layout: Layout, positions: Floats) -> None:
    if positions[:, 0].min() < -_ON_AXIS * layout.bounds[1][0]:
        raise ModelError(
            f"the mesh crosses the axis, and reaches {place(positions[positions[:, 0].argmin()])}. In axisymmetry x "
            "is the radius and y is the axis: mesh only the half of the section that has x ≥ 0"
        )


def warn_of_axis(layout: Layout, materials: CellMaterials) -> None:
    edges, cells = layout.boundary
    ends = layout.cells.points[edges]
    width, height = np.abs(ends[:, 1] - ends[:, 0]).T
    is_on = are_on_axis(layout, ends).all(axis=1)
    is_near = (ends[..., 0].max(axis=1) < _NEAR_AXIS * layout.bounds[1][0]) & (width < _RADIAL * height)
    if is_near.any() and not is_on.any():
        warn(
            MeshWarning,
            f"the side at {place(ends[is_near][0, 0])} is near the axis but not on it, so the body has a fine bore, "
            "which raises the stress. For a solid body, move that side to x = 0",
        )
    tangent = materials.table.values.law.take(materials.rows[cells[is_on]]).tangent(4)
    if (is_singular := tangent[3, 3] < (1 - _UNEQUAL_MODULI) * tangent[0, 0]).any():
        warn(
            AccuracyWarning,
            f"on the axis, as at {place(ends[is_on][is_singular][0, 0])}, the material is stiffer along the radius "
            "than round the hoop. The exact stress is then infinite there, and grows as the mesh is refined",
        )


def are_edges_on_axis(mesh: Mesh, edges: Ints) -> Flags:
    return np.asarray(are_on_axis(layout_of(mesh), mesh.points[edges]).all(axis=1))


def refuse_edges_on_axis(mesh: Mesh, materials: CellMaterials, edges: Ints, where: Where) -> None:
    if materials.is_axisymmetric and are_edges_on_axis(mesh, edges).all():
        what = "a heat flux or convection" if materials.is_thermal else "a load or a foundation"
        refuse(f"{what} on {described(where)}", "it lies on the axis, and so has no area")


def axis_nodes(space: Space) -> Ints:
    return np.flatnonzero(are_on_axis(space.layout, space.positions))


def agreeing_with_axis(space: Space, label: str, conditions: DirichletConditions) -> DirichletConditions:
    """Takes the rounding out of the conditions that hold u_x on the axis, and refuses any that move it."""
    nodes, directions, values = conditions
    is_radial = are_on_axis(space.layout, space.positions[nodes]) & (np.abs(directions[:, 1]) < _RADIAL)
    if (is_moved := is_radial & (np.abs(values) > 10 * _ON_AXIS * np.abs(values).max(initial=0))).any():
        where = place(space.positions[nodes[is_moved][0]])
        refuse(f"ux = {values[is_moved][0]:.6g} on {label!r} at {where}", "a point on the axis has ux = 0")
    return DirichletConditions(nodes, np.where(is_radial[:, None], [1.0, 0.0], directions), values * ~is_radial)
