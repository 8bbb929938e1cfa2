"""A whole run: the pure function on every block of paths."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxva.core.allocator import return_freed_memory
from jaxva.core.compiler import compiled, in_precision
from jaxva.core.errors import BookError, some_of
from jaxva.engine.block import BlockMeans, run_block
from jaxva.engine.estimator import Draws, Refinement, draws_of, refine, with_correction
from jaxva.engine.fewer_features import with_fewer_features
from jaxva.engine.plan import Plan
from jaxva.engine.prepare import Prepared, prepare
from jaxva.engine.quantiles import Quantiles
from jaxva.engine.runner import Kernel, Runner, mean_of
from jaxva.engine.storage import storable
from jaxva.resolve.levels import levels_of

Keep = Callable[[int, "KeptPositions"], None]  # a batch's number and its positions
_LARGE = 800  # rows, from which a second compilation pays


@storable
class KeptPositions(NamedTuple):
    """Each funding set's, undiscounted and in single precision: on all paths, and on the few of both timelines."""

    grid: Float[np.ndarray, "date funding path"]
    few: Refinement | None


@storable
class Batch(NamedTuple):
    """Means over some paths. `few` has those of the paths that were followed day by day, and `daily_pfe` their pfe."""

    means: BlockMeans
    pfe: Float[np.ndarray, "date column"] | None
    positions: KeptPositions | None
    few: Refinement | None = None
    daily_pfe: Float[np.ndarray, "day column"] | None = None


class SimulatedRun(NamedTuple):
    """The batches' metrics are the final estimates, and their positions have been given away."""

    npv: Float[np.ndarray, " trade"]
    batches: list[Batch]
    quantiles: Quantiles
    seconds: dict[str, float]


def _ranked_block(prepared: Prepared, draws: Draws, block: Array) -> tuple[BlockMeans, Array, Array | None]:
    means, pathwise = run_block(prepared, draws.of(block), differentiable=False)
    return means, pathwise["position"], pathwise["exposure"]


def _unranked_block(prepared: Prepared, draws: Draws, block: Array) -> tuple[BlockMeans, Array, Array | None]:
    """Without the exposures, which only `pfe` needs and which are most of a large block's memory."""
    return *_ranked_block(prepared, draws, block)[:2], None


def _daily_block(prepared: Prepared, draws: Draws, block: Array) -> tuple[Refinement, Refinement, Array]:
    few, pathwise = refine(prepared, draws.few_of(block), differentiable=False)
    few = few._replace(daily=few.daily._replace(profiles=in_precision(few.daily.profiles, jnp.float32)))
    return few, Refinement(*(own["position"].astype(jnp.float32) for own in pathwise)), pathwise.daily["exposure"]


def simulate_plan(plan: Plan, runner: Runner, keep: Keep | None = None) -> SimulatedRun:
    """Needs 64-bit mode. `keep` is given each batch's positions."""
    sampling, started = plan.sampling, time.perf_counter()
    prepared = compiled(prepare, plan.preparing)(plan.resolved.today, plan.sizes, plan.layout)
    prepared = with_fewer_features(prepared, plan)
    on_grid, draws = prepared._replace(daily=None), draws_of(sampling)
    ranked = {block for blocks in sampling.batches for block in blocks[: sampling.quantile_blocks]}
    refined = {block for blocks in sampling.batches for block in sampling.daily_blocks(blocks)}
    whole = Kernel(_ranked_block, on_grid, draws)
    lean = whole if plan.layout.valuer.rows < _LARGE else Kernel(_unranked_block, on_grid, draws)
    by_day = Kernel(_daily_block, prepared, draws)
    with ThreadPoolExecutor(2) as pool:  # one is traced while the other is compiled
        list(pool.map(Kernel.compile, [by_day, whole] if refined else [whole]))
    quantiles = Quantiles(levels_of(plan.resolved.agreements), sampling.quantile)
    return_freed_memory()
    ready = time.perf_counter()

    def work(block: int) -> Batch:
        means, position, exposure = (whole if block in ranked else lean)(block)
        pfe = quantiles(np.asarray(exposure)) if block in ranked else None
        del exposure  # most of a block's memory, which the daily paths can then use
        if block not in refined:
            return Batch(means, pfe, KeptPositions(np.array(position, np.float32), None))
        few, positions, exposure = by_day(block)
        daily_pfe = quantiles(np.asarray(exposure)).astype(np.float32)
        return Batch(means, pfe, KeptPositions(np.array(position, np.float32), positions), few, daily_pfe)

    def finished(number: int, batch: Batch) -> Batch:
        means = batch.means if batch.few is None else with_correction(prepared, batch.means, batch.few)
        need_finite(means.units | means.funding)
        if keep and batch.positions is not None:
            keep(number, batch.positions)
        return batch._replace(means=means, positions=None)

    batches = runner.batches(work, sampling.batches, _combine, finished)
    seconds = {"compiling": ready - started, "simulating": time.perf_counter() - ready}
    return SimulatedRun(np.asarray(prepared.npv)[: len(plan.resolved.agreement)], batches, quantiles, seconds)


def _combine(blocks: Iterable[Batch]) -> Batch:
    rest = []

    def means(block: Batch) -> BlockMeans:
        rest.append(block._replace(means=None))
        return block.means

    def joined(parts: list[PyTree]) -> PyTree:
        return jax.tree.map(lambda *own: np.concatenate(own, axis=2), *parts)

    mean = mean_of(map(means, blocks))
    pfe = np.mean([block.pfe for block in rest if block.pfe is not None], axis=0)
    positions, refined = joined([block.positions.grid for block in rest]), [block for block in rest if block.few]
    if not refined:
        return Batch(mean, pfe, KeptPositions(positions, None))
    few, daily_pfe = mean_of((block.few, block.daily_pfe) for block in refined)
    return Batch(
        mean, pfe, KeptPositions(positions, joined([block.positions.few for block in refined])), few, daily_pfe
    )


def need_finite(metrics: Mapping[str, Array | np.ndarray]) -> None:
    if names := [name for name, values in metrics.items() if not np.isfinite(values).all()]:
        raise BookError(
            f"These metrics are not finite on some paths: {some_of(names)}. Look for an extreme input, and in a "
            "function of your own for a division by zero or the root of a negative number."
        )
