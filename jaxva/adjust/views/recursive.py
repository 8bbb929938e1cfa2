"""Funding that depends on its own cost, by backward induction. Abbate, section 3.4."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxva.adjust.sums import positive
from jaxva.regress.linear import least_squares


def recursive_fva(
    position: Float[Array, "date set path"],
    discount: Float[Array, "date 1 path"],
    state: Float[Array, "date state path"],
    borrowing: Float[Array, "date set #path"],
    lending: Float[Array, "date set #path"],
    early: Float[Array, " date"],
) -> Float[Array, " set"]:
    """A(0), where D A(t) = E_t ∫ D (borrowing · (F - A)⁺ - lending · (F - A)⁻) du, with no default.

    The spreads are integrals over the step after each date. Its share `early` is charged at the spread that
    applies at its start, and the rest at that of its end, as in `sfva`.
    The regression only picks that spread, and A is
    carried path by path, so its error is of second order. For the same reason the choice needs no derivative.
    """

    def back(later: tuple[Array, Array, Array], given: PyTree) -> tuple[tuple[Array, Array, Array], None]:
        (adjustment, funded, borrows), (position, discount, state, early, *spreads) = later, given
        to_borrow, to_lend = (-jnp.expm1(-spread) for spread in spreads)
        ahead = adjustment + (1 - early) * jnp.where(borrows, to_borrow, to_lend) * (funded - adjustment)
        borrows = position > _expected(*jax.lax.stop_gradient((ahead / discount, position, state)))
        funded = discount * position
        return (ahead + early * jnp.where(borrows, to_borrow, to_lend) * (funded - adjustment), funded, borrows), None

    nothing = jnp.zeros_like(position[0])
    dated = (position, discount, state, early, borrowing, lending)
    return jax.lax.scan(back, (nothing, nothing, nothing > 0), dated, reverse=True)[0][0].mean(axis=1)


def _expected(
    target: Float[Array, "set path"], position: Float[Array, "set path"], state: Float[Array, "state path"]
) -> Float[Array, "set path"]:
    """Given the date's state, which has a row of ones, and each set's own F and F⁺."""

    def fitted(target: Array, position: Array) -> Array:
        design = jnp.concatenate([state, jnp.stack([position, positive(position)])]).astype(jnp.float64)
        design *= jax.lax.rsqrt((design**2).mean(axis=1, keepdims=True) + 1e-30)
        return least_squares(design, target.astype(jnp.float64)) @ design

    return jax.vmap(fitted)(target, position)
