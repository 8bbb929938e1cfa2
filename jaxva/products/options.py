"""Options to exchange one flow for another: caplets, and those on a price."""

import numpy as np
import pandas as pd

from jaxva.book.load import Book
from jaxva.core.arrays import NONE, join, take
from jaxva.core.errors import Faults
from jaxva.products.flows import BLACK, Cashflows, ExerciseDates, make_gates
from jaxva.products.legs import leg_of, resolve_legs
from jaxva.products.linear import delivery, direction, fx_exchange
from jaxva.products.universe import RiskFactors

_CONVENTIONS = ("frequency", "day_count", "calendar")


def cap_or_floor(trades: pd.DataFrame, book: Book, universe: RiskFactors) -> tuple[Cashflows, ExerciseDates]:
    """An option on each coupon less its strike, exercised when the rate is known: in arrears for an overnight one.

    The one leg takes the conventions of either column, `frequency2` before `frequency`.
    """
    terms = {name: trades[name] for name in ("currency", "notional", "index", "gearing")}
    terms |= {name: trades[f"{name}2"].where(trades[f"{name}2"] != "", trades[name]) for name in _CONVENTIONS}
    terms |= {"spread": trades.spread.fillna(0) - trades.rate, "pay_lag": trades.pay_lag2.fillna(trades.pay_lag)}
    flows, _, coupon = resolve_legs(
        leg_of(trades, "2", np.where(trades.type == "cap", 1.0, -1.0), **terms), book, universe
    )
    held = pd.Series(direction(trades), trades.index)
    alone = np.bincount(coupon, minlength=1)[coupon] == 1
    known = take(flows, alone)
    known = known._replace(amount=held[known.trade].to_numpy() * np.maximum(known.amount, 0))
    pairs = take(flows, np.flatnonzero(~alone)[np.argsort(coupon[~alone], kind="stable")])
    pairs = take(pairs, np.repeat(pairs.amount[::2] != 0, 2))  # a notional may step to nothing
    growing, back = take(pairs, slice(0, None, 2)), take(pairs, slice(1, None, 2))
    faults = Faults()
    always = trades.index.isin(growing.trade[growing.amount * back.amount >= 0])
    faults.rows(trades, always, "the strike is below any rate that the index can reach. Book it as a swap.")
    faults.raise_any()
    day = np.where(growing.fixing == NONE, growing.end, growing.fixing)
    return _black(
        [growing, back], make_gates(growing.trade, day, BLACK, growing.asset, held[growing.trade], True), known
    )


def fx_option(trades: pd.DataFrame, book: Book, universe: RiskFactors) -> tuple[Cashflows, ExerciseDates]:
    """A European option to exchange two currencies, settled in cash at expiry."""
    legs = fx_exchange(trades, np.where(trades.option == "call", 1.0, -1.0), trades.expiry.to_numpy(str), universe)
    return _cash_settled(legs, trades)


def option(trades: pd.DataFrame, book: Book, universe: RiskFactors) -> tuple[Cashflows, ExerciseDates]:
    """A European option on an equity or commodity, settled in cash at expiry."""
    return _cash_settled(delivery(trades, np.where(trades.option == "call", 1.0, -1.0), universe), trades)


def _cash_settled(legs: list[Cashflows], trades: pd.DataFrame) -> tuple[Cashflows, ExerciseDates]:
    live = legs[1].pay > 0
    gates = make_gates(
        trades.index[live], legs[1].pay[live], BLACK, legs[1].asset[live], direction(trades)[live], False
    )
    return _black([take(leg, live) for leg in legs], gates)


def _black(legs: list[Cashflows], gates: ExerciseDates, *certain: Cashflows) -> tuple[Cashflows, ExerciseDates]:
    return join([*(leg._replace(gate=gates.first) for leg in legs), *certain]), gates
