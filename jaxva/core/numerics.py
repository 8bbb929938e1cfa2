"""Small pieces of arithmetic that stay finite, with their derivatives, at the awkward points."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxva.core.tenors import DAYS_A_YEAR

NEWTON_STEPS = 25


def years(days: Int[ArrayLike, "..."] | Sequence[int]) -> Float[Array, "..."]:
    """A number of days as a year fraction, ACT/365F, in 64 bits."""
    return jnp.asarray(days, jnp.float64) / DAYS_A_YEAR


def pick(
    values: Float[Array, " input"], place: Int[Array | np.ndarray, "..."] | int, default: Float[ArrayLike, "..."] = 0.0
) -> Float[Array, "..."]:
    """The inputs at these places, and `default` where a place is negative."""
    return jnp.where(place >= 0, values[place], default)


def decay_ratio(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """(1 - exp(-x)) / x, smooth through 0."""
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1, x)
    return jnp.where(small, 1 - x / 2 * (1 - x / 3 * (1 - x / 4)), -jnp.expm1(-safe) / safe)


def normal_cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """The standard normal distribution function, N(x) = (1 + erf(x / √2)) / 2."""
    return 0.5 + 0.5 * jax.lax.erf(x * 0.5**0.5)


def ramp(x: Float[Array, "..."], half_width: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """The indicator of x > 0, made continuous over ±half_width so that derivatives see the jump."""
    return jnp.clip(0.5 + x / (2 * half_width), 0, 1)


def solve(residual: Callable[[Array], Array], guess: Float[Array, " n"]) -> Float[Array, " n"]:
    """The root by Newton's method, differentiated by the implicit function theorem."""

    def linear(function: Callable[[Array], Array], at: Array, target: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(function)(at), target)

    def newton(function: Callable[[Array], Array], start: Array) -> Array:
        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, _, count = state
            move = jnp.clip(linear(function, x, function(x)), -1, 1)
            return x - move, jnp.abs(move).max(), count + 1

        first = (start, jnp.array(1.0), jnp.array(0))
        return jax.lax.while_loop(lambda state: (state[1] > 1e-13) & (state[2] < NEWTON_STEPS), step, first)[0]

    return jax.lax.custom_root(residual, guess, newton, lambda tangent, y: linear(tangent, jnp.zeros_like(y), y))


def scaled_at(
    values: Float[Array, " all"], place: Int[Array | np.ndarray, " some"], factor: Float[Array, " some"]
) -> Array:
    """The values, with those at some different places multiplied. A negative place is passed over."""
    return values * (1 + jnp.zeros_like(values).at[place].add(jnp.where(place < 0, 0, factor - 1)))


@jax.custom_jvp
def derivative_only(x: Array) -> Array:
    """Zero, with the derivative of `x`. Unlike x - stop_gradient(x), it spares the work of finding x itself."""
    return jnp.where(False, x, 0)  # plain zeros would not be batched where x is, which breaks a derivative of vmap


derivative_only.defjvp(lambda primals, tangents: (derivative_only(primals[0]), tangents[0]))


def held_still(tree: PyTree) -> PyTree:
    """The same tree, through which no derivative passes."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if eqx.is_inexact_array(leaf) else leaf, tree)
