"""Bermudan swaptions under a historical shock, by early start: Green and Kenyon (2014), section 4.1.

A shock would break the paths that the exercise rule is fitted on. So those start from states as dispersed as an earlier
start would make them, and the value U(x) is then known wherever a shock leads. A shocked curve is no state of the
model, and stands for the state x + δ in which the swaps that the holder may enter are worth the same, each weighed by
the price of a digital on its being entered. What is left of the shock only discounts the value.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.adjust.margin.shocked import ShockedMarket, plain
from jaxva.adjust.margin.shocks import Shocks
from jaxva.regress.basis import surface
from jaxva.regress.samples import SPLINES, Samples, samples
from jaxva.simulate.model import Covariance, Model
from jaxva.value.bermudan.continuation import ContinuationLayout, build_continuation
from jaxva.value.bermudan.factors import transform
from jaxva.value.bermudan.fit import BermudanLayout, fit_bermudans, waiting_values

_DEVIATIONS = 3.0  # of the early start, which the largest shock reaches
_LEAST = 1e-4  # the weight of an exercise date that is out of reach
# In the first days the states lie so close that the noise of a long step would swamp the value's slope across them.
_FIRST_DAYS, _FINE_POINTS = 31, 16384


class EarlyLayout(NamedTuple):
    """A batch of Bermudans that is to be fitted from an early start.

    `reach` is the largest move that a shock makes in the currency's zero rates, or 0 for no early start.

    The dates and options of `first`, a part of `held.alive`, are fitted again on the `fine` samples.
    """

    options: BermudanLayout
    held: ContinuationLayout
    reach: Float[np.ndarray, ""]
    first: Int[np.ndarray, "3 pair"]
    fine: Samples


class Early(NamedTuple):
    """A batch of Bermudans fitted from an early start, which can be valued under a shock.

    `weights` give each option's value and then its digitals. `worth` is on the bonds of each swap.
    """

    asset: Int[Array, ""]
    factor: Int[Array, " factor"]
    line: Int[Array, " option"]
    position: Float[Array, " option"]
    day: Int[Array, "option stop"]
    maturity: Float[Array, "option stop node"]
    worth: Float[Array, "option stop node"]
    whiten: Float[Array, "date factor factor"]
    weights: Float[Array, "date option 1+stop basis"]

    def value(self, date: Array, market: ShockedMarket, state: Array, shocks: Shocks) -> Float[Array, "option point"]:
        """Each option's value to the bank at each shocked point, if it has not been exercised.

        Three steps of Newton's method find the move δ in the first standardised state that stands for the shock.
        """
        rows, whiten = len(market.model.member) + self.factor, self.whiten[date]
        state = jnp.broadcast_to(state, (len(state), shocks.prices.shape[1]))
        standard, direction = transform(whiten, state[rows]), jnp.linalg.inv(whiten)[:, 0]

        def one(option: tuple[Array, Array, Array, Array]) -> Float[Array, " point"]:
            day, maturity, worth, weights = option
            bonds = market.bonds(plain(self.asset, maturity))
            level, shift, slope = bonds.level @ state, bonds.shift(state, shocks), bonds.level[..., rows] @ direction
            amounts = worth[..., None] * jnp.exp(level - level[:, :1])
            gain = (amounts * jnp.expm1(shift - shift[:, :1])).sum(axis=1)
            tilt, open_ = (slope - slope[:, :1])[..., None], ((day > market.day) & worth.any(axis=1))[:, None]

            def newton(move: Array, _: None) -> tuple[Array, Array]:
                digitals = weights[1:] @ surface(standard.at[0].add(move / 2), SPLINES)
                chance, moved = open_ * (jnp.maximum(digitals, 0) + _LEAST), amounts * jnp.exp(tilt * move[None, None])
                miss = (chance * (gain - (moved - amounts).sum(axis=1))).sum(axis=0)
                rate = (chance * (moved * tilt).sum(axis=1)).sum(axis=0)
                return move + miss / jnp.where(rate == 0, 1, rate), chance

            move, chances = jax.lax.scan(newton, jnp.zeros_like(state[0]), length=3)
            left = (chances[-1] * (shift[:, 0] - slope[:, :1] * move[None])).sum(axis=0)
            left /= jnp.maximum(chances[-1].sum(axis=0), _LEAST)
            return jnp.exp(state[self.asset] + left) * (weights[0] @ surface(standard.at[0].add(move), SPLINES))

        return self.position[:, None] * jax.lax.map(one, (self.day, self.maturity, self.worth, self.weights[date]))


def lay_out_early(
    options: BermudanLayout, held: ContinuationLayout, reach: Float[np.ndarray, ""], days: Int[np.ndarray, " date"]
) -> EarlyLayout:
    """Add to a batch's layout the dates of its first month, and the finer samples that those are fitted on."""
    first = held.alive[:, days[held.alive[0]] <= days[0] + _FIRST_DAYS]
    return EarlyLayout(options, held, reach, first, samples(0, len(options.factor), _FINE_POINTS))


def largest_move(shocks: Shocks, asset: int, discount: Float[Array | np.ndarray, " day"]) -> Float[np.ndarray, ""]:
    """The largest change that any shock makes in a currency's zero rates of a year and more.

    A relative shock is taken at today's highest rate, or at 1% if that is more.
    """
    level = max(np.abs(discount[1:] * 365 / np.arange(1, len(discount))).max(), 0.01) if shocks.relative[asset] else 1
    return np.asarray(level * np.abs(shocks.rates[asset, shocks.tenor >= 1]).max())


def start_early(
    layout: EarlyLayout, worth: Array, position: Array, step: Array, model: Model, covariance: Covariance
) -> Early:
    """Fit a batch of Bermudans, and a digital on each exercise date, on states that the largest shock reaches.

    `worth` is each flow's to its holder, and `position` the bank's in each gate's trade.
    """
    own, trade = layout.options, layout.held.trade
    swaps, (trades, dates) = own.swaps, own.day.shape
    reversion = jax.lax.stop_gradient(model.mean_reversion[own.factor])
    span = (swaps.maturity[:, -1] - swaps.expiry / 365).max()
    deviation = layout.reach / _DEVIATIONS * (1 + jnp.maximum(reversion, 0) * span)  # a factor moves long rates less
    fitted = fit_bermudans(own, worth, model, covariance, jnp.diag(deviation**2))

    def claim(swap: Float[Array, "trade stop node"]) -> tuple[Array, Array]:
        stops = fitted.stops._replace(swap=swap)
        waiting = jax.lax.map(partial(waiting_values, reversion=fitted.reversion, sample=own.samples), stops)
        options = fitted._replace(stops=stops._replace(waiting=waiting))
        found = build_continuation(layout.held, 0, step, options, jnp.ones_like(position), covariance)
        return found.whiten, found.weights

    swap = fitted.stops.swap
    digitals = jnp.zeros((dates, *swap.shape)).at[..., 0].set(jnp.eye(dates)[:, None] * swap.any(axis=-1)[None])
    whiten, weights = jax.vmap(claim, out_axes=(0, 2))(jnp.concatenate([swap[None], digitals]))
    finer, (date, option, _) = fitted._replace(layout=own._replace(samples=layout.fine)), layout.first
    again = build_continuation(layout.held._replace(alive=layout.first), 0, step, finer, position, covariance)
    weights = weights.at[date, option, 0].set(again.weights[date, option])

    def by_stop(values: Float[Array, "gate node"]) -> Float[Array, "option stop node"]:
        return jnp.zeros((trades * dates, values.shape[1])).at[own.place].set(values).reshape(trades, dates, -1)[trade]

    amounts = jax.ops.segment_sum(worth[swaps.flow][:, None] * swaps.spread, swaps.owner, len(swaps.gate))
    return Early(
        asset=jnp.asarray(own.asset),
        factor=jnp.asarray(own.factor),
        line=jnp.asarray(layout.held.row),
        position=position[own.gate[:, 0]][trade],
        day=jnp.asarray(own.day)[trade],
        maturity=by_stop(jnp.asarray(swaps.maturity) * 365),
        worth=by_stop(amounts),
        whiten=whiten[0],
        weights=weights,
    )
