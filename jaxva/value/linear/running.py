"""Coupons that have started or fixed, as weights on features of the path's past.

A unit rolled from day s is worth exp(account(t) + roll(s)), and exp(roll) is interpolated between knots by
Hermite's cubic. A term coupon that fixed at f is worth u · g, with g the bond to its payment and
u = exp(β·x(f) + c). The bond goes on the maturity nodes. What is left, (u - 1) g, is c + β·x(f) + κ (β·x(f))² to
second order, where κ = 1/2 - (pay - t) / (its length), and x(f)² is taken as x(t)² shifted to the same mean.
"""

import heapq
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxva.core.arrays import NONE, join, take
from jaxva.core.capacity import AssetShape, Capacity
from jaxva.core.numerics import years
from jaxva.products.flows import Cashflows
from jaxva.simulate.paths import Between, Dynamics, Paths, between
from jaxva.simulate.timeline import LONGEST_STEP

_CHEAP = 8192  # rows times features, below which finer knots cost nothing that matters
_FIXING_DAYS = 21  # between the knots of a large book's term fixings


class CouponWeights(NamedTuple):
    """How running coupons load on the features.

    A flow's value times `weight` and its `scale` is a weight on a feature, from date `first` to before `stop`.
    """

    flow: Int[np.ndarray, " entry"]
    scale: Int[np.ndarray, " entry"]
    weight: Float[np.ndarray, " entry"]
    first: Int[np.ndarray, " entry"]
    stop: Int[np.ndarray, " entry"]
    feature: Int[np.ndarray, " entry"]


class FixedCoupons(NamedTuple):
    """The distinct term coupons."""

    fixing: Int[np.ndarray, " coupon"]
    maturity: Int[np.ndarray, " coupon"]
    pay: Int[np.ndarray, " coupon"]


class RunningCoupons(eqx.Module):
    """One currency's features. A slot holds one series at one knot for as long as any coupon needs it.

    `sources` are the other currencies whose units are converted into this one and rolled.
    """

    asset: int
    factors: tuple[int, ...]
    sources: tuple[int, ...]
    fixes: bool
    series: Int[Array, "date slot"]
    knot: Int[Array, "date slot"]

    def features(self, paths: Paths, dynamics: Dynamics, step: Int[Array, " date"]) -> Float[Array, "date slot path"]:
        """Each slot's series at its knot, grown to the valuation date by the account or the spot, on each path."""
        return self._at_knots(paths, dynamics) * jnp.where(self._rolls[..., None], *self._growth(paths, step))

    def values(
        self, weights: Float[Array, "date row slot"], paths: Paths, dynamics: Dynamics, step: Int[Array, " date"]
    ) -> Float[Array, "date row path"]:
        """weights @ `features`. With fewer rows than slots it is quicker to grow the sums than each feature."""
        account, spot = self._growth(paths, step)
        if not self.fixes:
            return account * (weights @ self._at_knots(paths, dynamics))
        rolls = self._rolls[:, None]
        both = jnp.concatenate([jnp.where(rolls, weights, 0), jnp.where(rolls, 0, weights)], axis=1)
        rolled, fixed = jnp.split(both @ self._at_knots(paths, dynamics), 2, axis=1)
        return account * rolled + spot * fixed

    @property
    def _rolls(self) -> Bool[Array, "date slot"]:
        """Whether a slot grows with the account, and not with the spot."""
        return self.series < 2 + 2 * len(self.sources)

    def _growth(self, paths: Paths, step: Int[Array, " date"]) -> tuple[Array, Array]:
        return jnp.exp(paths.account[step, self.asset])[:, None], jnp.exp(paths.spot[step, self.asset])[:, None]

    def _at_knots(self, paths: Paths, dynamics: Dynamics) -> Float[Array, "date slot path"]:
        roll, account = jnp.exp(paths.roll[:, self.asset]), paths.account[:, self.asset]
        rolled = [roll, -paths.short_rate[:, self.asset] * roll]
        for source in self.sources:
            converted = jnp.exp(paths.spot[:, source] - account)
            noise = jnp.einsum(
                "a,tap->tp", dynamics.model.loadings[source] - dynamics.model.loadings[self.asset], paths.price_noise
            )
            rolled += [converted, jnp.roll(converted, 1, axis=0) * noise]
        series = rolled
        if self.fixes:
            series += [values[:, f] for f in self.factors for values in (paths.factors, paths.bulge, paths.noise)]
            time = years(dynamics.days).astype(roll.dtype)[:, None]
            squares = [
                paths.factors[:, f] * paths.factors[:, g] - dynamics.variance[:, f, g, None]
                for f in self.factors
                for g in self.factors
            ]
            series += [power * values for values in (jnp.ones_like(roll), *squares) for power in (1, time)]
        return jnp.stack(series)[self.series, self.knot]

    def scales(self, fixed: FixedCoupons, dynamics: Dynamics) -> Float[Array, " scale"]:
        """1, and then for each term coupon the multipliers of its series, in the order of `features`."""
        if not self.fixes:
            return jnp.ones(1)
        own, model = np.array(self.factors), dynamics.model
        near, far = (
            model.duration(self.asset, years(day - fixed.fixing))[:, own] for day in (fixed.maturity, fixed.pay)
        )
        right = jnp.clip(jnp.searchsorted(dynamics.days, fixed.fixing), 1, len(dynamics.days) - 1)
        left_over = (years(dynamics.days[right] - fixed.fixing) / dynamics.length[right])[:, None, None]
        variance = (left_over * dynamics.variance[right - 1] + (1 - left_over) * dynamics.variance[right])[:, own][
            :, :, own
        ]
        beta = far - near
        constant, spread = (
            jnp.einsum("cf,cfg,cg->c", beta, variance, other)[:, None] for other in ((far + near) / 2, beta)
        )
        squares = jnp.concatenate([spread, (beta[:, :, None] * beta[:, None]).reshape(len(beta), -1)], axis=1)
        slope = squares / years(jnp.maximum(fixed.pay - fixed.maturity, 1))[:, None]
        level = (squares / 2 - slope * years(fixed.pay)[:, None]).at[:, :1].add(constant)
        table = jnp.concatenate(
            [jnp.repeat(beta, 3, axis=1), jnp.stack([level, slope], axis=2).reshape(len(beta), -1)], axis=1
        )
        return jnp.concatenate([jnp.ones(1), table.ravel()])


def lay_out_past(
    flows: Cashflows,
    least: AssetShape,
    factors: tuple[int, ...],
    days: np.ndarray,
    steps: np.ndarray,
    rows: int,
    slots: Capacity,
) -> tuple[RunningCoupons, CouponWeights, FixedCoupons]:
    """The features and weights of the running coupons whose `account` is the asset of `least`.

    The entries' `flow` counts within `flows`, and `feature` is a slot.
    """
    asset = least.asset
    fixes = flows.fixing != NONE
    first = np.searchsorted(days, np.where(fixes, flows.fixing, flows.maturity), side="right").astype(np.int32)
    stop = np.searchsorted(days, flows.leaves).astype(np.int32)
    running = (flows.account == asset) & (first < stop)
    width = len(steps) + 1  # a feature is series · width + knot, and the last knot stands for the date itself

    def entries(
        chosen: np.ndarray,
        series: int,
        knot: Int[np.ndarray, "#entry"] | int,
        weight: Float[np.ndarray, "#entry"] | float,
        scale: Int[np.ndarray, "#entry"] | int = 0,
    ) -> CouponWeights:
        columns = (chosen, scale, weight, first[chosen], stop[chosen], series * width + knot)
        types = (np.int32, np.int32, float, np.int32, np.int32, np.int32)
        return CouponWeights(*(np.broadcast_to(c, len(chosen)).astype(t) for c, t in zip(columns, types, strict=True)))

    chosen = np.flatnonzero(running & ~fixes & (flows.asset == asset))
    at = between(steps, flows.maturity[chosen], _knots(steps, flows.maturity[chosen], flows.pay[chosen], rows))
    made = [entries(chosen, *term) for term in zip((0, 0, 1, 1), (at.left, at.right) * 2, at.cubic(), strict=True)]
    sources = tuple(sorted({*np.unique(flows.asset[running & (flows.asset != asset)]).tolist(), *least.sources}))
    for number, source in enumerate(sources, 1):
        chosen = np.flatnonzero(running & (flows.asset == source))
        made += [
            entries(chosen, 2 * number + k, *term) for k, *term in converted(between(steps, flows.maturity[chosen]))
        ]

    chosen = np.flatnonzero(running & fixes)
    packed = (flows.fixing[chosen].astype(np.int64) * 2**20 + flows.maturity[chosen]) * 2**20 + flows.pay[chosen]
    _, example, coupon = np.unique(packed, return_index=True, return_inverse=True)
    offset, count = 2 + 2 * len(sources), 3 * len(factors) + 2 + 2 * len(factors) ** 2
    factor = _factor_at(flows.fixing[chosen], days, steps)
    terms = [(3 * f + k, knot, weight) for f in range(len(factors)) for k, knot, weight in factor]
    terms += [(k, width - 1, 1.0) for k in range(3 * len(factors), count)]
    made += [entries(chosen, offset + k, knot, weight, 1 + coupon * count + k) for k, knot, weight in terms]

    found = join(made)
    found, held = _share_slots(take(found, found.weight != 0), len(days))
    if needed := max(held.shape[1], least.slots):
        held = np.pad(held, ((0, 0), (0, slots.for_(needed) - held.shape[1])))
    knot = np.where(held % width == width - 1, np.searchsorted(steps, days)[:, None], held % width)
    fixed = FixedCoupons(*(column[chosen[example]] for column in (flows.fixing, flows.maturity, flows.pay)))
    any_fix = least.fixes or bool(len(chosen))
    return RunningCoupons(asset, factors, sources, any_fix, held // width, knot), found, fixed  # pyright: ignore


def converted(at: Between) -> list[tuple[int, Int[np.ndarray, " at"], Float[np.ndarray, " at"]]]:
    """An exchange rate between knots, as (series, knot, weight): the line between them, and the step's noise."""
    return [(0, at.left, 1 - at.share), (0, at.right, at.share), (1, at.right, (at.share * (1 - at.share)) ** 0.5)]


def _factor_at(fixing: np.ndarray, days: np.ndarray, steps: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """A factor on the days of `fixing`, as (series, knot, weight).

    A large book's paths take every day, but it is valued on fewer `days`. A feature for each day's fixing would be most
    of its memory, so it takes the line between knots instead.
    """
    if np.diff(steps).max() == 1 and np.diff(days).max(initial=1) > 1:
        at = between(steps, fixing, np.append(np.arange(0, len(steps) - 1, _FIXING_DAYS), len(steps) - 1))
        return [(0, at.left, 1 - at.share), (0, at.right, at.share)]
    at = between(steps, fixing)
    return list(zip((0, 0, 1, 2), (at.left, *(at.right,) * 3), at.bridge(), strict=True))


def _knots(steps: np.ndarray, start: np.ndarray, pay: np.ndarray, rows: int) -> np.ndarray:
    """The steps to interpolate between: every simulated day while that is cheap, else one a month or a quarter."""
    longest, knots = int((pay - start).max(initial=0)), np.arange(len(steps))
    for spacing in (31, LONGEST_STEP):
        at_once = (np.searchsorted(steps[knots], steps[knots] + longest) - np.arange(len(knots))).max() + 2
        if 2 * min(at_once, 2 * len(start)) * rows <= _CHEAP:
            break
        following, chain = np.searchsorted(steps, steps + spacing, side="right") - 1, [0]
        while chain[-1] < len(steps) - 1:
            chain.append(max(following[chain[-1]], chain[-1] + 1))
        knots = np.array(chain)
    return knots


def _share_slots(entries: CouponWeights, dates: int) -> tuple[CouponWeights, Int[np.ndarray, "date slot"]]:
    """Give features that are never needed on the same date the same slot."""
    size = entries.feature.max(initial=0) + 1
    first, stop = np.full(size, dates, np.int32), np.zeros(size, np.int32)
    np.minimum.at(first, entries.feature, entries.first)
    np.maximum.at(stop, entries.feature, entries.stop)
    slot, busy, columns = np.zeros(size, np.int32), [], []
    for feature in sorted(np.flatnonzero(stop), key=first.__getitem__):
        if busy and busy[0][0] <= first[feature]:
            slot[feature] = heapq.heappop(busy)[1]
        else:
            slot[feature] = len(columns)
            columns.append(np.zeros(dates, np.int32))
        columns[slot[feature]][first[feature] : stop[feature]] = feature
        heapq.heappush(busy, (stop[feature], slot[feature]))
    return entries._replace(feature=slot[entries.feature]), np.array(columns, np.int32).reshape(-1, dates).T
