"""Trades with no option in them."""

import numpy as np
import pandas as pd

from jaxva.book.load import Book
from jaxva.products.arrays import join
from jaxva.products.flows import Flows, make_flows
from jaxva.products.legs import adjusted, as_dates, leg_of, resolve_legs
from jaxva.products.universe import Universe


def direction(trades: pd.DataFrame) -> np.ndarray:
    """+1 where the bank buys or receives."""
    return np.where(trades.side.isin(("buy", "receive")), 1.0, -1.0)


def swap_legs(trades: pd.DataFrame, receives_fixed: np.ndarray) -> pd.DataFrame:
    fixed = leg_of(trades, "", receives_fixed, index="", convention=trades["index"])
    shared = {name: trades[name] for name in ("currency", "notional", "index", "spread", "gearing")}
    return pd.concat([fixed, leg_of(trades, "2", -receives_fixed, **shared)], ignore_index=True)


def swap(trades: pd.DataFrame, book: Book, universe: Universe) -> Flows:
    return resolve_legs(swap_legs(trades, direction(trades)), book, universe).flows


def xccy_swap(trades: pd.DataFrame, book: Book, universe: Universe) -> Flows:
    """Whoever receives a leg's coupons pays its notional at the start, and has it back at the end."""
    sign = direction(trades)
    legs = pd.concat([leg_of(trades, "", sign), leg_of(trades, "2", -sign)], ignore_index=True)
    asset, notional = universe.asset(legs.currency), legs.sign * legs.notional
    exchanges = [
        make_flows(legs.trade, asset, way * notional, universe.days(adjusted(legs, column, book)))
        for column, way in (("start", -1), ("end", 1))
    ]
    return join([resolve_legs(legs, book, universe).flows, *exchanges])


def fx_exchange(trades: pd.DataFrame, buys: np.ndarray, dates: np.ndarray, universe: Universe) -> list[Flows]:
    return [
        make_flows(trades.index, universe.asset(trades[f"currency{leg}"]), amount, universe.days(dates))
        for leg, amount in (("", buys * trades.notional), ("2", -buys * trades.notional2))
    ]


def delivery(trades: pd.DataFrame, buys: np.ndarray, universe: Universe) -> list[Flows]:
    """Units of an equity or commodity against their strike."""
    units, day = buys * trades.notional, universe.days(trades.expiry.to_numpy(str))
    return [
        make_flows(trades.index, universe.asset(trades.underlying), units, day),
        make_flows(trades.index, universe.asset(trades.currency), -units * trades.strike, day),
    ]


def fx_forward(trades: pd.DataFrame, book: Book, universe: Universe) -> Flows:
    return join(fx_exchange(trades, direction(trades), as_dates(trades.end), universe))


def forward(trades: pd.DataFrame, book: Book, universe: Universe) -> Flows:
    return join(delivery(trades, direction(trades), universe))


def cashflow(trades: pd.DataFrame, book: Book, universe: Universe) -> Flows:
    amount = direction(trades) * trades.notional
    return make_flows(trades.index, universe.asset(trades.currency), amount, universe.days(as_dates(trades.end)))


LINEAR = {"swap": swap, "xccy_swap": xccy_swap, "fx_forward": fx_forward, "forward": forward, "cashflow": cashflow}
