"""Derivatives to shifts of the calibrated market itself, such as of its zero rates, and not of its quotes."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxva.core.compiler import compiled
from jaxva.engine.plan import Layout, Plan
from jaxva.engine.prepare import Prepared, prepare, pricing_context
from jaxva.engine.runner import Runner
from jaxva.greeks.gradient import Backward, Objective
from jaxva.resolve.today import CalibratedMarket

# Takes today's market, the shifts and what describes them to the shifted market.
Shift = Callable[[CalibratedMarket, PyTree, PyTree], CalibratedMarket]


def metric_to_shifts(
    plan: Plan, objective: Objective, shift: Shift, zero: PyTree, reach: PyTree, runner: Runner
) -> tuple[list[Float[np.ndarray, "batch ..."]], Int[np.ndarray, " batch"]]:
    """The objective's gradient to each leaf of the shifts at `zero`, by batch, and the batches' sizes."""
    backward = Backward(plan)
    pull = partial(compiled(_pulled), shift, plan.resolved.today, plan.sizes, plan.layout, zero, reach)
    return backward.pulled_back(objective, pull, runner), backward.blocks


def value_to_shifts(
    plan: Plan, sizes: Float[np.ndarray, " trade"], shift: Shift, zero: PyTree, reach: PyTree
) -> PyTree:
    """The gradient of today's value of the trades at these `sizes`."""
    return jax.device_get(compiled(_of_value)(shift, plan.resolved.today, sizes, plan.layout, zero, reach))


def _pulled(
    shift: Shift,
    today: CalibratedMarket,
    sizes: Array,
    layout: Layout,
    zero: PyTree,
    reach: PyTree,
    cotangent: Prepared,
) -> list[Array]:
    def stages(shifts: PyTree) -> Prepared:
        return eqx.filter(prepare(shift(today, shifts, reach), sizes, layout), eqx.is_inexact_array)

    return jax.tree.leaves(jax.vjp(stages, zero)[1](cotangent))


def _of_value(
    shift: Shift, today: CalibratedMarket, sizes: Array, layout: Layout, zero: PyTree, reach: PyTree
) -> PyTree:
    return jax.grad(lambda shifts: pricing_context(shift(today, shifts, reach), sizes, layout).holdings.npv.sum())(zero)
