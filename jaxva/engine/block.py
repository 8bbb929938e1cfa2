"""The last stage of the pure function: one block of paths, reduced date by date."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxva.adjust.bank import Bank, bank_on
from jaxva.adjust.credit import credit_adjustments
from jaxva.adjust.csa.calls import CollateralState
from jaxva.adjust.funding import pool, pooled_funding, standalone_funding
from jaxva.adjust.protocol import ExposureState
from jaxva.adjust.sums import broadcast, positive, total
from jaxva.engine.prepare import Prepared
from jaxva.resolve.agreements import Structure
from jaxva.simulate.devaluation import Devaluation, default_days, no_defaults
from jaxva.simulate.intensity import Intensity, Survival, default_thresholds, survival_steps
from jaxva.simulate.paths import Paths, mix, simulate
from jaxva.simulate.sobol import Stream
from jaxva.value.priced import exercise_on
from jaxva.value.valuer import PathBlock

Named = dict[str, Array]
_WITHOUT_DEFAULT = ("udva", "fca", "fba", "sfva", "lva", "lva_asset", "lva_liability", "colva", "recursive_fva")


class BlockMeans(NamedTuple):
    """Means over paths: metrics by unit and by funding set, and profiles by date."""

    units: dict[str, Float[Array, " unit"]]
    funding: dict[str, Float[Array, " funding"]]
    profiles: dict[str, Float[Array, "date set"]]
    funding_profiles: dict[str, Float[Array, "date funding"]]


class Pathwise(NamedTuple):
    """What the host needs path by path: undiscounted exposures U⁺, and each funding set's position."""

    exposure: Float[Array, "date set path"]
    position: Float[Array, "date funding path"]
    discount: Float[Array, "date 1 path"]


def run_block(
    prepared: Prepared, numbers: Stream, paths: Paths | None = None, differentiable: bool = True
) -> tuple[BlockMeans, Pathwise]:
    """`paths` are those of `numbers`, for a caller that has them already.

    A caller that takes no derivative can say so, and is spared the terms that only derivatives need.
    """
    if paths is None:
        paths = simulate(prepared.dynamics, prepared.bridge, numbers, prepared.spare_drivers)
    scene = PathBlock(prepared.dynamics, paths, exercise_on(paths, prepared.decisions, prepared.gates))
    over_dates = partial(_over_dates, prepared, numbers, differentiable)
    if (jumps := prepared.jumps) is None:
        return over_dates(scene)
    grid, structure = prepared.dynamics.days[prepared.step], prepared.structure
    own = Devaluation(jumps.own, grid, jumps.hazard, no_defaults(jumps.hazard))
    tally, pathwise = over_dates(scene._replace(devaluation=own))
    # A currency's drift makes up for its jump at a default, so a metric that has no default must have neither.
    calm = over_dates(scene._replace(devaluation=own._replace(size=0 * own.size)))[0].units
    units = {name: calm[name] for name in _WITHOUT_DEFAULT if name in calm}
    units["dva"] = jnp.where(structure.replacement[structure.unit_set.group], calm["dva"], tally.units["dva"])
    alive = _survival(jumps.names, prepared, paths, numbers).alive
    days, score = default_days(alive, default_thresholds(jumps.names, numbers), grid)
    one_rate = scene._replace(devaluation=own._replace(size=jumps.pooled, default_day=days))
    pooled, funded = over_dates(one_rate, 1 + mix(jumps.member, score))
    tally = pooled._replace(units=tally.units | units, profiles=tally.profiles)
    return tally, pathwise._replace(position=funded.position)


def _over_dates(
    prepared: Prepared, numbers: Stream, differentiable: bool, scene: PathBlock, likelihood: Array | None = None
) -> tuple[BlockMeans, Pathwise]:
    structure, paths = prepared.structure, scene.paths
    bank, normals = bank_of(prepared, paths, numbers), _credit_normals(prepared, paths)
    credit_start, credit_given, credit_step = survival_steps(prepared.counterparties, normals, numbers)
    thresholds = _by_party(structure, default_thresholds(prepared.counterparties, numbers))
    panel_given, value_of = prepared.panel.bind(scene)
    at_default = scene.devaluation and scene._replace(devaluation=scene.devaluation._replace(imminent=True))
    default_value_of = at_default and prepared.panel.bind(at_default)[1]
    cohorts = [cohort.bind(scene, numbers if differentiable else None) for cohort in prepared.cohorts]
    overlays = [overlay.bind(scene, bank) for overlay in prepared.overlays]

    def cover(value: Array, histories: Any, calls: Any, day: Array, theirs: Array, ours: Array) -> Any:
        bare = value[: prepared.cohorts[0].start] if cohorts else value
        pieces, kept = [(CollateralState(jnp.zeros_like(bare), bare, bare), None)], []
        stress = jnp.broadcast_to(broadcast(structure.agreement_set, theirs), (len(value), theirs.shape[1]))
        for cohort, (_, _, call), history, own in zip(prepared.cohorts, cohorts, histories, calls, strict=True):
            members = slice(cohort.start, cohort.stop)
            history, *covered = call(history, own, value[members], day, (stress[members], ours))
            pieces, kept = [*pieces, covered], [*kept, history]
        covered = jax.tree.map(lambda *own: jnp.concatenate(own), *(own for own, _ in pieces))
        if all(detours is None for _, detours in pieces):
            return kept, covered, None
        detours = [detours or (own, jax.tree.map(jnp.zeros_like, own)) for own, detours in pieces]
        return kept, covered, jax.tree.map(lambda *own: jnp.concatenate(own), *detours)

    def step(state: Any, given: Any) -> tuple[Any, tuple[BlockMeans, Pathwise]]:
        day, discount, bank, likelihood, interest, credit, panel, calls, extras = given
        credit, survival = credit_step(state[0], credit)
        value = value_of(panel)
        jump = default_value_of(panel) - value if default_value_of else None
        histories, covered, detours = cover(value, state[1], calls, day, survival.stress, bank.stress)

        def contribution(covered: CollateralState) -> tuple[BlockMeans, Pathwise]:
            balance, exposure, position = covered
            earned = None if interest is None else balance * interest[:, None]
            by_agreement = dict(
                value=value, balance=balance, exposure=exposure, position=position, jump=jump, interest=earned
            )
            by_set = jax.tree.map(lambda values: total(structure.agreement_set, values), by_agreement)
            moment = ExposureState(discount, counterparty=survival, bank=bank, **by_set)
            metrics, profiles = {}, {}
            for (_, read), own in zip(overlays, extras, strict=True):
                moment, more, lines = read(own, moment)
                metrics, profiles = metrics | more, profiles | lines
            more, lines, at_risk = _credit(moment, prepared)
            units = {name: total(structure.home, values) for name, values in (metrics | more).items()}
            if earned is not None:
                units["colva"] = total(structure.agreement_unit, (discount * earned).mean(axis=1))
            alive = _by_party(structure, survival.alive)
            if likelihood is not None and prepared.jumps:
                alive = jnp.where(prepared.jumps.party[:, None], jax.lax.stop_gradient(alive), alive)
            funded, net = _funding(
                moment, total(structure.agreement_unit, position), alive, thresholds, likelihood, structure
            )
            tally = funded._replace(units=units | funded.units, profiles=profiles | lines | funded.profiles)
            return tally, Pathwise(at_risk, net, discount)

        tally, pathwise = contribution(covered)
        if detours is not None:
            point, direction = detours
            _, slope, _ = jax.jvp(contribution, (jax.lax.stop_gradient(point),), (direction,), has_aux=True)
            tally = jax.tree.map(jnp.add, tally, slope)
        return (credit, histories), (tally, pathwise)

    given = (
        prepared.dynamics.days[prepared.step],
        jnp.exp(-paths.account[prepared.step, :1]),
        bank,
        likelihood,
        prepared.interest,
        credit_given,
        panel_given,
        [own for _, own, _ in cohorts],
        [own for own, _ in overlays],
    )
    start = (credit_start, [history for history, _, _ in cohorts])
    _, (tally, pathwise) = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), start, given)  # pyright: ignore
    for overlay in prepared.overlays:
        tally = getattr(overlay, "finish", lambda tally, *_: tally)(tally, scene, bank)
    tally = jax.tree.map(lambda values: values.astype(jnp.float64), tally)
    units, funding = jax.tree.map(lambda shares: shares.sum(axis=0), (tally.units, tally.funding))
    return tally._replace(units=units | {"npv": prepared.unit_npv}, funding=funding), pathwise


def bank_of(prepared: Prepared, paths: Paths, numbers: Stream) -> Bank:
    return bank_on(prepared.spreads, _survival(prepared.bank, prepared, paths, numbers))


def _survival(intensity: Intensity, prepared: Prepared, paths: Paths, numbers: Stream) -> Survival:
    """With a leading axis of dates."""
    first, given, advance = survival_steps(intensity, _credit_normals(prepared, paths), numbers)
    return jax.lax.scan(advance, first, given)[1]


def _credit(moment: ExposureState, prepared: Prepared) -> tuple[Named, Named, Float[Array, "set path"]]:
    """Metrics and profiles by netting set, and the exposure to each one's default."""
    at_risk = moment.at_risk
    owed, owing = moment.discount * at_risk, moment.discount * positive(-moment.exposure)
    metrics = credit_adjustments(
        owed, owing, moment.counterparty, prepared.loss_given_default, moment.bank, prepared.structure.replacement
    )
    return metrics, {"epe": owed.mean(axis=1), "ene": owing.mean(axis=1), "ee": at_risk.mean(axis=1)}, at_risk


def _funding(
    moment: ExposureState,
    position: Float[Array, "unit path"],
    survival: Array,
    thresholds: Float[Array, "party path"],
    likelihood: Array | None,
    structure: Structure,
) -> tuple[BlockMeans, Float[Array, "funding path"]]:
    """With each funding set's position. Its profiles `fva` and `sfva` are each date's share of an integral."""
    discount, bank = moment.discount, moment.bank
    needed, spare = discount * positive(position), discount * positive(-position)
    alone = {"funding_need": needed.mean(axis=1), "funding_surplus": spare.mean(axis=1)}
    net, need = pool(total(structure.unit_party, position), survival, thresholds, structure.party_funding)
    discount = discount if likelihood is None else discount * likelihood
    need, surplus = discount * need, discount * (need - net)
    pooled = pooled_funding(need, surplus, bank)
    shares = {"fva": pooled["fva"], "sfva": (discount * net * bank.borrowing).mean(axis=1)}
    return BlockMeans(
        units=standalone_funding(needed, spare, bank, structure.unit_funding),
        funding=pooled,
        profiles={name: total(structure.unit_set, values) for name, values in alone.items()},
        funding_profiles={"need": need.mean(axis=1), "surplus": surplus.mean(axis=1)} | shares,
    ), net


def _by_party(structure: Structure, values: Float[Array, "set path"]) -> Float[Array, "party path"]:
    return values if structure.unit_party.same and structure.unit_set.same else values[structure.party_set]


def _credit_normals(prepared: Prepared, paths: Paths) -> Float[Array, "date driver path"]:
    """The drivers' unit normals over the step after each grid date."""
    days, brownian = prepared.dynamics.days[prepared.step], paths.brownian[prepared.step]
    length = jnp.diff(days, append=days[-1] + 1).astype(brownian.dtype) / 365
    return jnp.diff(brownian, axis=0, append=brownian[-1:]) * jax.lax.rsqrt(length)[:, None, None]
