"""Functions of a standardised Gaussian state to regress on."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

REACH = 5.5  # in deviations; the functions are flat beyond
_BEND = 1.5  # knots are evenly spaced in asinh(z / _BEND), so denser in the middle


def splines(z: Float[Array, "... path"], count: int) -> Float[Array, "... count path"]:
    """Cubic B-splines, which sum to 1."""
    position = jnp.arcsinh(jnp.clip(z, -REACH, REACH) / _BEND) / float(np.arcsinh(REACH / _BEND))
    centres = jnp.arange(count, dtype=z.dtype).reshape((1,) * (z.ndim - 1) + (count, 1))
    return _bump(jnp.abs(1 + (position[..., None, :] + 1) * (count - 3) / 2 - centres))


@cache
def projection(count: int) -> tuple[Float[np.ndarray, " point"], Float[np.ndarray, "point count"]]:
    """Points z, and the matrix that takes values there to the best spline coefficients under a normal density."""
    position = np.linspace(-1, 1, 5 * (count - 3) // 2)
    z = _BEND * np.sinh(position * np.arcsinh(REACH / _BEND))
    design = _bump(np.abs(1 + (position[:, None] + 1) * (count - 3) / 2 - np.arange(count)))
    root = np.sqrt(np.exp(-(z**2) / 2) * np.gradient(z))
    return z, (np.linalg.pinv(root[:, None] * design) * root).T


def _bump(distance):  # noqa: ANN001, ANN202
    return ((2 - distance).clip(0) ** 3 - 4 * (1 - distance).clip(0) ** 3) / 6
