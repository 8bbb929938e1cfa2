"""Market-risk capital on each path and date, from LSAC's value at risk or expected shortfall, and its cost.

    kva_market = cost · ∫ E[D QB K] dt,    K = 12.5 · ratio · multiplier · (the measure of the trades' loss)⁺

as Green and Kenyon (2014) propose. Trades offset one another within a funding set, so the metric is a pooled one.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxva.adjust.margin.between_knots import lay_out_risk_on_timeline
from jaxva.adjust.protocol import Contribution, ExposureState
from jaxva.adjust.sums import expect, positive
from jaxva.book.margin import Margin
from jaxva.book.settings import Settings
from jaxva.core.errors import BookError
from jaxva.resolve.resolved import Resolved

METRIC, PROFILE = "kva_market", "market_capital"


class MarketRisk(NamedTuple):
    """`risk` is the layout of the measure, and then the `Valuer` built from it, for the funding sets that `trade`."""

    risk: PyTree
    trade: Int[np.ndarray, " group"]
    funding_sets: int
    scale: Float[np.ndarray, ""]

    def read(self, measure: Float[Array, "group path"], cost: Array, state: ExposureState) -> Contribution:
        capital, nothing = self.scale * state.discount * positive(measure), jnp.zeros(self.funding_sets, measure.dtype)
        share = cost * expect(jnp.asarray(capital), state.bank.alive)
        return Contribution(
            {METRIC: nothing.at[self.trade].set(share)},
            funding_profiles={PROFILE: nothing.at[self.trade].set(capital.mean(axis=1))},
        )


def market_method(settings: Settings) -> Margin:
    if settings.margin is None:
        raise BookError(
            "book.toml: [capital.market_risk] needs histories to draw its shocks from. "
            'Add [initial_margin.history], with a line such as USD = "history.csv". No set need post margin.'
        )
    return replace(settings.margin, **settings.capital.market_risk)


def lay_out_market_risk(resolved: Resolved, scale: float) -> MarketRisk:
    """`scale` turns a capital requirement into capital held."""
    method, structure = market_method(resolved.book.settings), resolved.agreements.structure
    funding = structure.unit_funding.group[structure.agreement_unit.group[resolved.agreement]]
    trading, group = np.unique(funding, return_inverse=True)
    risk = lay_out_risk_on_timeline(resolved, method, group, len(trading), np.zeros(0, int))
    return MarketRisk(risk, trading, structure.unit_funding.count, np.array(scale * method.multiplier))
