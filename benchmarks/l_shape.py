"""The L-shaped body with Williams's corner field, for any code: plane strain, E = 730, ν = 0.3."""

import functools
from typing import Any

import numpy as np

E, NU = 730.0, 0.3
LAME = E * NU / ((1 + NU) * (1 - 2 * NU)), E / (2 * (1 + NU))
CORNERS = [(0, 0), (-1, -1), (0, -2), (2, 0), (0, 2), (-1, 1)]
SIDES = [None, "loaded", "held", "held", "loaded", None]
_POWER, _Q = 0.544483736782464, 0.543075578836737


def fields(x: Any, y: Any, maths: Any = np) -> tuple[tuple[Any, Any], tuple[Any, Any, Any]]:
    """The displacement and the stress. `maths` is NumPy, or a peer whose symbols x and y are."""
    r, t, kappa, p = maths.sqrt(x * x + y * y), maths.atan2(y, x), 3 - 4 * NU, _POWER
    ux = r**p / (2 * LAME[1]) * ((kappa - _Q * (p + 1)) * maths.cos(p * t) - p * maths.cos((p - 2) * t))
    uy = r**p / (2 * LAME[1]) * ((kappa + _Q * (p + 1)) * maths.sin(p * t) + p * maths.sin((p - 2) * t))
    size = p * r ** (p - 1)
    mean = 2 * size * maths.cos((p - 1) * t)
    normal, shear = (size * (_Q * (p + 1) * f((p - 1) * t) + (p - 1) * f((p - 3) * t)) for f in (maths.cos, maths.sin))
    return (ux, uy), (mean - normal, mean + normal, shear)


@functools.cache
def norm_squared() -> float:
    """Twice the energy: the work of the tractions on the outer sides."""
    places, weights = np.polynomial.legendre.leggauss(40)
    starts, steps = np.array(CORNERS[1:-1], float).T[..., None], np.diff(CORNERS[1:], axis=0).T[..., None]
    (ux, uy), (xx, yy, xy) = fields(*(starts + steps * (places + 1) / 2))
    dx, dy = steps / 2
    return float(((ux * (xx * dy - xy * dx) + uy * (xy * dy - yy * dx)) * weights).sum())
