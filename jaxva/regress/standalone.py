"""The engine's regressions, for arrays and no book."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxva.regress.compression import KNOTS, fit
from jaxva.regress.stopping import Chance, exercises, fit_boundary, unexercised


class Stopped(NamedTuple):
    """An option's value under a fitted exercise rule, and where that rule exercises.

    `exercised` is the share of each path's holding that is exercised on each date. `value` is today's.
    """

    value: Float[Array, ""]
    exercised: Float[Array, "date path"]


def longstaff_schwartz(
    design: Float[Array, "date basis path"], payoff: Float[Array, "date path"], width: float = 1e-3
) -> Stopped:
    """When to exercise, by the regression of Longstaff and Schwartz (2001), on the paths that are in the money.

    Args:
        design: The functions of each exercise date's state to regress on.
        payoff: What exercise pays on each date, discounted to today.
        width: Exercise goes from none to all as its gain passes this share of the mean payoff either side of zero,
            so that derivatives see the boundary move.

    The rule is valued on the paths that it was fitted on, which is slightly high when they are few.

    Returns:
        The option's `value` today, and the share `exercised` by date and path.

    Examples:
        >>> spot = jnp.exp(0.2 * jax.random.normal(jax.random.key(0), (4, 4096)).cumsum(axis=0))
        >>> design = jnp.stack([spot**power for power in range(3)], axis=1)
        >>> jaxva.regress.longstaff_schwartz(design, jnp.maximum(1 - spot, 0)).value
    """
    allowed = (payoff > 0).astype(payoff.dtype)
    step = -jnp.diff(payoff, axis=0, append=jnp.zeros_like(payoff[:1]))
    band = jax.lax.stop_gradient(width * jnp.abs(payoff).mean())

    def chance(date: tuple[Array, Array, Array]) -> Chance:
        return Chance(date[0], date[1], jnp.ones_like(date[1]), date[2], band)

    boundary = fit_boundary(chance, (design, step, allowed), payoff.shape[1], 0)
    taken = allowed * jax.vmap(exercises, (0, 0, None))(boundary, design, band)
    exercised = taken * unexercised(taken)[:-1]
    return Stopped((exercised * payoff).sum(axis=0).mean(), exercised)


def lsac(
    basis: Float[Array, "2 basis point"], values: Float[Array, "2 portfolio point"]
) -> Float[Array, "portfolio basis"]:
    """Longstaff-Schwartz Augmented Compression: Green and Kenyon (2014), section 4.1.

    Args:
        basis: Some instruments' values in some states, and then in the same states with one shock applied to each.
        values: Some portfolios' values, in the same two ways.

    Returns:
        The holdings of the instruments that best repeat what a shock does to each portfolio.

    Examples:
        >>> basis = jax.random.normal(jax.random.key(0), (2, 3, 64))
        >>> jaxva.regress.lsac(basis, 2 * basis[:, :1])
    """
    return fit(basis[1] - basis[0], jnp.zeros((0, KNOTS, basis.shape[2])), values[1] - values[0])
