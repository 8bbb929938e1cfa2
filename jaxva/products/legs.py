"""Fixed and floating legs to coupons, and coupons to flows."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.book.errors import Faults
from jaxva.book.indices import Index
from jaxva.book.load import Book
from jaxva.book.tenors import Dates, Tenor, parse_tenor
from jaxva.products.arrays import join, take
from jaxva.products.calendars import adjust, advance, year_fraction
from jaxva.products.fixings import Fixings
from jaxva.products.flows import NO_FLOWS, Flows, make_flows
from jaxva.products.schedule import periods
from jaxva.products.universe import Universe

_CONVENTIONS = ["currency", "index", "convention", "frequency", "day_count", "calendar"]


class Coupons(NamedTuple):
    """Each pays notional · accrual · (rate + gearing · the index's rate). A floating one's `rate` is its spread."""

    trade: Int[np.ndarray, " coupon"]
    notional: Float[np.ndarray, " coupon"]
    accrual: Float[np.ndarray, " coupon"]
    rate: Float[np.ndarray, " coupon"]
    gearing: Float[np.ndarray, " coupon"]
    start: Dates
    end: Dates
    pay: Dates


class Resolved(NamedTuple):
    """The flows of some legs, with the accrual start and the number of the coupon that each belongs to."""

    flows: Flows
    begins: Int[np.ndarray, " flow"]
    coupon: Int[np.ndarray, " flow"]


def leg_of(trades: pd.DataFrame, suffix: str, sign: np.ndarray, **terms: object) -> pd.DataFrame:
    """The legs that the trades' columns ending in `suffix` describe, received where `sign` is +1.

    `terms` replace columns. `convention` names the index whose conventions apply, when not the leg's own.
    """
    own = ("currency", "notional", "rate", "index", "spread", "frequency", "day_count", "calendar", "pay_lag")
    legs = trades[["trade_id", "source", "line", "start", "end"]].assign(**{c: trades[c + suffix] for c in own})
    legs = legs.assign(**({"sign": sign, "gearing": 1.0, "convention": "", "month_ends": False} | terms))
    return legs.assign(trade=trades.index, convention=legs.convention.where(legs["index"] == "", legs["index"]))


def calendars_of(legs: pd.DataFrame, book: Book) -> pd.Series:
    kinds = legs.groupby(["currency", "convention"]).currency
    usual = kinds.transform(lambda group: _conventions(book, *group.name).calendar)
    return legs.calendar.where(legs.calendar != "", usual)


def adjusted(legs: pd.DataFrame, column: str, book: Book) -> Dates:
    dates = as_dates(legs[column])
    for calendar, rows in legs.groupby(calendars_of(legs, book).to_numpy()).indices.items():
        dates[rows] = adjust(dates[rows], str(calendar))
    return dates


def as_dates(column: pd.Series) -> Dates:
    return column.to_numpy().astype("datetime64[D]")


def resolve_legs(legs: pd.DataFrame, book: Book, universe: Universe, unstarted: bool = False) -> Resolved:
    """The flows of the coupons still to be paid, or still to start. Legs with the same conventions go together."""
    faults, parts, count = Faults(), [Resolved(NO_FLOWS, np.zeros(0, int), np.zeros(0, int))], 0
    for (currency, name, convention, *_), group in legs.groupby(_CONVENTIONS):  # pyright: ignore
        index = _conventions(book, currency, convention)
        coupons = _coupons(group, index, faults)
        coupons = take(coupons, coupons.start >= universe.today if unstarted else coupons.pay > universe.today)
        asset = universe.assets.index(currency)
        if name:
            fixings = Fixings(name, index, book.fixings, universe.today)
            names = group.trade_id.groupby(group.trade).first().reindex(coupons.trade).to_numpy()
            made = faults.attempt(_term if index.tenor else _overnight, coupons, asset, fixings, names, universe)
        else:
            made = [(_fixed(coupons, asset, coupons.rate, universe), np.arange(len(coupons.pay)))]
        parts += [Resolved(flows, universe.days(coupons.start[own]), count + own) for flows, own in made or []]
        count += len(coupons.pay)
    faults.raise_any()
    flows, begins, coupon = zip(*parts, strict=True)
    return Resolved(join(flows), np.concatenate(begins), np.concatenate(coupon))


def _conventions(book: Book, currency: str, convention: str) -> Index:
    return book.settings.indices.get(convention) or book.settings.discount_index(currency)


def _coupons(legs: pd.DataFrame, index: Index, faults: Faults) -> Coupons:
    first = legs.iloc[0]
    floats = first["index"] != ""
    frequency: Tenor = parse_tenor(first.frequency) or (index.frequency if floats else index.fixed_frequency)
    day_count = first.day_count or (index.day_count if floats else index.fixed_day_count)
    calendar = first.calendar or index.calendar
    leg, start, end = periods(as_dates(legs.start), as_dates(legs.end), frequency, calendar, legs.month_ends.to_numpy())
    empty = np.bincount(leg, minlength=len(legs)) == 0
    faults.rows(legs, empty, "start and end adjust to the same business day. Move one of them.")
    return Coupons(
        trade=legs.trade.to_numpy()[leg],
        notional=(legs.sign * legs.notional).to_numpy()[leg],
        accrual=year_fraction(start, end, day_count),
        rate=(legs.spread if floats else legs.rate).fillna(0).to_numpy()[leg],
        gearing=legs.gearing.fillna(1).to_numpy()[leg],
        start=start,
        end=end,
        pay=advance(end, legs.pay_lag.fillna(index.pay_lag).to_numpy()[leg], calendar),
    )


def _fixed(coupons: Coupons, asset: int, rate: np.ndarray, universe: Universe) -> Flows:
    return make_flows(coupons.trade, asset, coupons.notional * coupons.accrual * rate, universe.days(coupons.pay))


Made = list[tuple[Flows, Int[np.ndarray, " flow"]]]  # flows, each with its coupon


def _overnight(coupons: Coupons, asset: int, fixings: Fixings, names: np.ndarray, universe: Universe) -> Made:
    """Compounding in arrears: a unit rolled from the start, less a unit rolled from the end.

    Between the end and a later payment both go on rolling, so today's value has no convexity for the lag.
    """
    span = year_fraction(coupons.start, coupons.end, fixings.index.day_count)
    grown = fixings.growth(coupons.start, coupons.end, names)
    known = coupons.end <= fixings.unknown_from
    rate = coupons.rate + coupons.gearing * (grown - 1) / span
    start, end = universe.days(np.maximum(coupons.start, fixings.unknown_from)), universe.days(coupons.end)
    return _floating(coupons, asset, fixings, universe, span, known, rate, grown, start, {"maturity": start}, end)


def _term(coupons: Coupons, asset: int, fixings: Fixings, names: np.ndarray, universe: Universe) -> Made:
    """A rate set in advance, and forecast over the coupon's own period."""
    span = year_fraction(coupons.start, coupons.end, fixings.index.day_count)
    fixing = advance(coupons.start, -fixings.index.fixing_lag, fixings.index.calendar)
    known = fixing < fixings.unknown_from
    rate = coupons.rate.copy()
    rate[known] += coupons.gearing[known] * fixings.term(fixing[known], names[known])
    start, pay = universe.days(coupons.start), universe.days(coupons.pay)
    timing = {"maturity": start + pay - universe.days(coupons.end), "fixing": universe.days(fixing)}
    return _floating(coupons, asset, fixings, universe, span, known, rate, 1.0, start, timing, pay)


def _floating(
    coupons: Coupons,
    asset: int,
    fixings: Fixings,
    universe: Universe,
    span: np.ndarray,
    known: np.ndarray,
    known_rate: np.ndarray,
    grown: np.ndarray | float,
    start: np.ndarray,
    timing: dict[str, np.ndarray],
    repaid: np.ndarray,
) -> Made:
    """A known coupon is one flow. Any other is two: the principal with its growth, and then the principal back."""
    principal = coupons.notional * coupons.gearing * coupons.accrual / span
    pay, curve = universe.days(coupons.pay), universe.curves.index(fixings.name)
    growing = make_flows(
        coupons.trade, asset, principal * grown, pay, curve=curve, start=start, end=universe.days(coupons.end), **timing
    )
    spread = coupons.notional * coupons.accrual * coupons.rate
    back = make_flows(coupons.trade, asset, spread - principal, pay, maturity=repaid)
    parts = ((_fixed(coupons, asset, known_rate, universe), known), (growing, ~known), (back, ~known))
    return [(take(flows, rows), np.flatnonzero(rows)) for flows, rows in parts]
