"""The fast path: on each date, values[row, path] = weights[row, feature] @ features[feature, path]."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.products.arrays import NONE, take
from jaxva.products.flows import Flows, Gates
from jaxva.simulate.model import Model
from jaxva.simulate.paths import Dynamics
from jaxva.value.compress import AssetFeatures, CompressionLayout, compress, lay_out_compression
from jaxva.value.ladder import Ladder, climb, lay_out_ladder
from jaxva.value.part import Bound, Scene, open_gates

_TILE = 128


class Tiles(NamedTuple):
    """Tranches: the flows behind one gate, which count only on the paths that exercised.

    They are valued in tiles of one asset each, the tile that lasts longest first. `line` numbers all assets'
    tranches in turn, and `feature` the features that a tile reads. Padding has the gate NONE.
    """

    line: Int[np.ndarray, "tile tranche"]
    row: Int[np.ndarray, "tile tranche"]
    gate: Int[np.ndarray, "date tile tranche"]
    feature: Int[np.ndarray, "tile feature"]
    ladder: Ladder


class CompressedLayout(NamedTuple):
    """Each asset has a line of weights for every row, and then one for each of its tranches."""

    assets: tuple[CompressionLayout, ...]
    tiles: Tiles | None


class Compressed(eqx.Module):
    step: Int[Array, " date"]
    weights: Float[Array, "date row feature"]
    features: tuple[AssetFeatures, ...]
    tiles: Tiles | None
    tile_weights: Float[Array, "date tile tranche feature"] | None

    def bind(self, scene: Scene) -> Bound:
        tiles = self.tiles
        features = jnp.concatenate([block(scene.paths, scene.dynamics, self.step) for block in self.features], axis=1)
        if tiles is None:
            return (self.weights, features), lambda given: given[0] @ given[1]

        def value(given: Any) -> Float[Array, "row path"]:
            weights, features, tile_weights, gate, rung = given
            nothing = jnp.zeros((len(weights), features.shape[1]), weights.dtype)

            def held(size: int) -> Float[Array, "row path"]:
                values = (tile_weights[:size] @ features[tiles.feature[:size]]).reshape(-1, features.shape[1])
                return nothing.at[tiles.row[:size].ravel()].add(values * scene.exercised[gate[:size].ravel()])

            return weights @ features + climb(tiles.ladder.sizes, rung, held, nothing)

        return (self.weights, features, self.tile_weights, tiles.gate, tiles.ladder.rung), value


def lay_out_compressed(
    flows: Flows, row: np.ndarray, rows: int, gates: Gates, days: np.ndarray, steps: np.ndarray, model: Model
) -> CompressedLayout:
    """`row` is each flow's, or NONE for one that is left out."""
    layouts, tranches = [], []
    for asset in np.union1d(flows.asset[row != NONE], flows.account[row != NONE]):
        number = np.flatnonzero((row != NONE) & ((flows.asset == asset) | (flows.account == asset))).astype(np.int32)
        own, line = take(flows, number), row[number]
        gated = np.flatnonzero(own.gate != NONE)
        gate, tranche = np.unique(own.gate[gated], return_inverse=True)
        tranches.append(gate)
        line[gated] = rows + tranche
        layouts.append(lay_out_compression(own, number, line, rows + len(gate), int(asset), days, steps, model))
    widths = [own.time.shape[1] + own.past.series.shape[1] for own in layouts]
    tiles = _tile(tranches, widths, flows, row, gates, days) if any(map(len, tranches)) else None
    return CompressedLayout(tuple(layouts), tiles)


def _tile(
    tranches: list[np.ndarray], widths: list[int], flows: Flows, row: np.ndarray, gates: Gates, days: np.ndarray
) -> Tiles:
    """`tranches` are each asset's gates, and `widths` the numbers of its features."""
    gate, size = np.append(np.concatenate(tranches), NONE), min(_TILE, max(map(len, tranches)))
    ends, gate_row = np.zeros((2, len(gates.day) + 1), np.int32)
    gated = (flows.gate != NONE) & (row != NONE)
    np.maximum.at(ends, flows.gate[gated], flows.leaves[gated])
    gate_row[flows.gate[gated]] = row[gated]
    widest = max(width for width, own in zip(widths, tranches, strict=True) if len(own))
    lines, features = [], []
    for asset, own in enumerate(tranches):
        order = sum(map(len, tranches[:asset])) + np.argsort(-ends[own], kind="stable")
        lines.append(np.pad(order, (0, -len(own) % size), constant_values=NONE).reshape(-1, size))
        features += [sum(widths[:asset]) + np.minimum(np.arange(widest), widths[asset] - 1)] * len(lines[-1])
    line = np.concatenate(lines)
    order = np.argsort(-ends[gate[line[:, 0]]], kind="stable")
    line = line[order]
    opened = np.where(line == NONE, NONE, open_gates(gates, gate[line].ravel(), days).reshape(-1, *line.shape))
    ladder = lay_out_ladder(ends[gate[line[:, 0]]], days, size)
    return Tiles(line, gate_row[gate[line]], opened, np.array(features)[order], ladder)


def build_compressed(
    layout: CompressedLayout,
    rows: int,
    step: Int[Array, " date"],
    worth: Float[Array, " flow"],
    dynamics: Dynamics,
    dtype: Any,
) -> Compressed | None:
    if not layout.assets:
        return None
    weights, features = zip(*(compress(own, worth, dynamics, step, dtype) for own in layout.assets), strict=True)
    tiles, tile_weights = layout.tiles, None
    if tiles is not None:
        widths = [(0, 0), (0, 0)]
        padded = [
            jnp.pad(own[:, rows:], [*widths, (0, tiles.feature.shape[1] - own.shape[2])])
            for own in weights
            if own.shape[1] > rows
        ]
        tile_weights = jnp.concatenate(padded, axis=1)[:, tiles.line]
    return Compressed(step, jnp.concatenate([own[:, :rows] for own in weights], axis=2), features, tiles, tile_weights)
