"""The engine's collateral and adjustments, for any array of values and no book."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxva.adjust.bank import Bank, Spreads, bank_on
from jaxva.adjust.credit import credit_adjustments
from jaxva.adjust.csa.calls import CollateralState
from jaxva.adjust.csa.terms import CsaTerms, Threshold, called_for, settle
from jaxva.adjust.funding import standalone_funding
from jaxva.adjust.sums import before, positive, steps_of, trapezoid
from jaxva.core.numerics import years
from jaxva.resolve.agreements import grouping
from jaxva.simulate.intensity import Survival

ByDate = Float[Array, "date set path"]


def apply_csa(
    value: ByDate,
    days: Sequence[int] | np.ndarray,
    *,
    threshold_counterparty: Float[ArrayLike, " #set"] = 0.0,
    threshold_bank: Float[ArrayLike, " #set"] = 0.0,
    mta: Float[ArrayLike, " #set"] = 0.0,
    mpor_days: int = 14,
) -> CollateralState:
    """Call margin on every date, starting from the balance that is called for today.

    Args:
        value: The netting sets' values, not discounted.
        days: The dates, in whole days from today. Each less the margin period must be among them, or before today.
        threshold_counterparty: What the counterparty may owe without posting. `jnp.inf` if it never posts.
        threshold_bank: The same for the bank.
        mta: The minimum transfer amount. A derivative does not see the calls that it would turn.
        mpor_days: The margin period of risk.

    Returns:
        The `balance` C, the credit `exposure` V - C(t - margin period) and the funding `position` V - C, by date.

    Examples:
        >>> value = jnp.array([0.0, 3.0, 1.0]).reshape(3, 1, 1)
        >>> jaxva.adjust.apply_csa(value, [0, 14, 28], threshold_counterparty=2.0).exposure
    """
    days, count = np.asarray(days), value.shape[1]
    since = np.maximum(days - mpor_days, days[0])
    if not np.isin(since, days).all():
        raise ValueError(f"The dates must be spaced so that {mpor_days} days before each is a date too.")
    theirs, ours, minimum = (
        jnp.broadcast_to(own, count)[:, None] for own in (threshold_counterparty, threshold_bank, mta)
    )
    nothing = jnp.zeros((count, 1))
    thresholds = Threshold(theirs, None, None), Threshold(ours, None, None)
    terms = CsaTerms(*thresholds, nothing, nothing > 0, jnp.ones((count, 1), int), minimum, None, None, None)

    def call(held: Array, now: Array) -> tuple[Array, Array]:
        day = jnp.array(0)
        balance = settle(terms, called_for(terms, now, day, (nothing, nothing)), held, day, jnp.array(True)).balance
        return balance, balance

    _, balance = jax.lax.scan(call, called_for(terms, value[0], jnp.array(0), (nothing, nothing)).balance, value)
    return CollateralState(balance, value - balance[np.searchsorted(days, since)], value - balance)


def adjustments(
    exposure: ByDate,
    discount: Float[Array, "date #path"],
    days: Sequence[int] | np.ndarray,
    *,
    hazard: Float[ArrayLike, " #set"],
    recovery: Float[ArrayLike, " #set"] = 0.4,
    bank_hazard: Float[ArrayLike, ""] = 0.0,
    bank_recovery: Float[ArrayLike, ""] = 0.4,
    funding_spread: Float[ArrayLike, "#date"] | None = None,
    position: ByDate | None = None,
) -> dict[str, Float[Array, " set"]]:
    """The credit and funding adjustments of each netting set, as trapezoid sums over the dates. Needs 64-bit mode.

    Args:
        exposure: U, with its sign and not discounted. Without a CSA it is the value.
        discount: The stochastic discount factor.
        days: The dates, in whole days from today.
        hazard: Each counterparty's flat default intensity.
        recovery: The share that is recovered from each.
        bank_hazard: The bank's flat default intensity.
        bank_recovery: The share that is recovered from the bank.
        funding_spread: Over the step after each date. By default (1 - bank_recovery) · bank_hazard.
        position: The funding position F. By default the exposure, so under a CSA give that of `apply_csa`.

    Returns:
        `ucva`, `ftdcva`, `cva_cl`, `dva`, `udva`, `fca`, `fba` and `sfva`. No default enters the last three.

    Examples:
        >>> jaxva.adjust.adjustments(jnp.ones((3, 1, 1)), jnp.ones((3, 1)), [0, 180, 365], hazard=0.02)["ucva"]
    """
    count, length = exposure.shape[1], steps_of(years(np.asarray(days))[None])
    own_loss = 1 - jnp.asarray(bank_recovery)
    spread = own_loss * bank_hazard if funding_spread is None else funding_spread
    funding = length * jnp.broadcast_to(spread, len(length))[:, None]
    spreads = Spreads(funding, funding, funding, funding, own_loss * bank_hazard * length, None, own_loss)
    bank = bank_on(spreads, _survival(length * bank_hazard))
    loss, one_set = 1 - jnp.broadcast_to(recovery, count), grouping(np.zeros(count, int))

    def share(
        exposure: Array, position: Array, discount: Array, counterparty: Survival, bank: Bank
    ) -> dict[str, Array]:
        owed, owing, needed, spare = (
            discount[None] * positive(own) for own in (exposure, -exposure, position, -position)
        )
        credit = credit_adjustments(owed, owing, counterparty, loss, bank, np.zeros(count, bool))
        return credit | standalone_funding(needed, spare, bank, one_set)

    counterparties = _survival(length * jnp.broadcast_to(hazard, count)[None])
    shares = jax.vmap(share)(exposure, exposure if position is None else position, discount, counterparties, bank)
    return {name: values.sum(axis=0) for name, values in shares.items()}


def _survival(hazard: Float[Array, "date name"]) -> Survival:
    """Given the hazard's integral over the step after each date."""
    alive = jnp.exp(-jnp.cumsum(before(hazard), axis=0))
    weight = trapezoid(-alive * jnp.expm1(-hazard))
    return Survival(*(own[..., None] for own in (alive, weight, jnp.zeros_like(alive), jnp.ones_like(alive))))
