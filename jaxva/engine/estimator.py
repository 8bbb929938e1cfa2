"""From sums on the grid to integrals over all days, by two levels of Monte Carlo (Giles, 2008).

    estimate = the sums on the grid, on all paths + (the integrals over all days - the sums on the grid), on a few

The second term takes out the error of the grid's dates, whatever they are, and its own noise is part of the standard
error. It is small where the grid is nearly right. A set whose exposure is all gap risk has nothing to gain from the
grid, and takes its metrics from the daily paths alone.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree, UInt32

from jaxva.engine.block import BlockMeans, run_block
from jaxva.engine.prepare import Prepared
from jaxva.engine.sampling import MAX_BATCHES, Sampling
from jaxva.engine.storage import storable
from jaxva.simulate.daily import daily_paths
from jaxva.simulate.paths import simulate
from jaxva.simulate.sobol import Stream, sobol_points, stream


class Draws(NamedTuple):
    """What fixes the random numbers of every block. `edges` are each batch's first block and the one after its last."""

    points: UInt32[Array | np.ndarray, "dimension path"]
    seed: UInt32[Array | np.ndarray, ""]
    daily_points: UInt32[Array | np.ndarray, "dimension few"]
    daily_every: Int[Array | np.ndarray, ""]
    edges: Int[Array | np.ndarray, "batch 2"]

    def of(self, block: Int[Array, ""] | int) -> Stream:
        return stream(jnp.asarray(self.points), self.seed, block)

    def few_of(self, block: Int[Array, ""] | int) -> Stream:
        """The block's first paths, which are also followed day by day."""
        return stream(jnp.asarray(self.daily_points), self.seed, block)

    def daily_weight(self, block: Int[Array, ""]) -> Float[Array, ""]:
        """How many blocks of its batch this one's daily paths stand for, or 0 if it has none."""
        first, stop = jnp.asarray(self.edges)[(self.edges[:, 1] <= block).sum()]
        return jnp.where(
            (block - first) % self.daily_every == 0, (stop - first) / -((first - stop) // self.daily_every), 0
        )


def draws_of(sampling: Sampling) -> Draws:
    edges = np.full((MAX_BATCHES, 2), sampling.blocks)  # one shape, so that more paths compile nothing
    edges[: len(sampling.batches)] = [(blocks.start, blocks.stop) for blocks in sampling.batches]
    points = sobol_points(sampling.size)
    few = np.ascontiguousarray(points[:, : sampling.daily_size])
    return Draws(points, np.array(sampling.seed, np.uint32), few, np.array(sampling.daily_every), edges)


@storable
class Refinement(NamedTuple):
    """One kind of result on the same few paths: from the daily timeline, and from the grid."""

    daily: PyTree
    grid: PyTree


def few_paths(prepared: Prepared, numbers: Stream) -> Refinement:
    """The paths of `numbers` on both timelines."""
    assert prepared.daily is not None
    steps, dynamics = len(prepared.dynamics.length) - 1, prepared.daily.prepared.dynamics
    return Refinement(
        daily_paths(dynamics, prepared.daily.filling, prepared.bridge, steps, numbers, prepared.spare_drivers),
        simulate(prepared.dynamics, prepared.bridge, numbers, prepared.spare_drivers),
    )


def timelines(prepared: Prepared) -> Refinement:
    assert prepared.daily is not None
    return Refinement(prepared.daily.prepared, prepared._replace(daily=None))


def refine(prepared: Prepared, numbers: Stream, differentiable: bool = True) -> tuple[Refinement, Refinement]:
    """The means on a few paths, and what the adjustments keep path by path."""
    both = zip(timelines(prepared), few_paths(prepared, numbers), strict=True)
    means, pathwise = zip(*(run_block(own, numbers, paths, differentiable) for own, paths in both), strict=True)
    return Refinement(*means), Refinement(*pathwise)


def grid_shares(prepared: Prepared, names: Iterable[str]) -> dict[str, Bool[np.ndarray, " unit"] | bool]:
    """For each metric: where the grid's sums are part of its estimate."""
    by_set = {metric.name for metric in prepared.metrics if metric.level == "netting_set"}
    by_grid = True if prepared.daily is None else prepared.daily.by_grid
    by_grid = by_grid if isinstance(by_grid, jax.core.Tracer) else np.asarray(by_grid)  # pyright: ignore
    return {name: by_grid if name in by_set else True for name in names}


def corrected(
    prepared: Prepared, on_grid: Mapping[str, Array | float], few: Refinement, weight: Array | float = 1.0
) -> dict[str, Array]:
    """Metrics from all paths on the grid, and from a `few` on both timelines."""
    shares = grid_shares(prepared, on_grid)
    return {
        name: share * on_grid[name] + weight * (few.daily[name] - share * few.grid[name])
        for name, share in shares.items()
    }


def with_correction(prepared: Prepared, means: BlockMeans, few: Refinement, weight: Array | float = 1.0) -> BlockMeans:
    """The profiles stay those of the grid."""
    units = corrected(prepared, means.units, Refinement(few.daily.units, few.grid.units), weight)
    funding = corrected(prepared, means.funding, Refinement(few.daily.funding, few.grid.funding), weight)
    return means._replace(units=units, funding=funding)


def block_estimate(
    prepared: Prepared, draws: Draws, block: Int[Array, ""], keep: Callable[[BlockMeans], PyTree] = lambda means: None
) -> tuple[BlockMeans, Refinement | None]:
    """One block's differentiable share of its batch's mean, and that of what is to `keep` of the few paths' means."""
    means = run_block(prepared, draws.of(block))[0]
    if prepared.daily is None:
        return means, None

    def refined() -> tuple[Refinement, Refinement]:
        few = refine(prepared, draws.few_of(block))[0]
        return Refinement(*(BlockMeans(own.units, own.funding, {}, {}) for own in few)), Refinement(*map(keep, few))

    refined, weight = jax.jit(refined), draws.daily_weight(block)  # so that it is traced once
    nothing = jax.tree.map(jnp.zeros_like, refined.eval_shape())
    few, kept = jax.lax.cond(weight > 0, refined, lambda: nothing)
    return with_correction(prepared, means, few, weight), jax.tree.map(lambda own: weight * own, kept)


def block_means(prepared: Prepared, draws: Draws, block: Int[Array, ""]) -> BlockMeans:
    """The mean of this over a batch's blocks estimates every metric."""
    return block_estimate(prepared, draws, block)[0]
