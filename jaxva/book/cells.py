"""The kinds of cell that a table holds, and how text becomes each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxva.book.indices import CALENDARS, DAY_COUNTS, parse_calendar, parse_day_count
from jaxva.book.ratings import GRADES, parse_rating, parse_trigger
from jaxva.book.settings import FIRST_DATE, LAST_DATE
from jaxva.book.tenors import Tenor, parse_tenor


@dataclass(frozen=True)
class Cell:
    """`parse` takes a column's distinct texts, and gives a missing value for each that it cannot read."""

    parse: Callable[[pd.Series], pd.Series]
    wanted: str
    blank: Any = ""
    choices: tuple[str, ...] = ()


def _numbers(texts: pd.Series) -> pd.Series:
    readable = texts.str.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
    numbers = texts.where(readable, "nan").astype(float)
    return numbers.where(np.isfinite(numbers))


def _counts(texts: pd.Series) -> pd.Series:
    numbers = _numbers(texts)
    return numbers.where((numbers % 1 == 0) & numbers.between(0, 1000))


def _dates(texts: pd.Series) -> pd.Series:
    dates = pd.to_datetime(texts.str.removesuffix(" 00:00:00"), format="%Y-%m-%d", errors="coerce")
    return dates.where(dates.between(pd.Timestamp(FIRST_DATE), pd.Timestamp(LAST_DATE))).astype("datetime64[s]")


def _date_lists(texts: pd.Series) -> pd.Series:
    each = texts.str.removesuffix(" 00:00:00").str.split().explode()
    dates = _dates(each.astype(str)).dt.strftime("%Y-%m-%d")
    joined = dates.fillna("").groupby(level=0).agg(lambda days: " ".join(sorted(set(days))))
    return joined.where(dates.notna().groupby(level=0).all())


def _each(parse: Callable[[str], Any], keep_text: bool = False) -> Callable[[pd.Series], pd.Series]:
    return lambda texts: texts.map(lambda text: text.upper() if keep_text and parse(text) else parse(text) or None)


def choice(*words: str) -> Cell:
    return Cell(lambda texts: texts.str.lower().where(texts.str.lower().isin(words)), "known", choices=words)


def _period(text: str) -> Tenor | None:
    tenor = parse_tenor(text)
    return None if tenor == Tenor() else tenor


TEXT = Cell(lambda texts: texts, "text")
CODE = Cell(lambda texts: texts.str.upper(), "text")
CURRENCY = Cell(lambda texts: texts.str.upper().where(texts.str.fullmatch("[A-Za-z]{3}")), "a three-letter currency")
AMOUNT = Cell(_numbers, "a number", np.nan)
RATE = Cell(_numbers, "a decimal, such as 0.035", np.nan)
COUNT = Cell(_counts, "a whole number of days from 0 to 1000", np.nan)
DATE = Cell(_dates, "a date from 1950 to 2190, such as 2027-03-04", pd.NaT)
DATES = Cell(_date_lists, "a date, or several with spaces between, such as 2027-03-04")
PERIOD = Cell(_each(_period, keep_text=True), "a tenor, such as 3M")
CALENDAR = Cell(_each(parse_calendar), "a known calendar", choices=CALENDARS)
DAY_COUNT = Cell(_each(parse_day_count), "a known day count", choices=DAY_COUNTS)
RATING = Cell(_each(parse_rating), "a known rating", choices=GRADES)
TRIGGER = Cell(_each(parse_trigger, keep_text=True), 'a list of grades and thresholds, such as "BBB:1000000 BB:0"')
