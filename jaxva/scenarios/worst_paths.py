"""The paths with the largest funding need and default loss, and the netting sets behind them.

This is the reverse stress test of Albanese and Andersen (2014, section 8).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.adjust.bank import Bank
from jaxva.adjust.protocol import Contribution, ExposureState
from jaxva.adjust.sums import positive
from jaxva.core.compiler import compiled
from jaxva.engine.block import run_block
from jaxva.engine.plan import Plan
from jaxva.engine.prepare import Prepared, prepare
from jaxva.engine.runner import Kernel
from jaxva.engine.simulation import Progress
from jaxva.simulate.intensity import default_thresholds
from jaxva.simulate.sobol import sobol_points, stream
from jaxva.value.valuer import PathBlock


class Ranked(NamedTuple):
    """Some paths, each with its figure, the grid date that matters most to it, and each netting set's part."""

    path: Int[np.ndarray, " path"]
    figure: Float[np.ndarray, " path"]
    date: Int[np.ndarray, " path"]
    parts: Float[np.ndarray, "path set"]


class _Tracer(eqx.Module):
    """An overlay that keeps each set's funding position on every path: NaN once its counterparty has defaulted."""

    threshold: Float[Array, "set path"]

    def bind(self, scene: PathBlock, bank: Bank) -> tuple[None, Callable[[None, ExposureState], Contribution]]:
        def read(_: None, moment: ExposureState) -> Contribution:
            assert moment.position is not None
            alive = self.threshold < moment.counterparty.alive
            return Contribution(moment, {}, {"traced": jnp.where(alive, moment.position, jnp.nan)})

        return None, read


def worst_paths(plan: Plan, count: int, progress: Progress | None = None) -> dict[str, tuple[Ranked, float]]:
    """For each measure, the `count` worst paths and the mean over all.

    `funding_need` is the peak over dates of the funding sets' needs, undiscounted. `default_loss` is the discounted
    loss on the counterparties that default on the path, so its mean estimates `ucva`.
    """
    sampling, found = plan.sampling, {}
    prepared = compiled(prepare)(plan.resolved.today, plan.sizes, plan.layout)
    workers = Kernel(_block, prepared, sobol_points(sampling.size), np.uint32(sampling.seed))
    for block, measures in enumerate(workers.map(range(sampling.blocks))):
        for name, own in jax.device_get(measures).items():
            paths = Ranked(block * sampling.size + np.arange(sampling.size), *own)
            kept, mean = found.get(name, (None, 0.0))
            mean += float(paths.figure.mean()) / sampling.blocks
            paths = paths if kept is None else Ranked(*map(np.concatenate, zip(kept, paths, strict=True)))
            worst = np.argsort(-paths.figure, kind="stable")[:count]
            found[name] = Ranked(*(column[worst] for column in paths)), mean
        if progress:
            progress(block + 1, sampling.blocks)
    return found


def _block(prepared: Prepared, points: Array, seed: Array, block: Array) -> dict[str, Any]:
    numbers = stream(points, seed, block)
    tracer = _Tracer(default_thresholds(prepared.counterparties, numbers))
    tally, pathwise = run_block(prepared._replace(overlays=(*prepared.overlays, tracer)), numbers, differentiable=False)
    traced, owed = tally.profiles["traced"], pathwise.discount * pathwise.exposure

    need = positive(pathwise.position).sum(axis=1)
    peak = need.argmax(axis=0)
    positions = jnp.nan_to_num(jnp.take_along_axis(traced, peak[None, None], axis=0)[0])

    defaults = jnp.isnan(traced[1:]) & ~jnp.isnan(traced[:-1])
    losses = jnp.where(defaults, (owed[1:] + owed[:-1]) / 2, 0) * prepared.loss_given_default[None, :, None]
    by_date = losses.sum(axis=1)
    return {
        "funding_need": (need.max(axis=0), peak, positions.T),
        "default_loss": (by_date.sum(axis=0), by_date.argmax(axis=0) + 1, losses.sum(axis=0).T),
    }
