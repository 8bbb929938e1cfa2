"""The covariance of the quotes' moves, which a hedge is chosen under."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.book.covariance import COVARIANCE
from jaxva.book.quotes import CREDIT_KINDS, SPREAD_KINDS
from jaxva.core.errors import BookError, Faults
from jaxva.core.tenors import DAYS_A_YEAR
from jaxva.greeks.quotes import FAMILIES, PRICES, VOLATILITIES, Names, families, full_names
from jaxva.resolve.resolved import Resolved

# Round assumptions for ten days, not estimates. Rates move by an amount, and the rest by a share of their level.
_RATES, _CREDIT, _FX, _PRICE, _VOLATILITY = 0.0015, 0.08, 0.02, 0.04, 0.05
_ALONG_A_CURVE, _IN_A_CURRENCY, _BETWEEN = 0.95, 0.93, {"rates": 0.5, "credit": 0.4}
_ROUNDING = 1e-8


class Moves(NamedTuple):
    """The standard deviations and correlations of the moves of the inputs at `places`. The others stay still."""

    places: Int[np.ndarray, " quote"]
    deviation: Float[np.ndarray, " quote"]
    correlation: Float[np.ndarray, "quote quote"]

    def covariance(
        self, first: Float[np.ndarray, "first input"], second: Float[np.ndarray, "second input"]
    ) -> Float[np.ndarray, "first second"]:
        """The covariance between changes in value that have these sensitivities: first · Σ · secondᵀ."""
        left, right = (deltas[:, self.places] * self.deviation for deltas in (first, second))
        return left @ (self.correlation @ right.T)


def usual_covariance(resolved: Resolved) -> pd.DataFrame:
    """The default deviations and correlations of a book's quotes over ten days, as a table that a user could write."""
    market, indices = resolved.book.market, resolved.book.settings.indices
    kind, level = market.kind, market.value.abs()
    time = resolved.universe.days(market.date.fillna(pd.Timestamp(resolved.universe.today))) / DAYS_A_YEAR
    rules = [
        (kind.isin(FAMILIES["rates"]), _RATES),
        (kind == "discount", _RATES * time * level),
        (kind.isin((*CREDIT_KINDS, *SPREAD_KINDS)), _CREDIT * level),
        (kind == "fx", _FX * level),
        (kind.isin(PRICES), _PRICE * level),
        (kind.isin(VOLATILITIES), _VOLATILITY * level),
    ]
    deviation = np.select([holds for holds, _ in rules], [size for _, size in rules], 0.0)
    singles = pd.DataFrame({"quote": full_names(resolved.inputs[: len(market)]), "deviation": deviation})

    family = families(kind)
    pairs = [(name, name, level) for name, level in _BETWEEN.items() if (family == name).any()]
    pairs += [(curve, curve, _ALONG_A_CURVE) for curve in (family + " " + market.name)[market.tenor != ""].unique()]
    pairs += [
        (f"spot {name}", f"forward {name}", _ALONG_A_CURVE)
        for name in sorted(set(market.name[kind == "spot"]) & set(market.name[kind == "forward"]))
    ]
    pairs += [
        (f"rates {first}", f"rates {second}", _IN_A_CURRENCY)
        for first, second in combinations(sorted(set(market.name[family == "rates"]) & set(indices)), 2)
        if indices[first].currency == indices[second].currency
    ]
    table = pd.concat([singles[deviation > 0], pd.DataFrame(pairs, columns=["quote", "quote2", "correlation"])])
    return table[list(COVARIANCE.columns)]


def moves_of(table: pd.DataFrame, inputs: pd.DataFrame) -> Moves:
    """The moves that a table of deviations and correlations describes.

    Where rows overlap, the one that names fewer quotes holds. A correlation that no row gives is 0.
    """
    names, faults = Names(inputs), Faults()
    for column in ("quote", "quote2"):
        unknown = np.array([name != "" and name not in names for name in table[column]], bool)
        faults.rows(table, unknown, lambda row, c=column: names.unknown(getattr(row, c)))
    faults.raise_any()

    def breadth(row: tuple) -> tuple:
        own = sorted(name for name in row[:2] if name)
        return -np.prod([len(names[name]) for name in own]), sum(len(name.split()) for name in own), own

    rows = sorted(table[list(COVARIANCE.columns)].itertuples(index=False), key=breadth)
    deviation = np.zeros(len(inputs))
    for row in (row for row in rows if not row.quote2):
        deviation[names[row.quote]] = row.deviation
    places = np.flatnonzero(deviation)
    correlation = np.zeros((len(places), len(places)))
    for row in (row for row in rows if row.quote2):
        first, second = (
            np.searchsorted(places, own[deviation[own] > 0]) for own in (names[row.quote], names[row.quote2])
        )
        correlation[np.ix_(first, second)] = correlation[np.ix_(second, first)] = row.correlation
    np.fill_diagonal(correlation, 1 + _ROUNDING)
    try:
        np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        raise BookError(
            f"{table.source.iloc[0]}: these correlations cannot all hold, as their matrix has a negative eigenvalue. "
            "Lower those between groups of quotes, or raise those within them."
        ) from None
    np.fill_diagonal(correlation, 1)
    return Moves(places, deviation[places], correlation)
