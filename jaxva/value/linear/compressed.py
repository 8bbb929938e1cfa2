"""The fast path: on each date, values[row, path] = weights[row, feature] @ features[feature, path]."""

from itertools import accumulate
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, DTypeLike, Float, Int, PyTree

from jaxva.core.arrays import NONE, runs, take
from jaxva.core.capacity import Capacities
from jaxva.products.flows import Cashflows, ExerciseDates
from jaxva.simulate.model import Model
from jaxva.simulate.paths import Dynamics
from jaxva.value.buckets import Items, Packing, SizeBuckets, add_alive, buckets_for, packed_product
from jaxva.value.linear.compress import AssetFeatures, CompressionLayout, compress, lay_out_compression
from jaxva.value.valuer import BoundValuer, PathBlock, open_gates

_TILE = 64
_AT_ONCE = 2  # tiles
_FEW_ROWS = 16  # up to which the values of all dates take less memory than their features, and are found at once


class Tiles(NamedTuple):
    """Tranches: the flows behind one gate, which count only on the paths that exercised.

    Those that can be held on a date are valued in tiles of one asset each. `line` numbers all assets'
    tranches in turn, and `feature` the features that a tile reads. Padding has the gate NONE.
    `gate` is a place in `gates`, so that a derivative need not go through the gates that deliver no flows.
    """

    line: Int[np.ndarray, "date tile tranche"]
    row: Int[np.ndarray, "date tile tranche"]
    gate: Int[np.ndarray, "date tile tranche"]
    feature: Int[np.ndarray, "date tile feature"]
    ladder: SizeBuckets
    gates: Int[np.ndarray, " gate+1"]


class CompressedLayout(NamedTuple):
    """The compression of each asset's flows.

    Each asset has a line of weights for every row, and then one for each of its tranches.
    """

    assets: tuple[CompressionLayout, ...]
    tiles: Tiles | None


class Compressed(eqx.Module):
    """The valuer of cash flows as weights @ features, with tiles for the flows that exercise delivers.

    With a `packing`, the weights stand on only some of the features.
    """

    step: Int[Array, " date"]
    weights: Float[Array, "date row feature"]
    features: tuple[AssetFeatures, ...]
    tiles: Tiles | None
    tile_weights: Float[Array, "date tile tranche feature"] | None
    packing: Packing | None = None

    def bind(self, block: PathBlock) -> BoundValuer:
        """Compute every asset's features on the block's paths."""
        tiles, packing = self.tiles, self.packing
        given = block.paths, block.dynamics, self.step
        if tiles is None and self.weights.shape[1] <= _FEW_ROWS:
            weights = jnp.split(self.weights, list(accumulate(own.width for own in self.features[:-1])), axis=2)
            values = [own.values(part, *given) for own, part in zip(self.features, weights, strict=True)]
            return BoundValuer(sum(values[1:], values[0]), lambda values: values)
        features = jnp.concatenate([own(*given) for own in self.features], axis=1)
        linear = self.weights, features, packing and (packing.feature, packing.ladder.alive)

        def product(given: PyTree) -> Float[Array, "row path"]:
            weights, features, kept = given
            if packing is None:
                return weights @ features
            return packed_product(weights, features[kept[0]], packing.ladder.sizes, kept[1])

        if tiles is None:
            return BoundValuer(linear, product)
        exercised = block.exercised[tiles.gates]

        def value(given: PyTree) -> Float[Array, "row path"]:
            linear, tile_weights, row, gate, feature, alive = given
            features = linear[1]

            def held(items: Items) -> tuple[Array, Float[Array, "tile tranche path"]]:
                return row[items], tile_weights[items] @ features[feature[items]] * exercised[gate[items]]

            at_once = 0 if block.differentiable else _AT_ONCE
            return add_alive(product(linear), held, tiles.ladder.sizes, alive, at_once)

        dated = (self.tile_weights, tiles.row, tiles.gate, tiles.feature, tiles.ladder.alive)
        return BoundValuer((linear, *dated), value)


def lay_out_compressed(
    flows: Cashflows,
    row: np.ndarray,
    rows: int,
    gates: ExerciseDates,
    days: np.ndarray,
    steps: np.ndarray,
    model: Model,
    capacities: Capacities,
) -> CompressedLayout:
    """Lay out each asset's compression on these days. `row` is each flow's, or NONE for one that is left out."""
    layouts, tranches = [], []
    held = np.union1d(flows.asset[row != NONE], flows.account[row != NONE])
    for asset in sorted({*held.tolist(), *(own.asset for own in capacities.assets)}):
        number = np.flatnonzero((row != NONE) & ((flows.asset == asset) | (flows.account == asset))).astype(np.int32)
        own, line = take(flows, number), row[number]
        gated = np.flatnonzero(own.gate != NONE)
        gate, tranche = np.unique(own.gate[gated], return_inverse=True)
        tranches.append(gate)
        line[gated] = rows + tranche
        layouts.append(lay_out_compression(own, number, line, rows + len(gate), asset, days, steps, model, capacities))
    widths = [own.time.shape[1] + own.past.series.shape[1] for own in layouts]
    tiles = _tile(tranches, widths, flows, row, gates, days) if any(map(len, tranches)) else None
    return CompressedLayout(tuple(layouts), tiles)


def _tile(
    tranches: list[np.ndarray],
    widths: list[int],
    flows: Cashflows,
    row: np.ndarray,
    gates: ExerciseDates,
    days: np.ndarray,
) -> Tiles:
    """Pack the tranches that can be held on each date into tiles.

    `tranches` are each asset's gates, and `widths` the numbers of its features.
    """
    counts = np.array([len(own) for own in tranches])
    gate, size = np.concatenate(tranches), min(_TILE, counts.max())
    ends, gate_row = np.zeros((2, len(gates.day) + 1), np.int32)
    gated = (flows.gate != NONE) & (row != NONE)
    np.maximum.at(ends, flows.gate[gated], flows.leaves[gated])
    gate_row[flows.gate[gated]] = row[gated]
    opened = open_gates(gates, gate, days)
    date, line = np.nonzero((opened != NONE) & (days[:, None] < ends[gate]))
    asset = runs(counts)[0][line]
    held = np.bincount(date * len(counts) + asset, minlength=len(days) * len(counts))
    tiles, place = -(-held.reshape(len(days), -1) // size), runs(held)[1]
    tile = (np.cumsum(tiles, axis=1) - tiles)[date, asset] + place // size
    table = np.full((3, len(days), max(tiles.sum(axis=1).max(), 1), size), NONE, np.int32)
    read, number = np.unique(opened[date, line], return_inverse=True)
    table[:, date, tile, place % size] = line, number, asset
    width = np.array(widths)[:, None]
    features = np.cumsum(width, axis=0) - width + np.minimum(np.arange(width[counts > 0].max()), width - 1)
    ladder = buckets_for(tiles.sum(axis=1), table.shape[2], size)
    return Tiles(
        table[0], gate_row[gate[table[0]]], table[1], features[table[2, :, :, 0]], ladder, np.append(read, NONE)
    )


def build_compressed(
    layout: CompressedLayout,
    rows: int,
    step: Int[Array, " date"],
    worth: Float[Array, " flow"],
    dynamics: Dynamics,
    dtype: DTypeLike,
) -> Compressed | None:
    """Compress the flows, whose values today are `worth`, into weights. None if there are no flows."""
    if not layout.assets:
        return None
    weights, features = zip(*(compress(own, worth, dynamics, step, dtype) for own in layout.assets), strict=True)
    tiles, tile_weights = layout.tiles, None
    if tiles is not None:
        widths = [(0, 0), (0, 0)]
        padded = [
            jnp.pad(own[:, rows:], [*widths, (0, tiles.feature.shape[2] - own.shape[2])])
            for own in weights
            if own.shape[1] > rows
        ]
        tile_weights = jnp.concatenate(padded, axis=1)[jnp.arange(len(step))[:, None, None], tiles.line]
    return Compressed(step, jnp.concatenate([own[:, :rows] for own in weights], axis=2), features, tiles, tile_weights)
