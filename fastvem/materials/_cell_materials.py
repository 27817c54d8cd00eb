"""The material of each cell."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastvem._coefficient import Coefficient
from fastvem._errors import ModelError
from fastvem._types import Flags, Floats, Ints
from fastvem.materials._conductor import Conductor
from fastvem.materials._elastic import Material
from fastvem.materials._formulation import check_formulation, nonlinear_formulation, term_materials
from fastvem.materials._linear_law import Law, inverse
from fastvem.materials._nonlinear import ElastoPlastic
from fastvem.materials._sections import Sections, SectionValues, Thickness, assigned_sections, values_of
from fastvem.materials._user import StatedMaterial, with_user_materials
from fastvem.mesh._layout import Layout
from fastvem.mesh._mesh import Mesh, layout_of
from fastvem.runtime._rows import extremes_of

_LOCKING_RATIO = 10  # of plane bulk modulus to shear modulus: ν = 0.45 in plane strain
_INSIDE = 1e-9  # of the way from an edge to the centroid. A function may have a step along the edge


class Moduli(NamedTuple):
    """The material of cell c is table[of_cell[c]]."""

    table: Floats  # (rows, 2, 3, 3): C of the constant term, and of the other terms
    of_cell: Ints  # int32

    def to_effective_strain(self) -> "Moduli":
        """The matrices that take the projected strain to the effective one: C⁻¹ times the formulation's stress."""
        effective = np.tile(np.eye(3), (len(self.table), 2, 1, 1))
        differs = (self.table[:, 1] != self.table[:, 0]).any(axis=(1, 2))
        effective[differs, 1] = np.linalg.solve(self.table[differs, 0], self.table[differs, 1])
        return Moduli(effective, self.of_cell)


@dataclass(frozen=True)
class LawTable:
    """It has a row for each section. If a property is a function, it has a row for each cell, at its centroid."""

    values: SectionValues
    formulation: str

    @cached_property
    def terms(self) -> Floats:
        """As in Moduli, per unit thickness."""
        return term_materials(self.values.law.C, self.formulation)

    @cached_property
    def compliances(self) -> Floats:
        return np.ascontiguousarray(np.moveaxis(inverse(self.values.law.C), 2, 0))

    @cached_property
    def greatest_moduli(self) -> Floats:
        return self.values.law.C.max(axis=(0, 1))

    @cached_property
    def nearly_incompressible(self) -> Flags:
        C = self.values.law.C
        bulk = C[:2, :2].sum(axis=(0, 1)) / 4
        # The greater of the two shear moduli, as an eigenvalue.
        along_diagonals, coupling = (C[0, 0] + C[1, 1] - 2 * C[0, 1]) / 4, (C[0, 2] - C[1, 2]) / 2
        shear = (along_diagonals + C[2, 2]) / 2 + np.hypot((along_diagonals - C[2, 2]) / 2, coupling)
        return bulk > _LOCKING_RATIO * (1 + 1e-9) * shear


class PointValues(NamedTuple):
    """The user's functions at the quadrature points of the elements, where they vary inside an element.

    They are stored, so that neither threads nor other ranks need call the functions.
    """

    offsets: Ints  # of each element's points
    columns: Floats | None  # (columns, points), as in Section
    factors: Floats | None  # (points,): the stiffness factor over that of the cell

    def between(self, first: int, end: int) -> "PointValues":
        points = slice(self.offsets[first], self.offsets[end])
        arrays = (None if each is None else each[..., points] for each in (self.columns, self.factors))
        return PointValues(self.offsets[first : end + 1] - self.offsets[first], *arrays)

    def taken(self, array: Floats, elements: Ints) -> Floats:
        """(…, g, e), for a batch."""
        count = self.offsets[elements[0] + 1] - self.offsets[elements[0]]
        return array.take(self.offsets[elements] + np.arange(count)[:, None], axis=-1)


@dataclass(frozen=True)
class CellMaterials:
    """Arrays over cells are in the inner numbering. `of_cells` makes them run over elements, or any other list."""

    sections: Sections
    index: Ints  # the section of each cell
    table: LawTable
    rows: Ints  # of the table
    factors: Floats  # on each cell's stiffness
    radii: Floats | None = None  # of the centroids, in axisymmetry
    factors_are_steps: bool = False  # known to be so: a function is constant in each cell, or an array was refined
    # What follows is for functions. A spread is the root mean square of a function less its value at the centroid.
    scaling: Coefficient | None = None  # the function behind the factors
    factor_spread: Floats | None = None  # relative
    columns: Floats | None = None  # (cells, columns), as in Section
    column_spread: Floats | None = None
    factor_zones: Ints | None = None  # if the function has steps along edges, a label that changes there
    property_zones: Ints | None = None  # likewise
    at_points: PointValues | None = None  # it always runs over the elements

    @classmethod
    def assign(
        cls,
        mesh: Mesh,
        material: StatedMaterial,
        plane: str,
        formulation: str,
        thickness: Thickness,
        large_strain: bool | None = None,
    ) -> "CellMaterials":
        material = with_user_materials(mesh, material)
        stated: list[Material] = values_of(material)
        for each in stated:
            if not isinstance(each, Conductor):
                check_formulation(each, plane, formulation)
        formulation, has_large_strain = nonlinear_formulation(stated, formulation, large_strain)
        sections, index = assigned_sections(mesh, material, thickness, plane, has_large_strain)
        materials = cls(sections, index, LawTable(sections.constants, formulation), index, np.ones(mesh.n_cells))
        return materials.at_centroids(layout_of(mesh).centroids)

    def at_centroids(self, centroids: Floats) -> "CellMaterials":
        """Evaluates all that depends on the position, but the stiffness factors."""
        materials = replace(self, radii=centroids[:, 0].copy()) if self.is_axisymmetric else self
        if not self.sections.column_count:
            return materials
        columns = self.sections.columns_at(self.index, centroids)
        table = LawTable(self.sections.values(self.index, columns), self.formulation)
        return replace(materials, table=table, rows=np.arange(len(centroids), dtype=np.int32), columns=columns.T)

    def of_cells(self, cells: Ints | slice) -> "CellMaterials":
        if isinstance(cells, slice) and cells == slice(None):
            return self
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(self, **{name: each[cells] for name, each in arrays.items() if isinstance(each, np.ndarray)})  # type: ignore[arg-type]

    def between(self, first: int, end: int) -> "CellMaterials":
        """A range of the elements, with only what they need. These must be the materials of all elements."""
        chosen = replace(
            self.of_cells(slice(first, end)), at_points=self.at_points and self.at_points.between(first, end)
        )
        if self.columns is None or first == end:
            return chosen
        table = LawTable(self.table.values.take(chosen.rows), self.formulation)
        return replace(chosen, table=table, rows=np.arange(end - first, dtype=np.int32))

    def with_apart(self, cells: Ints) -> "CellMaterials":
        """Those cells get copies of their sections, so that no stress is smoothed across their outline."""
        if not len(cells):
            return self
        listed = self.sections.listed
        copied, slots = np.unique(self.index[cells], return_inverse=True)
        index = self.index.copy()
        index[cells] = len(listed) + slots
        sections = replace(self.sections, listed=(*listed, *(listed[each] for each in copied)))
        return replace(self, sections=sections, index=index)

    # The kind of model.

    @property
    def plane(self) -> str:
        return self.sections.plane

    @property
    def formulation(self) -> str:
        return self.table.formulation

    @property
    def is_axisymmetric(self) -> bool:
        return self.plane == "axisymmetric"

    @property
    def is_thermal(self) -> bool:
        """Whether the model is one of conduction. See _conductor.py."""
        return isinstance(self.sections.listed[0].material, Conductor)

    @property
    def is_nonlinear(self) -> bool:
        return self.sections.is_nonlinear

    @property
    def has_large_strain(self) -> bool:
        return self.sections.has_large_strain

    @property
    def nonlinearity(self) -> str:
        """For messages."""
        return (
            "large strain"
            if self.has_large_strain
            else "plasticity"
            if self.has_any(ElastoPlastic)
            else "a UserMaterial"
        )

    def node_stiffness(self, cells: Ints) -> Floats:
        """About the force that moves a node of each cell by a unit."""
        return 2 * self.shear_moduli()[cells] * self.thickness[cells]

    def has_any(self, kind: type) -> bool:
        """Whether some section's material is of this class."""
        return bool(self.sections.are_of_kind(kind).any())

    @property
    def dofs_per_node(self) -> int:
        """In the matrix. The arrays of a model and of its results always have two columns."""
        return 1 if self.is_thermal else 2

    @property
    def stress_name(self) -> str:
        """For messages."""
        return "heat flux" if self.is_thermal else "stress"

    @property
    def suit_fast_path(self) -> bool:
        """Whether the body is plane and elastic, with a law and a thickness that are constant in each element."""
        return self.at_points is None and not (self.is_axisymmetric or self.is_thermal or self.is_nonlinear)

    @property
    def knows_zz(self) -> bool:
        return self.sections.knows_zz

    def require_zz(self, what: str = "von Mises stress") -> None:
        if not self.knows_zz:
            raise ModelError(f"{what} in plane strain needs the row zz of an Anisotropic material")

    @property
    def have_densities(self) -> bool:
        return self.sections.have_densities

    def material_of(self, cell: int) -> Material:
        return self.sections.listed[self.index[cell]].material

    # For each cell, at its centroid.

    def per_cell(self, by_row: Floats, cells: Ints | None = None) -> Floats:
        """With one row, a view that takes no memory."""
        rows = self.rows if cells is None else self.rows[cells]
        return by_row[rows] if len(by_row) > 1 else np.broadcast_to(by_row[0], (len(rows), *by_row.shape[1:]))

    @property
    def thickness(self) -> Floats:
        """The volume that a unit of area stands for. In axisymmetry it is the circumference."""
        return self.per_cell(self.table.values.thickness) if self.radii is None else 2 * np.pi * self.radii

    @property
    def reference_thickness(self) -> float:
        """What is given per unit thickness is per the greatest one. In axisymmetry it is for the whole ring."""
        return float(self.table.values.thickness.max())

    @property
    def relative_thickness(self) -> Floats:
        if self.is_axisymmetric:
            return self.thickness
        return self.per_cell(self.table.values.thickness / self.reference_thickness)

    @property
    def C(self) -> Floats:
        """(rows, 3, 3)."""
        return self.table.terms[:, 0]

    @property
    def moduli(self) -> Moduli:
        return Moduli(self.table.terms * self.table.values.thickness[:, None, None, None], self.rows)

    def densities(self) -> Floats:
        return self.per_cell(self.table.values.law.density)

    def shear_moduli(self) -> Floats:
        return self.C[self.rows, 2, 2] * self.factors

    def stiffnesses(self, cells: Ints) -> Floats:
        """Roughly: the greatest modulus times the thickness. That of a ring counts as 1."""
        return (self.table.greatest_moduli * self.table.values.thickness)[self.rows[cells]] * self.factors[cells]

    @property
    def stiffness_range(self) -> tuple[float, float]:
        """Bounds on the `stiffnesses`."""
        if not len(self.factors):  # a rank may have no cell
            return np.inf, 0.0
        least, greatest = extremes_of(self.factors)
        of_rows = self.table.greatest_moduli * self.table.values.thickness
        return least * of_rows.min(), greatest * of_rows.max()

    @property
    def contrast(self) -> float:
        """The greatest ratio of a material's stiffest strain to its softest. Of many rows, a sample is taken."""
        norm = np.array([1, 1, np.sqrt(2)])
        eigenvalues = np.linalg.eigvalsh(self.C[:: 1 + len(self.C) // 4096] * np.outer(norm, norm))
        return float((eigenvalues[:, -1] / eigenvalues[:, 0]).max())

    @property
    def nearly_incompressible(self) -> Flags:
        return self.per_cell(self.table.nearly_incompressible)  # type: ignore[arg-type, return-value]

    def stress(self, strain: Floats, cells: Ints | None = None, *, inverse: bool = False) -> Floats:
        """C · strain for each of the cells; with `inverse`, the strain of a stress."""
        rows, factors = (self.rows, self.factors) if cells is None else (self.rows[cells], self.factors[cells])
        matrices = self.table.compliances if inverse else self.C
        result = strain @ matrices[0] if len(matrices) == 1 else np.einsum("kij,kj->ki", matrices[rows], strain)
        result *= (1 / factors if inverse else factors)[:, None]
        return result

    def with_stress_zz(self, stress: Floats, free_strain: Floats | None, cells: Ints | None = None) -> Floats:
        """The stress of a plane body with σ_zz as a fourth column, unless that is 0 or not known."""
        if self.plane == "stress" or not self.knows_zz:
            return stress
        zz = np.einsum("ki,ki->k", self.per_cell(self.table.values.law.zz_by_stress.T, cells), stress)
        return np.column_stack([stress, zz if free_strain is None else zz + free_strain[:, 3]])

    def laws(self, cells: Ints | slice = slice(None)) -> Law:
        """With the stiffness factors. The last axis has the length 1 if all are the same."""
        law, factors = self.table.values.law, self.factors[cells]
        law = law.take(self.rows[cells]) if len(self.C) > 1 else law
        return law if (factors == 1).all() else law.scaled(factors)

    # At any position in the cells. These call the user's functions.

    def laws_at(self, cells: Ints, positions: Floats) -> Law:
        """With the stiffness factors."""
        index = self.index[cells]
        law = self.sections.values(index, self.sections.columns_at(index, positions)).law
        return law.scaled(self.factors[cells] if self.scaling is None else self.scaling.at(positions))

    @property
    def thickness_varies(self) -> bool:
        """Inside the cells."""
        return self.is_axisymmetric or self.sections.thickness_varies

    def thickness_at(self, cells: Ints, positions: Floats) -> Floats:
        if self.is_axisymmetric:
            return 2 * np.pi * positions[:, 0].clip(0)
        if not self.thickness_varies:
            return self.per_cell(self.table.values.thickness, cells)
        index = self.index[cells]
        return self.sections.values(index, self.sections.columns_at(index, positions)).thickness

    # At the quadrature points of a batch of elements, as arrays (…, g or 1, e).

    def sections_at_points(self, elements: Ints) -> SectionValues:
        """Without the stiffness factors."""
        if self.at_points is None or self.at_points.columns is None:
            return self.table.values.take(self.rows[elements][None])
        return self.sections.values(self.index[elements], self.at_points.taken(self.at_points.columns, elements))

    def factors_at_points(self, elements: Ints) -> Floats:
        return np.atleast_2d(self.factors[elements] * self.factor_variation(elements))

    def laws_at_points(self, elements: Ints) -> Law:
        """With the stiffness factors."""
        law, factors = self.sections_at_points(elements).law, self.factors_at_points(elements)
        return law if (factors == 1).all() else law.scaled(factors)

    def properties_at_points(self, names: tuple[str, ...], elements: Ints) -> Floats:
        if self.at_points is not None and self.at_points.columns is not None:
            columns = self.at_points.taken(self.at_points.columns, elements)
        else:
            columns = np.empty((0, 1, len(elements))) if self.columns is None else self.columns[elements].T[:, None]
        return self.sections.properties(names, self.index[elements], columns)

    def thickness_at_points(self, elements: Ints) -> Floats:
        """Of a plane body."""
        if self.thickness_varies:
            return self.sections_at_points(elements).thickness
        return self.table.values.thickness[self.rows[elements][None]]

    def factor_variation(self, elements: Ints) -> Floats | float:
        """The stiffness factor over that of the cell."""
        if self.at_points is None or self.at_points.factors is None:
            return 1.0
        return self.at_points.taken(self.at_points.factors, elements)


def just_inside(positions: Floats, centroids: Floats) -> Floats:
    """Moves positions on the edges of cells towards their centroids, so that a function takes that side of a step."""
    return positions + _INSIDE * (centroids - positions)


def thickness_along(layout: Layout, materials: CellMaterials, cells: Ints, positions: Floats) -> Floats:
    """(k, g or 1, s): of s cells (k, s) beside each of k edges, at positions (k, g, 2) on the edges."""
    cells = cells[:, None]
    if not materials.thickness_varies:
        return materials.table.values.thickness[materials.rows[cells]]
    cells = cells.repeat(positions.shape[1], axis=1)
    places = positions[:, :, None].repeat(cells.shape[2], axis=2)
    if not materials.is_axisymmetric:
        places = just_inside(places, layout.centroids[cells])
    return materials.thickness_at(cells.ravel(), places.reshape(-1, 2)).reshape(cells.shape)


def thickness_beside(mesh: Mesh, materials: CellMaterials, edges: Ints, positions: Floats) -> Floats:
    """(k, g or 1, 2): on the two sides of edges in the user's numbering. On the boundary both are that of one cell."""
    sides = layout_of(mesh).sides_of(edges)
    return thickness_along(layout_of(mesh), materials, np.where(sides < 0, sides[:, ::-1], sides), positions)
