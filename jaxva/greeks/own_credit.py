"""Gateaux derivatives to the bank's own credit, in forward mode. Albanese and Andersen (2014), section 6.5.

D_h is d/dε at 0 when the funding spread s becomes s + ε h, and the bank's intensity λB + ε h / (1 - RB).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.core.compiler import compiled
from jaxva.core.errors import BookError
from jaxva.core.tenors import DAYS_A_YEAR
from jaxva.engine.plan import Layout, Plan
from jaxva.engine.prepare import Prepared, prepare
from jaxva.engine.runner import Kernel, Runner
from jaxva.engine.simulation import Draws, block_means, draws_of
from jaxva.greeks.directional import gateaux
from jaxva.resolve.today import CalibratedMarket

METRICS = ("fva", "sfva", "fca", "fba", "dva")


class Gateaux(NamedTuple):
    """Batch by batch: the book's derivatives, and each funding set's discounted expected need.

    `integral` is each shape's, from today to each grid date.
    """

    shapes: list[str]
    integral: Float[np.ndarray, "shape date"]
    derivative: Float[np.ndarray, "batch metric shape"]
    need: Float[np.ndarray, "batch date funding"]
    blocks: Int[np.ndarray, " batch"]


def own_credit_derivatives(plan: Plan, shapes: Mapping[str, Float[np.ndarray, " day"]], runner: Runner) -> Gateaux:
    """All shapes in one pass over the blocks of a run. Needs 64-bit mode."""
    sampling, given = plan.sampling, (plan.resolved.today, plan.sizes, plan.layout)
    daily = np.pad(np.stack(list(shapes.values())), ((0, 0), (1, 0)))
    integral = np.cumsum(daily, axis=1)[:, plan.resolved.timeline.grid] / DAYS_A_YEAR
    prepared, tangents = compiled(prepare)(*given), compiled(_tangents)(*given, integral)
    derivative, need = runner.means(Kernel(_block, prepared, tangents, draws_of(sampling)), sampling.batches)
    for metric, shape in np.argwhere(~np.isfinite(derivative).all(axis=0))[:1]:
        raise BookError(
            f'The derivative of {METRICS[metric]} to the shape "{list(shapes)[shape]}" is not finite. '
            "Look for an extreme value in that shape and in the bank's quotes."
        )
    return Gateaux(list(shapes), integral, derivative, need, np.array(sampling.weights))


def _own(prepared: Prepared) -> Any:
    """All that the bank's credit reaches. No value has a tangent, so a further shape costs next to nothing."""
    return eqx.filter((prepared.bank, prepared.spreads), eqx.is_inexact_array)


def _tangents(today: CalibratedMarket, sizes: Array, layout: Layout, integrals: Float[Array, "shape date"]) -> Any:
    """A lending spread moves with the funding spread unless it has quotes of its own."""
    credit, follows = today.credit, layout.market.credit.lending.place[:, :1] < 0

    def moved(integral: Float[Array, " date"]) -> Any:
        curves = (
            credit.hazard.at[0].add(integral / (1 - credit.recovery[0])),
            credit.funding + integral[None],
            credit.lending + follows * integral[None],
        )
        shifted = eqx.tree_at(lambda own: (own.credit.hazard, own.credit.funding, own.credit.lending), today, curves)
        return _own(prepare(shifted, sizes, layout))

    return gateaux(moved, jnp.zeros_like(integrals[0]), integrals)


def _block(
    prepared: Prepared, tangents: Any, draws: Draws, block: Array
) -> tuple[Float[Array, "metric shape"], Float[Array, "date funding"]]:
    def metrics(own: Any) -> tuple[Array, Array]:
        bank, spreads = eqx.combine(own, (prepared.bank, prepared.spreads))
        means = block_means(prepared._replace(bank=bank, spreads=spreads), draws, block)
        found = means.units | means.funding
        return jnp.stack([found[metric].sum() for metric in METRICS]), means.funding_profiles["need"]

    def along(tangent: Any) -> Any:
        return jax.jvp(metrics, (_own(prepared),), (tangent,), has_aux=True)[1:]

    derivative, need = jax.vmap(along, out_axes=(1, 0))(tangents)
    return derivative, need[0]
