"""The sizes of the hedges that leave the least variance.

With g the position's sensitivities, H the candidates' and Σ the covariance of the quotes, the sizes x minimise

    aversion · Var(x) / √Var(0) + Σᵢ costᵢ |xᵢ|,    Var(x) = (g + Hᵀx)ᵀ Σ (g + Hᵀx),    lowest ≤ x ≤ highest.

So removing all the risk is worth `aversion` standard deviations of the position. Without costs it does not matter.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxva.core.compiler import compiled
from jaxva.core.estimates import mean_and_error
from jaxva.greeks.moves import Moves

_SINGULAR = 1e-10  # candidates that are alike to this degree share their size
_TOLERANCE, _MOST_STEPS = 1e-12, 200_000

# The sizes, the point that momentum leads to, the steps since momentum began, the slope there, and the count of steps.
_Search = tuple[Array, Array, Array | float, Array | float, Array | int]


class HedgeTerms(NamedTuple):
    """Each candidate's cost at a size of 1, and the limits on its size."""

    cost: Float[np.ndarray, " candidate"]
    lowest: Float[np.ndarray, " candidate"]
    highest: Float[np.ndarray, " candidate"]


class HedgeSizes(NamedTuple):
    """The size of each candidate in the best hedge.

    `stderr` is what the position's Monte Carlo error leaves in the sizes. `idle` candidates bear no risk.
    """

    size: Float[np.ndarray, " candidate"]
    stderr: Float[np.ndarray, " candidate"]
    idle: np.ndarray
    converged: bool


def least_variance(
    position: Float[np.ndarray, "batch input"],
    blocks: Float[np.ndarray, " batch"] | Sequence[float],
    deltas: Float[np.ndarray, "candidate input"],
    moves: Moves,
    terms: HedgeTerms,
    aversion: float,
) -> HedgeSizes:
    """The sizes that minimise the module's objective. `blocks` weigh the batches of `position`.

    The position must have some variance. The work is in units in which it and each candidate have variance 1.
    """
    mean = mean_and_error(position, blocks)[0][None]
    risk, among = np.sqrt(moves.covariance(mean, mean).item()), moves.covariance(deltas, deltas)
    idle = np.diag(among) <= 0
    scale = np.sqrt(np.where(idle, 1, np.diag(among)))
    among, unit = among / np.outer(scale, scale), risk / scale
    against = moves.covariance(position, deltas) / (risk * scale)
    linear = mean_and_error(against, blocks)[0]
    terms = HedgeTerms(terms.cost / (2 * aversion * scale), terms.lowest / unit, terms.highest / unit)

    size, converged = -_inverse(among) @ linear, True
    if terms.cost.any() or (size < terms.lowest).any() or (size > terms.highest).any():
        size, converged = jax.device_get(compiled(_descend)(among, linear, terms))
    free, error = (terms.lowest < size) & (size < terms.highest) & (size != 0), np.zeros(len(size))
    error[free] = mean_and_error(against[:, free] @ _inverse(among[np.ix_(free, free)]), blocks)[1]
    return HedgeSizes(np.where(size == 0, 0, size * unit), error * unit, idle, bool(converged))


def _inverse(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(matrix, _SINGULAR, hermitian=True)


def _descend(among: Array, linear: Array, terms: HedgeTerms) -> tuple[Array, Array]:
    """Minimise ½ xᵀ among x + linear · x + cost · |x| within the limits.

    Proximal gradient steps with momentum, which starts again whenever it points uphill.
    """
    from optax.projections import projection_box  # importing optax takes a second, which no other command should pay

    rate = 1 / jnp.maximum(jnp.abs(among).sum(axis=1).max(), 1)

    def step(state: _Search) -> _Search:
        size, ahead, run, _, count = state
        moved = ahead - rate * (among @ ahead + linear)
        moved -= jnp.clip(moved, -rate * terms.cost, rate * terms.cost)
        moved: Any = projection_box(moved, terms.lowest, terms.highest)
        run = jnp.where((ahead - moved) @ (moved - size) > 0, 0, run + 1)
        return moved, moved + run / (run + 3) * (moved - size), run, jnp.abs(ahead - moved).max() / rate, count + 1

    zero = jnp.zeros_like(linear)
    size, _, _, slope, _ = jax.lax.while_loop(
        lambda state: (state[3] > _TOLERANCE) & (state[4] < _MOST_STEPS), step, (zero, zero, 0.0, 1.0, 0)
    )
    return size, slope <= _TOLERANCE**0.5
