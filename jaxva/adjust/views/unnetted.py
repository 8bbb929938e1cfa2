"""Exposure with and without netting, before collateral. Abbate, eq. 3.6 and 3.7."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxva.adjust.bank import Bank
from jaxva.adjust.protocol import BoundIntegrand, Contribution, ExposureState, MemoryUse, PricingContext
from jaxva.adjust.sums import expect, positive, total
from jaxva.core.errors import BookError
from jaxva.resolve.agreements import Grouping, grouping
from jaxva.resolve.resolved import Resolved
from jaxva.value.portfolio import PortfolioValuer, Rows, ValuerLayout, build_valuer, lay_out_valuer, valuer_cells
from jaxva.value.priced import lay_out_portfolio
from jaxva.value.valuer import PathBlock


class Unnetted(NamedTuple):
    """`valuer` has a row for each trade."""

    valuer: PortfolioValuer
    trade_set: Grouping
    loss_given_default: Float[Array, " set"]
    quantile: float

    def bind(self, block: PathBlock, bank: Bank) -> BoundIntegrand:
        dated, value_of = self.valuer.bind(block)

        def read(given: PyTree, state: ExposureState) -> Contribution:
            gross, metrics, profiles = total(self.trade_set, positive(value_of(given))), {}, {}
            for name, exposure in (("without_netting", gross), ("with_netting", positive(state.value))):
                loss = expect(state.discount * exposure, state.counterparty.weight)
                metrics[f"ucva_{name}"], profiles[f"ee_{name}"] = self.loss_given_default * loss, exposure.mean(axis=1)
            paths = gross.shape[1]
            place = min((self.quantile * paths - 0.5) / (paths - 1), 1)  # as `Quantiles` has it
            peak = jnp.quantile(jax.lax.stop_gradient(gross), place, axis=1).astype(gross.dtype)
            return Contribution(metrics, profiles | {"funding_pfe_without_netting": peak})

        return BoundIntegrand(dated, read)


class UnnettedLayout(NamedTuple):
    valuer: ValuerLayout
    trade_set: Grouping
    name: Int[np.ndarray, " set"]
    quantile: float

    @property
    def memory(self) -> MemoryUse:
        weights, features = valuer_cells(self.valuer)
        return MemoryUse(16 * weights, 8 * (2 * features + 3 * self.valuer.rows))

    def build(self, context: PricingContext) -> Unnetted:
        panel = build_valuer(self.valuer, context.holdings, context.dynamics, context.covariance, jnp.float64)
        return Unnetted(panel, self.trade_set, 1 - context.today.credit.recovery[self.name], self.quantile)


def lay_out_unnetted(resolved: Resolved) -> UnnettedLayout:
    if len(resolved.jumps.name):
        raise BookError("book.toml: [views] without_netting cannot be used with an fx_jump. Remove one of them.")
    portfolio, timeline, model = resolved.portfolio, resolved.timeline, resolved.today.model
    simulation, structure = resolved.book.settings.simulation, resolved.agreements.structure
    direct, rows = (
        simulation.method == "direct",
        Rows(len(portfolio.last), portfolio.flows.trade, portfolio.gates.trade),
    )
    holdings = lay_out_portfolio(portfolio, timeline.steps, model, direct)
    return UnnettedLayout(
        valuer=lay_out_valuer(portfolio, holdings, rows, timeline.grid, timeline.steps, model, direct),
        trade_set=grouping(resolved.trade_set, structure.agreement_set.count),
        name=structure.set_name,
        quantile=simulation.pfe_quantile,
    )
