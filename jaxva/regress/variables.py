"""A regression basis in variables of any distribution, of which the first matters most."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxva.regress.basis import REACH, splines

_LEAST = 1e-6  # deviation, below which a variable counts as constant


class Standard(NamedTuple):
    """The variables' means and deviations on the training paths."""

    centre: Float[Array, "... variable"]
    deviation: Float[Array, "... variable"]

    def design(
        self, variables: Float[Array, "variable path"], count: int, size: Float[ArrayLike, "#path"] = 1.0
    ) -> Float[Array, "basis path"]:
        """The basis functions on each path, in the standardised variables.

        `count` splines in the first variable, that variable itself, and `size` times low powers of them all.
        """
        z = (variables - self.centre[:, None]) / self.deviation[:, None]
        near, (i, j) = z.clip(-REACH, REACH), np.triu_indices(len(z))
        powers = jnp.concatenate([jnp.ones_like(z[:1]), near, near[i] * near[j], near**3])
        return jnp.concatenate([splines(z[0], count), z[:1], powers * jnp.reshape(size, (1, -1))])


def standardise(variables: Float[Array, "variable path"]) -> Standard:
    """Each variable's mean and deviation over the paths. The deviation is floored, so that a constant divides."""
    centre = variables.mean(axis=1)
    return Standard(centre, jnp.sqrt(variables.var(axis=1) + (1e-3 * centre) ** 2 + _LEAST**2))
