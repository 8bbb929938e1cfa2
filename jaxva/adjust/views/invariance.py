"""The invariance principle: Elices (2020), eq. 16-19, at any invariance rate r*.

Everything is linear in the expected discounted profiles. Over each step those are held at the mean of its ends and
the rates are constant, so the circular term has a closed form and Gauss's rule takes the integrals to rounding.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxva.adjust.sums import before
from jaxva.core.numerics import decay_ratio

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_SHARE = ((_NODES + 1) / 2)[None, None]

Steps = Float[Array, "step #set"]


class Averages(NamedTuple):
    """Of each step, discounted: V, F, the losses (1 - Rc) U⁺ and (1 - RB) U⁻, and the collateral's interest in it."""

    value: Steps
    position: Steps
    their_loss: Steps
    own_loss: Steps
    interest: Steps


class Rates(NamedTuple):
    """Integrals over each step: the funding and invariance rates less the discount rate, and the intensities."""

    funding: Steps
    invariance: Steps
    counterparty: Steps
    bank: Steps


def at_invariance_rate(mean: Averages, rates: Rates) -> dict[str, Float[Array, " set"]]:
    """Costs, but for the benefit dva. `rediscounting` is V less the same flows discounted at r*, eq. 23.

    The bank funds F less the whole adjustment that is still to come, eq. 15. At a default it gives up the value
    at r*, and has the exit price V less the loss, eq. 18.
    """
    default, excess = rates.counterparty + rates.bank, rates.funding - rates.invariance
    losses = rates.counterparty * mean.their_loss - rates.bank * mean.own_loss
    _, adjustment = _still_to_come(rates.funding * mean.position + mean.interest + losses, rates.funding + default)
    rediscounting, gap = _still_to_come(rates.invariance * mean.value, rates.invariance)
    decay = rates.invariance + default
    weight = jnp.exp(-jnp.cumsum(before(decay), axis=0)[..., None] - decay[..., None] * _SHARE)

    def integral(constant: Steps, rate: Steps, varying: Float[Array, "step set node"]) -> Float[Array, " set"]:
        return ((weight * (constant[..., None] + rate[..., None] * varying)) @ (_WEIGHTS / 2)).sum(axis=0)

    collateral = mean.interest - rates.invariance * (mean.value - mean.position)
    costs = {
        "rediscounting": rediscounting,
        "colva": integral(collateral, jnp.zeros_like(collateral), gap),
        "fva": integral(excess * mean.position, -excess, adjustment),
        "cva": integral(rates.counterparty * mean.their_loss, -rates.counterparty, gap),
    }
    dva = integral(rates.bank * mean.own_loss, rates.bank, gap)
    return costs | {"dva": dva, "total": sum(costs.values()) - dva}


def _still_to_come(source: Steps, decay: Steps) -> tuple[Float[Array, " set"], Float[Array, "step set node"]]:
    """The integral from t onward of source · exp(-∫ decay), today and at the nodes of each step."""

    def back(later: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        return step[0] * decay_ratio(step[1]) + jnp.exp(-step[1]) * later, later

    today, at_end = jax.lax.scan(back, jnp.zeros_like(source[0]), (source, decay), reverse=True)
    left = decay[..., None] * (1 - _SHARE)
    return today, source[..., None] * (1 - _SHARE) * decay_ratio(left) + jnp.exp(-left) * at_end[..., None]
