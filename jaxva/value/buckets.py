"""Size buckets, which let compiled code of fixed shapes skip the trades that have ended by a date.

Items are sorted with the longest lived first. The work is compiled for a few sizes, and each date takes the smallest
that holds all that is alive. A run that takes no derivative loops instead over as many tiles of items as are alive.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

Items = slice | Int[Array, " item"]
_FEW = 128  # rows, below which those that have ended are not worth leaving out


class SizeBuckets(NamedTuple):
    """A few sizes to compile for, and the number of items that can be `alive` on each date."""

    sizes: tuple[int, ...]
    alive: Int[np.ndarray, " date"]


def lay_out_buckets(ends: Int[np.ndarray, " item"], days: Int[np.ndarray, " date"]) -> SizeBuckets:
    """The buckets for items that are alive before their days in `ends`, which never rise."""
    return buckets_for(np.searchsorted(-ends, -days), len(ends), rows_each=1)


def buckets_for(alive: Int[np.ndarray, " date"], count: int, rows_each: int) -> SizeBuckets:
    """The buckets when the first `alive` of `count` items are needed on each date."""
    eighths = (0, 1, 3, 5, 8) if count * rows_each > _FEW else (0, 8)
    sizes = tuple(sorted({-(-count * share // 8) for share in eighths}))
    return SizeBuckets(sizes, alive)


class Packing(NamedTuple):
    """The features that a matrix of weights stands on, with those that each date needs at the front."""

    feature: Int[np.ndarray, "date kept"]
    ladder: SizeBuckets


def packing_for(feature: Int[np.ndarray, "date kept"], needed: Int[np.ndarray, " date"]) -> Packing:
    usual = np.quantile(np.append(needed[needed > 0], feature.shape[1]), [0.6, 0.85, 1], method="higher")
    return Packing(feature.astype(np.int32), SizeBuckets(tuple(np.unique(usual).tolist()), needed))


def packed_product(
    weights: Float[Array, "row kept"], features: Float[Array, "kept path"], sizes: tuple[int, ...], needed: Array
) -> Float[Array, "row path"]:
    """weights @ features, on the first `needed` features or a few more. The other weights are zero."""

    def first(size: int) -> Array:
        return weights[:, :size] @ features[:size]

    return jax.lax.switch((np.array(sizes) < needed).sum(), [partial(first, size) for size in sizes])


def add_alive(
    onto: Float[Array, "row path"],
    values_of: Callable[[Items], tuple[Int[Array | np.ndarray, " *line"], Float[Array, "*line path"]]],
    sizes: tuple[int, ...],
    alive: Int[Array, ""],
    tile: int = 0,
) -> Float[Array, "row path"]:
    """Add the values of the first `alive` items, or of a few more, to their rows. `values_of` gives both.

    With a `tile`, so many items are taken at a time. They then stay in the processor's cache and are added in place,
    but a loop whose length varies has no reverse derivative.
    """
    count = sizes[-1]

    def added(total: Array, row: Array | np.ndarray, values: Array) -> Array:
        return total.at[row.ravel()].add(values.reshape(-1, total.shape[1]), mode="drop")

    def next_tile(number: Array, total: Array) -> Array:
        items = number * tile + jnp.arange(tile)
        row, values = values_of(jnp.minimum(items, count - 1))
        return added(total, jnp.where((items < count).reshape(-1, *(1,) * (row.ndim - 1)), row, len(total)), values)

    def first(size: int) -> Array:
        return added(jnp.zeros_like(onto), *values_of(slice(size)))

    if tile and count > tile:
        return jax.lax.fori_loop(0, -(-alive // tile), next_tile, onto)
    # Each branch is checkpointed, or a gradient would store zeros for all the others.
    branches = [jax.checkpoint(partial(first, size), prevent_cse=False) for size in sizes[1:]]  # pyright: ignore
    return onto + jax.lax.switch((np.array(sizes) < alive).sum(), [partial(jnp.zeros_like, onto), *branches])
