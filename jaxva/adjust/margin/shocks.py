"""Histories as shocks: what each stretch of the margin horizon did to every zero rate and price."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from jaxva.book.history import History, tenor_of
from jaxva.book.margin import HistorySource, Margin
from jaxva.core.errors import BookError, Faults
from jaxva.products.universe import RiskFactors, routes

_SPORADIC = 0.05  # a tenor that is missing on no more than this share of dates takes those dates with it
_PERCENT = 0.5  # a rate above this is in per cent
_LONGEST_GAP = 14  # days between two rows of a daily history


class Shocks(NamedTuple):
    """Historical moves of every asset over the margin horizon.

    `rates` are changes in zero rates at `tenor` years, and `prices` are log changes in the base currency.
    """

    tenor: Float[np.ndarray, " tenor"]
    relative: Bool[np.ndarray, " asset"]
    rates: Float[np.ndarray, "asset tenor shock"]
    prices: Float[np.ndarray, "asset shock"]

    def only(self, chosen: Int[Array | np.ndarray, " chosen"] | slice) -> "Shocks":
        """The `chosen` shocks alone."""
        return self._replace(rates=self.rates[..., chosen], prices=self.prices[..., chosen])


def lay_out_shocks(margin: Margin, universe: RiskFactors, assets: Iterable[int]) -> tuple[Shocks, tuple[str, ...]]:
    """The shocks to `assets`, on the dates that all their histories share, and notes on how those were read."""
    held = {universe.assets[asset] for asset in assets}
    currencies = sorted({universe.underlyings.get(name, name) for name in held})
    faults, notes = Faults(), []
    rates = {name: faults.attempt(_rates, name, margin, universe, notes) for name in currencies}
    foreign = [name for name in sorted({*held, *currencies}) if name != universe.currencies[0]]
    prices = {name: faults.attempt(_price, name, margin, universe) for name in foreign}
    faults.raise_any()

    dates = _shared_dates([*rates.values(), *prices.values()], notes)
    before, after = _stretches(dates, margin, notes)
    tenor = np.unique(np.concatenate([[0, 1], *(table.columns for table in rates.values())]).astype(float))
    count = len(universe.assets)
    shocks = Shocks(
        tenor, np.zeros(count, bool), np.zeros((count, len(tenor), len(before))), np.zeros((count, len(before)))
    )
    for name, table in rates.items():
        source, asset = margin.histories[name], universe.assets.index(name)
        shocks.relative[asset] = source.shocks == "relative"
        if shocks.relative[asset]:
            _need_positive(table.loc[dates], name, source)
        first, last = table.loc[before].to_numpy(), table.loc[after].to_numpy()
        changes = (last - first) / (first if shocks.relative[asset] else 1)
        shocks.rates[asset] = _across(changes, table.columns.to_numpy(float), tenor).T
    for name, series in prices.items():
        shocks.prices[universe.assets.index(name)] = np.log(series[after].to_numpy() / series[before].to_numpy())
    for name in held & set(universe.underlyings):
        shocks.prices[universe.assets.index(name)] += shocks.prices[universe.assets.index(universe.underlyings[name])]
    return shocks, tuple(dict.fromkeys(notes))


def _in_window(levels: pd.DataFrame, margin: Margin, today: np.datetime64) -> pd.DataFrame:
    end, start = today if margin.end is None else min(today, margin.end), margin.start
    if margin.window is not None:
        last = (np.datetime64(source.history.levels.index[-1], "D") for source in margin.histories.values())
        start = margin.window.after(min(end, *last), -1) + 1
    return levels[(levels.index <= end) & (start is None or levels.index >= start)]


def _no_history(name: str, remedy: str) -> BookError:
    return BookError(f"book.toml: [initial_margin.history] has nothing for {name}, which the trades need. {remedy}")


def _rates(currency: str, margin: Margin, universe: RiskFactors, notes: list[str]) -> pd.DataFrame:
    """A currency's history of rates within the window, as decimals, with a column for each tenor in years."""
    if currency not in margin.histories:
        raise _no_history(currency, f'Add {currency} = "FILE", a history of its rates.')
    source = margin.histories[currency]
    whole, label = source.history.levels, source.history.label
    tenors = pd.Series({header: tenor_of(header) for header in whole}, dtype=float).dropna().sort_values()
    if tenors.empty or tenors.duplicated().any():
        raise BookError(f"{label} must have one column for each tenor, headed such as 3M or 10Y. Rename its columns.")
    window = _in_window(whole[tenors.index], margin, universe.today)
    quoted = window.dropna(how="all").dropna(how="all", axis=1)
    if quoted.empty:
        raise BookError(
            f"{label} runs from {whole.index[0]:%Y-%m-%d} to {whole.index[-1]:%Y-%m-%d}, and has no rates in the "
            "window on or before the valuation date. Change start, end or window under [initial_margin]."
        )
    missing = quoted.isna().mean()
    usual = missing.index[missing <= max(_SPORADIC, missing.min())]
    kept = quoted.dropna(subset=usual)
    percent = source.history.percent or whole[tenors.index].abs().max(axis=None) > _PERCENT
    percent = percent if source.units is None else source.units == "percent"
    remarks = {
        f"Dropped {len(whole) - len(window):,} rows outside the window or after today": len(whole) > len(window),
        f"Dropped {len(window) - len(kept):,} rows with missing rates": len(window) > len(kept),
        f"Dropped the columns with no tenor or no rates: {', '.join(whole.columns.difference(kept.columns))}": (
            whole.shape[1] > kept.shape[1]
        ),
        f"Where {', '.join(missing.index.difference(usual))} is not quoted it moves with its neighbours": (
            len(usual) < len(missing)
        ),
    }
    notes.append(
        f"{label} is read as {currency} rates in {'per cent' if percent else 'decimals'}. The {source.shocks} change "
        "in each, par yield or not, is applied to the zero rate of the same tenor."
        + "".join(f" {remark}." for remark, holds in remarks.items() if holds)
    )
    return kept.rename(columns=tenors) / (100 if percent else 1)


def _price(name: str, margin: Margin, universe: RiskFactors) -> pd.Series:
    """The history of a price: a currency's in the base currency, by way of any pairs, or an underlying's in its own."""
    if name in universe.underlyings:
        if name not in margin.histories:
            raise _no_history(name, f'Add {name} = "FILE", a history of its price.')
        history = margin.histories[name].history
        headers = {header.upper(): header for header in history.levels}
        found = [headers[word] for word in (name.upper(), "CLOSE") if word in headers] or list(history.levels)
        if len(found) != 1 and not {name.upper(), "CLOSE"} & set(headers):
            raise BookError(f'{history.label} has no column "{name}" or "Close". Rename the one with its price.')
        chain = [(history, found[0], 1)]
    else:
        pairs, base = _pairs(margin, universe), universe.currencies[0]
        if (route := routes(list(pairs), base).get(name)) is None:
            raise _no_history(f"{name}{base}", f'Add {name}{base} = "FILE", or FX = "FILE" for a table of rates.')
        chain = [(*pairs[pair], power) for pair, power in route]
    factors = []
    for history, column, power in chain:
        series = _in_window(history.levels[[column]], margin, universe.today)[column].dropna()
        if (series <= 0).any():
            day = series.index[series <= 0][0]
            raise BookError(f"{history.label}: {column} is {series[day]:g} on {day:%Y-%m-%d}. Give a price above 0.")
        factors.append(series**power)
    return pd.concat(factors, axis=1, join="inner").prod(axis=1)


def _pairs(margin: Margin, universe: RiskFactors) -> dict[str, tuple[History, str]]:
    """The history and column of each pair. A column headed by one currency is its units per euro, as the ECB has it."""
    pairs = {}
    for key, source in margin.histories.items():
        if key in universe.underlyings or not (key == "FX" or len(key) == 6):
            continue
        for column in source.history.levels:
            code = key if key != "FX" and source.history.levels.shape[1] == 1 else column.upper().replace("/", "")
            if len(code) in (3, 6):
                pairs[f"EUR{code}"[-6:]] = source.history, column
    return pairs


def _shared_dates(series: Sequence[pd.Series | pd.DataFrame], notes: list[str]) -> pd.DatetimeIndex:
    counts = pd.Series(np.concatenate([own.index for own in series])).value_counts()
    dates = pd.DatetimeIndex(counts.index[counts == len(series)]).sort_values()
    if len(dates) < len(counts):
        notes.append(f"Dropped {len(counts) - len(dates):,} dates that some of the histories lack.")
    return dates


def _stretches(dates: pd.DatetimeIndex, margin: Margin, notes: list[str]) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """The first and last date of each overlapping horizon that has no long gap in it."""
    rows, steps = margin.horizon_days, np.diff(dates.to_numpy("datetime64[D]")).astype(int)
    gap = steps > max(_LONGEST_GAP, 3 * np.median(steps) if len(steps) else 0)
    gaps = np.concatenate([[0], np.cumsum(gap)])
    first = np.flatnonzero(gaps[rows:] == gaps[:-rows])
    needed = int(np.ceil(round(1 / (1 - margin.confidence), 6)))
    span = f"from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}" if len(dates) else "as they have no date in common"
    if len(first) < needed:
        raise BookError(
            f"The histories give {len(first):,} shocks of {rows} rows {span}, and a confidence of "
            f"{margin.confidence:g} needs {needed:,}. Give a longer history or window, or lower the confidence."
        )
    notes.append(f"The history gives {len(first):,} overlapping shocks of {rows} rows, {span}.")
    if gap.any():
        notes.append(
            f"Dropped {len(dates) - rows - len(first):,} shocks that span a gap in the history, "
            f"the first of which follows {dates[gap.argmax()]:%Y-%m-%d}."
        )
    if np.median(steps) > 3:
        notes.append(f"The history's rows are about {np.median(steps):g} days apart, and horizon_days counts rows.")
    return dates[first], dates[first + rows]


def _need_positive(table: pd.DataFrame, currency: str, source: HistorySource) -> None:
    row, column = np.nonzero(table.to_numpy() <= 0)
    if len(row):
        header = next(name for name in source.history.levels if tenor_of(name) == table.columns[column[0]])
        raise BookError(
            f"{source.history.label}: the {currency} rate {header} is {100 * table.iat[row[0], column[0]]:g}% on "
            f"{table.index[row[0]]:%Y-%m-%d}, and a relative shock needs rates above zero. "
            'Use shocks = "absolute", or a start and end that leave out such dates.'
        )


def _across(changes: np.ndarray, own: np.ndarray, tenor: np.ndarray) -> Float[np.ndarray, "shock tenor"]:
    """Changes at the tenors `tenor`: linear between those quoted at both ends of each shock, and flat outside them."""
    patterns, pattern = np.unique(np.isfinite(changes), axis=0, return_inverse=True)
    found = np.empty((len(changes), len(tenor)))
    for number, known in enumerate(patterns):
        weights = np.array([np.interp(tenor, own[known], unit) for unit in np.eye(known.sum())])
        found[pattern == number] = changes[pattern == number][:, known] @ weights
    return found
