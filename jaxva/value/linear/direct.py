"""The reference method: the plain sum over flows, on every path and date."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxva.core.arrays import NONE, take
from jaxva.core.numerics import years
from jaxva.products.flows import Cashflows, ExerciseDates
from jaxva.simulate.model import Covariance, Model
from jaxva.simulate.paths import Between, Paths, between
from jaxva.value.linear.running import converted
from jaxva.value.valuer import BoundValuer, PathBlock, open_gates

CHUNK = 512  # flows valued at a time, which bounds the memory


class DirectLayout(NamedTuple):
    """Flows in chunks. Each is a bond up to day `known`, and from then on what happened that day matters."""

    number: Int[np.ndarray, "chunk flow"]
    row: Int[np.ndarray, "chunk flow"]
    flows: Cashflows
    known: Int[np.ndarray, "chunk flow"]
    then: Between
    gate: Int[np.ndarray, "date gate"]


class Direct(eqx.Module):
    """The valuer that prices every flow on its own.

    `growth` gives the log of what a term coupon grows by, from the state on the day it fixes.
    """

    layout: DirectLayout
    rows: int
    step: Int[Array, " date"]
    worth: Float[Array, "chunk flow"]
    growth: Float[Array, "chunk flow state"]

    def bind(self, block: PathBlock) -> BoundValuer:
        """On each date: Σ worth · held · (a bond before the flow is known, and what it grew to afterwards), by row."""
        paths, dynamics, model, layout = block.paths, block.dynamics, block.dynamics.model, self.layout
        history, fixings = partial(_history, paths, model), (layout.flows, layout.then, self.growth)
        # Each reading of the history costs a derivative a copy of all the paths. So it is read once, if that fits.
        kept = jax.lax.map(history, fixings) if layout.number.size <= max(self.rows, CHUNK) else None

        def value(given: tuple[Array, ...]) -> Float[Array, "row path"]:
            day, state, account, variance, gate = given

            def add(total: Array, chunk: PyTree) -> tuple[Array, None]:
                row, known, worth, fixing, grown = chunk
                flows, grown = fixing[0], history(fixing) if grown is None else grown
                bond, paid = (
                    jnp.exp(model.bond(flows.asset, years(end - day), variance) @ state)
                    for end in (flows.maturity, flows.pay)
                )
                after = grown * jnp.where((flows.fixing == NONE)[:, None], jnp.exp(account[flows.account]), paid)
                held = jnp.where((flows.gate == NONE)[:, None], 1, block.exercised[gate[flows.gate]])
                values = (
                    jnp.where(day < flows.leaves, worth, 0)[:, None]
                    * held
                    * jnp.where((day <= known)[:, None], bond, after)
                )
                return total.at[row].add(values), None

            chunks = (layout.row, layout.known, self.worth, fixings, kept)
            return jax.lax.scan(jax.checkpoint(add), jnp.zeros((self.rows, state.shape[1]), state.dtype), chunks)[0]  # pyright: ignore

        dated = (dynamics.days, paths.state, paths.account, dynamics.variance)
        return BoundValuer((*(values[self.step] for values in dated), layout.gate), value)


def _history(paths: Paths, model: Model, chunk: tuple[Cashflows, Between, Array]) -> Float[Array, "flow path"]:
    """What each flow owes to the day it became known: per unit of its account's growth, or of its bond if it fixes."""
    flows, then, growth = chunk
    rate = [jnp.exp(paths.spot[at, flows.asset] - paths.account[at, flows.account]) for at in then[:2]]
    loadings = model.loadings[flows.asset] - model.loadings[flows.account]
    series = *rate, rate[0] * jnp.einsum("fa,fap->fp", loadings, paths.price_noise[then.right])
    terms = converted(jax.lax.stop_gradient(then))  # on a knot the last weight is a root of 0, which has no slope
    foreign = sum(weight[:, None] * values for (_, _, weight), values in zip(terms, series, strict=True))
    rolled = jnp.where((flows.asset == flows.account)[:, None], jnp.exp(paths.roll_at(then, flows.asset)), foreign)
    fixed = jnp.exp(growth[:, -1:] + paths.factors_at(then, growth[:, -1 - model.factors : -1]))
    return jnp.where((flows.fixing == NONE)[:, None], rolled, fixed)


def lay_out_direct(
    flows: Cashflows, row: np.ndarray, gates: ExerciseDates, days: np.ndarray, steps: np.ndarray
) -> DirectLayout:
    """Cut the flows into chunks of equal size. `row` is each flow's, or NONE for one that is left out."""
    number = np.flatnonzero(row != NONE)
    size = min(CHUNK, max(len(number), 1))
    number = np.pad(number, (0, -len(number) % size), constant_values=NONE).reshape(-1, size)
    own = take(flows, number)
    known = np.where(own.fixing == NONE, own.maturity, own.fixing)
    gate = np.pad(open_gates(gates, np.arange(len(gates.day)), days), ((0, 0), (0, 1)))
    return DirectLayout(number, np.maximum(row[number], 0), own, known, between(steps, known), gate)


def build_direct(
    layout: DirectLayout,
    rows: int,
    step: Int[Array, " date"],
    worth: Float[Array, " flow"],
    model: Model,
    covariance: Covariance,
) -> Direct | None:
    """The flow-by-flow valuer, given each flow's value today. None if there are no flows."""
    if not layout.number.size:
        return None
    flows, day = layout.flows, jnp.clip(layout.known, 0, covariance.days[-1])
    variance = jax.lax.map(lambda days: covariance.on(model, days)[:, : model.factors, : model.factors], day)
    near, far = (model.bond(flows.asset, years(end - day), variance) for end in (flows.maturity, flows.pay))
    return Direct(layout, rows, step, jnp.where(layout.number == NONE, 0, worth[layout.number]), near - far)
