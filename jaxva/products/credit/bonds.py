"""The cash flows of bonds, fixed, floating or indexed, and of forwards on them.

A bond with an issuer's `name` pays while that name survives. At a default it pays the recovery on its notional.
"""

import numpy as np
import pandas as pd

from jaxva.book.load import Book
from jaxva.core.arrays import join, take
from jaxva.core.tenors import Dates, as_dates
from jaxva.products.credit.contingent import at_default, claims_on, on_survival, together
from jaxva.products.flows import ALWAYS, NO_FLOWS, RECOVERY, Cashflows, ProductFlows, make_flows
from jaxva.products.inflation.indexing import indexed
from jaxva.products.inflation.swaps import indexed_leg
from jaxva.products.legs import coupons_of, leg_of, resolve_legs
from jaxva.products.linear import direction
from jaxva.products.universe import RiskFactors


def _with_conventions(trades: pd.DataFrame) -> pd.DataFrame:
    """A bond pays with no lag, and fixed coupons accrue between unadjusted dates. One with no coupon counts years."""
    fixed = trades["index"] == ""
    bare = fixed & (trades.frequency == "") & (trades.period_ends == "")
    return trades.assign(
        exchange="final",
        pay_lag=trades.pay_lag.fillna(0),
        frequency=trades.frequency.mask(bare, "1Y"),
        business_day=trades.business_day.mask(fixed & (trades.business_day == ""), "unadjusted"),
    )


def _legs(trades: pd.DataFrame) -> pd.DataFrame:
    return leg_of(trades, "", direction(trades), gearing=trades.gearing, exchange="final")


def _promised(trades: pd.DataFrame, book: Book, universe: RiskFactors) -> ProductFlows:
    """The coupons and the notional, were there no default."""
    linked = trades.inflation_index != ""
    made = indexed_leg(trades[linked], book, universe) if linked.any() else ProductFlows(NO_FLOWS)
    nominal = NO_FLOWS if linked.all() else resolve_legs(_legs(trades[~linked]), book, universe).flows
    return made._replace(flows=join([made.flows, nominal]))


def bond(trades: pd.DataFrame, book: Book, universe: RiskFactors) -> ProductFlows:
    """A bond that the bank holds, or is short of."""
    trades = _with_conventions(trades)
    return _after(pd.Series(0, trades.index), trades, book, universe)


def bond_forward(trades: pd.DataFrame, book: Book, universe: RiskFactors) -> ProductFlows:
    """On `expiry` the buyer pays the strike, and has the bond's later flows, or its recovery if it has defaulted."""
    trades = _with_conventions(trades)
    delivery = pd.Series(universe.days(trades.expiry.to_numpy(str)), trades.index)
    trades = trades[delivery > 0]
    if trades.empty:
        return ProductFlows(NO_FLOWS)
    made = _after(delivery, trades, book, universe)
    price = -direction(trades) * trades.notional * trades.strike
    flows = join([made.flows, make_flows(trades.index, universe.asset(trades.currency), price, delivery[trades.index])])
    return made._replace(
        flows=flows._replace(leaves=np.minimum(flows.leaves, delivery[flows.trade].to_numpy(np.int32)))
    )


def _after(first: pd.Series, trades: pd.DataFrame, book: Book, universe: RiskFactors) -> ProductFlows:
    """What each bond is worth to whoever gets it on its `first` day."""
    promised = _promised(trades, book, universe)
    flows = take(promised.flows, promised.flows.pay > first[promised.flows.trade].to_numpy())
    risky = trades[trades.name != ""]
    if risky.empty:
        return promised._replace(flows=flows)
    issuer = pd.Series(universe.issuer(risky.name), risky.index)
    owed = take(flows, np.isin(flows.trade, risky.index))

    periods = coupons_of(_legs(risky), book)
    periods = take(periods, universe.days(periods.pay) > first[periods.trade].to_numpy())
    begins = np.diff(periods.trade, prepend=-1) != 0
    end, name = universe.days(periods.pay), issuer[periods.trade].to_numpy()
    delivery = first[periods.trade].to_numpy()
    start = np.where(begins, np.maximum(delivery, universe.days(as_dates(risky.start[periods.trade]))), np.roll(end, 1))
    notionals = make_flows(periods.trade, universe.asset(risky.currency[periods.trade]), periods.notional, end)
    later, terms = at_default(notionals, name, start, end, RECOVERY)
    later = _indexed_if_linked(later, universe.today + later.pay, risky, book, universe)

    early = begins & (delivery > 0)
    handed = _handed_over(take(notionals, early), delivery[early], risky, book, universe)
    parts = [
        on_survival(owed, issuer[owed.trade].to_numpy(), owed.pay),
        (later, terms),
        claims_on(handed, name[early], ALWAYS, delivery[early], RECOVERY),
    ]
    made = together(parts, take(flows, ~np.isin(flows.trade, risky.index)))
    return made._replace(gates=promised.gates, doubts=promised.doubts)


def _handed_over(
    notionals: Cashflows, day: np.ndarray, trades: pd.DataFrame, book: Book, universe: RiskFactors
) -> Cashflows:
    """The notional on the day of delivery, whose recovery a forward's buyer has if the issuer has defaulted by then."""
    flows = make_flows(notionals.trade, notionals.asset, notionals.amount, day)
    return _indexed_if_linked(flows, universe.today + day, trades, book, universe)


def _indexed_if_linked(
    flows: Cashflows, dates: Dates, trades: pd.DataFrame, book: Book, universe: RiskFactors
) -> Cashflows:
    linked = trades[trades.inflation_index != ""]
    chosen = np.isin(flows.trade, linked.index)
    if not chosen.any():
        return flows
    parts = join([indexed(take(flows, chosen), dates[chosen], linked, book, universe), take(flows, ~chosen)])
    return take(parts, np.argsort(np.argsort(~chosen, kind="stable")))
