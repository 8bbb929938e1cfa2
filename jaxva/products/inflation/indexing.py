"""Payments that are multiplied by an inflation index.

An index is an asset of the model, like a foreign currency: a payment that is not yet known is that many of its units.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.book.inflation import lag_months
from jaxva.book.load import Book
from jaxva.core.arrays import take
from jaxva.core.errors import Faults
from jaxva.core.tenors import Dates, as_dates
from jaxva.products.flows import Cashflows
from jaxva.products.inflation.observations import Levels, observe
from jaxva.products.universe import RiskFactors

_LAST_MOVE = 38  # days after its place on the curve, by when a level has been paid on at the usual lag
_OTHER_BASE = 0.03  # in logs, between a base_index and the fixing that it stands for


class Reading(NamedTuple):
    """Some levels of indices: each one's `asset`, its `level` or NaN if it is still to come, and its `curve_day`."""

    asset: Int[np.ndarray, " date"]
    level: Float[np.ndarray, " date"]
    curve_day: Int[np.ndarray, " date"]


def lags_of(trades: pd.DataFrame, book: Book) -> Int[np.ndarray, " trade"]:
    """Each trade's observation lag in months, which is its index's unless it gives one."""
    usual = trades.inflation_index.map({name: own.lag for name, own in book.settings.inflation.items()})
    given = trades.observation_lag.map({text: lag_months(text) for text in trades.observation_lag.unique()})
    return given.astype(float).fillna(usual).to_numpy(int)


def read_index(trades: pd.DataFrame, trade: np.ndarray, dates: Dates, book: Book, universe: RiskFactors) -> Reading:
    """The level that each `trade`, a label of `trades`, observes for each of the `dates`."""
    row, faults = trades.index.get_indexer(trade), Faults()
    usual = trades.inflation_index.map({name: own.interpolated for name, own in book.settings.inflation.items()})
    interpolated = np.where(trades.interpolated == "", usual, trades.interpolated == "yes").astype(bool)
    observed = observe(dates, lags_of(trades, book)[row], interpolated[row])
    asset, users = universe.asset(trades.inflation_index)[row], ("trade " + trades.trade_id).to_numpy()[row]
    level = np.full(len(row), np.nan)
    for own in np.unique(asset):
        chosen, levels = asset == own, Levels(universe.assets[own], book)
        level[chosen] = faults.attempt(levels.published, take(observed, chosen), users[chosen])
    faults.raise_any()
    return Reading(asset, level, observed.curve_day(universe.today))


def base_levels(trades: pd.DataFrame, book: Book, universe: RiskFactors) -> pd.Series:
    """What each trade's index is divided by: its `base_index`, or else the level for its start."""
    open_, faults = trades[trades.base_index.isna()], Faults()
    level = read_index(open_, open_.index.to_numpy(), as_dates(open_.start), book, universe).level
    message = (
        "the level of the index for its start is not yet published, and a forward start is not supported. "
        "If the contract fixes its base, give base_index."
    )
    faults.rows(open_, np.isnan(level), message)
    faults.raise_any()
    return trades.base_index.fillna(pd.Series(level, open_.index))


def base_doubts(trades: pd.DataFrame, book: Book) -> list[str]:
    """Warnings on each `base_index` that is far from the fixing for its trade's start."""
    doubts = Faults()
    for name, rows in trades[trades.base_index.notna()].groupby("inflation_index"):
        month = observe(as_dates(rows.start), lags_of(rows, book), False).month
        fixing = Levels(str(name), book).by_month.reindex(month).to_numpy(float)
        doubts.rows(
            rows.assign(fixing=fixing),
            np.abs(np.log(rows.base_index / fixing)) > _OTHER_BASE,
            lambda row: (
                f"base_index is {row.base_index:g}, but {row.inflation_index} was {row.fixing:g} for its start. "
                "If the index has been rebased since, restate base_index."
            ),
        )
    return doubts.messages


def times_index(flows: Cashflows, reading: Reading, until_paid: bool = False) -> Cashflows:
    """Plain payments, each multiplied by a level.

    A level moves until it is paid on at the usual lag, as quoted volatilities have it. If the payment is much later,
    the amount then rolls in the bank account, unless it is to move `until_paid`.
    """
    known = ~np.isnan(reading.level)
    maturity = np.where(known | until_paid, flows.pay, np.minimum(flows.pay, reading.curve_day + _LAST_MOVE))
    return flows._replace(
        amount=flows.amount * np.where(known, reading.level, 1),
        asset=np.where(known, flows.asset, reading.asset).astype(np.int32),
        maturity=maturity.astype(np.int32),
        spot_days=np.where(known, 0, reading.curve_day - maturity).astype(np.int32),
    )


def indexed(flows: Cashflows, dates: Dates, trades: pd.DataFrame, book: Book, universe: RiskFactors) -> Cashflows:
    """Plain payments of these trades, each multiplied by the index for its date over its trade's base."""
    base = base_levels(trades[trades.index.isin(flows.trade)], book, universe)[flows.trade].to_numpy()
    reading = read_index(trades, flows.trade, dates, book, universe)
    return times_index(flows._replace(amount=flows.amount / base), reading)
