"""An energy of a polygon that owes nothing to fastvem: scikit-fem's, on a fine triangulation."""

import numpy as np
import scipy.linalg
import scipy.sparse.linalg
import shapely
import skfem
from skfem.models.elasticity import linear_elasticity

LOBATTO = {
    order: (1 + np.array([-1, *inner, 1])) / 2
    for order, inner in {1: [], 2: [0], 3: [-(0.2**0.5), 0.2**0.5], 4: [-((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5]}.items()
}


def triangles_of(vertices):
    triangles = shapely.constrained_delaunay_triangles(shapely.Polygon(vertices))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 1, 2)[:, :3]
    return np.linalg.norm(corners - vertices, axis=3).argmin(axis=2)


def _along_outline(vertices, order, points):
    """The weight at each point of each node of the outline, which has Lobatto points from each vertex on."""
    sides = np.roll(vertices, -1, axis=0) - vertices
    shares = (((points[:, None] - vertices) * sides).sum(axis=2) / (sides**2).sum(axis=1)).clip(0, 1)
    side = np.linalg.norm(vertices + shares[..., None] * sides - points[:, None], axis=2).argmin(axis=1)
    rows, weights = np.arange(len(points)), np.zeros((len(points), order * len(vertices)))
    own = np.vander(shares[rows, side], order + 1) @ np.linalg.inv(np.vander(LOBATTO[order]))
    weights[rows[:, None], (order * side[:, None] + np.arange(order + 1)) % weights.shape[1]] = own
    return weights


def least_energy_matrix(vertices, E, nu, order=1):
    """In plane stress, the least energy of the fields of that degree along each edge, as a form in their nodes."""
    element = skfem.ElementVector(getattr(skfem, f"ElementTriP{order}")())
    mesh = skfem.MeshTri(vertices.T.copy(), triangles_of(vertices).T.copy())
    basis = skfem.Basis(mesh.refined(3 if order == 1 else 1), element)
    K = linear_elasticity(E * nu / (1 - nu**2), E / (2 + 2 * nu)).assemble(basis)
    fields = np.kron(_along_outline(vertices, order, basis.doflocs.T[::2]), np.eye(2))
    inside = basis.complement_dofs(basis.get_dofs())
    fields[inside] = 0
    fields[inside] = -scipy.sparse.linalg.splu(K[inside][:, inside].tocsc()).solve(K[inside] @ fields)
    return fields.T @ (K @ fields)


def energy_ratios(nodes, K, reference, order=1):
    """The least ratio of the two energies over all fields, and the greatest over those of one degree more."""
    x, y = (nodes - nodes.mean(axis=0)).T
    rigid = np.column_stack([np.kron(x**0, [1, 0]), np.kron(x**0, [0, 1]), np.column_stack([-y, x]).ravel()])
    elastic = scipy.linalg.null_space(rigid.T)
    terms = [x ** (total - j) * y**j for total in range(1, order + 2) for j in range(total + 1)]
    monomials = scipy.linalg.orth(np.column_stack([each / np.abs(each).max() for each in terms]))
    smooth = elastic @ scipy.linalg.orth(elastic.T @ np.kron(monomials, np.eye(2)), 1e-9)
    least, greatest = (scipy.linalg.eigvalsh(V.T @ K @ V, V.T @ reference @ V) for V in (elastic, smooth))
    return least[0], greatest[-1]
