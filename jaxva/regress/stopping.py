"""When to exercise, by the regression of Longstaff and Schwartz (2001)."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxva.core.numerics import ramp
from jaxva.regress.basis import roughness
from jaxva.regress.linear import least_squares

Dated = TypeVar("Dated")  # a pytree of arrays with a leading axis of exercise dates, or one date's slice of it


class Chance(NamedTuple):
    """One exercise date on the training paths.

    `step` is what exercising now gains over exercising on the next date, or over never doing so on the last.
    `discount` brings the next date's amounts back to this one. Exercise is possible only where `allowed`, and goes
    from none to all as its gain goes from -`width` to `width`, so that derivatives see the boundary move.
    """

    design: Float[Array, "basis path"]
    step: Float[Array, " path"]
    discount: Float[Array, " path"]
    allowed: Float[Array, " path"] | float
    width: Float[Array, ""]


def combine(coefficients: Float[Array, " basis"], design: Float[Array, "basis path"]) -> Float[Array, " path"]:
    """The fitted function on each path: Σ coefficients[k] · design[k].

    It is a sum and not a matrix product, so that under `vmap` XLA need not hold the design.
    """
    return (coefficients[:, None] * design).sum(axis=0)


def exercises(
    boundary: Float[Array, " basis"], design: Float[Array, "basis path"], width: Float[ArrayLike, ""]
) -> Float[Array, " path"]:
    """The share exercised on each path: 0 where the fitted gain is below -`width`, 1 above `width`, linear between."""
    return ramp(combine(boundary, design), width)


def fit_boundary(
    chance: Callable[[Dated], Chance], dates: Dated, paths: int, splines: int
) -> Float[Array, "date basis"]:
    """Each date's coefficients of the gain from exercising. `chance` takes one date's slice of `dates`.

    Going backward, the gain realised on a path is G[k] = step[k] + discount[k] · (1 - exercised[k+1]) · G[k+1].
    Regressing it, and not the value of waiting, leaves out the noise that exercising now and later have in common.
    The design begins with `splines` splines.
    """

    def back(later: Float[Array, " path"], date: Dated) -> tuple[Array, Array]:
        design, step, discount, allowed, width = chance(date)
        gain = step + discount * later
        boundary = least_squares(design, gain, allowed, roughness(splines, len(design)))
        return (1 - allowed * exercises(boundary, design, width)) * gain, boundary

    return jax.lax.scan(jax.checkpoint(back), jnp.zeros(paths), dates, reverse=True)[1]  # pyright: ignore


def unexercised(taken: Float[Array, "chance ..."]) -> Float[Array, "chance+1 ..."]:
    """The share not exercised before each chance, and after the last."""
    whole = jnp.ones(taken.shape[1:], taken.dtype)
    _, left = jax.lax.scan(lambda left, kept: (left * kept, left * kept), whole, 1 - taken)
    return jnp.concatenate([whole[None], left])
