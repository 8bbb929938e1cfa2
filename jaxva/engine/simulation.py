"""Runs the pure function over all blocks of paths."""

import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxva.book.load import fingerprints
from jaxva.core.compiler import compiled
from jaxva.core.provenance import code_digest
from jaxva.engine.batch import Batch, combine
from jaxva.engine.block import BlockMeans, Pathwise, run_block
from jaxva.engine.checkpoint import Checkpoint
from jaxva.engine.plan import Plan
from jaxva.engine.prepare import Prepared, prepare
from jaxva.engine.processes import agree, exchange, own_share
from jaxva.engine.quantiles import Quantiles
from jaxva.engine.runner import Kernel
from jaxva.resolve.levels import levels_of
from jaxva.simulate.sobol import sobol_points, stream

Progress = Callable[[int, int], None]  # steps done, and steps in all
Keep = Callable[[int, Float[np.ndarray, "date funding path"]], None]  # a batch's number and its positions
_LARGE = 800  # rows, from which a second compilation pays


class SimulatedRun(NamedTuple):
    """The batches no longer hold their positions. `resumed` is how many came from a checkpoint."""

    npv: Float[np.ndarray, " trade"]
    batches: list[Batch]
    quantiles: Quantiles
    resumed: int
    seconds: dict[str, float]


def numbered_block(prepared: Prepared, points: Array, seed: Array, block: Array) -> tuple[BlockMeans, Pathwise]:
    return run_block(prepared, stream(points, seed, block))


def _ranked_block(prepared: Prepared, points: Array, seed: Array, block: Array) -> tuple[BlockMeans, Pathwise]:
    return run_block(prepared, stream(points, seed, block), differentiable=False)


def _unranked_block(*given: Any) -> tuple[BlockMeans, Pathwise]:
    """Without the exposures, which only `pfe` needs and which are most of a large block's memory."""
    tally, pathwise = _ranked_block(*given)
    return tally, pathwise._replace(exposure=pathwise.exposure[:0])


def simulate_plan(
    plan: Plan, progress: Progress | None = None, checkpoint: Checkpoint | None = None, keep: Keep | None = None
) -> SimulatedRun:
    """Needs 64-bit mode. Under `jax.distributed` every process calls this, and only the first has a checkpoint."""
    sampling, started = plan.sampling, time.perf_counter()
    prepared = compiled(prepare)(plan.resolved.today, plan.sizes, plan.layout)
    ranked = {block for blocks in sampling.batches for block in blocks[: sampling.quantile_blocks]}
    workers = Kernel(
        _ranked_block,
        *(prepared, sobol_points(sampling.size), np.uint32(sampling.seed)),
        variant=lambda block: _ranked_block if block in ranked or plan.layout.panel.rows < _LARGE else _unranked_block,
    )
    quantiles, ready = Quantiles(levels_of(plan.resolved.agreements), sampling.quantile), time.perf_counter()
    finished: dict[int, Batch] = {}

    def accept(number: int, batch: Batch) -> None:
        if keep and batch.position is not None:
            keep(number, batch.position)
        finished[number] = batch._replace(position=None)
        if progress:
            progress(len(finished), len(sampling.batches))

    for number in range(len(sampling.batches)):
        if checkpoint and (batch := checkpoint.load(number)):
            accept(number, batch)
    resumed = len(finished)
    identity = f"{fingerprints(plan.resolved.book)} {code_digest()}" if jax.process_count() > 1 else ""
    wanted = agree(identity, [number for number in range(len(sampling.batches)) if number not in finished])
    made = exchange(_simulate(workers, plan, own_share(wanted), quantiles, ranked), len(wanted))
    for number, batch in zip(wanted, made, strict=True):
        if checkpoint:
            checkpoint.save(number, batch)
        accept(number, batch)
    seconds = {"compiling": ready - started, "simulating": time.perf_counter() - ready}
    return SimulatedRun(
        np.asarray(prepared.npv), [finished[number] for number in sorted(finished)], quantiles, resumed, seconds
    )


def _simulate(
    workers: Kernel, plan: Plan, numbers: list[int], quantiles: Quantiles, ranked: set[int]
) -> Iterator[Batch]:
    batches = [plan.sampling.batches[number] for number in numbers]

    def finish(block: int, result: Any) -> Batch:
        tally, pathwise = result
        pfe = quantiles(np.asarray(pathwise.exposure)) if block in ranked else None
        return Batch(jax.device_get(tally), pfe, np.array(pathwise.position, np.float32))

    results = workers.map((block for blocks in batches for block in blocks), finish)
    return (combine(islice(results, len(blocks))) for blocks in batches)
