"""Functions of a standardised Gaussian state to regress on."""

from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from jaxtyping import Array, Float

REACH = 5.5  # in deviations; the functions are flat beyond
_BEND = 1.5  # knots are evenly spaced in asinh(z / _BEND), so denser in the middle


def splines(z: Float[Array, "... path"], count: int) -> Float[Array, "... count path"]:
    """`count` cubic B-splines in z, which sum to 1, for NumPy or JAX arrays.

    The knots are evenly spaced in asinh(z / 1.5), and the splines are flat beyond ±`REACH`.
    """
    xp: Any = z.__array_namespace__()
    position = xp.asinh(z.clip(-REACH, REACH) / _BEND) / float(np.arcsinh(REACH / _BEND))
    centres = xp.arange(count, dtype=z.dtype).reshape((1,) * (z.ndim - 1) + (count, 1))
    return _bump(abs(1 + (position[..., None, :] + 1) * (count - 3) / 2 - centres))


def surface(z: Float[Array, "state path"], count: int) -> Float[Array, "basis path"]:
    """A basis in several standardised states, of which the first matters most.

    `count` splines in the first state, and then fewer times each other state and each product of two others.
    """
    others = list(z[1:, None].clip(-REACH, REACH))
    blocks = [splines(z[0], count)]
    blocks += [splines(z[0], count * 3 // 4) * other for other in others]
    blocks += [splines(z[0], count // 2) * a * b for a, b in combinations_with_replacement(others, 2)]
    return z.__array_namespace__().concat(blocks)


def roughness(count: int, size: int) -> Float[np.ndarray, "basis basis"]:
    """A penalty for a basis of `size` that begins with `count` splines: on their bends, and on the rest's size.

    It weighs less than one path, so it acts only where there are none (Eilers and Marx, 1996).
    """
    if not count:
        return np.zeros((size, size))
    bends = np.diff(np.eye(count, size), 2, axis=0)
    return 0.05 * (bends.T @ bends + np.diag(np.arange(size) >= count))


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
