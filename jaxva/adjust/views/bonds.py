"""The bank's issued bonds as averages over those outstanding. Equations are those of Elices (2020)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.book.bonds import RATES
from jaxva.core.tenors import as_dates
from jaxva.products.universe import RiskFactors


class Issued(NamedTuple):
    """For the day after each day: 1 where any bond is outstanding, and then their average yield; else 0 and 0."""

    covered: Float[np.ndarray, " day"]
    rate: Float[np.ndarray, " day"]


def lives(bonds: pd.DataFrame, universe: RiskFactors) -> Int[np.ndarray, "2 bond"]:
    return np.stack([universe.days(as_dates(bonds[column])) for column in ("start", "end")])


def averages(bonds: pd.DataFrame, universe: RiskFactors, days: Int[np.ndarray, " day"]) -> pd.DataFrame:
    """The notional `outstanding` just after each day, and the rates weighted by it, eq. 9 and 11."""
    start, end = lives(bonds, universe)
    notional = ((start <= days[:, None]) & (days[:, None] < end)) * bonds.notional.to_numpy()
    outstanding = notional.sum(axis=1)
    means = notional @ bonds[list(RATES)].to_numpy() / np.where(outstanding > 0, outstanding, 1)[:, None]
    return pd.DataFrame(means, columns=list(RATES)).assign(outstanding=outstanding)


def lay_out_bonds(bonds: pd.DataFrame, universe: RiskFactors, horizon: int) -> Issued:
    daily = averages(bonds, universe, np.arange(horizon))
    return Issued((daily.outstanding > 0).to_numpy(float), daily.rate.to_numpy())
