"""The second stage of the pure function: all the work that no path changes."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxva.adjust.bank import Spreads, build_spreads
from jaxva.adjust.csa.calls import CsaGroup, build_csa_group, valuer_of
from jaxva.adjust.protocol import Integrand, PricingContext
from jaxva.adjust.sums import steps_of, trapezoid
from jaxva.core.compiler import in_precision
from jaxva.core.metric import Metric
from jaxva.core.numerics import pick, years
from jaxva.engine.plan import Layout
from jaxva.resolve.agreements import Structure
from jaxva.resolve.today import CalibratedMarket
from jaxva.simulate.intensity import Intensity, Noise, build_noise
from jaxva.simulate.model import covariance
from jaxva.simulate.paths import Dynamics, build_dynamics
from jaxva.simulate.sobol import Bridge
from jaxva.value.priced import price_portfolio
from jaxva.value.valuer import Valuer


class Jumps(NamedTuple):
    """`JumpLayout` describes the fields. `names` are the intensities of those that bring a jump."""

    own: Float[Array, "series name"]
    pooled: Float[Array, "series name"]
    hazard: Float[Array, "name date"]
    names: Intensity
    member: Float[Array, "funding name"]
    party: Bool[Array, " party"]


class Prepared(NamedTuple):
    """In the run's precision, but for the values today. `interest` weighs each date's balance by what it earns."""

    npv: Float[Array, " trade"]
    unit_npv: Float[Array, " unit"]
    dynamics: Dynamics
    bridge: Bridge
    spare_drivers: int
    gates: int
    decisions: tuple[Any, ...]
    step: Int[Array, " date"]
    valuer: Valuer
    jumps: Jumps | None
    csa_groups: tuple[CsaGroup, ...]
    structure: Structure
    bank: Intensity
    counterparties: Intensity
    loss_given_default: Float[Array, " set"]
    spreads: Spreads
    interest: Float[Array, "date agreement"] | None
    adjustments: tuple[Integrand, ...]
    metrics: tuple[Metric, ...]
    span: Float[Array, " date"]


def pricing_context(today: CalibratedMarket, sizes: Float[Array, " trade"], layout: Layout) -> PricingContext:
    spread = covariance(today.model, jnp.asarray(layout.steps))
    holdings = price_portfolio(layout.holdings, sizes, today.curves, today.model, spread)
    dynamics = build_dynamics(today.model, spread, today.curves.by_asset[0])
    return PricingContext(today, sizes, holdings, dynamics, spread, partial(_repriced, today, layout))


def prepare(today: CalibratedMarket, sizes: Float[Array, " trade"], layout: Layout) -> Prepared:
    context, structure = pricing_context(today, sizes, layout), layout.structure
    npv, jumps = context.holdings.npv, layout.jumps
    prepared = Prepared(
        npv=npv,
        unit_npv=jax.ops.segment_sum(npv, layout.trade_unit, structure.agreement_unit.count),
        dynamics=context.dynamics,
        bridge=layout.bridge,
        spare_drivers=int(layout.random.pooled),
        gates=len(layout.holdings.gates.day),
        decisions=context.holdings.decisions,
        step=jnp.asarray(layout.valuer.step),
        valuer=valuer_of(layout.valuer, jumps.rows, jumps.options, context, layout.precision),
        jumps=_jumps(today, layout),
        csa_groups=tuple(
            build_csa_group(own, context, layout.market.grid, layout.precision) for own in layout.csa_groups
        ),
        structure=structure,
        bank=_intensity(today, layout, jnp.zeros(1, int), layout.random.bank, False),
        counterparties=_intensity(
            today, layout, structure.set_name, layout.random.counterparties, layout.random.pooled
        ),
        loss_given_default=1 - today.credit.recovery[structure.set_name],
        spreads=build_spreads(today.credit, context.repriced),
        interest=_interest(today, layout),
        adjustments=tuple(own.build(context) for own in layout.adjustments),
        metrics=tuple(metric for own in layout.adjustments for metric in own.metrics),
        span=trapezoid(steps_of(years(layout.market.grid)[None]))[:, 0],
    )
    return in_precision(prepared, layout.precision)._replace(npv=npv, unit_npv=prepared.unit_npv)


def _jumps(today: CalibratedMarket, layout: Layout) -> Jumps | None:
    jumps, structure = layout.jumps, layout.structure
    if not len(jumps.name):
        return None
    return Jumps(
        own=pick(today.values, jumps.own),
        pooled=pick(today.values, jumps.pooled),
        hazard=today.credit.hazard[jumps.name],
        names=_intensity(today, layout, jumps.name, layout.random.counterparties, layout.random.pooled),
        member=jnp.asarray(jumps.member),
        party=jnp.isin(jnp.asarray(structure.set_name)[structure.party_set], jumps.name),
    )


def _intensity(today: CalibratedMarket, layout: Layout, name: Any, random: bool, pooled: bool) -> Intensity:
    hazard, key = steps_of(today.credit.hazard[name]), jnp.asarray(layout.keys)[name]
    if not random:
        return Intensity(hazard, None, key)
    model, root = layout.market.model, today.model.root()
    driver = jnp.asarray(model.names.driver)[name]
    pairs = pick(today.values, model.correlations.names) * model.correlations.signs[len(root) :]
    shared = jax.scipy.linalg.solve_triangular(root, pairs[name].T, lower=True).T
    loadings = jnp.where((driver >= 0)[:, None], root[driver], shared)
    own = jnp.where(driver >= 0, 0, jnp.sqrt(jnp.maximum(1 - (shared**2).sum(axis=1), 1e-12))) if pooled else None
    return Intensity(hazard, Noise(*_noise(today, layout, name, hazard), loadings, own), key)


def _noise(
    today: CalibratedMarket, layout: Layout, name: Any, hazard: Float[Array, "date name"]
) -> tuple[Array, Array, Array]:
    grid, names = layout.market.grid, layout.market.model.names
    reversion, volatility = (pick(today.values, places)[name] for places in (names.mean_reversion, names.volatility))
    return build_noise(hazard, years(jnp.diff(grid, append=grid[-1] + 1)), reversion, volatility, layout.random.nodes)


def _repriced(today: CalibratedMarket, layout: Layout, spread: Float[Array, "date row"]) -> Float[Array, "date row"]:
    """Each spread is given the level that it would have as the bank's intensity, in place of that one's."""
    if not layout.random.bank:
        return spread
    hazard = jnp.concatenate([steps_of(today.credit.hazard[:1]), jnp.abs(spread)], axis=1)
    level = _noise(today, layout, jnp.zeros(hazard.shape[1], int), hazard)[2]
    return spread * jnp.exp(level[:, 1:] - level[:, :1])


def _interest(today: CalibratedMarket, layout: Layout) -> Float[Array, "date agreement"] | None:
    if layout.interest is None:
        return None
    spread, index, discount = layout.interest
    grid = layout.market.grid
    curves = today.curves.by_index[:, grid]
    return trapezoid(
        steps_of(pick(today.values, spread)[:, None] * years(grid)[None] + curves[discount] - curves[index])
    )
