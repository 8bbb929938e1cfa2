"""Business days and day counts, over whole arrays of dates."""

from functools import cache
from typing import Any

import numpy as np
import QuantLib as ql
from jaxtyping import Float, Int

from jaxva.core.tenors import Dates, days_from, month_end

_HOLIDAYS = {
    "US SOFR": lambda: ql.UnitedStates(ql.UnitedStates.SOFR),
    "US Government Bond": lambda: ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "New York": lambda: ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "US Settlement": lambda: ql.UnitedStates(ql.UnitedStates.Settlement),
    "TARGET": ql.TARGET,
    "London": ql.UnitedKingdom,
    "Tokyo": ql.Japan,
    "Zurich": ql.Switzerland,
    "Toronto": ql.Canada,
    "Sydney": ql.Australia,
    "Singapore": ql.Singapore,
    "Stockholm": ql.Sweden,
    "Oslo": ql.Norway,
    "Copenhagen": ql.Denmark,
    "Hong Kong": ql.HongKong,
    "Auckland": ql.NewZealand,
    "Mumbai": ql.India,
    "Warsaw": ql.Poland,
    "Prague": ql.CzechRepublic,
    "Johannesburg": ql.SouthAfrica,
    "Mexico City": ql.Mexico,
    "Seoul": ql.SouthKorea,
}
_SERIAL_ZERO = np.datetime64("1899-12-30")


@cache
def business_days(name: str) -> np.busdaycalendar:
    """The named calendar. Names joined by `+` have the holidays of each, and `None` has no days off at all."""
    if name == "None":
        return np.busdaycalendar(weekmask="1111111")
    sources = [_HOLIDAYS[part]() for part in name.split("+") if part in _HOLIDAYS]
    span = ql.Date(1, 1, 1949), ql.Date(1, 1, 2199)
    serials = [day.serialNumber() for source in sources for day in source.holidayList(*span)]
    return np.busdaycalendar(holidays=_SERIAL_ZERO + np.array(serials, np.int64))


def adjust(dates: Any, calendar: str, rule: Any = "modifiedfollowing") -> Dates:
    """Move each date that is not a business day to one that is.

    `rule` is a business day convention, spelled as in trades.csv or as NumPy does.
    """
    if rule == "unadjusted":
        return np.array(dates, "datetime64[D]")
    return np.busday_offset(
        dates, 0, roll=rule.replace("_", "") or "modifiedfollowing", busdaycal=business_days(calendar)
    )


def advance(dates: Dates | np.datetime64, days: Int[np.ndarray, "..."] | int, calendar: str) -> Dates:
    """Move by business days. From a holiday, the first business day reached counts as one."""
    days, holidays = np.asarray(days, np.int64), business_days(calendar)
    forward = np.busday_offset(dates, days, roll="backward", busdaycal=holidays)
    if (days > 0).all():
        return forward
    return np.where(days > 0, forward, np.busday_offset(dates, days, roll="forward", busdaycal=holidays))


def ends_its_month(dates: Dates, calendar: str) -> np.ndarray:
    """Whether each date is on or after the last business day of its month."""
    return dates >= adjust(month_end(dates), calendar, "preceding")


def year_fraction(start: Dates, end: Dates, day_count: str) -> Float[np.ndarray, "..."]:
    """The length of each period in years, under Act/360, Act/365F, Act/Act, 30E/360 or 30/360."""
    if day_count in ("Act/360", "Act/365F"):
        return (end - start).astype(float) / int(day_count[4:7])
    if day_count == "Act/Act":
        return _in_years(end) - _in_years(start)
    first, last = np.minimum(_day_of_month(start), 30), _day_of_month(end)
    last = np.where((first == 30) | (day_count == "30E/360"), np.minimum(last, 30), last)
    months = (end.astype("datetime64[M]") - start.astype("datetime64[M]")).astype(int)
    return (30 * months + last - first) / 360


def _day_of_month(dates: Dates) -> np.ndarray:
    return days_from(dates.astype("datetime64[M]").astype("datetime64[D]"), dates) + 1  # pyright: ignore


def _in_years(dates: Dates) -> np.ndarray:
    year = dates.astype("datetime64[Y]")
    first, following = year.astype("datetime64[D]"), (year + 1).astype("datetime64[D]")
    return year.astype(int) + (dates - first) / (following - first)
