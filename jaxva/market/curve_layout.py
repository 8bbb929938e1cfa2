"""Rate, FX and forward quotes, resolved into the equations that the curves must solve."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxva.book.load import Book
from jaxva.book.quotes import CURVE_KINDS, PAR_KINDS
from jaxva.book.trades import TRADES
from jaxva.core.arrays import NONE, join, ragged
from jaxva.core.capacity import Capacity
from jaxva.core.errors import Faults
from jaxva.core.tenors import as_dates, month_end, parse_tenor
from jaxva.products.calendars import adjust, advance, ends_its_month, year_fraction
from jaxva.products.flows import NO_FLOWS, Cashflows, make_flows
from jaxva.products.legs import resolve_legs
from jaxva.products.linear import swap_legs
from jaxva.products.universe import RiskFactors

FX_TOLERANCE = 1e-3
_HORIZON = Capacity(8192, 2)  # days


class Pillars(NamedTuple):
    """The knots of some curves: each one's day, and its place among the unknowns or inputs (NONE is padding)."""

    day: Int[np.ndarray, "curve pillar"]
    place: Int[np.ndarray, "curve pillar"]


class CurveLayout(NamedTuple):
    """One unknown log discount factor for each curve quote.

    A par quote is matched when its `floating` flows are worth the rate times its `annuity` flows. In both, `trade`
    is the unknown's number and `asset` the curve that discounts.
    """

    horizon: int
    pillars: Pillars
    quote: Int[np.ndarray, " unknown"]
    day: Int[np.ndarray, " unknown"]
    is_discount: Bool[np.ndarray, " unknown"]
    is_par: Bool[np.ndarray, " unknown"]
    floating: Cashflows
    annuity: Cashflows
    discounting: Int[np.ndarray, " asset"]
    spot_quotes: Int[np.ndarray, " price"]
    spot_powers: Float[np.ndarray, "asset price"]
    underlying_spot: Int[np.ndarray, " underlying"]
    forwards: Pillars


def pillars_of(rows: pd.DataFrame, names: list[str], days: np.ndarray) -> Pillars:
    """Each name's rows in order of day. The places are the rows' index."""
    order = np.argsort(days, kind="stable")
    groups = rows.iloc[order].groupby("name").indices
    chosen = [order[groups.get(name, [])] for name in names]
    places = rows.index.to_numpy()
    return Pillars(ragged([days[own] for own in chosen], 0), ragged([places[own] for own in chosen]))


def lay_out_curves(book: Book, universe: RiskFactors, horizon: int) -> CurveLayout:
    """Turn the market's rate, FX and forward quotes into equations, for curves that reach `horizon` days."""
    market, faults = book.market, Faults()
    quotes = market[market.kind.isin(CURVE_KINDS)].rename_axis("quote").reset_index()
    quotes = quotes[~quotes.quote.isin(twin_quotes(book).index)].reset_index(drop=True)
    floating, annuity = _par_flows(quotes[quotes.kind.isin(PAR_KINDS)], book, universe)
    day = _pillar_days(quotes, floating, annuity, universe)
    shared = quotes.assign(day=day).duplicated(["name", "day"])
    faults.rows(quotes, shared, lambda r: f"{r.kind} {r.name} {r.tenor} ends on the day of another quote. Keep one.")
    prices = market[market.kind.isin(("fx", "spot"))]
    _check_crosses(prices[prices.kind == "fx"], universe, faults)
    faults.raise_any()
    forwards, underlyings = market[market.kind == "forward"], list(universe.underlyings)
    spots = prices[prices.kind == "spot"]
    currencies = [universe.underlyings.get(asset, asset) for asset in universe.assets]
    return CurveLayout(
        horizon=_HORIZON.for_(horizon),
        pillars=pillars_of(quotes, list(universe.curves), day),
        quote=quotes.quote.to_numpy(),
        day=day,
        is_discount=(quotes.kind == "discount").to_numpy(),
        is_par=quotes.kind.isin(PAR_KINDS).to_numpy(),
        floating=floating,
        annuity=annuity,
        discounting=np.array([universe.curves.index(book.settings.discounting[name]) for name in currencies]),
        spot_quotes=prices.index.to_numpy(),
        spot_powers=np.array([_powers(asset, prices, universe) for asset in universe.assets]),
        underlying_spot=spots.index.to_numpy()[pd.Index(spots.name).get_indexer(underlyings)],
        forwards=pillars_of(forwards, underlyings, universe.days(as_dates(forwards.date))),
    )


def twin_quotes(book: Book) -> pd.DataFrame:
    """The quotes that are today the same instrument as another, as 4W and 1M can be. The curves leave them out.

    Each has the `kept_tenor` and `kept_value` of its twin, which is the one with the later unadjusted date.
    """
    quotes = book.market[book.market.kind.isin(CURVE_KINDS)].sort_values(["date", "line"])
    par, ends = quotes.kind.isin(PAR_KINDS).to_numpy(), as_dates(quotes.date)
    swaps = _spot_periods(quotes[par], book)
    calendars = (book.settings.indices[name].calendar for name in swaps["index"])
    ends[par] = list(map(adjust, as_dates(swaps.end), calendars))
    same = quotes.assign(end=ends).groupby(["kind", "name", "end"])
    quotes = quotes.assign(kept_tenor=same.tenor.transform("last"), kept_value=same.value.transform("last"))
    return quotes[quotes.tenor != quotes.kept_tenor]


def _pillar_days(
    quotes: pd.DataFrame, floating: Cashflows, annuity: Cashflows, universe: RiskFactors
) -> Int[np.ndarray, " quote"]:
    """A par quote's pillar is its last payment, as QuantLib has it, unless that leaves the curve ill determined.

    With a payment lag, a swap can end at or near the pillar before its own, and then says little or nothing about
    its own. If any swap ends less than half way between the two, its whole curve has its pillars at the maturities.
    """
    maturity = np.where(quotes.kind.isin(PAR_KINDS), 0, universe.days(as_dates(quotes.date)))
    np.maximum.at(maturity, floating.trade, floating.end)
    paid = maturity.copy()
    for flows in (floating, annuity):
        np.maximum.at(paid, flows.trade, flows.pay)
    rows = quotes.assign(maturity=maturity, paid=paid).sort_values(["paid", "maturity"])
    previous = rows.groupby("name").paid.shift(fill_value=0)
    crowded = rows.name[(2 * rows.maturity < previous + rows.paid) | (previous == rows.paid)]
    return np.where(quotes.name.isin(crowded), maturity, paid)


def _powers(asset: str, prices: pd.DataFrame, universe: RiskFactors) -> np.ndarray:
    """An asset's price in the base currency is the product of the quoted prices to these powers."""
    route = dict(universe.quoted[universe.underlyings.get(asset, asset)])
    return np.where(prices.kind == "fx", prices.name.map(route).fillna(0), prices.name == asset).astype(float)


def _check_crosses(fx: pd.DataFrame, universe: RiskFactors, faults: Faults) -> None:
    rates = dict(zip(fx.name, fx.value, strict=True))
    in_base = {
        name: np.prod([rates[pair] ** power for pair, power in route]) for name, route in universe.quoted.items()
    }
    fx = fx.assign(implied=fx.name.str[:3].map(in_base).astype(float) / fx.name.str[3:].map(in_base).astype(float))
    faults.rows(
        fx,
        (fx.value / fx.implied - 1).abs() > FX_TOLERANCE,
        lambda r: f"fx {r.name} is {r.value:g}, but the other quotes cross to {r.implied:.6g}. Correct or remove one.",
    )


def spot_starting(quotes: pd.DataFrame, book: Book) -> pd.DataFrame:
    """Unit swaps, as rows of trades, from each quote's spot date for the length of its `tenor`."""
    blanks = {name: cell.blank for name, cell in TRADES.columns.items()}
    terms = {"notional": 1.0, "rate": 1.0, "source": quotes.source, "line": quotes.line}
    return pd.DataFrame(blanks | dict(_spot_periods(quotes, book).items()) | terms, quotes.index)


def _spot_periods(quotes: pd.DataFrame, book: Book) -> pd.DataFrame:
    """Each quote's `currency`, `index`, `start` and `end`, and whether it `rolls` on month ends.

    Overnight swaps and deposits that start on a month's last business day keep to month ends.
    """
    rows = []
    for quote in quotes.itertuples():
        index, tenor = book.settings.indices[quote.name], parse_tenor(quote.tenor)
        start = advance(adjust(book.settings.today, index.calendar, "following"), index.spot_lag, index.calendar)
        end = np.datetime64(quote.date, "D") if tenor is None else tenor.after(start)
        rolls = bool(tenor and tenor.months and quote.kind != "swap" and ends_its_month(start, index.calendar))
        end = month_end(end) if rolls else end if tenor and tenor.months else adjust(end, index.calendar, "following")
        rows.append((index.currency, quote.name, np.asarray(start)[()], np.asarray(end)[()], rolls))
    return pd.DataFrame(rows, quotes.index, ["currency", "index", "start", "end", "rolls"])


def _par_flows(par: pd.DataFrame, book: Book, universe: RiskFactors) -> tuple[Cashflows, Cashflows]:
    """The floating flows and the annuity flows of each deposit and swap that is quoted by its par rate."""
    if par.empty:
        return NO_FLOWS, NO_FLOWS
    swaps, faults = spot_starting(par, book), Faults()
    discount = swaps.currency.map(book.settings.discounting).where(par.kind != "deposit", par.name)
    faults.rows(par, ~discount.isin(universe.curves), lambda r: f"{r.name} needs its currency's discount curve too.")
    faults.rows(par, swaps.end <= swaps.start, lambda r: f"{r.kind} {r.tenor} ends before its spot date. Remove it.")
    faults.raise_any()
    deposits, swaps = swaps[par.kind == "deposit"], swaps[par.kind != "deposit"]
    legs = swap_legs(swaps, np.ones(len(swaps))).assign(sign=1.0, month_ends=np.tile(swaps.rolls, 2))
    # A quote is forecast whole, whatever has fixed, and its currency need not be simulated.
    forecast = replace(book, fixings=book.fixings.head(0))
    everywhere = replace(universe, currencies=tuple(swaps.currency.unique()))
    floating, annuity = (
        [resolve_legs(legs[chosen], forecast, everywhere).flows]
        for chosen in (legs["index"] != "", legs["index"] == "")
    )
    for name, rows in deposits.groupby("index"):
        index = book.settings.indices[str(name)]
        start, end = as_dates(rows.start), adjust(as_dates(rows.end), index.calendar)
        growth = {"curve": universe.curves.index(str(name)), "start": universe.days(start), "end": universe.days(end)}
        floating += [
            make_flows(rows.index, NONE, 1.0, growth["end"], **growth),
            make_flows(rows.index, NONE, -1.0, growth["end"]),
        ]
        annuity.append(make_flows(rows.index, NONE, year_fraction(start, end, index.day_count), growth["end"]))
    curve = pd.Series(pd.Index(universe.curves).get_indexer(discount), par.index)
    first, second = (flows._replace(asset=curve[flows.trade].to_numpy()) for flows in (join(floating), join(annuity)))
    return first, second
