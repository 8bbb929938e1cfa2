"""One currency's rate factors on their own: standardised, and stepped exactly from any day to any other."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.core.numerics import decay_ratio, years

_LEADING = 5.0  # years of the bond whose log is the first standardised state
_FLOOR = 1e-16  # the least variance of a factor


class Whitening(NamedTuple):
    """The change of variables between a currency's factors and independent standardised states.

    factors = root @ z and z = whiten @ factors, for independent unit normals z.
    """

    root: Float[Array, "... factor factor"]
    whiten: Float[Array, "... factor factor"]


class Day(NamedTuple):
    """A day, counted from today, and the covariance of the factors on it."""

    day: Int[Array, "..."]
    variance: Float[Array, "... factor factor"]


class HasDay(Protocol):
    """Any record with the fields of a `Day`, such as an exercise date."""

    @property
    def day(self) -> Int[Array, "..."]: ...

    @property
    def variance(self) -> Float[Array, "... factor factor"]: ...


class Step(NamedTuple):
    """From one day to a later one, under the measure of the bond that matures then.

    With V the factors' covariance and B that bond's duration, the factors x become exp(-a τ) (x + V B) plus a
    Gaussian shock, and the bond is worth exp(-B x - B V B / 2) of its forward price.
    """

    duration: Float[Array, " factor"]
    decay: Float[Array, " factor"]
    pull: Float[Array, " factor"]
    root: Float[Array, "factor factor"]

    def discount(self, factors: Float[Array, "factor path"]) -> Float[Array, " path"]:
        """The price of the bond that matures at the step's end, over its forward price: exp(-B x - B V B / 2)."""
        return jnp.exp(-transform(self.duration[None], factors + self.pull[:, None] / 2)[0])

    def move(self, factors: Float[Array, "factor path"], normals: Float[Array | np.ndarray, "factor path"]) -> Array:
        """The factors at the step's end: exp(-a τ) (x + V B) + root @ normals."""
        return self.decay[:, None] * (factors + self.pull[:, None]) + transform(self.root, normals)


def transform(
    matrix: Float[Array, "row factor"], values: Float[Array | np.ndarray, "factor path"]
) -> Float[Array, "row path"]:
    """matrix @ values, written out as a sum, since there are too few factors for a matrix routine to pay."""
    first, *rest = (matrix[:, k, None] * values[k, None] for k in range(len(values)))
    return sum(rest, first)


def frame(reversion: Float[Array, " factor"], variance: Float[Array, "factor factor"]) -> Whitening:
    """The whitening of factors that have this covariance.

    The first state is the level of rates, on which an option mostly depends, and the others are what is left.
    """
    unit = jnp.eye(len(reversion))
    variance += (_FLOOR + 1e-10 * jnp.trace(variance)) * unit
    if len(reversion) == 1:
        return Whitening(jnp.sqrt(variance), jax.lax.rsqrt(variance))
    turn = unit.at[0].set(decay_ratio(reversion * _LEADING))
    lower = jnp.linalg.cholesky(turn @ variance @ turn.T)
    whiten = jax.scipy.linalg.solve_triangular(lower, turn, lower=True)
    return Whitening(variance @ whiten.T, whiten)


def step_between(reversion: Float[Array, " factor"], start: HasDay, end: HasDay) -> Step:
    """The exact step of the factors from `start` to `end`.

    Over τ years, B = (1 - exp(-a τ)) / a, and the shock's covariance is V(end) - exp(-a τ) V(start) exp(-a τ).
    """
    length = years(end.day - start.day)
    duration, decay = length * decay_ratio(reversion * length), jnp.exp(-reversion * length)
    left = end.variance - decay[:, None] * start.variance * decay[None]
    return Step(duration, decay, start.variance @ duration, frame(reversion, left).root)
