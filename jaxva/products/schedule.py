"""Accrual periods for many legs at once."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxva.core.arrays import runs
from jaxva.core.tenors import Dates, Tenor, month_end
from jaxva.products.calendars import adjust, ends_its_month


class Periods(NamedTuple):
    """Adjusted accrual periods, each with the number of its leg."""

    leg: Int[np.ndarray, " period"]
    start: Dates
    end: Dates


def most_periods(start: Dates, end: Dates, frequency: Tenor) -> Int[np.ndarray, " leg"]:
    """An upper bound on the number of each leg's periods."""
    shortest = (28 if frequency.months == 1 else 30 * frequency.months) + frequency.days
    return (end - start).astype(int) // shortest + 2


def periods(
    start: Dates,
    end: Dates,
    frequency: Tenor,
    calendar: str,
    month_ends: Bool[np.ndarray, " leg"],
    stub: str = "",
    rule: str = "",
) -> Periods:
    """The accrual periods of legs that share a frequency and a calendar.

    Roll backward from `end`, or forward from `start` for a back stub, and adjust by `rule`.

    With `month_ends`, a leg that rolls from its month's last business day keeps to month ends. A long stub is a
    short one joined to its neighbour, and so is a period whose ends adjust to the same business day.
    """
    counts = most_periods(start, end, frequency) + 1
    leg, place = runs(counts)
    forward = stub.endswith("back")
    anchor, far, steps = (start, end, place) if forward else (end, start, place + 1 - counts[leg])
    dates = frequency.after(anchor[leg], steps)
    if frequency.months and month_ends.any():
        rolls = month_ends & ends_its_month(anchor, calendar)
        dates = np.where(rolls[leg] & (steps != 0), month_end(dates), dates)
    if stub.startswith("long"):
        regular = np.bincount(leg, adjust(dates, calendar, rule) == adjust(far, calendar, rule)[leg]) > 0
        beyond = dates > far[leg] if forward else dates < far[leg]
        joined = np.roll(beyond, -1 if forward else 1) & (steps != 0) & ~regular[leg]
        dates = np.where(joined, far[leg], dates)
    dates = adjust(np.clip(dates, start[leg], end[leg]), calendar, rule)
    real = (leg[1:] == leg[:-1]) & (dates[1:] > dates[:-1])
    return Periods(leg[1:][real], dates[:-1][real], dates[1:][real])
