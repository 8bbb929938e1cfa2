"""Trades as SA-CCR sees them: positions in risk factors, gathered into hedging sets (CRE52.45 to 52.47)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxva.book.rules import CLASSES, Rules

_BUCKETS = 3


class Constants(NamedTuple):
    """SA-CCR's scalar parameters, from the rules. Times are in years."""

    alpha: float
    multiplier_floor: float
    duration_rate: float
    shortest: float
    lowest_rate: float
    bucket_ends: tuple[float, ...]


class Positions(NamedTuple):
    """SA-CCR's positions: one for each trade, step of a notional, or caplet.

    `amount` is the signed notional times the supervisory factor. Times are in years from today.

    The notional holds from `since` to `until`, a part of the trade's life from `start` to `end`. `margined` is the
    maturity factor under margin, and 0 without. A rate position has three cells from `cell`, one for each bucket.
    """

    amount: Float[np.ndarray, " position"]
    start: Float[np.ndarray, " position"]
    end: Float[np.ndarray, " position"]
    since: Float[np.ndarray, " position"]
    until: Float[np.ndarray, " position"]
    maturity: Float[np.ndarray, " position"]
    margined: Float[np.ndarray, " position"]
    has_duration: Bool[np.ndarray, " position"]
    has_buckets: Bool[np.ndarray, " position"]
    cell: Int[np.ndarray, " position"]


class Cells(NamedTuple):
    """The cells of the hedging sets: a risk factor, or one maturity bucket of a currency's rates.

    Positions offset fully within a cell. Its notionals are in units of `asset`.
    """

    hedging_set: Int[np.ndarray, " cell"]
    asset: Int[np.ndarray, " cell"]
    correlation: Float[np.ndarray, " cell"]


class Hedging(NamedTuple):
    """Positions, sorted into cells and those into hedging sets.

    `owner` is each hedging set's netting set, and `asset_class` its place in `CLASSES`.
    """

    positions: Positions
    cells: Cells
    owner: Int[np.ndarray, " hedging"]
    asset_class: Int[np.ndarray, " hedging"]
    constants: Constants


def supervisory(table: pd.DataFrame, parameter: str, rules: Rules) -> Float[np.ndarray, " position"]:
    """A column of CRE52.72 for each row's `asset_class` and `subclass`."""
    known = {f"{kind} {name}": row.get(parameter, 1.0) for kind in CLASSES for name, row in rules[kind].items()}
    return (table.asset_class + " " + table.subclass).map(known).to_numpy(float)


def margined_factor(days: np.ndarray, calls: np.ndarray, trades: np.ndarray, rules: Rules) -> np.ndarray:
    """The maturity factor under margin, 1.5 √(margin period), with the period's floors (CRE52.50 to 52.52).

    `days` is the agreed period and `calls` the time between calls, both in business days.
    """
    large = trades > rules["large_set_trades"]
    floor = np.where(large, rules["large_set_margin_period_days"], rules["margin_period_days"]) + calls - 1
    return rules["margined_scale"] * np.sqrt(np.maximum(days, floor) / rules["days_a_year"])


def lay_out_hedging(table: pd.DataFrame, rules: Rules) -> Hedging:
    """Sort positions into hedging sets and cells, and apply the supervisory factors.

    `table` has the times of `Positions`, `margined`, a signed `notional`, and the columns that sort it.

    Those are `owner`, `asset_class`, `subclass`, `risk_factor`, `asset`, `basis` (the pair of a basis trade, or
    blank) and `volatility` (a flag). Trades of different margin periods never offset, CRE52.74.
    """
    rates, fx, commodity = (table.asset_class == kind for kind in ("interest_rate", "fx", "commodity"))
    family = table.risk_factor.where(rates | fx, table.subclass.replace("electricity", "energy").where(commodity, ""))
    table = table.assign(family=family, correlation=supervisory(table, "correlation", rules))
    keys = ["owner", "margined", "asset_class", "family", "basis", "volatility"]
    table = table.assign(hedging_set=table.groupby(keys).ngroup())
    table = table.assign(factor=table.groupby(["hedging_set", "risk_factor", "asset"]).ngroup())
    factors, sets = (table.drop_duplicates(key).sort_values(key) for key in ("factor", "hedging_set"))

    bucketed = (factors.asset_class == "interest_rate").to_numpy()
    width = np.where(bucketed, _BUCKETS, 1)
    first = np.cumsum(width) - width
    correlation = np.repeat(factors.correlation.to_numpy(float), width)
    # The buckets' correlations are the products of these loadings, so one formula serves every asset class.
    outer = max(rules["outer_buckets"], 1e-8) ** 0.5
    correlation[first[bucketed, None] + np.arange(_BUCKETS)] = outer, rules["adjacent_buckets"] / outer, outer

    scale = np.where(table.basis != "", rules["basis_scale"], 1) * np.where(
        table.volatility, rules["volatility_scale"], 1
    )
    positions = Positions(
        amount=table.notional.to_numpy(float) * scale * supervisory(table, "factor", rules),
        **{name: table[name].to_numpy(float) for name in ("start", "end", "since", "until", "maturity", "margined")},
        has_duration=table.asset_class.isin(("interest_rate", "credit")).to_numpy(bool),
        has_buckets=rates.to_numpy(bool),
        cell=first[table.factor.to_numpy(int)],
    )
    return Hedging(
        positions=positions,
        cells=Cells(
            np.repeat(factors.hedging_set.to_numpy(int), width),
            np.repeat(factors.asset.to_numpy(int), width),
            correlation,
        ),
        owner=sets.owner.to_numpy(int),
        asset_class=pd.Index(CLASSES).get_indexer(sets.asset_class),
        constants=Constants(
            **{name: rules[name] for name in ("alpha", "multiplier_floor", "duration_rate", "lowest_rate")},
            shortest=rules["shortest_days"] / rules["days_a_year"],
            bucket_ends=tuple(rules["bucket_ends"]),
        ),
    )
