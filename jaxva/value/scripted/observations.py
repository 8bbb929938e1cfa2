"""What a user's payoff observes and pays on paths, and an estimate of its value from any day on."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxva.book.script import Amounts, Script
from jaxva.core.numerics import years
from jaxva.market.curves import Curves
from jaxva.products.payoffs import Scripted
from jaxva.simulate.model import Model, covariance
from jaxva.simulate.paths import Dynamics, Paths, build_dynamics, simulate
from jaxva.simulate.sobol import Bridge, build_bridge, sobol_points, stream
from jaxva.value.bermudan.factors import transform
from jaxva.value.european.exercise import TINY

BLOCK = 4096  # training paths in one scramble
_SEED = 0x5EED_F17  # of the training paths, whatever the run's
_FUTURES, _WIDER = 16, 1.5  # continuations behind an outlook, and how much they are stretched to reach the tails


class ObservationLayout(NamedTuple):
    """What simulating one payoff on training paths of its own needs.

    The model is cut down to the payoff's assets, with their `factor`s and `price`s, and to the `steps` it lives.

    `asset` numbers each flow's among those. `seen` is each observation's step, and `due` that of each of the `units`.
    """

    terms: Scripted
    factor: Int[np.ndarray, " factor"]
    price: Int[np.ndarray, " price"]
    asset: Int[np.ndarray, " flow"]
    steps: Int[np.ndarray, " time"]
    seen: Int[np.ndarray, " observation"]
    due: Int[np.ndarray, " unit"]
    bridge: Bridge
    points: UInt32[np.ndarray, "dimension path"]
    seed: UInt32[np.ndarray, ""]


def lay_out_observer(terms: Scripted, steps: np.ndarray, model: Model) -> ObservationLayout:
    """Find the factors, prices and days that a payoff depends on.

    `model` holds NumPy arrays, and the `steps` include all the payoff's days.
    """
    assets, steps = terms.assets, steps[steps <= terms.script.last]
    return ObservationLayout(
        terms=terms,
        factor=np.flatnonzero(model.member[assets].any(axis=0)),
        price=np.flatnonzero((model.loadings[assets] != model.loadings[assets[:1]]).any(axis=0)),
        asset=np.argmax(terms.flows.asset[:, None] == assets[None], axis=1),
        steps=steps,
        seen=np.searchsorted(steps, terms.script.seen),
        due=np.searchsorted(steps, terms.units.pay),
        bridge=build_bridge(steps, len(steps) - 1),
        points=sobol_points(BLOCK),
        seed=np.array(_SEED, np.uint32),
    )


class PayoffObservations(eqx.Module):
    """A payoff under today's market: takes paths to what it observes and pays.

    Amounts are in today's money, as a Bermudan's are. A `state` is `Paths.state` in the payoff's own currency.

    `futures` are a few paths, whose moves from any day on can be grafted onto every other path.
    """

    script: Script = eqx.field(static=True)
    dynamics: Dynamics
    assets: Int[Array, " asset"]
    factor: Int[Array, " factor"]
    asset: Int[Array, " flow"]
    maturity: Int[Array, " flow"]
    side: Int[Array, " flow"]
    worth: Float[Array, " flow"]
    seen: Int[Array, " observation"]
    due: Int[Array, " unit"]
    units: Float[Array, " unit"]
    futures: Float[Array, "time state future"]

    def state_of(self, paths: Paths) -> Float[Array, "time state path"]:
        """The payoff's state on the main paths, restated in its own currency."""
        times = len(self.futures)
        spot, factors = paths.spot[:times, self.assets], paths.factors[:times, self.factor]
        return jnp.concatenate([spot - spot[:, :1], factors, paths.state[:times, -1:]], axis=1)

    def observe(self, state: Float[Array, "time state path"]) -> Float[Array, "observation path"]:
        """Every price and rate that the payoff observes, each a ratio of two sums of bonds on its day."""
        return self._ratios(jnp.exp(self._when_seen(state)))

    def amounts(self, observed: Float[Array, "observation path"]) -> Amounts:
        """Run the user's function on each path, and scale what it pays by today's value of a unit on that day."""
        found = jax.vmap(self.script.amounts, in_axes=1, out_axes=1)(observed.astype(jnp.float64))
        payments, exercise, allowed = (values.astype(observed.dtype) for values in found)
        count = len(payments)
        return Amounts(payments * self.units[:count, None], exercise * self.units[count:, None], allowed)

    def outlook(self, step: Array, state: Float[Array, "state path"], observed: Array) -> tuple[Array, Array]:
        """The mean and the deviation over the `futures` of what comes after `step`, exercised with hindsight.

        The path's own past stays, so this sums up whatever the payoff remembers. It is exact once all is known.
        """
        day, count = self.dynamics.days[step], len(self.script.payments)
        loadings = self._bond(self.asset, self.maturity, step)
        moves = jnp.exp(_WIDER * (self._when_seen(self.futures) - transform(loadings, self.futures[step])))
        bonds, known = jnp.exp(transform(loadings, state)), (self.seen <= step)[:, None]
        ends = self.dynamics.days[self.due]
        discount = (ends > day)[:, None] * jnp.exp(transform(self._bond(0 * ends, ends, step), state))

        def value(move: Float[Array, " flow"]) -> Float[Array, " path"]:
            payments, exercise, allowed = self.amounts(jnp.where(known, observed, self._ratios(bonds * move[:, None])))
            paid = payments * discount[:count]
            stopped = earlier(self.script).astype(paid.dtype) @ paid + exercise * discount[count:]
            stopped = jnp.where(allowed * discount[count:] > 0, stopped, -jnp.inf)
            return jnp.concatenate([paid.sum(axis=0, keepdims=True), stopped]).max(axis=0)

        values = jax.lax.map(jax.checkpoint(value), (moves / moves.mean(axis=1, keepdims=True)).T)  # pyright: ignore
        scale = jax.lax.stop_gradient(jnp.abs(values).max(axis=0)) + TINY**0.5
        return values.mean(axis=0), scale * jnp.sqrt((values / scale[None]).var(axis=0) + 1e-10)

    def _bond(self, asset: Array, maturity: Array, step: Int[Array, "..."]) -> Float[Array, "flow state"]:
        dynamics = self.dynamics
        return dynamics.model.bond(asset, years(maturity - dynamics.days[step]), dynamics.variance[step])

    def _when_seen(self, state: Float[Array, "time state path"]) -> Float[Array, "flow path"]:
        step = self.seen[self.side // 2]
        loadings = self._bond(self.asset, self.maturity, step)
        first, *rest = (loadings[:, k, None] * state[step, k] for k in range(state.shape[1]))
        return sum(rest, first)

    def _ratios(self, bonds: Float[Array, "flow path"]) -> Float[Array, "observation path"]:
        sums = self.worth[:, None] * bonds
        if len(sums) > 2 * len(self.seen):
            sums = jax.ops.segment_sum(sums, self.side, 2 * len(self.seen), indices_are_sorted=True)
        return sums[0::2] / sums[1::2]


def earlier(script: Script) -> Float[np.ndarray, "chance payment"]:
    """1 where a payment falls on or before a chance to exercise."""
    return np.greater_equal.outer(np.array(script.chances), np.array(script.payments)).astype(float)


def build_observer(layout: ObservationLayout, curves: Curves, model: Model) -> PayoffObservations:
    """Cut the model down to the payoff's assets, and value its flows today."""
    terms, steps = layout.terms, jnp.asarray(layout.steps)
    drivers, loadings = jnp.append(layout.factor, model.factors + layout.price), model.loadings[terms.assets]
    own = Model(
        member=model.member[terms.assets][:, layout.factor],
        loadings=(loadings - loadings[:1])[:, layout.price],
        mean_reversion=model.mean_reversion[layout.factor],
        breaks=model.breaks,
        volatility=model.volatility[:, drivers],
        correlation=model.correlation[drivers][:, drivers],
    )
    dynamics = build_dynamics(own, covariance(own, steps), jnp.zeros_like(curves.by_asset[0]))
    futures = simulate(
        dynamics, layout.bridge, stream(jnp.asarray(layout.points[:, :_FUTURES]), layout.seed + 1, 0)
    ).state
    assets, factor, asset, maturity, side, seen, due = map(
        jnp.asarray,
        (terms.assets, layout.factor, layout.asset, terms.flows.maturity, terms.flows.trade, layout.seen, layout.due),
    )
    worth, units = curves.present_value(terms.flows), curves.present_value(terms.units)
    return PayoffObservations(
        terms.script, dynamics, assets, factor, asset, maturity, side, worth, seen, due, units, futures
    )


class Training(NamedTuple):
    """A payoff's training paths. `discount` is the payoff currency's, relative to today's curve."""

    state: Float[Array, "time state path"]
    discount: Float[Array, "time path"]
    observed: Float[Array, "observation path"]


def train(observer: PayoffObservations, layout: ObservationLayout, blocks: Int[np.ndarray, " block"]) -> Training:
    """Paths under the risk-neutral measure of the payoff's currency. Different blocks are independent."""

    def block(number: Array) -> Training:
        paths = simulate(observer.dynamics, layout.bridge, stream(jnp.asarray(layout.points), layout.seed, number))
        return Training(paths.state, jnp.exp(paths.roll[:, 0]), observer.observe(paths.state))

    found = jax.lax.map(jax.checkpoint(block), jnp.asarray(blocks))  # pyright: ignore[reportPrivateImportUsage]
    return Training(*(jnp.moveaxis(own, 0, -2).reshape(*own.shape[1:-1], len(own) * own.shape[-1]) for own in found))
