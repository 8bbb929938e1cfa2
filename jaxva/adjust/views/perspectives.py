"""Funding as Elices (2020) and Alavian (2011) see it: one date's share of each integral."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxva.adjust.sums import expect


class Perspective(NamedTuple):
    """Elices's objects of selection, section 7. `rate` names the funding rate: that of eq. 8, or of eq. 11."""

    rate: str
    own_default: bool
    first_to_default: bool


PERSPECTIVES = {
    "bilateral": Perspective("accounting", own_default=True, first_to_default=True),  # eq. 25-27 as they stand
    "accounting": Perspective("accounting", own_default=True, first_to_default=False),  # eq. 32
    "default_free": Perspective("accounting", own_default=False, first_to_default=False),
    "management": Perspective("management", own_default=False, first_to_default=False),  # eq. 33
}


class DiscountedAmounts(NamedTuple):
    """Discounted: U⁺, U⁻, the funding position F, and the cash account's shortfall.

    `interest` is the date's share of what the collateral earns over the discount rate.
    """

    owed: Float[Array, "set #path"]
    owing: Float[Array, "set #path"]
    position: Float[Array, "set #path"]
    shortfall: Float[Array, "set #path"]
    interest: Float[Array, "set #path"] | None


class Party(NamedTuple):
    """Q, and the date's weight in an integral against -(1 - R) dQ."""

    alive: Float[Array, "#set #path"]
    loss: Float[Array, "#set #path"]


class Funding(NamedTuple):
    """S = exp(-∫ (funding rate - discount rate)), and the date's weight in an integral against -dS."""

    discount: Float[Array, "set 1"]
    cost: Float[Array, "set 1"]


def elices_adjustments(
    choice: Perspective, amounts: DiscountedAmounts, counterparty: Party, bank: Party, funding: Funding
) -> dict[str, Float[Array, " set"]]:
    """Eq. 25-27, with D·S discounting at the funding rate, and dva a positive benefit:

        colva = ∫ E[D S Qc QB C (collateral rate - discount rate)] dt      fva = ∫ E[D Qc QB F (-dS)]
        cva = (1 - Rc) ∫ E[D S QB U⁺ (-dQc)]                               dva = (1 - RB) ∫ E[D S Qc U⁻ (-dQB)]

    Unless `first_to_default`, cva loses its QB and dva its Qc. Without `own_default`, QB is 1 and there is no dva.
    """
    both = counterparty.alive * bank.alive if choice.own_default else counterparty.alive
    we_survive, they_survive = (bank.alive, counterparty.alive) if choice.first_to_default else (1, 1)
    fva = expect(amounts.position, funding.cost * both)
    colva = jnp.zeros_like(fva) if amounts.interest is None else expect(amounts.interest, funding.discount * both)
    cva = expect(amounts.owed, funding.discount * we_survive * counterparty.loss)
    terms = {"colva": colva, "fva": fva, "cva": cva, "total": colva + fva + cva}
    if not choice.own_default:
        return terms
    dva = expect(amounts.owing, funding.discount * they_survive * bank.loss)
    return terms | {"dva": dva, "total": terms["total"] - dva}


def cash_account_cost(
    shortfall: Float[Array, "set #path"], counterparty: Party, loss_ahead: Float[Array, "1 #path"]
) -> Float[Array, " set"]:
    """Alavian's eq. 19: (1 - RB) Σ E[D FA⁻ (QB(t[i-1]) - QB(t[i])) Qc(t[i-1])].

    `loss_ahead` is (1 - RB) times the bank's chance of default over the step to come. What is borrowed over that
    step, FA(t[i]) in eq. 23, is the balance at its start grown at the discount rate, so this is no trapezoid.
    """
    return expect(shortfall, counterparty.alive * loss_ahead)


def view_metrics(
    amounts: DiscountedAmounts, counterparty: Party, bank: Party, funding: dict[str, Funding], loss_ahead: Array
) -> dict[str, Float[Array, " set"]]:
    return {"cash_account_cost": cash_account_cost(amounts.shortfall, counterparty, loss_ahead)} | {
        f"{name}_{term}": share
        for name, choice in PERSPECTIVES.items()
        for term, share in elices_adjustments(choice, amounts, counterparty, bank, funding[choice.rate]).items()
    }
