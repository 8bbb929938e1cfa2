"""Year-on-year inflation coupons, which pay I(T) / I(T - 1 year) on day T.

Write a for the log of the index's bond to T, b for that to the start S = T - 1 year, and c for that of the currency's
bond to S. Per unit of its value today, such a payment is worth

    exp(a(t) - b(s) + c(s) - k(s)),  with s = min(t, S) and the convexity k = Cov(a - b, c - b).

That is smooth in S, so before its start a coupon is put on a few Chebyshev nodes, and after it on knots 15 days apart.
"""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, DTypeLike, Float, Int

from jaxva.core.arrays import NONE, join, pad, take
from jaxva.core.capacity import Capacity
from jaxva.core.numerics import scaled_at, years
from jaxva.market.curves import Curves
from jaxva.products.flows import YEAR, Cashflows, Ratios
from jaxva.products.portfolio import Portfolio
from jaxva.simulate.model import Covariance, Model
from jaxva.simulate.model import covariance as covariance_of
from jaxva.simulate.paths import Between, Dynamics, between
from jaxva.value.linear.compress import NodeFlows, node_weights, span_of_nodes
from jaxva.value.linear.running import CouponWeights
from jaxva.value.nodes import nodes_until
from jaxva.value.valuer import BoundValuer, PathBlock

_FEWEST_NODES = 12
_SPACING = 15  # days between knots
_MONTH, _MONTHS = 30, Capacity(64, 2)  # days between the dates that the convexity is found on, and their number
_SLOTS = YEAR // _SPACING + 3


def convexity(
    model: Model,
    index: Int[Array | np.ndarray, "..."] | int,
    currency: Int[Array | np.ndarray, "..."] | int,
    ahead: Float[Array, "..."],
    matrix: Float[Array, "... gaussian gaussian"],
) -> Float[Array, "..."]:
    """k on a day whose covariance is `matrix`, for coupons that start so many years `ahead`."""
    index, currency = (jnp.broadcast_to(own, ahead.shape) for own in (index, currency))
    end, start = model.exponent(index, ahead + 1), model.exponent(index, ahead)
    return jnp.einsum("...g,...gh,...h->...", end - start, matrix, model.exponent(currency, ahead) - start)


class RatioTerms(NamedTuple):
    """A portfolio's `Ratios`, and the `days` that their convexity is found on, whatever days are simulated."""

    ratios: Ratios
    days: Int[np.ndarray, " time"]


def lay_out_ratios(portfolio: Portfolio, padded: Ratios, model: Model) -> RatioTerms:
    months = _MONTHS.for_(int(portfolio.flows.pay[portfolio.ratios.flow].max()) // _MONTH)
    return RatioTerms(padded, np.sort(np.append(_MONTH * np.arange(months + 1), model.breaks)))


def with_ratios(
    worth: Float[Array, " flow"], flows: Cashflows, terms: RatioTerms, curves: Curves, model: Model
) -> Float[Array, " flow"]:
    """The flows' values today, with those of the ratios divided by their first level and given their convexity."""
    assert curves.inflation is not None
    (ratios, days), inflation = terms, curves.inflation
    own, first_index = take(jax.tree.map(jnp.asarray, flows), ratios.flow), len(curves.spot) - len(inflation.level)
    index, matrix = jnp.maximum(own.asset - first_index, 0), covariance_of(model, jnp.asarray(days)).matrix

    def at_start(asset: Array, currency: Array) -> Float[Array, " day"]:
        found = convexity(model, asset, currency, jnp.zeros(len(days)), matrix)
        return jnp.interp(jnp.arange(inflation.level.shape[1], dtype=float), days.astype(float), found)

    by_day = jax.vmap(at_start)(first_index + jnp.arange(len(inflation.level)), inflation.currency)
    modelled = by_day[index, jnp.maximum(own.pay - YEAR, 0)] * (ratios.base > 0)
    adjustment = jnp.where(inflation.quotes_yearly[index], inflation.spread[index, own.pay + own.spot_days], modelled)
    first = jnp.where(ratios.base > 0, inflation.level[index, ratios.base], 0)
    return scaled_at(worth, ratios.flow, jnp.exp(adjustment - first))


class YearlyLayout(NamedTuple):
    """One index's coupons. `start` is S for each feature: first those that are still `ahead`, and then the `knots`.

    With no `carry`, every coupon is both a node and a knot of its own, and `entries` place it on both.
    """

    index: int  # pyright: ignore[reportIncompatibleMethodOverride]
    currency: int
    ahead: Float[np.ndarray, "date node"]
    knots: Int[np.ndarray, "date slot"]
    then: Between
    carry: Float[np.ndarray, "date node node"] | None
    coupons: NodeFlows | None
    entries: CouponWeights

    @property
    def width(self) -> int:
        return self.ahead.shape[1] + self.knots.shape[1]


class YearOnYear(eqx.Module):
    """The valuer of one index's coupons: weights @ exp(loadings @ state - the log level at each started knot)."""

    index: int
    currency: int
    step: Int[Array, " date"]
    weights: Float[Array, "date row feature"]
    loadings: Float[Array, "date feature state"]
    then: Between
    started: Bool[Array, "date slot"]

    def bind(self, block: PathBlock) -> BoundValuer:
        paths, (dates, slots) = block.paths, self.started.shape
        level = paths.roll_at(self.then, self.index) - paths.roll_at(self.then, self.currency)
        level = jnp.where(self.started[..., None], level.reshape(dates, slots, -1), 0)
        logs = (self.loadings @ paths.state[self.step]).at[:, -slots:].add(-level)
        return BoundValuer((self.weights, jnp.exp(logs)), lambda given: given[0] @ given[1])


def lay_out_yearly(
    portfolio: Portfolio, row: Int[np.ndarray, " flow"], days: np.ndarray, steps: np.ndarray, model: Model, direct: bool
) -> tuple[YearlyLayout, ...]:
    """The coupons that have a `row`, index by index."""
    number = portfolio.yearly[row[portfolio.yearly] != NONE]
    asset = portfolio.flows.asset[number]
    lay_out = _one_by_one if direct else partial(_compressed, model)
    return tuple(lay_out(portfolio, number[asset == own], row, days, steps) for own in np.unique(asset))


def _entries(
    number: np.ndarray, weight: np.ndarray, first: np.ndarray, stop: np.ndarray, feature: np.ndarray
) -> CouponWeights:
    return CouponWeights(number, np.zeros_like(number), weight, first, stop, feature)


def _one_by_one(
    portfolio: Portfolio, number: np.ndarray, row: np.ndarray, days: np.ndarray, steps: np.ndarray
) -> YearlyLayout:
    flows = take(portfolio.flows, number)
    starts, slot = np.unique(flows.pay - YEAR, return_inverse=True)
    stop = np.searchsorted(days, flows.leaves)
    entries = _entries(number, np.ones(len(number)), 0 * stop, stop, row[number] * len(starts) + slot)
    knots = np.tile(starts, (len(days), 1))
    assets = int(flows.asset[0]), int(flows.account[0])
    return YearlyLayout(*assets, np.zeros((len(days), 0)), knots, between(steps, knots.ravel()), None, None, entries)


def _compressed(
    model: Model, portfolio: Portfolio, number: np.ndarray, row: np.ndarray, days: np.ndarray, steps: np.ndarray
) -> YearlyLayout:
    flows, room = take(portfolio.flows, number), portfolio.capacities.flows
    start = flows.pay - YEAR
    needed = nodes_until(model, int(flows.asset[0]), int(start.max()), int(days[0]))
    count = portfolio.capacities.nodes.for_(max(needed, _FEWEST_NODES))
    span, time, carry = span_of_nodes(int(start.max()), days, count)
    date = np.searchsorted(days, np.minimum(start, flows.leaves - 1), side="right") - 1
    coupons = NodeFlows(number, np.ones(len(number)), date, row[number], (start - days[date]) / span[date])

    first, stop = np.searchsorted(days, start, side="right"), np.searchsorted(days, flows.leaves)
    knot, share = start // _SPACING, start % _SPACING / _SPACING
    entries = join(
        [
            _entries(number, weight, first, stop, row[number] * _SLOTS + own % _SLOTS)
            for own, weight in ((knot, 1 - share), (knot + 1, share))
        ]
    )
    newest = days[:, None] // _SPACING + 1
    knots = np.maximum(newest - (newest - np.arange(_SLOTS)) % _SLOTS, 0) * _SPACING
    return YearlyLayout(
        index=int(flows.asset[0]),
        currency=int(flows.account[0]),
        ahead=time / YEAR,
        knots=knots,
        then=between(steps, knots.ravel()),
        carry=carry,
        coupons=pad(take(coupons, date >= 0), room),
        entries=pad(take(entries, entries.first < entries.stop), room),
    )


def build_yearly(
    layout: YearlyLayout,
    rows: int,
    step: Int[Array, " date"],
    worth: Float[Array, " flow"],
    dynamics: Dynamics,
    covariance: Covariance,
    dtype: DTypeLike,
) -> YearOnYear:
    """The valuer of one index's coupons, whose values today are `worth`."""
    model, entries, (dates, slots) = dynamics.model, layout.entries, layout.knots.shape
    amount = worth[entries.flow] * entries.weight
    changes = jnp.zeros((dates + 1, rows * slots))
    changes = changes.at[entries.stop, entries.feature].add(amount).at[entries.first, entries.feature].add(-amount)
    if layout.coupons is None or layout.carry is None:
        weights = jnp.cumsum(changes[:0:-1], axis=0)[::-1].reshape(dates, rows, slots)
    else:
        weights = node_weights(layout.coupons, layout.carry, rows, worth, changes, dtype)

    index, currency, day = layout.index, layout.currency, dynamics.days[step][:, None]
    variance = dynamics.variance[step][:, None]
    to_start = jnp.concatenate([layout.ahead, years(layout.knots - day)], axis=1)
    loadings = model.bond(index, to_start + 1, variance)
    # A knot may have ended a few days before a coupon that stands on it. Its bond then goes on at the short rate.
    overdue = jnp.maximum(-to_start - 1, 0)[..., None] * model.member[index][None, None]
    loadings = loadings.at[..., len(model.member) : -1].add(overdue)

    waiting = model.bond(currency, to_start, variance) - model.bond(index, to_start, variance)
    waiting = waiting.at[..., -1].add(-convexity(model, index, currency, to_start, covariance.matrix[step][:, None]))
    at_steps = convexity(model, index, currency, jnp.zeros(len(covariance.days)), covariance.matrix)
    then = jnp.interp(to_start * YEAR + day, covariance.days.astype(float), at_steps)
    started = layout.knots < day
    has_started = jnp.pad(started, ((0, 0), (layout.ahead.shape[1], 0)))[..., None]
    loadings = jnp.where(has_started, loadings.at[..., -1].add(-then), loadings + waiting)
    return YearOnYear(index, currency, step, weights, loadings, layout.then, jnp.asarray(started))
