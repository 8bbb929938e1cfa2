"""The last stage of the pure function: one block of paths, reduced date by date."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxva.adjust.bank import Bank, bank_on
from jaxva.adjust.credit import credit_adjustments
from jaxva.adjust.funding import pool, pooled_funding, standalone_funding
from jaxva.adjust.sums import positive, spread, total
from jaxva.engine.calls import Covered
from jaxva.engine.jumps import gathered
from jaxva.engine.overlay import Moment
from jaxva.engine.prepare import Prepared
from jaxva.simulate.intensity import default_thresholds, survival_steps
from jaxva.simulate.paths import Paths, simulate
from jaxva.simulate.sobol import Stream
from jaxva.value.holdings import exercise_on
from jaxva.value.part import Scene


class Tally(NamedTuple):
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


def run_block(prepared: Prepared, numbers: Stream) -> tuple[Tally, Pathwise]:
    structure, jumps, count = prepared.structure, prepared.jumps, len(prepared.structure.agreement_set.group)
    paths = simulate(prepared.dynamics, prepared.bridge, numbers, prepared.spare_drivers)
    scene = Scene(prepared.dynamics, paths, exercise_on(paths, prepared.decisions, prepared.gates))
    normals = _credit_normals(prepared, paths)
    first, given, advance = survival_steps(prepared.bank, normals, numbers)
    bank = bank_on(prepared.spreads, jax.lax.scan(advance, first, given)[1])
    credit_start, credit_given, credit_step = survival_steps(prepared.counterparties, normals, numbers)
    parties = slice(None) if structure.unit_party.same and structure.unit_set.same else structure.party_set
    thresholds = default_thresholds(prepared.counterparties, numbers)[parties]
    panel_given, value_of = prepared.panel.bind(scene)
    cohorts = [cohort.bind(scene) for cohort in prepared.cohorts]
    overlays = [overlay.bind(scene, bank) for overlay in prepared.overlays]

    def step(state: Any, given: Any) -> tuple[Any, tuple[Tally, Pathwise]]:
        day, discount, bank, drift, interest, credit, panel, calls, extras = given
        credit, survival = credit_step(state[0], credit)
        rows = value_of(panel)
        value = gathered(rows, jumps.agreement, drift)

        bare = value[: prepared.cohorts[0].start if cohorts else count]
        pieces, histories = [Covered(jnp.zeros_like(bare), bare, bare)], []
        stress = jnp.broadcast_to(spread(structure.agreement_set, survival.stress), (count, survival.stress.shape[1]))
        for cohort, (_, _, call), history, own in zip(prepared.cohorts, cohorts, state[1], calls, strict=True):
            members = slice(cohort.start, cohort.stop)
            history, covered = call(history, own, value[members], day, (stress[members], bank.stress))
            pieces, histories = [*pieces, covered], [*histories, history]
        balance, exposure, position = (jnp.concatenate(column) for column in zip(*pieces, strict=True))

        by_set = (total(structure.agreement_set, values) for values in (value, balance, exposure))
        moment, metrics, profiles = Moment(discount, *by_set, survival, bank), {}, {}
        for (_, read), own in zip(overlays, extras, strict=True):
            moment, more, lines = read(own, moment)
            metrics, profiles = metrics | more, profiles | lines

        at_default = moment.exposure
        if len(drift):
            at_default += total(structure.agreement_set, gathered(rows, jumps.agreement, drift * jumps.size, own=0))
        at_risk = positive(at_default if moment.margin is None else at_default - moment.margin)
        owed, owing = discount * at_risk, discount * positive(-moment.exposure)
        metrics |= credit_adjustments(owed, owing, survival, prepared.loss_given_default, bank, structure.replacement)
        profiles |= {"epe": owed.mean(axis=1), "ene": owing.mean(axis=1), "ee": at_risk.mean(axis=1)}
        units = {name: total(structure.home, values) for name, values in metrics.items()}
        if interest is not None:
            units["colva"] = total(structure.agreement_unit, (discount * balance).mean(axis=1) * interest)

        position = total(structure.agreement_unit, position)
        needed, spare = discount * positive(position), discount * positive(-position)
        units |= standalone_funding(needed, spare, bank, structure.unit_funding)
        net, need = pool(
            total(structure.unit_party, position), survival.alive[parties], thresholds, structure.party_funding
        )
        funding, funding_profiles = _pooled(discount * net, discount * need, bank)
        for name, values in (("funding_need", needed), ("funding_surplus", spare)):
            profiles[name] = total(structure.unit_set, values.mean(axis=1))
        return (credit, histories), (
            Tally(units, funding, profiles, funding_profiles),
            Pathwise(at_risk, net, discount),
        )

    given = (
        prepared.dynamics.days[prepared.step],
        jnp.exp(-paths.account[prepared.step, :1]),
        bank,
        jumps.drift,
        prepared.interest,
        credit_given,
        panel_given,
        [own for _, own, _ in cohorts],
        [own for own, _ in overlays],
    )
    start = (credit_start, [history for history, _, _ in cohorts])
    _, (tally, pathwise) = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), start, given)  # pyright: ignore
    tally = jax.tree.map(lambda values: values.astype(jnp.float64), tally)
    units, funding = jax.tree.map(lambda shares: shares.sum(axis=0), (tally.units, tally.funding))
    return tally._replace(units=units | {"npv": prepared.unit_npv}, funding=funding), pathwise


def _pooled(net: Array, need: Array, bank: Bank) -> tuple[dict[str, Array], dict[str, Array]]:
    """Of a funding set's discounted position. The last two profiles are each date's share of an integral."""
    metrics = pooled_funding(need, need - net, bank)
    shares = {"fva": metrics["fva"], "sfva": (net * bank.borrowing).mean(axis=1)}
    return metrics, {"need": need.mean(axis=1), "surplus": (need - net).mean(axis=1)} | shares


def _credit_normals(prepared: Prepared, paths: Paths) -> Float[Array, "date driver path"]:
    """The drivers' unit normals over the step after each grid date."""
    days, brownian = prepared.dynamics.days[prepared.step], paths.brownian[prepared.step]
    length = jnp.diff(days, append=days[-1] + 1).astype(brownian.dtype) / 365
    return jnp.diff(brownian, axis=0, append=brownian[-1:]) * jax.lax.rsqrt(length)[:, None, None]
