"""Bermudan swaptions on the main paths: where they are exercised, and what they are worth until then."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.core.arrays import NONE
from jaxva.regress.basis import surface
from jaxva.regress.samples import SPLINES
from jaxva.regress.stopping import exercises, unexercised
from jaxva.simulate.model import Covariance
from jaxva.simulate.paths import Between, Paths
from jaxva.value.bermudan.factors import Day, frame, transform
from jaxva.value.bermudan.fit import BermudanLayout, Bermudans, own_variance, value_before
from jaxva.value.valuer import BoundValuer, PathBlock

_AT_ONCE = 64  # regressions, which bounds the memory


class Stopping(eqx.Module):
    """The exercise decisions of some Bermudans, which fill their rows of `PathBlock.exercised`.

    `whiten` takes all the model's factors to the standardised states of the options' currency.
    """

    gate: Int[Array, " gate"]
    place: Int[Array, " gate"]
    when: Between
    whiten: Float[Array, "state stop factor"]
    boundary: Float[Array, "stop basis"]
    width: Float[Array, "trade date"]

    def __call__(self, paths: Paths) -> Float[Array, "gate path"]:
        """The share of each option that has been exercised by each of its dates, on each path."""
        states = jnp.stack([paths.factors_at(self.when, loadings) for loadings in self.whiten], axis=1)
        taken = jax.vmap(exercises)(
            self.boundary, jax.vmap(partial(surface, count=SPLINES))(states), self.width.ravel()
        )
        left = unexercised(taken.reshape(*self.width.shape, -1).swapaxes(0, 1))[1:]
        return 1 - left.swapaxes(0, 1).reshape(taken.shape)[self.place]


def stopping(options: Bermudans, factors: int) -> Stopping:
    """The fitted exercise boundaries, restated for the main paths of a model with this many factors."""
    layout, stops = options.layout, options.stops
    whiten = jnp.einsum("tdsf,fg->stdg", stops.frame.whiten, jax.nn.one_hot(layout.factor, factors))
    return Stopping(
        gate=jnp.asarray(layout.swaps.gate),
        place=jnp.asarray(layout.place),
        when=layout.when,
        whiten=whiten.reshape(len(whiten), -1, factors),
        boundary=stops.boundary.reshape(stops.width.size, -1),
        width=stops.width,
    )


class ContinuationLayout(NamedTuple):
    """Which Bermudans of a batch a `PortfolioValuer` holds, and which are still alive on each of its dates.

    `passed` is the latest gate on or before each day, or NONE. `alive` lists each date and option with an exercise date
    still to come, and the number of that exercise date.
    """

    trade: Int[np.ndarray, " option"]
    row: Int[np.ndarray, " option"]
    passed: Int[np.ndarray, "date option"]
    alive: Int[np.ndarray, "3 pair"]


class Continuation(eqx.Module):
    """The value of waiting, on the paths that have not exercised. All options share each date's basis.

    `weights` are to the holder. Splines can dip below zero near a kink, and a right cannot, so the value is floored.
    """

    rows: int
    asset: Int[Array, ""]
    factor: Int[Array, " factor"]
    row: Int[Array, " option"]
    step: Int[Array, " date"]
    passed: Int[Array, "date option"]
    whiten: Float[Array, "date factor factor"]
    weights: Float[Array, "date option basis"]
    position: Float[Array, " option"]

    def bind(self, block: PathBlock) -> BoundValuer:
        """On each date: position · (1 - exercised) · max(spot · weights @ basis, 0), summed by row."""

        def value(given: tuple[Array, ...]) -> Float[Array, "row path"]:
            passed, whiten, weights, factors, spot = given
            waiting = weights @ (jnp.exp(spot)[None] * surface(transform(whiten, factors), SPLINES))
            held = self.position[:, None] * (1 - block.exercised[passed])
            return jax.ops.segment_sum(held * jnp.maximum(waiting, 0), self.row, self.rows)

        factors, spot = block.paths.factors[self.step][:, self.factor], block.paths.spot[self.step, self.asset]
        return BoundValuer((self.passed, self.whiten, self.weights, factors, spot), value)


def lay_out_continuation(layout: BermudanLayout, row: np.ndarray, days: np.ndarray) -> ContinuationLayout | None:
    """The layout for valuing a batch on these days, or None if none of its options is held and alive.

    `row` gives each gate's row, or NONE.
    """
    trade = np.flatnonzero(row[layout.gate[:, 0]] != NONE)
    gate, day = layout.gate[trade], layout.day[trade]
    gone = ((day[None] <= days[:, None, None]) & (gate != NONE)[None]).sum(axis=2)
    date, option = np.nonzero(days[:, None] < day[None, :, -1])
    passed = np.where(gone > 0, gate[None, :, 0] + gone - 1, NONE)
    alive = np.stack([date, option, gone[date, option]])
    return ContinuationLayout(trade, row[gate[:, 0]], passed, alive) if len(date) else None


def build_continuation(
    layout: ContinuationLayout,
    rows: int,
    step: Int[Array, " date"],
    options: Bermudans,
    position: Float[Array, " gate"],
    covariance: Covariance,
) -> Continuation:
    """Regress each live option's value at its next exercise date on each valuation date's state."""
    own, reversion, trade = options.layout, options.reversion, jnp.asarray(layout.trade)
    days, variance = covariance.days[step], own_variance(covariance.matrix[step], own.factor)
    frames = jax.vmap(partial(frame, reversion))(variance + options.spread[None])

    def regress(pair: Int[Array, " 3"]) -> Float[Array, " basis"]:
        date, option, number = pair
        stop = jax.tree.map(lambda values: values[trade[option], number], options.stops)
        fitted = value_before(stop, Day(days[date], variance[date]), frames.root[date], reversion, own.samples)
        known = (days[date] == 0) & (number == 0) & ~options.spread.any()
        return jnp.where(known, options.today[trade[option]] * (np.arange(len(fitted)) < SPLINES), fitted)

    fitted = jax.lax.map(jax.checkpoint(regress), jnp.transpose(layout.alive), batch_size=_AT_ONCE)  # pyright: ignore
    weights = jnp.zeros((*layout.passed.shape, fitted.shape[1])).at[layout.alive[0], layout.alive[1]].set(fitted)
    asset, factor, row, step, passed = map(jnp.asarray, (own.asset, own.factor, layout.row, step, layout.passed))
    return Continuation(rows, asset, factor, row, step, passed, frames.whiten, weights, position[own.gate[:, 0]][trade])
