"""What the capital rules need to know of each netting set, and its value and collateral today."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxva.adjust.capital.ba_cva import discounted_maturity
from jaxva.adjust.capital.contracts import contracts_of
from jaxva.adjust.capital.obligors import counterparties_of
from jaxva.adjust.capital.positions import Hedging, lay_out_hedging, margined_factor
from jaxva.adjust.capital.sa_ccr import life_share, option_delta
from jaxva.adjust.capital.supervisory import Options, positions_of
from jaxva.adjust.csa.terms import build_terms, called_for
from jaxva.adjust.sums import positive, total
from jaxva.core.tenors import parse_tenor
from jaxva.resolve.agreements import Grouping, TermsLayout, in_force
from jaxva.resolve.resolved import Resolved
from jaxva.resolve.today import CalibratedMarket

_BUSINESS_DAYS = 5 / 7  # in a calendar day


class SupervisoryContracts(NamedTuple):
    """One row for each trade, or each step of its notional. `Positions` describes the times."""

    trade: Int[np.ndarray, " contract"]
    owner: Int[np.ndarray, " contract"]
    asset: Int[np.ndarray, " contract"]
    size: Float[np.ndarray, " contract"]
    start: Float[np.ndarray, " contract"]
    end: Float[np.ndarray, " contract"]
    since: Float[np.ndarray, " contract"]
    until: Float[np.ndarray, " contract"]
    maturity: Float[np.ndarray, " contract"]


class SetsLayout(NamedTuple):
    """The netting sets' positions, contracts, margin terms and risk weights.

    An agreement is `margined` if the counterparty posts variation margin under it at today's rating.

    `cva_weight` is BA-CVA's risk weight over its alpha, and `default_weight` the weight for default risk.
    """

    hedging: Hedging
    trade: Int[np.ndarray, " position"]
    options: Options
    contracts: SupervisoryContracts
    agreement: Int[np.ndarray, " trade"]
    agreement_set: Grouping
    terms: tuple[TermsLayout, ...]
    margined: Bool[np.ndarray, " agreement"]
    default_weight: Float[np.ndarray, " set"]
    cva_weight: Float[np.ndarray, " set"]
    discount_rate: float
    shortest_maturity: float


class SetToday(NamedTuple):
    """Today's supervisory deltas, and each netting set's value, collateral balance and haircut.

    `delta` includes the trade's size. `cushion` is threshold + minimum transfer amount - independent amounts.
    """

    delta: Float[Array, " position"]
    value: Float[Array, " set"]
    balance: Float[Array, " set"]
    haircut: Float[Array, " set"]
    cushion: Float[Array, " set"]


def _margined(resolved: Resolved) -> Bool[np.ndarray, " agreement"]:
    table = resolved.agreements.table
    return table.threshold_counterparty.notna().to_numpy() | in_force(table, "trigger_counterparty", resolved.book)


def describe_contracts(resolved: Resolved) -> pd.DataFrame:
    """`contracts_of`, with each trade's netting set as `owner`, and its maturity factor if `margined`."""
    table, rules = resolved.agreements.table, resolved.book.settings.capital.rules["sa_ccr"]
    contracts = contracts_of(
        resolved.book, resolved.universe, resolved.portfolio, np.asarray(resolved.today.curves.spot)
    )
    agreement, owner = resolved.agreement[contracts.trade], table.set.to_numpy()
    trades = np.bincount(owner[resolved.agreement[resolved.portfolio.last > 0]], minlength=len(table))[owner]
    between = np.array([365 * tenor.years if (tenor := parse_tenor(text)) else 1 for text in table.call_frequency])
    days, calls = (np.round(days * _BUSINESS_DAYS) for days in (table.mpor_days.to_numpy(float), between))
    factor = margined_factor(days, calls, trades, rules) * _margined(resolved)
    return contracts.assign(owner=owner[agreement], margined=factor[agreement])


def lay_out_sets(resolved: Resolved) -> SetsLayout:
    """Gather what SA-CCR and BA-CVA need of every netting set, on the host."""
    book, agreements, rules = resolved.book, resolved.agreements, resolved.book.settings.capital.rules
    contracts = describe_contracts(resolved)
    positions, options = positions_of(contracts, book, resolved.universe, resolved.portfolio)
    parties = counterparties_of(book).loc[agreements.sets.counterparty]
    return SetsLayout(
        hedging=lay_out_hedging(positions, rules["sa_ccr"]),
        trade=positions.trade.to_numpy(int),
        options=options,
        contracts=SupervisoryContracts(*(contracts[name].to_numpy() for name in SupervisoryContracts._fields)),
        agreement=resolved.agreement,
        agreement_set=agreements.structure.agreement_set,
        terms=resolved.terms,
        margined=_margined(resolved),
        default_weight=parties.default_weight.to_numpy(float),
        cva_weight=parties.cva_weight.to_numpy(float) / rules["ba_cva"]["alpha"],
        discount_rate=rules["ba_cva"]["discount_rate"],
        shortest_maturity=rules["ba_cva"]["shortest_maturity"],
    )


def sets_today(
    layout: SetsLayout, today: CalibratedMarket, sizes: Float[Array, " trade"], npv: Float[Array, " trade"]
) -> SetToday:
    """Today's supervisory deltas, values and collateral. A balance is the one stated, or else the one called for."""
    value = jax.ops.segment_sum(npv[: len(layout.agreement)], layout.agreement, len(layout.margined))[:, None]
    start = len(value) - sum(len(own.last) for own in layout.terms)
    rows = [jnp.zeros((start, 4))]
    for own in layout.terms:
        terms, members, calm = build_terms(today.values, own), value[start : start + len(own.last)], jnp.zeros((1, 1))
        called = called_for(terms, members, jnp.array(0), (calm, calm)).balance
        mta, independent, haircut = (
            jnp.zeros_like(members) if term is None else term for term in (terms.mta, terms.independent, terms.haircut)
        )
        balance = jnp.where(terms.stated, terms.opening, called)
        rows.append(jnp.concatenate([balance, haircut, terms.theirs.today() + mta, independent], axis=1))
        start += len(members)
    balance, haircut, slack, independent = jnp.concatenate(rows).T
    sets = layout.agreement_set
    margined = total(sets, jnp.asarray(layout.margined, float)) > 0
    return SetToday(
        delta=sizes[layout.trade] * _deltas(layout, today),
        value=total(sets, value[:, 0]),
        balance=total(sets, balance),
        haircut=jax.ops.segment_max(haircut, sets.group, sets.count),
        cushion=margined * total(sets, jnp.where(layout.margined, slack, 0) - independent),
    )


def _deltas(layout: SetsLayout, today: CalibratedMarket) -> Float[Array, " position"]:
    """Each position's supervisory delta at today's forward, and 1 for one that is not an option."""
    own = layout.options
    payoff, annuity = (
        jax.ops.segment_sum(today.curves.present_value(flows), flows.trade, len(own.call))
        for flows in (own.payoff, own.annuity)
    )
    forward = own.strike + own.call * jnp.where(annuity > 0, payoff / jnp.where(annuity > 0, annuity, 1), 0)
    delta = option_delta(
        own.call, forward, own.strike, own.expiry, own.volatility, own.on_rates, layout.hedging.constants
    )
    return jnp.append(delta, 1)[own.option]


def net_position(
    value: Float[Array, "set ..."] | float,
    balance: Float[Array, "set ..."] | float,
    margin: Float[Array, "set ..."] | float,
    haircut: Float[Array, "set ..."] | float,
    cushion: Float[Array, "set ..."] | float,
) -> tuple[Array, Array]:
    """V - C after haircuts, and the floor of the replacement cost. Initial `margin` received counts in both."""
    return value - balance + haircut * jnp.abs(balance) - margin, positive(cushion - margin)


def notionals(
    own: SupervisoryContracts, sizes: Array, spot: Array, time: Float[ArrayLike, ""]
) -> Float[Array, " contract"]:
    """The notional of each live contract, at today's prices and averaged over what is left of its life."""
    share = life_share(own.start, own.end, own.since, own.until, time)
    return jnp.abs(own.size * sizes[own.trade]) * spot[own.asset] * share * (own.maturity > time + 1e-6)


def cva_rate(layout: SetsLayout, sizes: Array, spot: Array, time: Float[ArrayLike, ""]) -> Float[Array, " set"]:
    """SCVA per unit of exposure, RW · M · DF / alpha (MAR50.15), with M the mean maturity weighted by notional."""
    own = layout.contracts
    weight = notionals(own, sizes, spot, time)
    sums = jax.ops.segment_sum(
        jnp.stack([weight * (own.maturity - time), weight], axis=1), own.owner, len(layout.cva_weight)
    )
    maturity = jnp.maximum(sums[:, 0] / jnp.where(sums[:, 1] > 0, sums[:, 1], 1), layout.shortest_maturity)
    return discounted_maturity(maturity, layout.discount_rate) * layout.cva_weight
