"""The covariance of the quotes' moves, which a hedge is chosen under."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.book.covariance import COVARIANCE
from jaxva.book.quote_kinds import by_kind, kinds_with
from jaxva.core.errors import BookError, Faults
from jaxva.core.tenors import DAYS_A_YEAR
from jaxva.greeks.quotes import PRICE_PER_RATE, Names, families, full_names
from jaxva.market.instruments import instruments_of
from jaxva.resolve.resolved import Resolved

# Round assumptions for the correlations of moves over ten days, not estimates.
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
        (kind == "future", abs(PRICE_PER_RATE)),
        (kind == "fx_points", time * _points_in_spot(resolved)),
        (kind == "discount", time * level),
        (kind.isin(kinds_with(relative=True)), level),
    ]
    scale = np.select([holds for holds, _ in rules], [size for _, size in rules], 1.0)
    deviation = scale * kind.map(by_kind("deviation")).to_numpy(float)
    singles = pd.DataFrame({"quote": full_names(resolved.inputs[: len(market)]), "deviation": deviation})

    family = families(kind)
    pairs = [(name, name, level) for name, level in _BETWEEN.items() if (family == name).any()]
    curves = (family + " " + market.name)[(market.tenor != "") & (kind != "fx_outright")].unique()
    pairs += [(curve, curve, _ALONG_A_CURVE) for curve in curves]
    pairs += _outrights_with_spot(resolved) if (kind == "fx_outright").any() else []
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


def _points_in_spot(resolved: Resolved) -> Float[np.ndarray, " row"]:
    """For each row of FX points, how many of them make its pair's spot rate."""
    layout, values = resolved.market.curves, resolved.book.market.value.to_numpy()
    spot = np.exp(-layout.levels.powers @ np.log(values[layout.spot_quotes]))
    return np.bincount(layout.quote, spot / layout.levels.scale, len(values))


def _outrights_with_spot(resolved: Resolved) -> list[tuple[str, str, float]]:
    """Outright forward rates move as one with their pair's spot rate, or the curve between them would tear."""
    market, faults = resolved.book.market, Faults()
    instruments = instruments_of(resolved.book)
    rows = market[market.kind == "fx_outright"]
    rows = rows.assign(pair=[instruments[row].other.currency + instruments[row].quoted.currency for row in rows.index])
    quoted = market.name[market.kind == "fx"]
    faults.rows(
        rows,
        ~rows.pair.isin(quoted),
        lambda r: (
            f"fx_outright {r.name} {r.tenor} has no default moves, as there is no fx quote {r.pair} for it to follow. "
            "Give a table of covariances, or quote it as fx_points."
        ),
    )
    faults.raise_any()
    pairs = []
    for pair, own in rows.groupby("pair"):
        names = [f"fx {pair}", *(f"fx_outright {row.name} {row.tenor}" for row in own.itertuples())]
        pairs += [(first, second, 1.0) for first, second in combinations(names, 2)]
    return pairs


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
        deviation[names[row.quote]] = row.deviation * np.abs(names.per_unit(row.quote))
    places = np.flatnonzero(deviation)
    correlation = np.zeros((len(places), len(places)))
    for row in (row for row in rows if row.quote2):
        first, second = (
            np.searchsorted(places, own[deviation[own] > 0]) for own in (names[row.quote], names[row.quote2])
        )
        ways = (np.sign(names.per_unit(name))[deviation[names[name]] > 0] for name in (row.quote, row.quote2))
        block = row.correlation * np.outer(*ways)
        correlation[np.ix_(first, second)] = block
        correlation[np.ix_(second, first)] = block.T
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
