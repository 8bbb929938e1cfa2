"""Inflation indices: the built-in ones and a user's own, and what must hold of their quotes, fixings and trades."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxva.book.indices import CALENDARS, parse_calendar
from jaxva.book.io.section import Section, is_number
from jaxva.core.errors import Faults, suggest
from jaxva.core.tenors import Tenor, parse_tenor

if TYPE_CHECKING:
    from jaxva.book.settings import Settings

ZERO_COUPON, YEAR_ON_YEAR = SWAP_KINDS = ("inflation_swap", "yoy_swap")
OPTION_KINDS = ("inflation_cap", "inflation_floor")
INFLATION_KINDS = (*SWAP_KINDS, *OPTION_KINDS)
LONGEST_LAG = 12  # months

_LOWEST_LEVEL = 20.0  # below which a fixing is taken for a rate
_FALL, _RISE = (0.04, 0.003), (0.25, 0.03)  # the most that an index moves, in logs: at once, and for each month


@dataclass(frozen=True)
class InflationIndex:
    """How its swaps are quoted. `lag` is in months, and `seasonality` multiplies the level in each month of a year."""

    currency: str
    calendar: str
    lag: int
    interpolated: bool
    spot_lag: int
    seasonality: tuple[float, ...] = (1.0,) * 12


BUILT_IN = {
    "EUR-HICPXT": InflationIndex("EUR", "TARGET", 3, False, 2),
    "EUR-FRCPI": InflationIndex("EUR", "TARGET", 3, True, 2),
    "GBP-RPI": InflationIndex("GBP", "London", 2, False, 0),
    "USD-CPI": InflationIndex("USD", "New York", 3, True, 2),
}


def read_inflation(section: Section) -> dict[str, InflationIndex]:
    """The built-in indices, and those of `[inflation.NAME]`. One that is built in changes only the keys given."""
    return BUILT_IN | {name: _read_index(name, section.section(name)) for name in section.values}


def _read_index(name: str, section: Section) -> InflationIndex:
    usual = BUILT_IN.get(name) or InflationIndex(name[:3].upper(), "Weekends", 3, False, 2)
    calendar = section.text("calendar", usual.calendar)
    if parse_calendar(calendar) is None:
        section.fault("calendar", f'"{calendar}" is not known. {suggest(calendar, CALENDARS)}')
    lag = lag_months(section.text("observation_lag", f"{usual.lag}M"))
    if lag is None:
        section.fault("observation_lag", f'must be from "1M" to "{LONGEST_LAG}M".')
    factors = section.raw("seasonality", usual.seasonality)
    if not (isinstance(factors, list | tuple) and len(factors) == 12 and all(is_number(f, 0.9, 1.1) for f in factors)):
        section.fault("seasonality", "must be twelve factors near 1, which multiply the level from January on.")
        factors = usual.seasonality
    index = InflationIndex(
        currency=section.text("currency", usual.currency).upper(),
        calendar=parse_calendar(calendar) or usual.calendar,
        lag=lag or usual.lag,
        interpolated=section.flag("interpolated", usual.interpolated),
        spot_lag=section.integer("spot_lag", usual.spot_lag, high=10),
        seasonality=tuple(factors),
    )
    section.refuse_the_rest()
    return index


def lag_months(text: str) -> int | None:
    """The months of an observation lag, or None if it cannot be one."""
    months, days = parse_tenor(text) or Tenor()
    return months if 0 < months <= LONGEST_LAG and not days else None


def unknown_inflation_index(name: str, indices: Mapping[str, InflationIndex]) -> str:
    return f'inflation index "{name}" is not known. {suggest(name, indices)} Or define it under [inflation.{name}].'


def check_inflation_quotes(table: pd.DataFrame, indices: Mapping[str, InflationIndex], faults: Faults) -> None:
    """Report the rows of the market that are on an unknown index, or not for whole years."""
    rows = table[table.kind.isin(INFLATION_KINDS)]
    if rows.empty:
        return
    faults.rows(rows, ~rows.name.isin(list(indices)), lambda row: unknown_inflation_index(row.name, indices))
    tenors = [parse_tenor(text) or Tenor() for text in rows.tenor]
    broken = np.array([not months or months % 12 > 0 or days > 0 for months, days in tenors], bool)
    faults.rows(rows, broken, lambda row: f'the tenor of {row.kind} must be whole years, and not "{row.tenor}".')


def check_levels(fixings: pd.DataFrame, faults: Faults) -> None:
    """Report the fixings of inflation indices that are no levels, or that break their series."""
    low = fixings.value < _LOWEST_LEVEL
    faults.rows(
        fixings,
        low,
        lambda row: (
            f"{row.index} for {row.date:%Y-%m} is {row.value:g}, which looks like a rate of inflation. "
            "Give the level of the index, such as 126.4."
        ),
    )
    rows = fixings[~low].sort_values(["index", "date"])
    earlier = rows.groupby("index")[["date", "value"]].shift()
    months = (rows.date - earlier.date).dt.days / 30.4
    move = np.log(rows.value / earlier.value)
    faults.rows(
        rows.assign(before=earlier.value, since=earlier.date),
        (months > 0) & ((move < -_FALL[0] - _FALL[1] * months) | (move > _RISE[0] + _RISE[1] * months)),
        lambda row: (
            f"{row.index} goes from {row.before:g} in {row.since:%Y-%m} to {row.value:g} in {row.date:%Y-%m}, so it "
            "seems to have been rebased. Put all its fixings, and its trades' base_index, on one base."
        ),
    )


def check_indexed_trades(trades: pd.DataFrame, settings: "Settings", faults: Faults) -> None:
    """Report what cannot hold among the columns of inflation. `trades` are of the built-in types."""
    indices, indexed = settings.inflation, trades.inflation_index != ""
    given = (trades[["observation_lag", "interpolated"]] != "").any(axis=1) | trades.base_index.notna()
    message = "observation_lag, interpolated, base_index and deflation_floor need an inflation_index."
    faults.rows(trades, ~indexed & (given | (trades.deflation_floor == "yes")), message)
    rows = trades[indexed]
    if rows.empty:
        return
    currency = rows.inflation_index.map({name: index.currency for name, index in indices.items()})
    faults.rows(rows, currency.isna(), lambda row: unknown_inflation_index(row.inflation_index, indices))
    faults.rows(
        rows,
        currency.notna() & (currency != rows.currency),
        lambda row: f"{row.inflation_index} is not an index in {row.currency}. Quantos are not supported.",
    )
    bad_lag = (rows.observation_lag != "") & rows.observation_lag.map(lag_months).isna()
    faults.rows(rows, bad_lag, f"observation_lag must be from 1M to {LONGEST_LAG}M.")
    faults.rows(rows, rows.base_index < _LOWEST_LEVEL, "base_index must be a level of the index, such as 126.4.")
    faults.rows(rows, rows["index"] != "", "a floating coupon cannot be indexed too. Clear index or inflation_index.")
