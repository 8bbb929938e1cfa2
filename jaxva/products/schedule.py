"""Accrual periods for many legs at once."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxva.book.tenors import Dates, Tenor, month_end
from jaxva.products.arrays import runs
from jaxva.products.calendars import adjust


class Periods(NamedTuple):
    leg: Int[np.ndarray, " period"]
    start: Dates
    end: Dates


def periods(start: Dates, end: Dates, frequency: Tenor, calendar: str, month_ends: Bool[np.ndarray, " leg"]) -> Periods:
    """Roll backward from `end` with any short stub first, modified following.

    A period whose ends adjust to the same business day is merged with its neighbour.
    """
    shortest = 28 if frequency.months == 1 else 30 * frequency.months + frequency.days
    leg, place = runs((end - start).astype(int) // shortest + 3)
    steps_back = np.bincount(leg)[leg] - 1 - place
    dates = frequency.after(end[leg], -steps_back)
    if frequency.months and month_ends.any():
        dates = np.where(month_ends[leg] & (steps_back > 0), month_end(dates), dates)
    dates = adjust(np.maximum(dates, start[leg]), calendar)
    real = (leg[1:] == leg[:-1]) & (dates[1:] > dates[:-1])
    return Periods(leg[1:][real], dates[:-1][real], dates[1:][real])
