"""Many swaptions on one factor, put on splines in that factor, so that they too are one matrix product a date."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxva.regress.basis import projection, splines
from jaxva.simulate.model import Model
from jaxva.simulate.paths import Dynamics
from jaxva.value.buckets import Items, Packing, SizeBuckets, add_alive, lay_out_buckets, packed_product
from jaxva.value.european.exercise import TINY
from jaxva.value.european.options import ByFormula, OptionBatch, lay_out_batch
from jaxva.value.european.swaptions import SwaptionLayout
from jaxva.value.valuer import BoundValuer, PathBlock

SPLINES = 24
_TILE = 128  # rows


class SplinedLayout(NamedTuple):
    """The swaptions that are put on splines, with their currencies and each currency's one factor.

    `row` are the rows that hold such options, latest expiry first. The batch has a line for each, by currency.
    """

    batch: OptionBatch
    asset: Int[np.ndarray, " currency"]
    factor: Int[np.ndarray, " currency"]
    row: Int[np.ndarray, " holder"]
    ladder: SizeBuckets


class Splined(eqx.Module):
    """A valuer of swaptions as weights @ features, which are each currency's spot times splines in its factor.

    With a `basis` and its `packing`, they are on a few combinations of the splines instead.
    """

    layout: SplinedLayout
    rows: int
    step: Int[Array, " date"]
    weights: Float[Array, "date holder feature"]
    basis: Float[Array | np.ndarray, "date currency kept spline"] | None = None
    packing: Packing | None = None

    def bind(self, block: PathBlock) -> BoundValuer:
        """Standardise each currency's factor on the block's paths."""
        layout, packing, paths = self.layout, self.packing, block.paths
        centre, deviation = (values[:, layout.factor, None] for values in _standard(block.dynamics, self.step))
        standard = (paths.factors[self.step][:, layout.factor] - centre) / deviation

        def value(given: PyTree, onto: Array | None = None) -> Float[Array, "row path"]:
            weights, standard, spot, alive, kept = given
            onto = jnp.zeros((self.rows, spot.shape[1]), spot.dtype) if onto is None else onto
            features = spot[:, None] * splines(standard, SPLINES)
            if packing is None:
                product = partial(_times, features.reshape(-1, spot.shape[1]))
            else:
                basis, feature, needed = kept
                features = (basis @ features).reshape(-1, spot.shape[1])[feature]
                product = partial(packed_product, features=features, sizes=packing.ladder.sizes, needed=needed)

            def values_of(items: Items) -> tuple[Array, Float[Array, "holder path"]]:
                return jnp.asarray(layout.row)[items], product(weights[items])

            return add_alive(onto, values_of, layout.ladder.sizes, alive, 0 if block.differentiable else _TILE)

        spot = jnp.exp(paths.spot[self.step][:, layout.asset])
        kept = packing and (self.basis, packing.feature, packing.ladder.alive)
        return BoundValuer((self.weights, standard, spot, layout.ladder.alive, kept), value)


def _times(features: Float[Array, "feature path"], weights: Float[Array, "holder feature"]) -> Array:
    return weights @ features


def _standard(dynamics: Dynamics, step: Int[Array, " date"]) -> tuple[Array, Array]:
    """The centre and the deviation that standardise each factor on each date.

    The centre lies between the factor's mean with and without discounting, since results use both.
    """
    variance = jnp.diagonal(dynamics.variance[step], axis1=1, axis2=2)
    return dynamics.drift[step] / 2, jnp.sqrt(jnp.maximum(variance, TINY))


def worth_splining(kind: SwaptionLayout, chosen: np.ndarray, rows: int, model: Model) -> np.ndarray:
    """Which swaptions to put on splines: those in a one-factor currency with so many that the formula costs more."""
    many = np.bincount(kind.asset[chosen], minlength=len(model.member)) >= 16 + rows // 32
    return chosen & (many & (np.sum(model.member, axis=1) == 1))[kind.asset]


def lay_out_splined(
    kind: SwaptionLayout, chosen: np.ndarray, row: np.ndarray, days: np.ndarray, steps: np.ndarray, model: Model
) -> SplinedLayout | None:
    """The layout of the options that `chosen` marks, or None if it marks none. `row` gives each gate's row."""
    assets, line, ends = np.unique(kind.asset[chosen]), row.copy(), np.full(row.max() + 2, -1)
    np.maximum.at(ends, row[kind.gate[chosen]], kind.expiry[chosen])
    order = np.argsort(-ends, kind="stable")
    line[kind.gate] = np.argsort(order)[row[kind.gate]] * len(assets) + np.searchsorted(assets, kind.asset)
    holders, factors = order[: (ends >= 0).sum()], np.argmax(np.asarray(model.member)[assets], axis=1)
    batch = lay_out_batch(kind, chosen, line, days, steps)
    return batch and SplinedLayout(batch, assets, factors, holders, lay_out_buckets(ends[holders], days))


def build_splined(layout: SplinedLayout, rows: int, options: ByFormula, dynamics: Dynamics) -> Splined:
    """Value the options at a few levels of the factor, and fit by least squares under its density."""
    points, fit = (jnp.asarray(array, options.position.dtype) for array in projection(SPLINES))
    step, model = options.step, dynamics.model

    def on(given: tuple[Array, ...]) -> Array:
        alive, day, variance, centre, deviation = given
        factors = centre[:, None] + deviation[:, None] * points[None]
        state = jnp.pad(factors, ((len(model.member), 1), (0, 0))).at[-1].set(1)
        return (options.value(model, None, 0, alive, None, day, variance, state, None) @ fit).reshape(
            len(layout.row), -1
        )

    dated = (options.batch.ladder.alive, dynamics.days[step], dynamics.variance[step], *_standard(dynamics, step))
    return Splined(layout, rows, step, jax.lax.map(on, dated))
