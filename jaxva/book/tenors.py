"""Tenors, and the unadjusted date arithmetic that they stand for."""

import re
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Shaped

Dates = Shaped[np.ndarray, "..."]  # of datetime64[D]

DAYS_A_YEAR = 365.0
_TENOR = re.compile(r"(\d{1,5})\s*([DWMY])", re.IGNORECASE)


class Tenor(NamedTuple):
    """A length of time: `12M` and `1Y` are the same one."""

    months: int = 0
    days: int = 0

    def after(self, start: Any, times: Any = 1) -> Dates:
        return add_months(start, self.months * np.asarray(times)) + self.days * np.asarray(times)

    @property
    def years(self) -> float:
        return self.months / 12 + self.days / DAYS_A_YEAR


def parse_tenor(text: str) -> Tenor | None:
    match = _TENOR.fullmatch(text.strip())
    if not match:
        return None
    count = int(match[1])
    return {"D": Tenor(0, count), "W": Tenor(0, 7 * count), "M": Tenor(count), "Y": Tenor(12 * count)}[match[2].upper()]


def resolve(text: str, today: np.datetime64) -> np.datetime64 | None:
    """The date that a tenor, or an ISO date standing for one, names."""
    if (tenor := parse_tenor(text)) is not None:
        return np.datetime64(tenor.after(today), "D")
    try:
        return np.datetime64(date.fromisoformat(text.strip()), "D")
    except ValueError:
        return None


def add_months(start: Any, months: Any) -> Dates:
    """The same day of a later month, or that month's last day when it is too short."""
    start = np.asarray(start, "datetime64[D]")
    month = start.astype("datetime64[M]")
    target = month + np.asarray(months, np.int64)
    same_day = target.astype("datetime64[D]") + (start - month.astype("datetime64[D]"))
    return np.minimum(same_day, month_end(target))


def month_end(dates: Any) -> Dates:
    return (np.asarray(dates).astype("datetime64[M]") + 1).astype("datetime64[D]") - 1


def days_from(today: np.datetime64, dates: Any) -> Shaped[np.ndarray, "..."]:
    return (np.asarray(dates, "datetime64[D]") - today).astype(np.int32)
