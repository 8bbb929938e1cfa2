"""The bank's own survival and spreads on each path, as weights for the integrals."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxva.adjust.sums import EarlyShare, before, steps_of, trapezoid
from jaxva.market.credit import Credit
from jaxva.simulate.intensity import Survival

# Scales a spread's integral over each step so that, moving with the bank's intensity, the mean of S is its curve's.
Repricing = Callable[[Float[Array, "date row"]], Float[Array, "date row"]]


class Spreads(NamedTuple):
    """Integrals over the step after each date: of each funding set's spreads, and of the bank's.

    `borrowed` and `lent` are the first two as S discounts at them: see `Repricing`.
    """

    funding: Float[Array, "date funding"]
    lending: Float[Array, "date funding"]
    borrowed: Float[Array, "date funding"]
    lent: Float[Array, "date funding"]
    expected_loss: Float[Array, "date 1"]
    liquidity: Float[Array, "date 1"] | None
    loss_given_default: Float[Array, ""]
    early: EarlyShare = None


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


def build_spreads(credit: Credit, repriced: Repricing = lambda spread: spread, early: EarlyShare = None) -> Spreads:
    loss, funding, lending = 1 - credit.recovery[0], steps_of(credit.funding[1:]), steps_of(credit.lending[1:])
    borrowed, lent = jnp.split(repriced(jnp.concatenate([funding, lending], axis=1)), 2, axis=1)
    return Spreads(
        funding=funding,
        lending=lending,
        borrowed=borrowed,
        lent=lent,
        expected_loss=loss * steps_of(credit.hazard[:1]),
        liquidity=None if credit.liquidity is None else steps_of(credit.liquidity),
        loss_given_default=loss,
        early=early,
    )


def discounting(spread: Float[Array, "date row path"], early: EarlyShare) -> Float[Array, "date row path"]:
    """The weights of an integral against -dS, given the spread's integral over each step."""
    return trapezoid(-jnp.exp(-jnp.cumsum(before(spread), axis=0)) * jnp.expm1(-spread), early)


def bank_on(spreads: Spreads, survival: Survival) -> Bank:
    """`survival` has a leading axis of dates. Funding and lending spreads move in proportion to the intensity."""
    steps = (spreads.funding, spreads.lending, spreads.borrowed, spreads.lent, spreads.expected_loss)
    funding, lending, borrowed, lent, loss = (step[..., None] * survival.multiple for step in steps)
    return Bank(
        alive=survival.alive,
        stress=survival.stress,
        multiple=survival.multiple,
        default=spreads.loss_given_default * survival.weight,
        borrowing=discounting(borrowed, spreads.early),
        lending=discounting(lent, spreads.early),
        liquidity=None if spreads.liquidity is None else discounting(spreads.liquidity[..., None], spreads.early),
        cost=survival.alive * trapezoid(funding, spreads.early),
        gain=survival.alive * trapezoid(lending, spreads.early),
        windfall=survival.alive * trapezoid(loss, spreads.early),
    )
