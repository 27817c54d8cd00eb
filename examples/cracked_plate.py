"""A crack of length 2a at 30° in a wide plate. K1 = σ √(πa) cos²β, and K2 = σ √(πa) sin β cos β."""

import numpy as np

import fastvem as fv
from fastvem.meshing import Rectangle, voronoi

tip = 5 * np.array([np.cos(np.radians(30)), np.sin(np.radians(30))])
mesh = voronoi(Rectangle(-500, -500, 500, 500).with_cracks(crack=[-tip, tip]))
problem = fv.Problem(mesh, fv.Isotropic(70e3, 0.33), plane="stress", order=2)
problem.roller("bottom")
problem.fix([mesh.nearest_point(0, -500)])
problem.traction("top", (0, 100))

solution = problem.solve(tolerance=0.001)
tips = solution.stress_intensity("crack")
for each in tips:
    print(f"at ({each.x:.2f}, {each.y:.2f}): K1 = {each.K1:.1f}, K2 = {each.K2:.1f}")
