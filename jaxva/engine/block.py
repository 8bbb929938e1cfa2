"""The last stage of the pure function: one block of paths, reduced date by date."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxva.adjust.bank import Bank, bank_on
from jaxva.adjust.csa.calls import Called, CollateralState, bind_calls
from jaxva.adjust.protocol import BoundIntegrand, ExposureState, FundingState, Named
from jaxva.adjust.sums import broadcast, total
from jaxva.core.compiler import in_precision
from jaxva.core.numerics import derivative_only, held_still, years
from jaxva.engine.prepare import Jumps, Prepared
from jaxva.engine.scans import Stages, date_by_date, run_by_run
from jaxva.engine.storage import storable
from jaxva.resolve.agreements import Structure
from jaxva.simulate.devaluation import Devaluation, default_days, no_defaults
from jaxva.simulate.intensity import Intensity, Survival, default_thresholds, survival_steps
from jaxva.simulate.issuers import simulate_defaults
from jaxva.simulate.paths import Paths, mix, simulate
from jaxva.simulate.sobol import Stream
from jaxva.value.priced import exercise_on
from jaxva.value.valuer import PathBlock

Pathwise = dict[str, Float[Array, "date row path"]]  # what the adjustments keep path by path, and the `discount`


@storable
class BlockMeans(NamedTuple):
    """Means over paths: metrics by unit and by funding set, and profiles by date."""

    units: dict[str, Float[Array, " unit"]]
    funding: dict[str, Float[Array, " funding"]]
    profiles: dict[str, Float[Array, "date set"]]
    funding_profiles: dict[str, Float[Array, "date funding"]]


class ScanState(NamedTuple):
    """What one date leaves for the next."""

    intensity: PyTree
    balances: PyTree


class Values(NamedTuple):
    """By agreement on one date, and what the counterparty's default would add through an `fx_jump`."""

    value: Float[Array, "agreement path"]
    jump: Float[Array, "agreement path"] | None


class DateInputs(NamedTuple):
    """What the scan is given, with a leading axis of dates."""

    day: Int[Array, " date"]
    span: Float[Array, " date"]
    discount: Float[Array, "date 1 path"]
    of_issuers: Float[Array, "date 1 path"] | None
    bank: Bank
    likelihood: Float[Array, "date funding path"] | None
    interest: Float[Array, "date agreement"] | None
    credit: PyTree
    valuation: PyTree
    calls: PyTree
    unpaid: Float[Array, "date csa path"] | None
    adjustments: list[PyTree]


def run_block(
    prepared: Prepared, numbers: Stream, paths: Paths | None = None, differentiable: bool = True
) -> tuple[BlockMeans, Pathwise]:
    """Simulate one block, and take every adjustment on it. `paths` are those of `numbers`, if the caller has them.

    A caller that takes no derivative can say so, and is spared the terms that only derivatives need.
    """
    if paths is None:
        paths = simulate(prepared.dynamics, prepared.bridge, numbers, prepared.spare_drivers)
    block = path_block(prepared, numbers, paths)._replace(differentiable=differentiable)
    means, pathwise = _on_block(prepared, numbers, block)
    if block.defaults is None or not differentiable:
        return means, pathwise
    # The score of the issuers' defaults has a mean of zero against all that they leave as it is. Without that part,
    # its noise is that of what a default changes, and not of the whole book (Glasserman, 2003, sections 4.1 and 7.3).
    still, held = held_still((prepared, block))
    noise, _ = _on_block(still, numbers, held._replace(defaults=block.defaults.without_defaults()))
    return jax.tree.map(lambda own, other: own - derivative_only(other), means, noise), pathwise


def path_block(prepared: Prepared, numbers: Stream, paths: Paths) -> PathBlock:
    """The paths, with the exercises and the issuers' defaults on them."""
    defaults = prepared.issuers and simulate_defaults(prepared.issuers, prepared.dynamics, paths, numbers)
    return PathBlock(
        prepared.dynamics, paths, exercise_on(paths, prepared.decisions, prepared.gates), defaults=defaults
    )


def _on_block(prepared: Prepared, numbers: Stream, block: PathBlock) -> tuple[BlockMeans, Pathwise]:
    if prepared.jumps is None:
        return _over_dates(prepared, numbers, block)
    return _with_jumps(prepared, prepared.jumps, numbers, block)


def _with_jumps(prepared: Prepared, jumps: Jumps, numbers: Stream, block: PathBlock) -> tuple[BlockMeans, Pathwise]:
    """One pass for each view of the exchange rates: a netting set's own, one with no jump, and a funding set's."""

    def over_dates(devaluation: Devaluation, likelihood: Array | None = None) -> tuple[BlockMeans, Pathwise]:
        return _over_dates(prepared, numbers, block._replace(devaluation=devaluation), likelihood)

    grid, structure = prepared.dynamics.days[prepared.step], prepared.structure
    own = Devaluation(jumps.own, grid, jumps.hazard, no_defaults(jumps.hazard))
    means, pathwise = over_dates(own)

    # A currency's drift makes up for its jump at a default, so a metric that has no default must have neither.
    calm, _ = over_dates(own._replace(size=0 * own.size))
    without = {"enters": False, "absent": True, "unless_replaced": structure.replacement[structure.unit_set.group]}
    units = means.units | {
        metric.name: jnp.where(without[metric.counterparty_default], calm.units[metric.name], means.units[metric.name])
        for metric in prepared.metrics
        if metric.name in means.units and metric.counterparty_default != "enters"
    }

    alive = survival_of(jumps.names, prepared, block.paths, numbers).alive
    days, score = default_days(alive, default_thresholds(jumps.names, numbers), grid)
    pooled, funded = over_dates(own._replace(size=jumps.pooled, default_day=days), 1 + mix(jumps.member, score))
    return pooled._replace(units=units, profiles=means.profiles), pathwise | {"position": funded["position"]}


def _over_dates(
    prepared: Prepared, numbers: Stream, block: PathBlock, likelihood: Array | None = None
) -> tuple[BlockMeans, Pathwise]:
    structure, paths, differentiable = prepared.structure, block.paths, block.differentiable
    bank = bank_of(prepared, paths, numbers)
    normals = _credit_normals(prepared, paths)
    first_intensity, credit, advance_credit = survival_steps(prepared.counterparties, normals, numbers)
    thresholds = _by_party(structure, default_thresholds(prepared.counterparties, numbers))
    portfolio = prepared.valuer.bind(block)
    imminent = block.devaluation and block._replace(devaluation=block.devaluation._replace(imminent=True))
    at_default = imminent and prepared.valuer.bind(imminent)
    margin_calls = bind_calls(prepared.csa_groups, block, numbers if differentiable else None)
    integrands = [adjustment.bind(block, bank) for adjustment in prepared.adjustments]

    def values_on(date: DateInputs) -> Values:
        value = portfolio.value(date.valuation)
        return Values(value, at_default.value(date.valuation) - value if at_default else None)

    def advance(state: ScanState, date: DateInputs, values: Values) -> tuple[ScanState, tuple[Survival, Called]]:
        """Step the counterparties' credit to one date, and make its margin calls."""
        intensity, survival = advance_credit(state.intensity, date.credit)
        stress = broadcast(structure.agreement_set, survival.stress), date.bank.stress
        balances, called = margin_calls.advance(state.balances, date.calls, values.value, date.day, stress)
        return ScanState(intensity, balances), (survival, called)

    def read(date: DateInputs, values: Values, advanced: tuple[Survival, Called]) -> tuple[BlockMeans, Pathwise]:
        """Each adjustment's share of its integral on one date."""
        value, jump = values
        survival, called = advanced
        alive = _by_party(structure, survival.alive)
        if date.likelihood is not None and prepared.jumps:  # the likelihood has the derivative of those that jump
            alive = jnp.where(prepared.jumps.party[:, None], jax.lax.stop_gradient(alive), alive)

        def contributions(collateral: CollateralState) -> tuple[BlockMeans, Pathwise]:
            if prepared.unpaid:
                collateral = collateral._replace(
                    exposure=collateral.exposure.at[prepared.unpaid.agreement].add(date.unpaid)
                )
            interest = None if date.interest is None else collateral.balance * date.interest[:, None]
            position, earned = jax.tree.map(partial(total, structure.agreement_unit), (collateral.position, interest))
            by_agreement = {
                "value": value,
                "collateral": collateral.balance,
                "exposure": collateral.exposure,
                "position": collateral.position,
                "jump": jump,
                "interest": interest,
            }
            exposure = ExposureState(
                time=years(date.day).astype(value.dtype),
                span=date.span,
                discount=date.discount,
                loss_given_default=prepared.loss_given_default[:, None],
                counterparty=survival,
                bank=date.bank,
                likelihood=date.of_issuers,
                funding=FundingState(position, earned, alive, thresholds, date.likelihood),
                **jax.tree.map(partial(total, structure.agreement_set), by_agreement),
            )
            return _read(prepared, integrands, date.adjustments, exposure)

        means, pathwise = contributions(called.collateral)
        if called.detour is not None:
            point, direction = called.detour
            _, slope, _ = jax.jvp(contributions, (jax.lax.stop_gradient(point),), (direction,), has_aux=True)
            means = jax.tree.map(lambda own, more: own + derivative_only(more), means, slope)
        return means, pathwise

    dates = DateInputs(
        day=prepared.dynamics.days[prepared.step],
        span=prepared.span,
        discount=block.discount(prepared.step),
        of_issuers=block.likelihood(prepared.step),
        bank=bank,
        likelihood=likelihood,
        interest=prepared.interest,
        credit=credit,
        valuation=portfolio.dated,
        calls=margin_calls.dated,
        unpaid=prepared.unpaid and prepared.unpaid.on(prepared.valuer, block),
        adjustments=[integrand.dated for integrand in integrands],
    )
    start = ScanState(first_intensity, margin_calls.start)
    stages = Stages(values_on, advance, read)
    if prepared.narrow:
        means, pathwise = run_by_run(stages, start, dates, values_at_once=not prepared.gates)
    else:
        means, pathwise = date_by_date(stages, start, dates, in_runs=differentiable and prepared.bridge is None)
    means = in_precision(means, jnp.float64)
    units, funding = jax.tree.map(lambda shares: shares.sum(axis=0), (means.units, means.funding))
    for finish in filter(None, (integrand.finish for integrand in integrands)):
        more_units, more_funding = _by_level(prepared, in_precision(finish(pathwise), jnp.float64))
        units, funding = units | more_units, funding | more_funding
    means = means._replace(units=units | {"npv": prepared.unit_npv}, funding=funding)
    return means, pathwise | {"discount": dates.discount}


def _read(
    prepared: Prepared, integrands: Sequence[BoundIntegrand], dated: Sequence[PyTree], state: ExposureState
) -> tuple[BlockMeans, Pathwise]:
    """All adjustments' contributions on one date."""
    metrics, profiles, funding_profiles, pathwise = {}, {}, {}, {}
    for integrand, own in zip(integrands, dated, strict=True):
        contribution = integrand.read(own, state)
        state = state._replace(**contribution.changes)
        metrics.update(contribution.metrics)
        profiles.update(contribution.profiles)
        funding_profiles.update(contribution.funding_profiles)
        pathwise.update(contribution.pathwise)
    return BlockMeans(*_by_level(prepared, metrics), profiles, funding_profiles), pathwise


def _by_level(prepared: Prepared, metrics: Named) -> tuple[dict[str, Array], dict[str, Array]]:
    """The metrics by unit, a netting set's standing in its first, and those by funding set."""
    level = {metric.name: metric.level for metric in prepared.metrics}
    units = {name: values for name, values in metrics.items() if level[name] == "unit"}
    units |= {
        name: total(prepared.structure.home, values) for name, values in metrics.items() if level[name] == "netting_set"
    }
    return units, {name: values for name, values in metrics.items() if level[name] == "funding_set"}


def bank_of(prepared: Prepared, paths: Paths, numbers: Stream) -> Bank:
    """The bank's survival and spreads on a block's paths."""
    return bank_on(prepared.spreads, survival_of(prepared.bank, prepared, paths, numbers))


def survival_of(intensity: Intensity, prepared: Prepared, paths: Paths, numbers: Stream) -> Survival:
    """Some names' survival, with a leading axis of dates."""
    first, given, advance = survival_steps(intensity, _credit_normals(prepared, paths), numbers)
    return jax.lax.scan(advance, first, given)[1]


def _by_party(structure: Structure, values: Float[Array, "set path"]) -> Float[Array, "party path"]:
    return values if structure.unit_party.same and structure.unit_set.same else values[structure.party_set]


def _credit_normals(prepared: Prepared, paths: Paths) -> Float[Array, "date driver path"]:
    """The drivers' unit normals over the step after each date."""
    days, brownian = prepared.dynamics.days[prepared.step], paths.brownian[prepared.step]
    length = jnp.diff(days, append=days[-1] + 1).astype(brownian.dtype) / 365
    return jnp.diff(brownian, axis=0, append=brownian[-1:]) * jax.lax.rsqrt(length)[:, None, None]
