"""Size buckets, which let compiled code of fixed shapes skip the trades that have ended by a date.

Items are sorted with the longest lived first. The work is compiled for a few sizes, and each date takes the smallest
that holds all that is alive.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int

_FEW = 128  # rows, below which those that have ended are not worth leaving out


class SizeBuckets(NamedTuple):
    """A few sizes, and the one that each date takes: only the first `sizes[rung]` items can be alive then."""

    sizes: tuple[int, ...]
    rung: Int[np.ndarray, " date"]


def lay_out_buckets(ends: Int[np.ndarray, " item"], days: Int[np.ndarray, " date"]) -> SizeBuckets:
    """The buckets for items that are alive before their days in `ends`, which never rise."""
    return buckets_for(np.searchsorted(-ends, -days), len(ends), rows_each=1)


def buckets_for(alive: Int[np.ndarray, " date"], count: int, rows_each: int) -> SizeBuckets:
    """The buckets when the first `alive` of `count` items are needed on each date."""
    eighths = (0, 1, 3, 5, 8) if count * rows_each > _FEW else (0, 8)
    sizes = tuple(sorted({-(-count * share // 8) for share in eighths}))
    return SizeBuckets(sizes, np.searchsorted(sizes, alive))


def in_bucket(sizes: tuple[int, ...], rung: Int[Array, ""], first: Callable[[int], Array], nothing: Array) -> Array:
    """Evaluate `first(sizes[rung])` for a traced `rung`, or return `nothing` for the empty bucket.

    Each branch is checkpointed, or a gradient would store zeros for all the others.
    """
    branches = [jax.checkpoint(lambda size=size: first(size), prevent_cse=False) for size in sizes[1:]]  # pyright: ignore
    return jax.lax.switch(rung, [lambda: nothing, *branches])
