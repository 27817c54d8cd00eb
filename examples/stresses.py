"""The peak stress at a small hole in a wide plate, which is 3 times the far stress, and its error."""

import numpy as np

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, voronoi

mesh = voronoi(Rectangle(0, 0, 50, 50) - Circle(0, 0, 1), 20_000, size=np.hypot)
problem = fv.Problem(mesh, fv.Isotropic(210e3, 0.3), plane="stress")
problem.fix("left", ux=0)
problem.fix("bottom", uy=0)
problem.traction("right", (1, 0))

solution = problem.solve()
peak = solution.peak("principal_1")
print(f"peak stress {peak.value:.3f} at ({peak.x:.2f}, {peak.y:.2f})")
print(f"estimated error in energy {solution.relative_error:.2%}")
solution.plot("principal_1", deformed=True, path="stresses.png")
