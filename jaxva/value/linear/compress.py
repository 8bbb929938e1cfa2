"""Compression: any number of one asset's flows, as a few weights for each netting set and date.

A bond's price is smooth in its maturity, so it is interpolated between the bonds at a few Chebyshev nodes.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, DTypeLike, Float, Int

from jaxva.core.arrays import NONE, pad, take
from jaxva.core.capacity import AssetShape, Capacities
from jaxva.products.flows import Cashflows
from jaxva.simulate.model import Model
from jaxva.simulate.paths import Dynamics, Paths
from jaxva.value.linear.running import CouponWeights, FixedCoupons, RunningCoupons, lay_out_past
from jaxva.value.nodes import interpolation, nodes, nodes_until, polynomials, to_nodes


class NodeFlows(NamedTuple):
    """Flows as holdings of zero-coupon bonds.

    A flow counts as a bond up to `date`, on which its maturity is `share` of the way along the nodes.
    """

    flow: Int[np.ndarray, " bond"]
    sign: Float[np.ndarray, " bond"]
    date: Int[np.ndarray, " bond"]
    line: Int[np.ndarray, " bond"]
    share: Float[np.ndarray, " bond"]


class CompressionLayout(NamedTuple):
    """One asset's maturity nodes on each date, and how its flows and running coupons fall on them.

    `time` is each node's time to maturity, and `carry` takes the next date's weights onto each date's nodes.
    """

    lines: int
    time: Float[np.ndarray, "date node"]
    carry: Float[np.ndarray, "date node node"]
    bonds: NodeFlows
    past: RunningCoupons
    entries: CouponWeights
    fixed: FixedCoupons

    @property
    def shape(self) -> AssetShape:
        past = self.past
        return AssetShape(past.asset, self.time.shape[1], past.series.shape[1], past.fixes, past.sources)


class AssetFeatures(eqx.Module):
    """One asset's features on paths: the bonds at the nodes, and then those of its `RunningCoupons`."""

    loadings: Float[Array, "date node state"]
    past: RunningCoupons

    def __call__(
        self, paths: Paths, dynamics: Dynamics, step: Int[Array, " date"]
    ) -> Float[Array, "date feature path"]:
        bonds = jnp.exp(self.loadings @ paths.state[step])
        if not self.past.series.size:
            return bonds
        return jnp.concatenate([bonds, self.past.features(paths, dynamics, step)], axis=1)

    @property
    def width(self) -> int:
        return self.loadings.shape[1] + self.past.series.shape[1]

    def values(
        self, weights: Float[Array, "date row feature"], paths: Paths, dynamics: Dynamics, step: Int[Array, " date"]
    ) -> Float[Array, "date row path"]:
        """weights @ features, without putting the features side by side."""
        on_bonds, on_coupons = jnp.split(weights, [self.loadings.shape[1]], axis=2)
        bonds = on_bonds @ jnp.exp(self.loadings @ paths.state[step])
        return bonds + self.past.values(on_coupons, paths, dynamics, step) if self.past.series.size else bonds


def lay_out_compression(
    flows: Cashflows,
    number: np.ndarray,
    line: np.ndarray,
    lines: int,
    asset: int,
    days: np.ndarray,
    steps: np.ndarray,
    model: Model,
    capacities: Capacities,
) -> CompressionLayout:
    """Choose one asset's nodes, and place its flows on them.

    `number` is each flow's place in the portfolio and `line` the row of weights that it joins.
    """
    own = np.flatnonzero(flows.asset == asset)
    fixes = own[flows.fixing[own] != NONE]
    until = np.minimum(np.where(flows.fixing == NONE, flows.maturity, flows.fixing), flows.leaves - 1)
    # Once fixed, a term coupon holds a bond to its payment: one held until then, less one held until the fixing.
    flow = np.concatenate([own, fixes, fixes])
    maturity = np.concatenate([flows.maturity[own], flows.pay[fixes], flows.pay[fixes]])
    date = np.searchsorted(days, np.concatenate([until[own], flows.leaves[fixes] - 1, until[fixes]]), side="right") - 1
    sign = np.repeat([1.0, 1.0, -1.0], [len(own), len(fixes), len(fixes)])

    span = np.maximum(maturity.max(initial=0) - days, 1)
    count = nodes_until(model, asset, int(maturity.max(initial=0)), int(days[0]))
    least = next((own for own in capacities.assets if own.asset == asset), AssetShape(asset, 0, 0, False, ()))
    count = max(capacities.nodes.for_(count), least.nodes) if count > 1 else count
    _, time, carry = span_of_nodes(maturity.max(initial=0), days, count)
    bonds = NodeFlows(number[flow], sign, date.astype(np.int32), line[flow], (maturity - days[date]) / span[date])

    factors = tuple(int(factor) for factor in np.flatnonzero(model.member[asset]))
    past, entries, fixed = lay_out_past(flows, least, factors, days, steps, lines, capacities.slots)
    entries = entries._replace(
        flow=number[entries.flow], feature=line[entries.flow] * past.series.shape[1] + entries.feature
    )
    room = capacities.flows
    bonds = pad(take(bonds, date >= 0), room)
    return CompressionLayout(lines, time / 365, carry, bonds, past, pad(entries, room), pad(fixed, room))


def span_of_nodes(
    last: int, days: Int[np.ndarray, " date"], count: int
) -> tuple[Int[np.ndarray, " date"], Float[np.ndarray, "date node"], Float[np.ndarray, "date node node"]]:
    """The days from each date to the `last` maturity, those to each node, and `CompressionLayout.carry`."""
    span = np.maximum(last - days, 1)
    time = span[:, None] * nodes(count)
    following = np.minimum((np.roll(days[:, None] + time, -1, axis=0) - days[:, None]) / span[:, None], 1)
    return span, time, interpolation(np.maximum(following, 0), count)


def compress(
    layout: CompressionLayout,
    worth: Float[Array, " flow"],
    dynamics: Dynamics,
    step: Int[Array, " date"],
    dtype: DTypeLike,
) -> tuple[Float[Array, "date line feature"], AssetFeatures]:
    """Weights, linear in the flows' values today, and the features that they multiply."""
    entries, past = layout.entries, layout.past
    changes = jnp.zeros((len(layout.time) + 1, layout.lines * past.series.shape[1]))
    if changes.size:
        amount = worth[entries.flow] * entries.weight * past.scales(layout.fixed, dynamics)[entries.scale]
        changes = changes.at[entries.stop, entries.feature].add(amount).at[entries.first, entries.feature].add(-amount)
    weights = node_weights(layout.bonds, layout.carry, layout.lines, worth, changes, dtype)
    loadings = dynamics.model.bond(past.asset, layout.time, dynamics.variance[step][:, None])  # pyright: ignore
    return weights, AssetFeatures(loadings, past)


def node_weights(
    bonds: NodeFlows,
    carry: Float[np.ndarray, "date node node"],
    lines: int,
    worth: Float[Array, " flow"],
    changes: Float[Array, "date+1 line*slot"],
    dtype: DTypeLike,
) -> Float[Array, "date line node+slot"]:
    """The weights on the nodes, and then on the slots, where they are the sum of the `changes` after each date.

    Each flow is put on the nodes of its last date, and carried back from there. The carrying is exact, since a
    polynomial is interpolated without error, so the work is that of one pass over the flows.
    """
    (dates, count), slots = carry.shape[:2], changes.shape[1] // max(lines, 1)
    moments = (worth[bonds.flow] * bonds.sign)[:, None] * jnp.stack(polynomials(bonds.share, count), axis=1)
    added = jax.ops.segment_sum(moments, bonds.date * lines + bonds.line, dates * lines).reshape(dates, lines, count)

    def back(
        later: tuple[Array, Array], given: tuple[Array | np.ndarray, Array | np.ndarray, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        added, carry, change = given
        now = later[0] @ carry + added @ to_nodes(count), later[1] + change.reshape(lines, slots)
        return now, jnp.concatenate(now, axis=1).astype(dtype)

    start = jnp.zeros((lines, count)), jnp.zeros((lines, slots))
    return jax.lax.scan(back, start, (added, carry, changes[1:]), reverse=True)[1]
