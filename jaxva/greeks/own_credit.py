"""Gateaux derivatives to the bank's own credit, in forward mode. Albanese and Andersen (2014), section 6.5.

D_h is d/dε at 0 when the funding spread s becomes s + ε h, and the bank's intensity λB + ε h / (1 - RB).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxva.adjust.bank import Spreads
from jaxva.core.compiler import compiled
from jaxva.core.errors import BookError
from jaxva.core.tenors import DAYS_A_YEAR
from jaxva.engine.block import BlockMeans
from jaxva.engine.estimator import Draws, Refinement, block_estimate, draws_of
from jaxva.engine.plan import Layout, Plan
from jaxva.engine.prepare import Prepared, prepare
from jaxva.engine.runner import Kernel, Runner
from jaxva.greeks.directional import gateaux
from jaxva.market.credit import Credit
from jaxva.resolve.today import CalibratedMarket
from jaxva.simulate.intensity import Intensity

METRICS = ("fva", "sfva", "fca", "fba", "dva")


class Gateaux(NamedTuple):
    """Batch by batch: the book's derivatives, and each funding set's discounted expected need.

    `integral` is each shape's, from today to each day. `few` is the need on the paths that were followed day by day.
    """

    shapes: list[str]
    integral: Float[np.ndarray, "shape day"]
    derivative: Float[np.ndarray, "batch metric shape"]
    need: Float[np.ndarray, "batch date funding"]
    few: Refinement | None
    blocks: Int[np.ndarray, " batch"]


def own_credit_derivatives(plan: Plan, shapes: Mapping[str, Float[np.ndarray, " day"]], runner: Runner) -> Gateaux:
    """All shapes in one pass over the blocks of a run. Needs 64-bit mode."""
    sampling, given = plan.sampling, (plan.resolved.today, plan.sizes, plan.layout)
    given_days = np.stack(list(shapes.values()))
    daily = np.pad(given_days, ((0, 0), (1, plan.layout.market.curves.horizon - given_days.shape[1])))
    integral = np.cumsum(daily, axis=1) / DAYS_A_YEAR
    prepared, tangents = compiled(prepare)(*given), compiled(_tangents)(*given, integral)
    derivative, (need, few) = runner.means(Kernel(_block, prepared, tangents, draws_of(sampling)), sampling.batches)
    for metric, shape in np.argwhere(~np.isfinite(derivative).all(axis=0))[:1]:
        raise BookError(
            f'The derivative of {METRICS[metric]} to the shape "{list(shapes)[shape]}" is not finite. '
            "Look for an extreme value in that shape and in the bank's quotes."
        )
    return Gateaux(list(shapes), integral, derivative, need, few, np.array(sampling.weights))


def _of_the_bank(prepared: Prepared) -> list[Intensity | Spreads]:
    """All that the bank's credit reaches. No value has a tangent, so a further shape costs next to nothing."""
    both = [prepared] if prepared.daily is None else [prepared, prepared.daily.prepared]
    return [part for own in both for part in (own.bank, own.spreads)]


def _tangents(today: CalibratedMarket, sizes: Array, layout: Layout, integrals: Float[Array, "shape day"]) -> PyTree:
    """A lending spread moves with the funding spread unless it has quotes of its own."""
    follows = layout.market.credit.lending.place[:, :1] < 0

    def moved(integral: Float[Array, " day"]) -> PyTree:
        def shifted(credit: Credit) -> Credit:
            added = integral[credit.days]
            return replace(
                credit,
                hazard=credit.hazard.at[0].add(added / (1 - credit.recovery[0])),
                funding=credit.funding + added[None],
                lending=credit.lending + follows * added[None],
            )

        return eqx.filter(_of_the_bank(prepare(today.with_credit(shifted), sizes, layout)), eqx.is_inexact_array)

    return gateaux(moved, jnp.zeros_like(integrals[0]), integrals)


def _block(
    prepared: Prepared, tangents: PyTree, draws: Draws, block: Array
) -> tuple[Float[Array, "metric shape"], PyTree]:
    moving, rest = eqx.partition(_of_the_bank(prepared), eqx.is_inexact_array)

    def need(means: BlockMeans) -> Float[Array, "date funding"]:
        return means.funding_profiles["need"]

    def metrics(moving: PyTree) -> tuple[Array, PyTree]:
        bank, spreads, *daily = eqx.combine(moving, rest)
        moved = prepared._replace(bank=bank, spreads=spreads)
        if prepared.daily:
            by_day = prepared.daily.prepared._replace(bank=daily[0], spreads=daily[1])
            moved = moved._replace(daily=prepared.daily._replace(prepared=by_day))
        means, few = block_estimate(moved, draws, block, need)
        found = means.units | means.funding
        return jnp.stack([found[metric].sum() for metric in METRICS]), (need(means), few)

    def along(tangent: PyTree) -> PyTree:
        return jax.jvp(metrics, (moving,), (tangent,), has_aux=True)[1:]

    derivative, needs = jax.vmap(along, out_axes=(1, 0))(tangents)
    return derivative, jax.tree.map(lambda own: own[0], needs)
