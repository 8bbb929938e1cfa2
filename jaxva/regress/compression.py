"""The regression of Longstaff-Schwartz Augmented Compression: Green and Kenyon (2014), section 4.1.

A value is fitted on states that have each taken one historical shock. Margin needs only what a shock changes, so it is
the change in the value that is fitted on the changes in the basis.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

KNOTS = 16  # splines in each of the options' variables
_WIDER = 1.3  # the states' deviation, relative to the model's
_RIDGE, _SMOOTHING = 1e-9, 1e-5
_GOLDEN = (5**0.5 - 1) / 2


def design_normals(dimensions: int, features: int) -> Float[np.ndarray, "dimension point"]:
    """Sobol points, several for each basis function. They are the same for every seed."""
    from scipy.special import ndtri  # slow to import, and not needed to check a book
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, scramble=False).random_base2(int(np.ceil(np.log2(max(8 * features, 256)))))
    return _WIDER * ndtri(points.T + 0.5 / len(points))


def design_shocks(series: Float[np.ndarray, "series shock"], points: int) -> Int[np.ndarray, " point"]:
    """One shock for each point, drawn in proportion to its size, since the large ones make the margin."""
    size = np.sqrt((series**2 / ((series**2).mean(axis=1, keepdims=True) + 1e-300)).sum(axis=0)) + 1e-300
    drawn = np.searchsorted(np.cumsum(size) / size.sum(), (np.arange(points) + 0.5) / points)
    return np.random.default_rng(0).permutation(drawn)


def design_states(
    mean: Float[Array, " state"],
    covariance: Float[Array, "state state"],
    normals: Float[Array | np.ndarray, "state point"],
) -> Float[Array, "state point"]:
    """The states at which to fit: mean + L · normals, where L is the Cholesky factor of the covariance.

    They are a choice and no part of the value, so they carry no derivative.
    """
    mean, covariance = jax.lax.stop_gradient((mean, covariance))
    root = jnp.linalg.cholesky(covariance + jnp.diag(1e-9 * jnp.diag(covariance) + 1e-18))
    return mean[:, None] + root @ normals


def design_holdings(lines: int, points: int) -> Float[np.ndarray, "line point"]:
    """Which options count as exercised at some points: none at a third of them, all at a third, some at the rest."""
    chance = np.clip(3 * (np.arange(points) * _GOLDEN % 1) - 1, 0, 1)
    return (np.random.default_rng(0).random((lines, points)) < chance).astype(float)


def fit(
    linear: Float[Array, "bond point"], curved: Float[Array, "variable knot point"], targets: Float[Array, "line point"]
) -> Float[Array, "line feature"]:
    """The weights on bonds (`linear`) and splines (`curved`) that best repeat each line of `targets`.

    It is least squares, with a slight penalty on the bonds' weights and on the steps between neighbouring splines',
    because the bonds are nearly collinear and the outer splines see few points.
    """
    variables, knots, points = curved.shape
    sizes = jnp.concatenate([(linear**2).sum(axis=1), jnp.repeat((curved**2).sum(axis=(1, 2)) / knots, knots)])
    scale = jax.lax.stop_gradient(jax.lax.rsqrt(sizes + 1e-12))
    design = scale[:, None] * jnp.concatenate([linear, curved.reshape(-1, points)])
    steps = np.pad(np.kron(np.eye(variables), np.diff(np.eye(knots), axis=0)), ((0, 0), (len(linear), 0)))
    gram = design @ design.T + _SMOOTHING * steps.T @ steps + _RIDGE * np.eye(len(design))
    return scale[None] * jax.scipy.linalg.solve(gram, design @ targets.T, assume_a="pos").T
