"""A name's probability of surviving to a later day, given its spread on a path.

The lognormal intensity has no closed form for it. So it is found backwards, month by month, on a lattice of w:

    Q(t, T | w) = exp(-(Λ(T) - Λ(t)) · exp(σ w + p(w))),

where Λ is the integral of today's hazard curve, and p is a polynomial for each month t and each day T that matters.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.core.numerics import decay_ratio, years
from jaxva.core.tenors import DAYS_A_YEAR

MONTH = 30  # days
DEGREE = 6
_REACH = 4.5  # deviations of w, beyond which the polynomial is held flat
_HEAD_START = 0.25  # years, so that w has a spread of values to be fitted over, even today
_LEAST_HAZARD = 1e-10  # a day
_SPACING = 0.6  # of the nodes, in deviations of w after the head start: about a month's move
_WIDTH = 6.5  # deviations of w that the nodes reach, with no mean reversion
_SURE = 20.0  # a hazard beyond which survival is as good as none


class SurvivalTable(NamedTuple):
    """`hazard` is Λ on every day, and `day` the days T. `shape` has p's coefficients, lowest first.

    `level` keeps the mean survival at the curve's, and `reach` is how far from zero p holds.
    """

    hazard: Float[Array, "issuer day"]
    day: Int[Array, "issuer point"]
    mean_reversion: Float[Array, " issuer"]
    volatility: Float[Array, " issuer"]
    level: Float[Array, "month issuer"]
    reach: Float[Array, "month issuer"]
    shape: Float[Array, "month issuer point power"]

    @property
    def today(self) -> Float[Array, "issuer point"]:
        return jnp.exp(-jnp.take_along_axis(self.hazard, self.day, axis=1))

    def so_far(self, day: Int[Array, "*at"]) -> Float[Array, "*at issuer"]:
        """Λ, which is held flat once the last point has passed."""
        return self.hazard.T[jnp.minimum(day, self.hazard.shape[1] - 1)]

    def left(self, day: Int[Array, ""]) -> Float[Array, "issuer point"]:
        """Λ(T) - Λ(day), and 0 once T has passed."""
        return jnp.where(
            day < self.day, jnp.take_along_axis(self.hazard, self.day, axis=1) - self.so_far(day)[:, None], 0
        )

    def given(self, day: Int[Array, ""], factor: Float[Array, "issuer #path"]) -> Float[Array, "issuer point #path"]:
        """Q(day, T | w)."""
        reach = by_month(self.reach, day)[:, None]
        held = jnp.clip(factor, -reach, reach)
        powers = jnp.stack([held**power for power in range(DEGREE + 1)], axis=1)
        multiple = jnp.exp((self.volatility[:, None] * factor)[:, None] + by_month(self.shape, day) @ powers)
        return jnp.exp(-self.left(day)[..., None] * multiple)


def by_month(table: Float[Array, "month ..."], day: Int[Array, ""]) -> Float[Array, "..."]:
    """The line between the two months that a day lies between."""
    month = jnp.minimum(day // MONTH, len(table) - 2)
    share = jnp.minimum(day / MONTH - month, 1).astype(table.dtype)
    return (1 - share) * table[month] + share * table[month + 1]


def build_survival(
    hazard: Float[Array, "issuer day"],
    day: Int[Array, "issuer point"],
    mean_reversion: Float[Array, " issuer"],
    volatility: Float[Array, " issuer"],
    spacing: float = _SPACING,
) -> SurvivalTable:
    """`hazard` has a whole number of months, and one more day. The intensity is integrated by the trapezoid rule."""
    ends = jnp.arange(0, hazard.shape[1], MONTH)
    positive = hazard + _LEAST_HAZARD * jnp.arange(hazard.shape[1])[None]
    nodes, step = _lattice(mean_reversion, hazard.shape[1] / DAYS_A_YEAR, spacing)
    move = volatility[:, None] * nodes
    level = _levels(jnp.diff(positive.T[ends], axis=0), move, step)
    deviation = _deviation(years(ends)[:, None] + _HEAD_START, mean_reversion[None])
    multiple = _multiple(level[..., None], move[None])[:, :, None]
    reached = jnp.minimum(positive.T[ends][..., None], jnp.take_along_axis(positive, day, axis=1)[None])

    def back(later: Float[Array, "issuer point node"], given: tuple[Array, ...]) -> tuple[Array, Array]:
        """The probability of a default by T."""
        early, late, left, now, following, level, deviation = given
        loss = (later + (1 - later) * -jnp.expm1(-late * following)) @ step.mT
        loss = loss + (1 - loss) * -jnp.expm1(-early * now)
        ratio = -jnp.log1p(-jnp.clip(loss, 1e-30, -np.expm1(-_SURE))) / jnp.where(left > 0, left, 1)
        excess = jnp.where(left > 0, jnp.log(ratio) - move[:, None], level[:, None, None])
        return loss, excess @ _fit(nodes / deviation[:, None])

    within, left = jnp.diff(reached, axis=0)[..., None], (reached[-1:] - reached[:-1])[..., None]
    late = within * jnp.clip((day[None] - ends[:-1, None, None]) / MONTH, 0, 1)[..., None] / 2
    monthly = (within - late, late, left, multiple[:-1], multiple[1:], level[:-1], deviation[:-1])
    none = jnp.zeros((*day.shape, nodes.shape[1]))
    shape = jax.lax.scan(jax.checkpoint(back), none, monthly, reverse=True)[1]  # pyright: ignore
    last = jnp.zeros_like(shape[:1]).at[..., 0].set(level[-1][None, :, None])
    shape = jnp.concatenate([shape, last]) / deviation[..., None, None] ** np.arange(DEGREE + 1)[None, None, None]
    shape = shape.at[0, ..., 0].set(0)  # today, survival is the curve's exactly
    return SurvivalTable(hazard, day, mean_reversion, volatility, level, _REACH * deviation, shape)


def _deviation(time: Float[Array, "..."] | float, mean_reversion: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.sqrt(time * decay_ratio(2 * time * mean_reversion))


def _multiple(level: Float[Array, "... 1"], move: Float[Array, "... node"]) -> Float[Array, "... node"]:
    """The intensity over the curve's."""
    return jnp.exp(jnp.minimum(level + move, 50))


def _lattice(
    mean_reversion: Float[Array, " issuer"], horizon: float, spacing: float
) -> tuple[Float[Array, "issuer node"], Float[Array, "issuer node node"]]:
    """Evenly spaced values of w, and the chance of going from each to each in a month.

    At a high spread survival falls to nothing between one node and the next. An expansion in Hermite polynomials rings
    there, and these positive weights do not.
    """
    half = int(np.ceil(_WIDTH * np.sqrt(horizon / _HEAD_START + 1) / spacing))
    nodes = spacing * _deviation(_HEAD_START, mean_reversion)[:, None] * np.arange(-half, half + 1)[None]
    memory, spread = jnp.exp(-years(MONTH) * mean_reversion), _deviation(years(MONTH), mean_reversion)
    gap = (nodes[:, None] - (memory[:, None] * nodes)[..., None]) / spread[:, None, None]
    return nodes, jax.nn.softmax(-(gap**2) / 2, axis=2)


def _levels(
    hazard: Float[Array, "month-1 issuer"], move: Float[Array, "issuer node"], step: Float[Array, "issuer node node"]
) -> Float[Array, "month issuer"]:
    """Forward induction: the level makes the mean intensity of the survivors that of the curve."""

    def level_of(alive: Float[Array, "issuer node"]) -> Float[Array, "issuer 1"]:
        return -jnp.log((alive * jnp.exp(move)).sum(axis=1, keepdims=True) / alive.sum(axis=1, keepdims=True))

    def month(state: tuple[Array, Array], half: Float[Array, " issuer"]) -> tuple[tuple[Array, Array], Array]:
        def survivors(alive: Array, level: Array) -> Array:
            return alive * jnp.exp(half[:, None] * (1 - _multiple(level, move)))

        alive, level = jnp.einsum("in,inm->im", survivors(*state), step), state[1]
        for _ in range(3):
            level = level_of(survivors(alive, level))
        return (survivors(alive, level), level), level[:, 0]

    first = jnp.zeros_like(move).at[:, move.shape[1] // 2].set(1), jnp.zeros((len(move), 1))
    levels = jax.lax.scan(jax.checkpoint(month), first, hazard / 2)[1]  # pyright: ignore
    return jnp.pad(levels, ((1, 0), (0, 0)))


def _fit(standard: Float[Array, "issuer node"]) -> Float[Array, "issuer node power"]:
    """What takes values at the nodes to a polynomial's coefficients, by least squares under the normal density."""
    powers = jnp.stack([standard**power for power in range(DEGREE + 1)], axis=1)
    weighted = powers * jnp.exp(-(standard**2) / 2)[:, None]
    return jnp.linalg.solve(weighted @ powers.mT, weighted).mT
