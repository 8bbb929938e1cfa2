"""KVA: SA-CCR's exposure on each path and date, the capital that it calls for, and its cost.

    kva = cost · ∫ E[D Qc QB K] dt,    K = ratio · EAD · (default weight + 12.5 · cva_share · 0.65 · SCVA / EAD)

after Green, Kenyon and Dennis (2014). The trades are summed into weights by date, netting set and asset before any
path is drawn, so the work on a path does not grow with their number.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxva.adjust.bank import Bank
from jaxva.adjust.capital.market_risk import MarketRisk, lay_out_market_risk
from jaxva.adjust.capital.netting_sets import SetsLayout, cva_rate, lay_out_sets, net_position, sets_today
from jaxva.adjust.capital.obligors import check_names
from jaxva.adjust.capital.positions import Cells, Constants
from jaxva.adjust.capital.sa_ccr import cell_add_ons, exposure_at_default, hedging_add_ons
from jaxva.adjust.protocol import Adjustment, BoundIntegrand, Contribution, ExposureState, MemoryUse, PricingContext
from jaxva.adjust.sums import expect, trapezoid
from jaxva.core.arrays import take
from jaxva.core.metric import Metric
from jaxva.core.numerics import years
from jaxva.resolve.resolved import Resolved
from jaxva.value.valuer import PathBlock

RISK_WEIGHTED = 12.5  # assets for each unit of a capital requirement, MAR50.1
METRICS = (
    Metric("kva", meaning="Cost of default-risk and CVA capital"),
    Metric("kva_market", meaning="Cost of market-risk capital", level="funding_set"),
)


class MixedHedgingSets(NamedTuple):
    """The hedging sets that hold several assets, whose add-ons are not linear in one price. `cell` picks theirs."""

    cell: Int[np.ndarray, " cell"]
    cells: Cells
    owner: Int[np.ndarray, " hedging"]


class AddOns(NamedTuple):
    """Add-ons at today's prices, as margined and as if unmargined. `charge` is the capital per unit of exposure."""

    linear: Float[Array, "date 2 set asset"]
    mixed: Float[Array, "date cell 2"]
    charge: Float[Array, "date set"]
    cost: Float[Array, " date"]
    day: Int[Array, " date"]


class CapitalProjection(eqx.Module):
    """`opening` is the balance held today, before the day's call."""

    dated: AddOns
    step: Int[Array, " date"]
    log_discount: Float[Array, "date asset"]
    mixed: MixedHedgingSets
    opening: Float[Array, "set 1"]
    haircut: Float[Array, "set 1"]
    cushion: Float[Array, "set 1"]
    constants: Constants
    margined: bool
    market: MarketRisk | None

    def bind(self, block: PathBlock, bank: Bank) -> BoundIntegrand:
        growth = jnp.exp(block.paths.spot[self.step] + self.log_discount[..., None])
        dated, measure = self.market.risk.bind(block) if self.market else (None, None)

        def read(given: PyTree, state: ExposureState) -> Contribution:
            now, growth, own = given
            reading = self._read(now, growth, state)
            if not self.market or not measure:
                return reading
            market = self.market.read(measure(own), now.cost, state)
            return reading._replace(
                metrics={**reading.metrics, **market.metrics}, funding_profiles=market.funding_profiles
            )

        return BoundIntegrand((self.dated, growth, dated), read)

    def _add_on(self, now: AddOns, growth: Float[Array, "asset path"], way: int) -> Float[Array, "set #path"]:
        """`growth` is each price over today's, which for the base currency alone is 1."""
        add_on, mixed = now.linear[way] if len(growth) == 1 else now.linear[way] @ growth, self.mixed
        if not len(mixed.owner):
            return add_on
        cells = now.mixed[:, way, None] * growth[mixed.cells.asset]
        return add_on.at[mixed.owner].add(hedging_add_ons(cells, mixed.cells, len(mixed.owner)))

    def _read(self, now: AddOns, growth: Float[Array, "asset path"], state: ExposureState) -> Contribution:
        balance, margin = jnp.where(now.day == 0, self.opening, state.collateral), state.margin
        uncovered, floor = net_position(
            state.value, balance, 0 if margin is None else margin, self.haircut, self.cushion
        )
        exposure = exposure_at_default(uncovered, 0, self._add_on(now, growth, 1), self.constants)
        if self.margined:
            margined = exposure_at_default(uncovered, floor, self._add_on(now, growth, 0), self.constants)
            exposure = jnp.minimum(exposure, margined)
        exposure *= state.discount
        mean, held = exposure.mean(axis=1), expect(exposure, state.counterparty.alive * state.bank.alive)
        profiles = {"ead": mean, "capital": now.charge * mean}
        if margin is not None:
            profiles["margin_held"] = (state.discount * margin).mean(axis=1)
        return Contribution({"kva": now.cost * now.charge * held}, profiles)


class CapitalLayout(NamedTuple):
    """`asset` is that of each hedging set with only one, and out of range for the others."""

    sets: SetsLayout
    asset: Int[np.ndarray, " hedging"]
    mixed: MixedHedgingSets
    grid: Int[np.ndarray, " date"]
    step: Int[np.ndarray, " date"]
    cost: Float[np.ndarray, ""]
    ratio: Float[np.ndarray, ""]
    cva_scale: Float[np.ndarray, ""]
    margined: bool
    market: MarketRisk | None
    memory: MemoryUse
    metrics: tuple[Metric, ...] = METRICS

    def build(self, context: PricingContext) -> CapitalProjection:
        sets, hedging, curves = self.sets, self.sets.hedging, context.today.curves
        now = sets_today(sets, context.today, context.sizes, context.holdings.npv)

        def on(time: Array) -> tuple[Array, Array, Array]:
            cells = cell_add_ons(hedging, now.delta, time) * curves.spot[hedging.cells.asset][:, None]
            add_ons = hedging_add_ons(cells, hedging.cells, len(hedging.owner))
            linear = jnp.zeros((2, len(now.value), len(curves.spot)))
            linear = linear.at[:, hedging.owner, self.asset].add(add_ons.T, mode="drop")
            weight = sets.default_weight + self.cva_scale * cva_rate(sets, context.sizes, curves.spot, time)
            return linear, cells[self.mixed.cell], jnp.multiply(self.ratio, weight)

        times = years(self.grid)
        weights = jax.lax.map(jax.checkpoint(on, prevent_cse=False), times)  # pyright: ignore
        cost = trapezoid(jnp.diff(times, append=times[-1:]), context.early) * self.cost
        return CapitalProjection(
            dated=AddOns(*weights, cost=cost, day=jnp.asarray(self.grid)),
            step=jnp.asarray(self.step),
            log_discount=curves.by_asset.T[self.grid],
            mixed=self.mixed,
            opening=now.balance[:, None],
            haircut=now.haircut[:, None],
            cushion=now.cushion[:, None],
            constants=hedging.constants,
            margined=self.margined,
            market=self.market and self.market._replace(risk=self.market.risk.build(context)),
        )


def lay_out(resolved: Resolved) -> Adjustment | None:
    capital, grid, assets = resolved.book.settings.capital, resolved.timeline.grid, len(resolved.universe.assets)
    if capital is None:
        return None
    check_names(resolved.book, list(resolved.names)[1:])
    sets = lay_out_sets(resolved)
    cells, owner = sets.hedging.cells, sets.hedging.owner
    asset = np.zeros(len(owner), int)
    asset[cells.hedging_set] = cells.asset
    several = np.unique(cells.hedging_set[asset[cells.hedging_set] != cells.asset])
    asset[several] = assets
    chosen = np.flatnonzero(np.isin(cells.hedging_set, several))
    renumbered = take(cells, chosen)._replace(hedging_set=np.searchsorted(several, cells.hedging_set[chosen]))
    count = len(sets.cva_weight)
    market = capital.market_risk and lay_out_market_risk(resolved, RISK_WEIGHTED * capital.ratio)
    fixed, per_path = market.risk.memory if market else (0, 0)
    return CapitalLayout(
        sets=sets,
        asset=asset,
        mixed=MixedHedgingSets(chosen, renumbered, owner[several]),
        grid=grid,
        step=np.searchsorted(resolved.timeline.steps, grid),
        cost=np.array(capital.cost, float),
        ratio=np.array(capital.ratio, float),
        cva_scale=np.array(RISK_WEIGHTED * capital.cva_share * capital.rules["ba_cva"]["discount_scalar"]),
        margined=bool(sets.margined.any()),
        market=market,
        memory=MemoryUse(
            fixed + 32 * len(grid) * (count * assets + len(chosen)),
            per_path + 8 * (len(grid) * assets + 6 * count + 3 * len(chosen)),
        ),
    )
