"""A whole run: the pure function on every block of paths."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxva.core.compiler import compiled
from jaxva.core.errors import BookError, some_of
from jaxva.engine.block import BlockMeans, run_block
from jaxva.engine.plan import Plan
from jaxva.engine.prepare import Prepared, prepare
from jaxva.engine.quantiles import Quantiles
from jaxva.engine.runner import Kernel, Runner, mean_of
from jaxva.engine.sampling import Sampling
from jaxva.engine.storage import storable
from jaxva.resolve.levels import levels_of
from jaxva.simulate.sobol import Stream, sobol_points, stream

Keep = Callable[[int, Float[np.ndarray, "date funding path"]], None]  # a batch's number and its positions
_LARGE = 800  # rows, from which a second compilation pays


@storable
class Batch(NamedTuple):
    """Means over some paths. `position` is each funding set's, undiscounted and in single precision, on each path."""

    means: BlockMeans
    pfe: Float[np.ndarray, "date column"] | None
    position: Float[np.ndarray, "date funding path"] | None


class SimulatedRun(NamedTuple):
    """The batches no longer hold their positions."""

    npv: Float[np.ndarray, " trade"]
    batches: list[Batch]
    quantiles: Quantiles
    seconds: dict[str, float]


class Draws(NamedTuple):
    """What fixes the random numbers of every block."""

    points: UInt32[Array | np.ndarray, "dimension path"]
    seed: UInt32[Array | np.ndarray, ""]

    def of(self, block: Int[Array, ""] | int) -> Stream:
        return stream(jnp.asarray(self.points), self.seed, block)


def draws_of(sampling: Sampling) -> Draws:
    return Draws(sobol_points(sampling.size), np.array(sampling.seed, np.uint32))


def block_means(prepared: Prepared, draws: Draws, block: Int[Array, ""]) -> BlockMeans:
    """The differentiable estimate of every metric from one block."""
    return run_block(prepared, draws.of(block))[0]


def _ranked_block(prepared: Prepared, draws: Draws, block: Array) -> tuple[BlockMeans, Array, Array | None]:
    means, pathwise = run_block(prepared, draws.of(block), differentiable=False)
    return means, pathwise["position"], pathwise["exposure"]


def _unranked_block(prepared: Prepared, draws: Draws, block: Array) -> tuple[BlockMeans, Array, Array | None]:
    """Without the exposures, which only `pfe` needs and which are most of a large block's memory."""
    return *_ranked_block(prepared, draws, block)[:2], None


def simulate_plan(plan: Plan, runner: Runner, keep: Keep | None = None) -> SimulatedRun:
    """Needs 64-bit mode. `keep` is given each batch's positions."""
    sampling, started = plan.sampling, time.perf_counter()
    prepared = compiled(prepare)(plan.resolved.today, plan.sizes, plan.layout)
    ranked = {block for blocks in sampling.batches for block in blocks[: sampling.quantile_blocks]}
    whole = Kernel(_ranked_block, prepared, draws_of(sampling))
    lean = whole if plan.layout.valuer.rows < _LARGE else Kernel(_unranked_block, prepared, draws_of(sampling))
    whole.compile()
    quantiles = Quantiles(levels_of(plan.resolved.agreements), sampling.quantile)
    ready = time.perf_counter()

    def work(block: int) -> Batch:
        means, position, exposure = (whole if block in ranked else lean)(block)
        pfe = quantiles(np.asarray(exposure)) if block in ranked else None
        return Batch(means, pfe, np.array(position, np.float32))

    def without_positions(number: int, batch: Batch) -> Batch:
        need_finite(batch.means.units | batch.means.funding)
        if keep and batch.position is not None:
            keep(number, batch.position)
        return batch._replace(position=None)

    batches = runner.batches(work, sampling.batches, _combine, without_positions)
    seconds = {"compiling": ready - started, "simulating": time.perf_counter() - ready}
    return SimulatedRun(np.asarray(prepared.npv), batches, quantiles, seconds)


def _combine(blocks: Iterable[Batch]) -> Batch:
    quantiles, positions = [], []

    def means(block: Batch) -> BlockMeans:
        quantiles.extend([] if block.pfe is None else [block.pfe])
        positions.append(block.position)
        return block.means

    return Batch(mean_of(map(means, blocks)), np.mean(quantiles, axis=0), np.concatenate(positions, axis=2))


def need_finite(metrics: Mapping[str, Array | np.ndarray]) -> None:
    if names := [name for name, values in metrics.items() if not np.isfinite(values).all()]:
        raise BookError(
            f"These metrics are not finite on some paths: {some_of(names)}. Look for an extreme input, and in a "
            "function of your own for a division by zero or the root of a negative number."
        )
