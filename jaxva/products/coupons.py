"""Legs to coupons: their dates, and the notional and rate of each."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.book.cells import unpack_steps
from jaxva.book.indices import Index
from jaxva.book.io.limits import MAX_COUPONS, within
from jaxva.core.errors import Faults
from jaxva.core.tenors import Dates, Tenor, as_dates, parse_tenor
from jaxva.products.calendars import adjust, advance, year_fraction
from jaxva.products.schedule import most_periods, periods

ONCE = Tenor(12 * 300)  # longer than any trade
_DAYS = 2**20  # so that leg · _DAYS + date sorts by leg and then by date


class Coupons(NamedTuple):
    """The coupons of some legs.

    Each pays notional · accrual · (rate + gearing · the index's rate). A floating one's `rate` is its spread.

    A leg's coupons are consecutive and in order. `leg` is its place among the legs that were resolved together.
    """

    trade: Int[np.ndarray, " coupon"]
    leg: Int[np.ndarray, " coupon"]
    notional: Float[np.ndarray, " coupon"]
    accrual: Float[np.ndarray, " coupon"]
    rate: Float[np.ndarray, " coupon"]
    gearing: Float[np.ndarray, " coupon"]
    start: Dates
    end: Dates
    pay: Dates


def _frequency(first: pd.Series, index: Index) -> Tenor:
    floats = first["index"] != ""
    if first.pays == "once" or (first.pays == "compounded" and not (floats and index.tenor)):
        return ONCE
    return parse_tenor(first.frequency) or (index.frequency if floats else index.fixed_frequency)


def check_size(groups: list[tuple[pd.DataFrame, Index]]) -> None:
    """Refuse legs that would have more coupons than the limit, before any is made."""
    count = sum(
        int(most_periods(as_dates(legs.start), as_dates(legs.end), _frequency(legs.iloc[0], index)).sum())
        for legs, index in groups
    )
    within(count, MAX_COUPONS, "One type of trade", "coupons", "Check the frequencies, or split the book.")


def make_coupons(legs: pd.DataFrame, index: Index, faults: Faults) -> Coupons:
    """The schedule, notionals and rates of legs that share their conventions."""
    first = legs.iloc[0]
    floats = first["index"] != ""
    day_count = first.day_count or (index.day_count if floats else index.fixed_day_count)
    calendar, rule = first.calendar or index.calendar, first.business_day
    dates, month_ends = (as_dates(legs.start), as_dates(legs.end)), legs.month_ends.to_numpy(bool)
    leg, start, end = periods(*dates, _frequency(first, index), calendar, month_ends, first.stub, rule)
    empty = np.bincount(leg, minlength=len(legs)) == 0
    faults.rows(legs, empty, "start and end adjust to the same business day. Move one of them.")

    def stepped(name: str) -> Float[np.ndarray, " coupon"]:
        """A step holds for the periods that start on or after its date, adjusted as theirs are."""
        values, steps = legs[name].fillna(0).to_numpy(float)[leg], legs[f"{name}_steps"]
        if not (steps != "").any():
            return values
        owner, day, value = unpack_steps(steps)
        keys = owner * _DAYS + adjust(day, calendar, rule).astype(int)
        last = np.searchsorted(keys, leg * _DAYS + start.astype(int), side="right") - 1
        return np.where((last >= 0) & (owner[last] == leg), value[last], values)

    accrual, rate = year_fraction(start, end, day_count), stepped("spread" if floats else "rate")
    if first.pays == "compounded" and not floats:
        rate = ((1 + rate) ** accrual - 1) / np.where(accrual > 0, accrual, 1)
    return Coupons(
        trade=legs.trade.to_numpy()[leg],
        leg=leg,
        notional=legs.sign.to_numpy()[leg] * stepped("notional"),
        accrual=accrual,
        rate=rate,
        gearing=legs.gearing.fillna(1).to_numpy()[leg],
        start=start,
        end=end,
        pay=advance(end, legs.pay_lag.fillna(index.pay_lag).to_numpy()[leg], calendar),
    )
