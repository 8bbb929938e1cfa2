"""Least squares on paths."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

_RIDGE = 1e-10  # of the Gram matrix's mean diagonal


def least_squares(
    design: Float[Array, "basis path"],
    target: Float[Array, " path"],
    weight: Float[ArrayLike, "#path"] = 1.0,
    penalty: Float[ArrayLike, "#basis #basis"] = 0.0,
) -> Float[Array, " basis"]:
    """The β that minimises Σ weight · (target - β · design)² + β' penalty β.

    A slight ridge keeps β and its derivatives finite when the basis is collinear, or few paths or none have weight.

    Args:
        design: The basis functions' values, one function in each row.
        target: What is to be explained, on each path.
        weight: Each path's weight, or one for all.
        penalty: A matrix that is added to the Gram matrix, or a scalar for a ridge of that size.

    Returns:
        β, with one coefficient for each basis function.

    Examples:
        >>> x = jnp.linspace(0, 1, 50)
        >>> jaxva.regress.least_squares(jnp.stack([x**0, x]), 1 + 2 * x)
    """
    weighted = design * jnp.reshape(weight, (1, -1))
    gram = weighted @ design.T + (penalty if jnp.ndim(penalty) else penalty * jnp.eye(len(design)))
    ridge = _RIDGE * (jnp.trace(gram) / len(gram) + 1) * jnp.eye(len(gram))
    return jax.scipy.linalg.solve(gram + ridge, weighted @ target, assume_a="pos")
