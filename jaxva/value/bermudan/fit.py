"""Bermudan swaptions: one simulation fits when to exercise, and a second, independent one values that rule.

Both step one currency's factors straight from one exercise date to the next, so the grid plays no part. Amounts
are in today's money: times the exponential of the currency's `Paths.spot`, they are values on a path.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxva.core.arrays import NONE, runs, take
from jaxva.core.numerics import years
from jaxva.products.flows import BERMUDAN, Cashflows, ExerciseDates
from jaxva.regress.basis import surface
from jaxva.regress.samples import SPLINES, Samples, samples
from jaxva.regress.stopping import Chance, combine, exercises, fit_boundary
from jaxva.simulate.model import Covariance, Model
from jaxva.simulate.paths import Between, between
from jaxva.value.bermudan.factors import Day, Step, Whitening, frame, step_between, transform
from jaxva.value.european.exercise import SMOOTHING, TINY
from jaxva.value.european.swaptions import SwaptionLayout, lay_out_swaptions

_AT_ONCE = 16  # trades, which bounds the memory
_MANY_DATES = 32  # trades with more are batched apart, so that the others are not padded to their length


class BermudanLayout(NamedTuple):
    """Some Bermudans of one currency. A trade with fewer dates than the others repeats its last, and `gate` is NONE.

    `swaps` has the swap that each gate enters, and `own` marks its flows that the next gate would not enter.
    `place` is each of those gates' among the flattened trades and dates.
    """

    asset: Int[np.ndarray, ""]
    factor: Int[np.ndarray, " factor"]
    gate: Int[np.ndarray, "trade date"]
    day: Int[np.ndarray, "trade date"]
    place: Int[np.ndarray, " gate"]
    when: Between
    physical: Bool[np.ndarray, " trade"]
    swaps: SwaptionLayout
    own: Bool[np.ndarray, " flow"]
    samples: Samples


class ExerciseStop(NamedTuple):
    """An exercise date, with leading axes of trades and dates. The swap is worth swap · exp(-duration @ factors).

    `boundary` gives the gain from exercising and `waiting` the value of not doing so, on the basis of `design`.
    """

    day: Int[Array, "..."]
    variance: Float[Array, "... factor factor"]
    frame: Whitening
    duration: Float[Array, "... node factor"]
    swap: Float[Array, "... node"]
    width: Float[Array, "..."]
    boundary: Float[Array, "... basis"]
    waiting: Float[Array, "... basis"]

    def design(self, factors: Float[Array, "factor path"]) -> Float[Array, "basis path"]:
        """The regression basis on each path: splines in the standardised factors."""
        return surface(transform(self.frame.whiten, factors), SPLINES)

    def bonds(self, factors: Float[Array, "factor path"]) -> Float[Array, "node path"]:
        """The part of each node's bond price that depends on the factors: exp(-duration @ factors)."""
        return jnp.exp(-transform(self.duration, factors))

    def value(self, factors: Float[Array, "factor path"]) -> Float[Array, " path"]:
        """The option's value just before the holder decides: the swap's where exercised, and else that of waiting."""
        design = self.design(factors)
        taken = exercises(self.boundary, design, self.width)
        return taken * combine(self.swap, self.bonds(factors)) + (1 - taken) * combine(self.waiting, design)


class Bermudans(NamedTuple):
    """A batch of Bermudans with their exercise boundaries fitted.

    `today` is each one's value to its holder. `spread` widens the states on which they were fitted.
    """

    layout: BermudanLayout
    reversion: Float[Array, " factor"]
    spread: Float[Array, "factor factor"]
    stops: ExerciseStop
    today: Float[Array, " trade"]


def lay_out_bermudans(
    flows: Cashflows, gates: ExerciseDates, steps: np.ndarray, model: Model
) -> tuple[BermudanLayout, ...]:
    """Batch a portfolio's Bermudans by currency and by their number of dates. `model` holds NumPy arrays."""
    first, count = np.unique(gates.first[gates.style == BERMUDAN], return_counts=True)
    kind = 2 * gates.asset[first] + (count > _MANY_DATES)
    return tuple(_lay_out(flows, gates, first[kind == k], count[kind == k], steps, model) for k in np.unique(kind))


def _lay_out(
    flows: Cashflows, gates: ExerciseDates, first: np.ndarray, count: np.ndarray, steps: np.ndarray, model: Model
) -> BermudanLayout:
    number = np.arange(count.max())
    real, gate = number < count[:, None], first[:, None] + np.minimum(number, count[:, None] - 1)
    behind = np.flatnonzero(np.isin(flows.gate, gate))
    copy, earlier = runs(flows.gate[behind] - gates.first[flows.gate[behind]] + 1)
    entered = take(flows, behind[copy])
    swaps = lay_out_swaptions(entered._replace(gate=entered.gate - earlier), gates, gate[real], model, exact=False)
    factor = np.flatnonzero(model.member[gates.asset[first[0]]])
    return BermudanLayout(
        asset=np.array(gates.asset[first[0]]),
        factor=factor,
        gate=np.where(real, gate, NONE),
        day=gates.day[gate],
        place=np.flatnonzero(real),
        when=between(steps, gates.day[gate].ravel()),
        physical=gates.physical[first],
        swaps=swaps._replace(flow=behind[copy]),
        own=earlier == 0,
        samples=samples(len(number), len(factor)),
    )


def own_variance(
    matrix: Float[Array, "day gaussian gaussian"], factor: Int[Array | np.ndarray, " factor"]
) -> Float[Array, "day factor factor"]:
    """One currency's block of the model's covariance: the rows and columns of its factors."""
    return matrix[:, factor[:, None], factor[None]]


def fit_bermudans(
    layout: BermudanLayout,
    worth: Float[Array, " flow"],
    model: Model,
    covariance: Covariance,
    spread: Float[ArrayLike, "#factor #factor"] = 0.0,
) -> Bermudans:
    """Fit each Bermudan's exercise boundary (Longstaff and Schwartz, 2001), and value it under that boundary.

    `worth` is each flow's value today to the holder. `spread` is a covariance of the factors today, to train on states
    that shocks reach.
    """
    swaps, reversion, day = layout.swaps, model.mean_reversion[layout.factor], jnp.ravel(layout.day)
    spread = jnp.broadcast_to(spread, (len(reversion),) * 2)

    def padded(values: Float[Array | np.ndarray, "gate node"]) -> Float[Array, "stop node"]:
        return jnp.zeros((len(day), values.shape[1])).at[layout.place].set(values)

    variance = own_variance(covariance.on(model, day), layout.factor)
    duration = model.duration(layout.asset, padded(swaps.maturity - years(swaps.expiry)[:, None]))[..., layout.factor]
    convexity = jnp.exp(-jnp.einsum("snf,sfg,sng->sn", duration, variance, duration) / 2)
    swap, coupons = (
        convexity * padded(jax.ops.segment_sum(amounts[:, None] * swaps.spread, swaps.owner, len(swaps.gate)))
        for amounts in (worth[swaps.flow], worth[swaps.flow] * layout.own)
    )
    frames = jax.vmap(partial(frame, reversion))(variance + spread[None])
    whole, part = ((jnp.einsum("sn,snf,sfg->sg", on, duration, frames.root) ** 2).sum(axis=1) for on in (swap, coupons))
    width = SMOOTHING * (whole * (part + 1e-4 * whole) + TINY) ** 0.25
    unfitted = jnp.zeros((len(day), layout.samples.projection.shape[1]))
    stops = ExerciseStop(day, variance, frames, duration, swap, width, unfitted, unfitted)
    trades = jax.tree.map(lambda values: values.reshape(*layout.day.shape, *values.shape[1:]), (stops, coupons))

    def fit(trade: tuple[ExerciseStop, Array, Array]) -> tuple[ExerciseStop, Array]:
        stops, coupons, physical = trade
        stops = stops._replace(boundary=_boundary(stops, coupons, reversion, spread, layout.samples))
        stops = stops._replace(waiting=waiting_values(stops, reversion, layout.samples))
        return stops, _today(stops, physical, reversion, layout.samples)

    fitted = jax.lax.map(jax.checkpoint(fit), (*trades, layout.physical), batch_size=_AT_ONCE)  # pyright: ignore
    return Bermudans(layout, reversion, spread, *fitted)


def value_before(
    stop: ExerciseStop, now: Day, root: Array, reversion: Array, sample: Samples
) -> Float[Array, " basis"]:
    """The coefficients of the value on a day when `stop` is the next chance, in the states that `root` scales."""
    step, factors = step_between(reversion, now, stop), transform(root, sample.state)
    return (step.discount(factors) * stop.value(step.move(factors, sample.shock))) @ sample.projection


def _boundary(stops: ExerciseStop, coupons: Array, reversion: Array, spread: Array, sample: Samples) -> Array:
    """One trade's coefficients of the gain from exercising, on each of its dates.

    Exercising now and not next time gains the coupons in between, whose value is known on each path.

    Where there are none, waiting costs nothing, and the holder always waits.
    """
    days = jax.tree.map(lambda values: jnp.concatenate([0 * values[:1], values, values[-1:]]), Day(*stops[:2]))
    steps = jax.vmap(partial(step_between, reversion))(take(days, slice(-1)), take(days, slice(1, None)))

    def forward(factors: Array, given: tuple[Step, Float[Array | np.ndarray, "factor path"]]) -> tuple[Array, Array]:
        step, normals = given
        moved = step.move(factors, normals)
        return moved, moved

    start = transform(frame(reversion, spread).root, sample.paths[-1])
    _, paths = jax.lax.scan(forward, start, (take(steps, slice(-1)), sample.paths[:-1]))

    def chance(given: tuple[ExerciseStop, Array, Step, Array]) -> Chance:
        stop, coupons, step, factors = given
        gain = combine(coupons, stop.bonds(factors))
        return Chance(stop.design(factors), gain, step.discount(factors), 1.0 * coupons.any(), stop.width)

    boundary = fit_boundary(chance, (stops, coupons, take(steps, slice(1, None)), paths), paths.shape[-1], SPLINES)
    never = -2 * stops.width[:, None] * (np.arange(boundary.shape[1]) < SPLINES)[None]
    return jnp.where(coupons.any(axis=1, keepdims=True), boundary, never)


def waiting_values(stops: ExerciseStop, reversion: Array, sample: Samples) -> Float[Array, "date basis"]:
    """One trade's `ExerciseStop.waiting` under its boundary, backward from the last date."""

    def back(later: ExerciseStop, stop: ExerciseStop) -> tuple[ExerciseStop, Array]:
        waiting = value_before(later, Day(*stop[:2]), stop.frame.root, reversion, sample)
        return stop._replace(waiting=waiting), waiting

    last, earlier = (jax.tree.map(lambda values, at=at: values[at], stops) for at in (-1, slice(-1)))
    _, waiting = jax.lax.scan(jax.checkpoint(back), last, earlier, reverse=True)  # pyright: ignore
    return jnp.concatenate([waiting, last.waiting[None]])


def _today(stops: ExerciseStop, physical: Bool[Array, ""], reversion: Array, sample: Samples) -> Float[Array, ""]:
    """One trade's value today to its holder. Cash that is paid today is not part of it."""
    first = jax.tree.map(lambda values: values[0], stops)
    first = first._replace(swap=first.swap * (physical | (first.day > 0)))
    return first.value(transform(frame(reversion, first.variance).root, sample.first)) @ sample.weight
