"""The pure part of a what-if: one block of paths, with every candidate's effect on its funding sets."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.adjust.bank import Bank
from jaxva.adjust.funding import pooled_funding
from jaxva.core.compiler import in_precision
from jaxva.engine.block import bank_of, run_block
from jaxva.engine.prepare import Prepared
from jaxva.incremental.unchanged import UnchangedLayout, with_standing
from jaxva.simulate.paths import Paths, simulate
from jaxva.simulate.sobol import stream

Metrics = dict[str, Float[Array, " row"]]


class Pools(NamedTuple):
    """One row for each case and real funding set that it touches, which is `saved` among the run's.

    The case starts from the saved position plus `start` times the positions of the copies' funding sets in `members`,
    and adds `change` times them.
    """

    saved: Int[Array, " pool"]
    members: Int[Array, "pool member"]
    start: Float[Array, "pool member"]
    change: Float[Array, "pool member"]


class SavedBlock(NamedTuple):
    """What one block's number stands for. `saved` ends in a row of zeros, for the funding sets that are new."""

    seed: tuple[Array, Any, Any]
    paths: Paths
    saved: Float[Array | np.ndarray, "date funding path"]
    standing: Float[Array, "time group path"] | None


def block_paths(
    dynamics: Any, bridge: Any, spare_drivers: int, seed: tuple[Array, Any, Any], precision: str, credit: bool
) -> Paths:
    """To be held, so without the drivers themselves unless random `credit` reads them."""
    dynamics, bridge = in_precision((dynamics, bridge), precision)
    paths = simulate(dynamics, bridge, stream(*seed), spare_drivers)
    return paths if credit else replace(paths, brownian=paths.brownian[:, :0])


def price_block(
    prepared: Prepared, pools: Pools, standing: UnchangedLayout | None, block: SavedBlock, differentiable: bool = False
) -> tuple[Metrics, Metrics, dict[str, Float[Array, "date set"]]]:
    """The copies' own metrics by unit, the change in each pool's, and the copies' profiles."""
    numbers, paths = stream(*block.seed), in_precision(block.paths, prepared.dynamics.length.dtype)
    if standing is not None and block.standing is not None:
        prepared = with_standing(prepared, standing, block.standing)
    means, pathwise = run_block(prepared, numbers, paths, differentiable)
    position, discount = pathwise["position"], pathwise["discount"]
    bank = bank_of(prepared, paths, numbers)

    def pooled(pool: Pools) -> Metrics:
        start, change = (
            (sign.astype(position.dtype)[None, :, None] * position[:, pool.members]).sum(axis=1)
            for sign in (pool.start, pool.change)
        )
        start += block.saved[:, pool.saved]
        # (start + change)⁺ - start⁺, in a form that loses no digits when the book dwarfs the change.
        need = jnp.where(start > 0, jnp.maximum(change, -start), jnp.maximum(start + change, 0))
        weights: Bank = jax.tree.map(lambda own: own[:, jnp.minimum(pool.members[0], own.shape[1] - 1)], bank)
        by_date = pooled_funding(discount[:, 0] * need, discount[:, 0] * (need - change), weights)
        return {name: shares.astype(jnp.float64).sum() for name, shares in by_date.items()}

    return means.units, jax.vmap(pooled)(pools), means.profiles


def slope_block(tangent: Prepared, prepared: Prepared, *rest: Any) -> Any:
    """`price_block`, and its derivative as `prepared` moves along `tangent`."""
    return eqx.filter_jvp(lambda prepared: price_block(prepared, *rest, differentiable=True), (prepared,), (tangent,))
