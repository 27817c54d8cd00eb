"""The effective law of a square array of fibres. It is the same wherever the cell is cut out."""

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, voronoi

mesh = voronoi(Rectangle(0, 0, 1, 1).with_regions(fibre=Circle(0.25, 0.7, 0.4)), 600, periodic=True)
materials = {"fibre": fv.Isotropic(10, 0.25, expansion=5e-6), "rest": fv.Isotropic(1, 0.3, expansion=60e-6)}

cell = fv.homogenize(mesh, materials, plane="strain", order=3)
print(cell.C.round(5), cell.constants, cell.free_expansion, sep="\n")
cell.solutions[2].plot("nodal_von_mises", deformed=0.2, path="fibre_cell.png")
