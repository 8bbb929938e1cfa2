"""The bank's own survival and spreads on each path, as weights for the integrals."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxva.adjust.sums import before, steps_of, trapezoid
from jaxva.market.credit import Credit
from jaxva.simulate.intensity import Survival


class Spreads(NamedTuple):
    """Integrals over the step after each date: of each funding set's spreads, and of the bank's."""

    funding: Float[Array, "date funding"]
    lending: Float[Array, "date funding"]
    expected_loss: Float[Array, "date 1"]
    liquidity: Float[Array, "date 1"] | None
    loss_given_default: Float[Array, ""]


class Bank(NamedTuple):
    """Each date's trapezoid weight in an integral against the measure named. The path axis is 1 unless random.

    S is exp(-∫ spread), and QB the bank's survival.
    """

    alive: Float[Array, "date 1 path"]
    stress: Float[Array, "date 1 path"]
    multiple: Float[Array, "date 1 path"]
    default: Float[Array, "date 1 path"]  # -(1 - R) dQB
    borrowing: Float[Array, "date funding path"]  # -dS at the funding spread
    lending: Float[Array, "date funding path"]  # -dS at the lending spread
    liquidity: Float[Array, "date 1 path"] | None  # -dS at the liquidity spread
    cost: Float[Array, "date funding path"]  # QB · funding spread dt
    gain: Float[Array, "date funding path"]  # QB · lending spread dt
    windfall: Float[Array, "date 1 path"]  # QB · (1 - R) λB dt


def build_spreads(credit: Credit) -> Spreads:
    loss = 1 - credit.recovery[0]
    return Spreads(
        funding=steps_of(credit.funding[1:]),
        lending=steps_of(credit.lending[1:]),
        expected_loss=loss * steps_of(credit.hazard[:1]),
        liquidity=None if credit.liquidity is None else steps_of(credit.liquidity),
        loss_given_default=loss,
    )


def discounting(spread: Float[Array, "date row path"]) -> Float[Array, "date row path"]:
    """The weights of an integral against -dS, given the spread's integral over each step."""
    return trapezoid(-jnp.exp(-jnp.cumsum(before(spread), axis=0)) * jnp.expm1(-spread))


def bank_on(spreads: Spreads, survival: Survival) -> Bank:
    """`survival` has a leading axis of dates. Funding and lending spreads move in proportion to the intensity."""
    funding, lending, loss = (
        step[..., None] * survival.multiple for step in (spreads.funding, spreads.lending, spreads.expected_loss)
    )
    return Bank(
        alive=survival.alive,
        stress=survival.stress,
        multiple=survival.multiple,
        default=spreads.loss_given_default * survival.weight,
        borrowing=discounting(funding),
        lending=discounting(lending),
        liquidity=None if spreads.liquidity is None else discounting(spreads.liquidity[..., None]),
        cost=survival.alive * trapezoid(funding),
        gain=survival.alive * trapezoid(lending),
        windfall=survival.alive * trapezoid(loss),
    )
