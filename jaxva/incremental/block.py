"""The pure part of a what-if: one block of paths, with every candidate's effect on its funding sets."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxva.adjust.bank import Bank
from jaxva.adjust.funding import pooled_funding
from jaxva.core.compiler import in_precision
from jaxva.engine.block import bank_of, run_block
from jaxva.engine.estimator import Refinement, few_paths, timelines
from jaxva.engine.prepare import Prepared
from jaxva.engine.storage import storable
from jaxva.incremental.unchanged import UnchangedLayout, with_standing, with_standing_few
from jaxva.simulate.paths import Dynamics, Paths, simulate
from jaxva.simulate.sobol import Bridge, Stream, stream

Metrics = dict[str, Float[Array, " row"]]


class Pools(NamedTuple):
    """One row for each case and real funding set that it touches, which is `saved` among the run's.

    The case starts from the saved position plus `start` times the positions of the copies' funding sets in `members`,
    and adds `change` times them.
    """

    saved: Int[Array | np.ndarray, " pool"]
    members: Int[Array | np.ndarray, "pool member"]
    start: Float[Array | np.ndarray, "pool member"]
    change: Float[Array | np.ndarray, "pool member"]


Seed = tuple[PyTree, PyTree, PyTree]  # Sobol points, the seed and the block's number


class SavedBlock(NamedTuple):
    """What one block's number stands for. `saved` ends in a row of zeros, for the funding sets that are new."""

    seed: Seed
    paths: Paths
    saved: Float[Array | np.ndarray, "date funding path"]
    standing: Float[Array, "time group path"] | None


def block_paths(
    dynamics: Dynamics, bridge: Bridge, spare_drivers: int, seed: Seed, precision: str, credit: bool
) -> Paths:
    """To be held, so without the drivers themselves unless random `credit` reads them."""
    dynamics, bridge = in_precision((dynamics, bridge), precision)
    paths = simulate(dynamics, bridge, stream(*seed), spare_drivers)
    return paths if credit else replace(paths, brownian=paths.brownian[:, :0])


@storable
class Priced(NamedTuple):
    """The copies' own metrics by unit, the change in each pool's, and the copies' profiles."""

    units: Metrics
    pooled: Metrics
    profiles: dict[str, Float[Array, "date set"]]


def price_block(prepared: Prepared, pools: Pools, standing: UnchangedLayout | None, block: SavedBlock) -> Priced:
    """On all of a block's paths, on the grid."""
    paths = in_precision(block.paths, prepared.dynamics.length.dtype)
    if standing is not None and block.standing is not None:
        prepared = with_standing(prepared, standing, block.standing)
    return _priced(prepared, pools, stream(*block.seed), paths, block.saved)


def price_few(
    prepared: Prepared,
    pools: Pools,
    standing: UnchangedLayout | None,
    seed: Seed,
    saved: Refinement,
    values: Refinement | None,
) -> Refinement:
    """On a block's few daily paths. `saved` are the run's positions there, and `values` the standing trades'."""
    numbers, joined = stream(*seed), timelines(prepared)
    if standing is not None and values is not None:
        joined = with_standing_few(prepared, standing, values)
    both = zip(joined, few_paths(prepared, numbers), saved, strict=True)
    return Refinement(*(_priced(own, pools, numbers, paths, position) for own, paths, position in both))


def _priced(prepared: Prepared, pools: Pools, numbers: Stream, paths: Paths, saved: Array | np.ndarray) -> Priced:
    means, pathwise = run_block(prepared, numbers, paths, differentiable=False)
    position, discount = pathwise["position"], pathwise["discount"]
    bank = bank_of(prepared, paths, numbers)

    def pooled(pool: Pools) -> Metrics:
        start, change = (
            (sign.astype(position.dtype)[None, :, None] * position[:, pool.members]).sum(axis=1)
            for sign in (pool.start, pool.change)
        )
        start += saved[:, pool.saved]
        # (start + change)⁺ - start⁺, in a form that loses no digits when the book dwarfs the change.
        need = jnp.where(start > 0, jnp.maximum(change, -start), jnp.maximum(start + change, 0))
        weights: Bank = jax.tree.map(lambda own: own[:, jnp.minimum(pool.members[0], own.shape[1] - 1)], bank)
        by_date = pooled_funding(discount[:, 0] * need, discount[:, 0] * (need - change), weights)
        return {name: shares.astype(jnp.float64).sum() for name, shares in by_date.items()}

    return Priced(means.units, jax.vmap(pooled)(pools), means.profiles)
