"""Tenors, and the unadjusted date arithmetic that they stand for."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

Dates = Shaped[np.ndarray, "..."]  # of datetime64[D]
DatesLike = Dates | pd.Series | np.datetime64 | date  # one date or many, in a form that NumPy converts

DAYS_A_YEAR = 365.0
_PART = r"([0-9]{1,5})\s*([dwmy])(?:ays?|eeks?|ks?|onths?|os?|ears?|rs?)?\s*"


class Tenor(NamedTuple):
    """A length of time: `12M` and `1Y` are the same one."""

    months: int = 0
    days: int = 0

    def after(self, start: DatesLike, times: Int[np.ndarray, "..."] | int = 1) -> Dates:
        """The dates `times` tenors after `start`, with no adjustment for holidays."""
        return add_months(start, self.months * np.asarray(times)) + self.days * np.asarray(times)

    @property
    def years(self) -> float:
        """The length in years, counting a month as a twelfth and a day as a 365th."""
        return self.months / 12 + self.days / DAYS_A_YEAR


def parse_tenor(text: str) -> Tenor | None:
    """The tenor that text such as `18M`, `1Y6M` or `18 months` spells, or None if it spells none."""
    text = text.strip().lower()
    if not re.fullmatch(f"(?:{_PART}){{1,3}}", text):
        return None
    counts = {unit: int(count) for count, unit in re.findall(_PART, text)}
    years, months, weeks, days = (counts.get(unit, 0) for unit in "ymwd")
    return Tenor(12 * years + months, 7 * weeks + days) if len(counts) == len(re.findall(_PART, text)) else None


def plain_tenor(text: str) -> str:
    """A tenor as the tables spell it: `5 yr` is `5Y`. Any other text comes back as it was."""
    if parse_tenor(text) is None:
        return text
    return "".join(f"{int(count)}{unit.upper()}" for count, unit in re.findall(_PART, text.strip().lower()))


def resolve(text: str, today: np.datetime64) -> np.datetime64 | None:
    """The date that a tenor, or an ISO date standing for one, names."""
    if (tenor := parse_tenor(text)) is not None:
        return np.datetime64(str(tenor.after(today)), "D")
    try:
        return np.datetime64(date.fromisoformat(text.strip()), "D")
    except ValueError:
        return None


def as_dates(column: pd.Series) -> Dates:
    """A column of timestamps as an array of whole days."""
    return column.to_numpy().astype("datetime64[D]")


def add_months(start: DatesLike, months: Int[np.ndarray, "..."] | int) -> Dates:
    """The same day of a later month, or that month's last day when it is too short."""
    start = np.asarray(start, "datetime64[D]")
    month = start.astype("datetime64[M]")
    target = month + np.asarray(months, np.int64)
    same_day = target.astype("datetime64[D]") + (start - month.astype("datetime64[D]"))
    return np.minimum(same_day, month_end(target))


def month_end(dates: DatesLike) -> Dates:
    """The last day of each date's month."""
    return (np.asarray(dates).astype("datetime64[M]") + 1).astype("datetime64[D]") - 1


def days_from(today: np.datetime64, dates: DatesLike) -> Shaped[np.ndarray, "..."]:
    """The number of days from today to each date, negative for the past."""
    return (np.asarray(dates, "datetime64[D]") - today).astype(np.int32)
