"""The cost of funding: one date's share of each integral. Equations are those of Albanese and Andersen (2014)."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxva.adjust.bank import Bank
from jaxva.adjust.sums import broadcast, expect, positive, total
from jaxva.resolve.agreements import Grouping


def standalone_funding(
    needed: Float[Array, "unit path"], spare: Float[Array, "unit path"], bank: Bank, funding_set: Grouping
) -> dict[str, Float[Array, " unit"]]:
    """Each netting set funded alone, with no default. `needed` is D·F⁺ and `spare` is D·F⁻.

    fca = ∫ E[D F⁺ (-dS)], eq. 32; fba likewise of F⁻ at the lending spread, eq. 33; sfva = fca - fba, eq. 31.
    The liquidity adjustment and its two parts are the same at the liquidity spread, Appendix B.
    """
    fca, fba = (
        expect(needed, broadcast(funding_set, bank.borrowing)),
        expect(spare, broadcast(funding_set, bank.lending)),
    )
    metrics = {"fca": fca, "fba": fba, "sfva": fca - fba}
    if bank.liquidity is None:
        return metrics
    asset, liability = expect(needed, bank.liquidity), expect(spare, bank.liquidity)
    return metrics | {"lva": asset - liability, "lva_asset": asset, "lva_liability": liability}


def pooled_funding(
    need: Float[Array, "funding path"], surplus: Float[Array, "funding path"], bank: Bank
) -> dict[str, Float[Array, " funding"]]:
    """Collateral re-used across a funding set, whose discounted `need` and `surplus` these are.

    fva = ∫ E[s QB need] dt, eq. 24; fda has (1 - RB) λB in place of s, eq. 26; the equity gain is what the surplus
    earns at the lending spread, eq. B.5.
    """
    return {
        "fva": expect(need, bank.cost),
        "fda": expect(need, bank.windfall),
        "equity_gain": expect(surplus, bank.gain),
    }


def pool(
    position: Float[Array, "party path"],
    survival: Float[Array, "party #path"],
    threshold: Float[Array, "party path"],
    funding_set: Grouping,
) -> tuple[Float[Array, "funding path"], Float[Array, "funding path"]]:
    """The sum of the positions of the counterparties that are alive, and its positive part.

    The indicator of being alive has no derivative. The true one, to a counterparty's survival probability, is what
    its position adds to the others', (others + own)⁺ - (others)⁺, and is supplied as a term whose value is zero.
    """
    live = jnp.where(threshold < survival, position, 0)
    net = total(funding_set, live)

    @jax.custom_jvp
    def credit_risk(survival: Array, position: Array, live: Array, net: Array, group: Array) -> tuple[Array, Array]:
        return jnp.zeros_like(net), jnp.zeros_like(net)

    @credit_risk.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        _, position, live, net, group = primals
        sets = funding_set._replace(group=group)
        others = broadcast(sets, net) - live
        added = positive(others + position) - positive(others)
        return credit_risk(*primals), (total(sets, tangents[0] * position), total(sets, tangents[0] * added))

    to_net, to_need = credit_risk(survival, position, live, net, jnp.asarray(funding_set.group))
    return net + to_net, positive(net) + to_need
