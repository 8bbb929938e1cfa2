"""Cash flows on fewer features: each currency's are projected, date by date, on the components that the book needs.

The bonds at neighbouring nodes move almost as one, and most knots of running coupons hardly matter. The components are
fitted on one sample of paths, and counted on another. Rows and tranches each have their own, since a tranche needs few.
"""

from dataclasses import replace
from itertools import pairwise

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.core.arrays import NONE
from jaxva.simulate.paths import Dynamics, Paths
from jaxva.value.components import Components, Moments, components, deviation_of, packed
from jaxva.value.linear.compress import AssetFeatures
from jaxva.value.linear.compressed import Compressed, Tiles


class ProjectedFeatures(eqx.Module):
    """Some combinations of one asset's features f: `offset` + P (f - μ). A constant has an offset of 1 and no P."""

    whole: AssetFeatures
    mean: Float[Array | np.ndarray, "date feature 1"]
    projection: Float[Array | np.ndarray, "date kept feature"]
    offset: Float[Array | np.ndarray, "1 kept 1"]

    def __call__(self, paths: Paths, dynamics: Dynamics, step: Int[Array, " date"]) -> Float[Array, "date kept path"]:
        return jnp.matmul(self.projection, self.whole(paths, dynamics, step) - self.mean) + self.offset

    @property
    def width(self) -> int:
        return self.projection.shape[1]


def row_deviations(valuer: Compressed, moments: Moments) -> Float[np.ndarray, "date row"]:
    """Each is taken as at least its mean over the dates, since the adjustments are integrals over them."""
    deviation = deviation_of(np.asarray(valuer.weights), moments)
    return np.maximum(deviation, deviation.sum(axis=0) / np.maximum((deviation > 0).sum(axis=0), 1))


def projected(
    valuer: Compressed,
    moments: Moments,
    deviation: Float[np.ndarray, "date row"],
    tolerance: Float[np.ndarray, " date"],
) -> Compressed:
    """The same values but for an error, in each row and currency, of `tolerance` times that row's `deviation`.

    A tranche may have the error of its row, or that share of its own deviation.
    """
    weights = np.asarray(valuer.weights)
    edges = np.cumsum([0, *(own.width for own in valuer.features)])
    features, of_rows, of_tranches = [], [], []
    for whole, ends in zip(valuer.features, pairwise(edges), strict=True):
        own = slice(*ends)
        asset = moments.of(own)
        of_rows.append(_with_constant(components(weights[..., own], tolerance[:, None] * deviation, asset), asset))
        parts = [of_rows[-1]]
        if valuer.tiles is not None:
            lines, scale = _tranches(valuer, valuer.tiles, own, asset, deviation)
            of_tranches.append(_with_constant(components(lines, tolerance[:, None] * scale, asset), asset))
            parts.append(of_tranches[-1])
        projection = np.concatenate([part.projection for part in parts], axis=1)
        offset = np.concatenate([np.arange(part.projection.shape[1]) == 0 for part in parts])[None, :, None]
        arrays = (array.astype(weights.dtype) for array in (asset.mean[..., None], projection, offset))
        features.append(ProjectedFeatures(whole, *arrays))
    starts = np.cumsum([0, *(own.width for own in features[:-1])])
    fewer, packing = packed(weights, [own.lifting for own in of_rows], [own.count for own in of_rows], starts)
    valuer = replace(valuer, weights=fewer, features=tuple(features), packing=packing)
    if valuer.tiles is None:
        return valuer
    starts = starts + [own.projection.shape[1] for own in of_rows]
    return _with_tiles(valuer, valuer.tiles, edges, [own.lifting for own in of_tranches], starts)


def _with_constant(found: Components, moments: Moments) -> Components:
    """With a first component that is 1, and carries the mean."""
    projection = np.pad(found.projection, ((0, 0), (1, 0), (0, 0)))
    return Components(projection, np.concatenate([moments.mean[..., None], found.lifting], axis=2), found.count + 1)


def _tranches(
    valuer: Compressed, tiles: Tiles, own: slice, moments: Moments, by_row: Float[np.ndarray, "date row"]
) -> tuple[Float[np.ndarray, "date line feature"], Float[np.ndarray, "date line"]]:
    """The weights and deviations of the tranches on the features `own`."""
    feature, gate, row = (np.asarray(table) for table in (tiles.feature, tiles.gate, tiles.row))
    held = ((feature[..., :1] == own.start) & (gate != NONE)).reshape(len(gate), -1)
    if not held.any():
        return np.zeros((len(held), 0, own.stop - own.start)), np.zeros((len(held), 0))
    first = np.arange(len(held))[:, None], np.argsort(~held, axis=1, kind="stable")[:, : held.sum(axis=1).max()]
    weights = np.asarray(valuer.tile_weights).reshape(*held.shape, -1)[..., : own.stop - own.start]
    weights = weights[first] * held[first][..., None]
    return weights, np.maximum(deviation_of(weights, moments), by_row[first[0], row.reshape(held.shape)[first]])


def _with_tiles(
    valuer: Compressed,
    tiles: Tiles,
    edges: Int[np.ndarray, " asset+1"],
    liftings: list[Float[np.ndarray, "date feature kept"]],
    starts: Int[np.ndarray, " asset"],
) -> Compressed:
    """Put the tranches on their components, which stand from `starts`. The assets' features stood from `edges`."""
    asset, weights = np.searchsorted(edges, np.asarray(tiles.feature)[..., 0]), np.asarray(valuer.tile_weights)
    widths = np.array([own.shape[2] for own in liftings])
    table = np.zeros((len(liftings), len(asset), np.diff(edges).max(), max(widths)))
    for number, own in enumerate(liftings):
        table[number, :, : own.shape[1], : own.shape[2]] = own
    fewer = weights @ table[asset, np.arange(len(asset))[:, None], : weights.shape[3]]
    feature = starts[:, None] + np.minimum(np.arange(max(widths)), widths[:, None] - 1)
    return replace(valuer, tiles=tiles._replace(feature=feature[asset]), tile_weights=fewer.astype(weights.dtype))
