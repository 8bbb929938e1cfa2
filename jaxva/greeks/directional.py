"""The derivative of any function of a curve, in given directions."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree


def gateaux(
    function: Callable[[Array], PyTree], curve: Float[Array, "*point"], shapes: Float[Array, "shape *point"]
) -> PyTree:
    """D_h f = d/dε f(curve + ε h) at ε = 0, for each shape h, in one pass. Albanese and Andersen (2014), eq. 36.

    Args:
        function: Takes the curve's values at some points to any pytree of arrays.
        curve: Those values.
        shapes: One direction h in each row, at the same points.

    Returns:
        What `function` returns, with a leading axis of shapes.

    Examples:
        >>> jaxva.greeks.gateaux(lambda spread: jnp.exp(-spread.sum()), jnp.full(5, 0.01), jnp.eye(5))
    """
    return jax.vmap(lambda shape: jax.jvp(function, (curve,), (shape,))[1])(jnp.asarray(shapes, curve.dtype))
