"""The LoadCase class."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import checked_array, checked_number
from fastvem._errors import ModelError, ModelWarning, counted, listed, warn
from fastvem._types import Flags, Floats, Ints, Value, Where
from fastvem._values import component_count, evaluated
from fastvem.assembly._rigid import key_of
from fastvem.element._space import Space
from fastvem.materials._cell_materials import CellMaterials, thickness_beside
from fastvem.materials._elastic import Anisotropic, Material, expansion_fault
from fastvem.materials._nonlinear import Hyperelastic
from fastvem.mesh._mesh import Mesh, extras_of
from fastvem.mesh.selection._centres import centre_of_spans
from fastvem.mesh.selection._covered import are_places
from fastvem.mesh.selection._select import select_points
from fastvem.meshing.geometry._domains import Domain
from fastvem.model._advice import warn_of_distant_origin, warn_of_nodal_forces
from fastvem.model._axisymmetry import are_on_axis, refuse
from fastvem.model._builder import ModelBuilder
from fastvem.model._contacts import contact_on, obstacle_on
from fastvem.model._cut_cells import area_mismatch
from fastvem.model._edges import face_shares, refuse_steps, warn_of_both_faces
from fastvem.model._loads import (
    BodyForce,
    BoundaryStress,
    CellTemperatures,
    InitialStrain,
    InitialStress,
    Load,
    PointLoad,
    Pressure,
    RigidLoad,
    Spin,
    Traction,
    ranks_of,
)
from fastvem.model._support_arguments import fixes_on, periodic_on, rigid_on, with_about_from
from fastvem.model._temperature import temperature_on
from fastvem.model._totals import Force, bearing_on
from fastvem.results._conduction_solution import ConductionSolution


def _coincident_counts(mesh: Mesh, points: Ints) -> Ints:
    """For each of the points, how many of them stand at its place on a crack."""
    counts = np.ones(len(points), np.int64)
    is_on_crack = extras_of(mesh).are_on_cracks(points)
    _, places, at_places = np.unique(mesh.points[points[is_on_crack]], axis=0, return_inverse=True, return_counts=True)
    counts[is_on_crack] = at_places[places.ravel()]
    return counts


class LoadCase(ModelBuilder):
    """Loads and prescribed motions that act together. Create a load case with `Problem.load_case(name)`.

    Each call adds to the load case. The supports of a case act only in that case. If a case and its problem prescribe
    the same displacement, the case's value overrides the problem's value.

    A `where` is a selection: a name in the mesh, a function (x, y) -> bool array, a boolean mask, or indices. A value
    is a number, a tuple of numbers, or a function of the arrays (x, y) that returns either. The examples continue from
    the example of `Problem`.

    >>> wind = problem.load_case("wind")
    >>> wind.pressure("top", 2.5)
    >>> wind
    <LoadCase with 1 load>
    """

    def __init__(self, mesh: Mesh, space: Space, materials: CellMaterials) -> None:
        super().__init__(mesh, space, materials)
        self._reference_points: dict[bytes, Floats] = {}  # the first `about` of each rigid part, by its points

    def _refuse_in_axisymmetry(self, reason: str, **arguments: object) -> None:
        """Refuses the first of the arguments that is given and is not 0."""
        for name, value in arguments.items():
            if self._materials.is_axisymmetric and value is not None and np.any(value):  # type: ignore[call-overload]
                refuse(name, reason)

    def fix(self, where: Where, ux: Value | None = None, uy: Value | None = None) -> None:
        """Prescribe the displacement of the selected points. From order 2, this includes the edges between them.

        Args:
            where: a name, a function (x, y) -> bool array, a mask or point indices.
            ux, uy: a number, or a function of the arrays (x, y). If you give only one component, the other stays free.
                If you give neither, both are 0.

        >>> problem.fix("left")
        >>> problem.load_case("twist").fix(lambda x, y: x == 4, ux=lambda x, y: 0.01 * y)
        """
        self._add_supports(*fixes_on(self._space, where, ux, uy))

    def rigid(
        self,
        where: Where,
        ux: float | None = None,
        uy: float | None = None,
        rotation: float | None = None,
        force: ArrayLike | None = None,
        moment: float | None = None,
        about: ArrayLike | None = None,
    ) -> None:
        """Make a selection move as one rigid body, such as a bonded pin or a platen.

        `Solution.motion` returns its motion. In axisymmetry the part is a ring, which can move only along the axis.

        Args:
            where: the name of edges, points or a region, or a selection of points as in `fix`.
            ux, uy, rotation: the prescribed motion at `about`. The rotation is in radians, anticlockwise. A motion that
                you leave out is free.
            force, moment: a force (fx, fy) at `about`, and an anticlockwise moment. They are not multiplied by the
                thickness.
            about: the reference point (x, y), which may lie outside the body. The default is the point from an earlier
                call on the same part, or else the centre of the selection.

        >>> problem.rigid("right", rotation=0, force=(20, 0))
        """
        force = checked_array("the force", (0, 0) if force is None else force, (2,))
        resultant = np.append(force, checked_number("the moment", 0 if moment is None else moment))
        if self._materials.is_axisymmetric:
            in_section = {"ux": ux, "rotation": rotation, "moment": moment, "a radial force": force[0]}
            self._refuse_in_axisymmetry("a rigid ring can only move along the axis", **in_section)
            ux = rotation = 0.0
        part = rigid_on(self._space, where, about, moment is not None, ux=ux, uy=uy, rotation=rotation)
        part = with_about_from(self._reference_points, part)
        if part.is_about_given:
            self._reference_points.setdefault(key_of(part.points), part.about)
        self._add_supports(part)
        if resultant.any():
            self._loads.append(RigidLoad(part.points, part.about, resultant, part.is_about_given))

    def periodic(
        self, where: Where | None = None, opposite: Where | None = None, *, strain: ArrayLike = (0, 0, 0)
    ) -> None:
        """Tie opposite sides, so that the body is one cell of a repeating pattern. The sides need matching points.

        Args:
            where, opposite: two boundaries. One must be a translated copy of the other. By default, the call ties all
                the opposite sides of a rectangle, a parallelogram or a hexagon.
            strain: the mean strain (ε_xx, ε_yy, γ_xy) of the pattern. It prescribes how far opposite sides move apart.

        >>> problem.load_case("stretch").periodic("bottom", "top", strain=(0, 1e-3, 0))
        """
        sides = periodic_on(self._mesh, where, opposite, strain)
        for each in sides:
            across = {
                "a periodic side that is shifted in x": abs(each.sides.period[0]) > 1e-6 * abs(each.sides.period[1])
            }
            strains = {"a periodic strain in xx or xy": each.strain[[0, 2]]}
            self._refuse_in_axisymmetry("a body can only repeat along the axis, from end to end", **across, **strains)
        self._add_supports(*sides)

    def contact(
        self,
        where: Where,
        other: Where | None = None,
        *,
        friction: float | None = None,
        interference: float | None = None,
    ) -> None:
        """Let two boundaries, or the two faces of a crack, press on each other. They may separate, and slide a little.

        To change the values of one of the problem's contacts in a load case, repeat the call on that load case.

        Args:
            where, other: the two boundaries, for example of two bodies from `join`. Their meshes do not need to match.
                For a crack, give only its name.
            friction: the Coulomb friction coefficient. The default is 0.
            interference: an overlap along the normal, added to any overlap that the shapes already have. For a shaft,
                it is measured on the radius. A negative value is a clearance. Load factors do not scale it.

        >>> lid = fv.meshing.quads(fv.meshing.Rectangle(0, 1, 4, 2), 5, 2)
        >>> stack = fv.Problem(fv.join(base=mesh, lid=lid), steel, plane="stress")
        >>> stack.contact("base.top", "lid.bottom", friction=0.2)
        """
        self._add_supports(contact_on(self._mesh, self._materials, where, other, friction, interference))

    def obstacle(
        self,
        where: Where,
        shape: Domain,
        *,
        friction: float | None = None,
        ux: float | None = None,
        uy: float | None = None,
        force: ArrayLike | None = None,
    ) -> None:
        """Let a boundary press on a rigid shape, such as a pin, a punch or a groove. The boundary may slide far.

        To move one of the problem's obstacles in a load case, or to add a force, repeat the call on that load case.

        Args:
            where: a boundary's name, or a selection of its points.
            shape: a domain such as `Circle`, in its starting position. It may overlap the body, as in a press fit.
            friction: the Coulomb friction coefficient. The default is 0.
            ux, uy: the displacement of the obstacle. The default is 0. An obstacle does not rotate.
            force: the total force (fx, fy) on the obstacle, instead of a displacement in that direction. An obstacle in
                a hole or with friction can also move sideways, unless you give `ux` or `uy` or the model is a symmetric
                half.

        >>> problem.obstacle("top", fv.meshing.Circle(2, 6, 5), uy=-0.01)
        """
        self._add_supports(obstacle_on(self._mesh, self._materials, where, shape, friction, (ux, uy), force))

    def traction(self, where: Where, value: Value, *, partial: bool | None = None) -> None:
        """Add a force per area on edges, or on a named curve inside the body.

        Args:
            where: a boundary's name, or a selection of points as a function (x, y) -> bool array, a mask or point
                indices. The load acts on the boundary edges whose two ends are selected.
            value: (tx, ty), or a function of the arrays (x, y) that returns the two components.
            partial: True loads exactly the part of each edge that a function selects, and False loads whole edges. By
                default fastvem loads whole edges, and gives a warning if the two choices differ by over 1 %.

        >>> problem.traction("right", (0, -5))
        >>> problem.traction(lambda x, y: (y == 1) & (x > 3.3), lambda x, y: (0, -x), partial=True)
        """
        spans = self._spans(where, partial)
        refuse_steps(self._mesh, self._materials, spans, where, "a traction")
        warn_of_both_faces(self._mesh, spans, where, "a traction")
        self._loads.append(Traction(*self._coefficient_on(spans, "the traction", value, 2)))

    def pressure(self, where: Where, p: Value, *, partial: bool | None = None) -> None:
        """Add a force per area along the normal of boundary edges.

        Args:
            where: a boundary's name, or a selection of points, as in `traction`.
            p: a number, or a function of the arrays (x, y). A positive pressure pushes into the body.
            partial: whether to act on parts of edges, as in `traction`.

        >>> problem.pressure("right", lambda x, y: 9.81 * (1 - y))
        """
        spans = self._spans(where, partial, "a pressure")
        self._loads.append(Pressure(*self._coefficient_on(spans, "the pressure", p, 0)))

    def boundary_stress(self, where: Where, stress: Value, *, partial: bool | None = None) -> None:
        """Add the traction σ·n of a given stress σ, where n is the outward normal of each straight edge.

        Args:
            where: a boundary's name, or a selection of points, as in `traction`.
            stress: (xx, yy, xy), or a function of the arrays (x, y) that returns the three components.
            partial: whether to act on parts of edges, as in `traction`.

        >>> problem.boundary_stress("boundary", (3, 0, 1))
        """
        spans = self._spans(where, partial, "a boundary stress")
        self._loads.append(BoundaryStress(*self._coefficient_on(spans, "the stress", stress, 3)))

    def force(
        self,
        where: Where,
        value: ArrayLike,
        moment: float = 0,
        *,
        about: ArrayLike | None = None,
        partial: bool | None = None,
    ) -> None:
        """Add a total force, spread evenly over edges. The force is not multiplied by the thickness.

        Args:
            where: the name of a boundary or a curve, or a selection of points, as in `traction`.
            value: the force (fx, fy).
            moment: an anticlockwise moment. It acts as a traction that grows linearly from the centre of the edges, as
                in a bent beam.
            about: the point (x, y) at which the force acts. The default is the centre of the edges.
            partial: whether to act on parts of edges, as in `traction`.

        >>> problem.force("right", (0, -200), moment=50)
        """
        resultant = np.append(checked_array("the force", value, (2,)), checked_number("the moment", moment))
        spans = self._spans(where, partial)
        self._refuse_in_axisymmetry("a force is spread evenly round the ring", moment=moment, about=about is not None)
        middles = self._mesh.points[spans.edges].mean(axis=1, keepdims=True)
        thickness = thickness_beside(self._mesh, self._materials, spans.edges, middles).mean(axis=(1, 2))
        thickness = thickness * face_shares(self._mesh, spans.edges)[:, 0]
        centre = centre_of_spans(self._mesh, spans, thickness) if about is None else checked_array("about", about, (2,))
        self._loads.append(Force(spans, centre, resultant, about is None and self._materials.thickness_varies))

    def bearing(self, where: Where, value: ArrayLike) -> None:
        """Add the total force of a loose pin, as a cosine pressure on half of a round hole.

        The force is not multiplied by the thickness. The distribution assumes a close fit. With clearance, the true
        stress may be far higher, so model the pin as an `obstacle`.

        Args:
            where: the hole's name, or a selection of its points. If the model is halved along the line of the force,
                select the half hole.
            value: the force (fx, fy) that the pin exerts on the body. In a half model, give the force on that half.

        >>> plate = fv.meshing.Rectangle(0, 0, 4, 2) - fv.meshing.Circle(3, 1, 0.5, name="pin")
        >>> fv.Problem(fv.meshing.voronoi(plate), steel, plane="stress").bearing("pin", (500, 0))
        """
        self._refuse_in_axisymmetry("a pin's load is not the same all round the axis", bearing=True)
        spans = self._spans(where, False, "a bearing")
        self._loads.append(bearing_on(self._mesh, spans, where, checked_array("the force", value, (2,))))

    def point_load(self, where: Where, value: Value) -> None:
        """Add a force on each selected point. The force is not multiplied by the thickness.

        Coincident points on the two faces of a meshed crack share one force.

        Args:
            where: a name, a function (x, y) -> bool array, a mask or point indices.
            value: (fx, fy), or a function of the arrays (x, y) that returns the two components.

        >>> problem.point_load([mesh.nearest_point(4, 1)], (0, -10))
        """
        points = select_points(self._mesh, where)
        forces = evaluated("the point load", value, self._mesh.points[points], 2)
        self._load_points(
            points, forces / _coincident_counts(self._mesh, points)[:, None], are_places(self._mesh, where)
        )

    def _load_points(self, points: Ints, forces: Floats, are_separate: bool) -> None:
        unused = points[self._space.layout.point_rank[points] < 0]
        if len(unused):
            raise ModelError(f"a load is on {listed('point', unused)}, which no cell uses")
        on_axis = forces[are_on_axis(self._space.layout, self._mesh.points[points]), 0]
        self._refuse_in_axisymmetry("it would push sideways", **{"a radial point load on the axis": on_axis})
        if self._space.has_edge_nodes and not are_separate:
            warn_of_nodal_forces(self._mesh, points[forces.any(axis=1)])
        self._loads.append(PointLoad(points, forces))

    def body_force(self, value: Value, where: Where | None = None) -> None:
        """Add a force per volume.

        Args:
            value: (fx, fy), or a function of the arrays (x, y). At order 1, a function is evaluated at the centroids.
            where: a region's name, a function of the centroids, a mask or cell indices. By default all cells.

        >>> problem.body_force((0, -9.81 * 7850))
        """
        cells = self._cells(where)
        load = BodyForce.checked(self._space, cells, "the body force", value, 2)
        self._loads.append(replace(load, shortfall=area_mismatch(self._mesh, where, cells)))

    def spin(self, omega: float, about: ArrayLike | None = None) -> None:
        """Add the centrifugal load of a steady rotation. The materials need a `density`.

        Args:
            omega: the angular velocity, in radians per unit time. Multiply revolutions per minute by 2π / 60 to get
                radians per second.
            about: the point (x, y) about which a plane body rotates. The default is the origin. An axisymmetric body
                rotates about its axis.

        >>> problem.spin(300, about=(0, 0.5))
        """
        omega = checked_number("omega", omega)
        self._refuse_in_axisymmetry("the body spins about its axis", about=about is not None)
        if not self._materials.have_densities:
            raise ModelError("spin needs the density of every material")
        if self._materials.is_axisymmetric:
            self._loads.append(Spin(omega, None))
            return
        if about is None:
            warn_of_distant_origin(self._space.layout)
        self._loads.append(Spin(omega, checked_array("about", (0, 0) if about is None else about, (2,))))

    def initial_stress(self, value: Value, where: Where | None = None) -> None:
        """Add a stress that the body has before it moves, such as the stress in the ground.

        Reported stresses include the initial stress. The body moves wherever the supports and the other loads do not
        balance this stress, as at the wall of a tunnel.

        Args:
            value: (xx, yy, xy) or (xx, yy, xy, zz), or a function of the arrays (x, y) that returns them. Tension is
                positive. By default zz is 0.
            where: a region's name, a function of the centroids, a mask or cell indices. By default all cells.

        >>> problem.initial_stress(lambda x, y: (-0.5 * (1 - y), y - 1, 0))
        """
        load, _, polynomials = self._initial_load(InitialStress, "the initial stress", value, where)
        if self._materials.plane == "stress" and polynomials[..., 3:].any():
            raise ModelError("an initial stress in plane stress must have zz = 0")
        self._loads.append(load)

    def initial_strain(self, value: Value, where: Where | None = None) -> None:
        """Add an initial strain, such as swelling or shrinkage. It causes no stress if the body is free to deform.

        Args:
            value: (xx, yy, xy) or (xx, yy, xy, zz), or a function of the arrays (x, y) that returns them. The xy
                component is the engineering shear strain. By default zz is 0.
            where: as in `initial_stress`.

        >>> problem.initial_strain((-4e-4, -4e-4, 0, -4e-4))
        """
        load, sections, polynomials = self._initial_load(InitialStrain, "the initial strain", value, where)
        has_zz = polynomials[..., 3:].any(axis=(1, 2)) & (self._materials.plane == "strain")
        if any(isinstance(each, Anisotropic) for each in self._materials_among(sections, has_zz)):
            raise ModelError("an initial strain along z is not supported for an Anisotropic material in plane strain")
        self._loads.append(load)

    def _initial_load(
        self, kind: type[InitialStress | InitialStrain], what: str, value: Value, where: Where | None
    ) -> tuple[Load, Ints, Floats]:
        """Also returns the section and the polynomials of each element that it acts on."""
        cells = self._cells(where)
        layout = self._space.layout
        components = component_count(what, value, layout.centroids[ranks_of(layout, cells)], (3, 4))
        load = kind.checked(self._space, cells, what, value, components)
        elements, (polynomials, _) = load.in_elements(self._space)
        sections = self._materials.index[self._space.cells_of(elements)]
        for material in self._materials_among(sections, polynomials.any(axis=(1, 2))):
            if isinstance(material, Hyperelastic):
                raise ModelError(f"{what} is not supported in a {type(material).__name__} material; a temperature is")
        if self._materials.is_axisymmetric and components == 3 and polynomials[..., 0].any():
            warn(
                ModelWarning,
                f"{what} has a radial component but no hoop component, which is then 0. If that is not meant, give "
                "all of (xx, yy, xy, zz), where zz is the hoop direction",
            )
        return load, sections, polynomials

    def temperature(
        self, change: Value | ConductionSolution, where: Where | None = None, *, reference: float = 0
    ) -> None:
        """Add a temperature change. The materials need an `expansion`.

        Args:
            change: a number, a function of the arrays (x, y), an array with a value for each cell or each point, or the
                result of `Conduction.solve`. At order 1, a function is evaluated at the centroids. A conduction result
                may be on any mesh that covers the body.
            where: a region's name, a function of the centroids, a mask or cell indices. By default all cells.
            reference: the temperature at which the body has no stress. It is subtracted from `change`.

        >>> problem.temperature(lambda x, y: 80 * y)
        >>> problem.temperature(20 + 5 * mesh.points[:, 0], reference=20)
        """
        if isinstance(change, ConductionSolution) and isinstance(where, int | float):
            raise ModelError(f"the second argument is `where`: write reference={where}, or [{where}] for one cell")
        cells = self._cells(where)
        load = temperature_on(self._space, self._materials, cells, change, checked_number("reference", reference))
        if isinstance(load, CellTemperatures):
            self._check_expansion(self._materials.index, load.changes[self._space.layout.cell_order] != 0)
            self._loads.append(load)
            return
        elements, (polynomials, _) = load.in_elements(self._space)
        is_heated = np.abs(polynomials).max(axis=(1, 2)) > 0
        self._check_expansion(self._materials.index[self._space.cells_of(elements)], is_heated)
        self._loads.append(load)

    def _materials_among(self, sections: Ints, is_chosen: Flags | np.bool_) -> list[Material]:
        """`sections` are those of some cells or elements."""
        numbers = np.unique(sections[np.broadcast_to(is_chosen, len(sections))])
        return [self._materials.sections.listed[each].material for each in numbers]

    def _check_expansion(self, sections: Ints, is_heated: Flags) -> None:
        for material in self._materials_among(sections, is_heated):
            if fault := expansion_fault(material, self._materials.plane):
                raise ModelError(fault)

    def __copy__(self) -> Self:
        duplicate = super().__copy__()
        duplicate._reference_points = self._reference_points.copy()
        return duplicate

    def __repr__(self) -> str:
        supports = f"{counted(len(self._supports), 'support')} and " if self._supports else ""
        return f"<LoadCase with {supports}{counted(len(self._loads), 'load')}>"
