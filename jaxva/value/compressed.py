"""The fast path: on each date, values[row, path] = weights[row, feature] @ features[feature, path]."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.products.arrays import NONE, take
from jaxva.products.flows import Flows, Gates
from jaxva.simulate.model import Model
from jaxva.simulate.paths import Dynamics, Paths
from jaxva.value.compress import CompressionLayout, compress, lay_out_compression
from jaxva.value.part import Bound, Scene, open_gates

Features = Callable[[Paths, Dynamics, Int[Array, " date"]], Float[Array, "date feature path"]]


class CompressedLayout(NamedTuple):
    """The flows behind a gate, a tranche, have a line of weights of their own after the rows, asset by asset."""

    assets: tuple[CompressionLayout, ...]
    tranche_row: Int[np.ndarray, " tranche"]
    tranche_gate: Int[np.ndarray, "date tranche"]


class Compressed(eqx.Module):
    """`tranches` has the tranches' weights for each of the first few blocks of features."""

    step: Int[Array, " date"]
    weights: Float[Array, "date row feature"]
    features: tuple[Features, ...]
    tranches: tuple[Float[Array, "date tranche feature"], ...]
    tranche_row: Int[Array, " tranche"]
    tranche_gate: Int[Array, "date tranche"]

    def bind(self, scene: Scene) -> Bound:
        blocks = [block(scene.paths, scene.dynamics, self.step) for block in self.features]
        edges = np.cumsum([0, *(block.shape[1] for block in blocks)])

        def value(given: Any) -> Float[Array, "row path"]:
            weights, features, tranches, gate = given
            values = weights @ features
            if not len(gate):
                return values
            held = [own @ features[edges[k] : edges[k + 1]] for k, own in enumerate(tranches) if len(own)]
            return values.at[self.tranche_row].add(jnp.concatenate(held) * scene.exercised[gate])

        return (self.weights, jnp.concatenate(blocks, axis=1), self.tranches, self.tranche_gate), value


def lay_out_compressed(
    flows: Flows, row: np.ndarray, rows: int, gates: Gates, days: np.ndarray, steps: np.ndarray, model: Model
) -> CompressedLayout:
    """`row` is each flow's, or NONE for one that is left out."""
    layouts, all_gates, all_rows = [], [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    for asset in np.union1d(flows.asset[row != NONE], flows.account[row != NONE]):
        number = np.flatnonzero((row != NONE) & ((flows.asset == asset) | (flows.account == asset))).astype(np.int32)
        own, line = take(flows, number), row[number]
        gated = np.flatnonzero(own.gate != NONE)
        gate, example, tranche = np.unique(own.gate[gated], return_index=True, return_inverse=True)
        all_gates.append(gate)
        all_rows.append(line[gated[example]])
        line[gated] = rows + tranche
        layouts.append(lay_out_compression(own, number, line, rows + len(gate), int(asset), days, steps, model))
    return CompressedLayout(
        tuple(layouts), np.concatenate(all_rows), open_gates(gates, np.concatenate(all_gates), days)
    )


def build_compressed(
    layout: CompressedLayout,
    rows: int,
    step: Int[Array, " date"],
    worth: Float[Array, " flow"],
    dynamics: Dynamics,
    more: list[tuple[Float[Array, "date row feature"], Features]],
) -> Compressed | None:
    """`more` are other weights and features that join the same product."""
    assets = [compress(own, worth, dynamics, step) for own in layout.assets]
    if not assets and not more:
        return None
    return Compressed(
        step=step,
        weights=jnp.concatenate([weights[:, :rows] for weights, _ in (*assets, *more)], axis=2),
        features=tuple(features for _, features in (*assets, *more)),
        tranches=tuple(weights[:, rows:] for weights, _ in assets),
        tranche_row=jnp.asarray(layout.tranche_row),
        tranche_gate=jnp.asarray(layout.tranche_gate),
    )
