"""Least squares on paths."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_RIDGE = 1e-10  # of the Gram matrix's mean diagonal


def least_squares(
    design: Float[Array, "basis path"], target: Float[Array, " path"], weight: Any = 1.0, penalty: Any = 0.0
) -> Float[Array, " basis"]:
    """The β that minimises Σ weight · (target - β · design)² + β' penalty β.

    A slight ridge keeps β and its derivatives finite when the basis is collinear, or few paths or none have weight.
    """
    weighted = design * jnp.reshape(weight, (1, -1))
    gram = weighted @ design.T + penalty
    ridge = _RIDGE * (jnp.trace(gram) / len(gram) + 1) * jnp.eye(len(gram))
    return jax.scipy.linalg.solve(gram + ridge, weighted @ target, assume_a="pos")
