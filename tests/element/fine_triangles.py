"""An energy of a polygon that owes nothing to fastvem: scikit-fem's, on a fine triangulation."""

import numpy as np
import scipy.linalg
import scipy.sparse.linalg
import shapely
import skfem
from skfem.models.elasticity import linear_elasticity


def least_energy_matrix(vertices, E, nu):
    """In plane stress, the least energy of the fields that are linear along each edge, as a form in the vertices."""
    triangles = shapely.constrained_delaunay_triangles(shapely.Polygon(vertices))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 1, 2)[:, :3]
    mesh = skfem.MeshTri(vertices.T.copy(), np.linalg.norm(corners - vertices, axis=3).argmin(axis=2).T.copy())
    # Each refinement puts its new points in the middles of the edges.
    weights = np.eye(len(vertices))
    for _ in range(3):
        mesh, weights = mesh.refined(), np.vstack([weights, weights[mesh.facets].mean(axis=0)])
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()))
    K = linear_elasticity(E * nu / (1 - nu**2), E / (2 + 2 * nu)).assemble(basis)
    fields, inside = np.kron(weights, np.eye(2)), basis.complement_dofs(basis.get_dofs())
    fields[inside] = 0
    fields[inside] = -scipy.sparse.linalg.splu(K[inside][:, inside].tocsc()).solve(K[inside] @ fields)
    return fields.T @ (K @ fields)


def energy_ratios(vertices, K, reference):
    """The least ratio of the two energies over all fields, and the greatest over quadratic ones."""
    x, y = (vertices - vertices.mean(axis=0)).T
    rigid = np.column_stack([np.kron(x**0, [1, 0]), np.kron(x**0, [0, 1]), np.column_stack([-y, x]).ravel()])
    elastic = scipy.linalg.null_space(rigid.T)
    monomials = scipy.linalg.orth(np.column_stack([each / np.abs(each).max() for each in (x, y, x * x, x * y, y * y)]))
    quadratic = elastic @ scipy.linalg.orth(elastic.T @ np.kron(monomials, np.eye(2)), 1e-9)
    least, greatest = (scipy.linalg.eigvalsh(V.T @ K @ V, V.T @ reference @ V) for V in (elastic, quadratic))
    return least[0], greatest[-1]
