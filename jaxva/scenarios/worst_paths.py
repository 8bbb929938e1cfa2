"""The paths with the largest funding need and default loss, and the netting sets behind them.

This is the reverse stress test of Albanese and Andersen (2014, section 8).
"""

from functools import partial, reduce
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.adjust.bank import Bank
from jaxva.adjust.protocol import BoundIntegrand, Contribution, ExposureState
from jaxva.adjust.sums import positive
from jaxva.core.arrays import join, take
from jaxva.core.compiler import compiled
from jaxva.engine.block import run_block
from jaxva.engine.estimator import Draws, draws_of
from jaxva.engine.plan import Plan
from jaxva.engine.prepare import Prepared, prepare
from jaxva.engine.runner import Kernel, Runner
from jaxva.engine.storage import storable
from jaxva.simulate.intensity import default_thresholds
from jaxva.value.valuer import PathBlock


@storable
class Ranked(NamedTuple):
    """Some paths, each with its figure, the grid date that matters most to it, and each netting set's part."""

    path: Int[np.ndarray, " path"]
    figure: Float[np.ndarray, " path"]
    date: Int[np.ndarray, " path"]
    parts: Float[np.ndarray, "path set"]


Measures = dict[str, tuple[Ranked, float]]


class _Tracer(eqx.Module):
    """An integrand that keeps each set's funding position on every path: NaN once its counterparty has defaulted."""

    threshold: Float[Array, "set path"]

    def bind(self, block: PathBlock, bank: Bank) -> BoundIntegrand:
        def read(_: None, state: ExposureState) -> Contribution:
            alive = self.threshold < state.counterparty.alive
            return Contribution({}, pathwise={"traced": jnp.where(alive, state.position, jnp.nan)})

        return BoundIntegrand(None, read)


def worst_paths(plan: Plan, count: int, runner: Runner) -> Measures:
    """For each measure, the `count` worst paths and the mean over all.

    `funding_need` is the peak over dates of the funding sets' needs, undiscounted. `default_loss` is the discounted
    loss on the counterparties that default on the path, so its mean estimates `ucva`.
    """
    sampling = plan.sampling
    kernel = Kernel(
        _block,
        compiled(prepare, plan.preparing)(plan.resolved.today, plan.sizes, plan.layout._replace(daily=None)),
        draws_of(sampling),
    )

    def work(block: int) -> Measures:
        numbers = block * sampling.size + np.arange(sampling.size)
        ranked = {name: Ranked(numbers, *own) for name, own in jax.device_get(kernel(block)).items()}
        return {name: (paths, float(paths.figure.mean()) / sampling.blocks) for name, paths in ranked.items()}

    def worst(first: Measures, second: Measures) -> Measures:
        both = {name: join([first[name][0], second[name][0]]) for name in first}
        return {
            name: (
                take(paths, np.argsort(-paths.figure, kind="stable")[:count]),
                float(first[name][1] + second[name][1]),
            )
            for name, paths in both.items()
        }

    return reduce(worst, runner.batches(work, sampling.batches, partial(reduce, worst)))


def _block(prepared: Prepared, draws: Draws, block: Array) -> dict[str, tuple[Array, Array, Array]]:
    numbers = draws.of(block)
    tracer = _Tracer(default_thresholds(prepared.counterparties, numbers))
    _, pathwise = run_block(
        prepared._replace(adjustments=(*prepared.adjustments, tracer)), numbers, differentiable=False
    )
    traced, owed = pathwise["traced"], pathwise["discount"] * pathwise["exposure"]

    need = positive(pathwise["position"]).sum(axis=1)
    peak = need.argmax(axis=0)
    positions = jnp.nan_to_num(jnp.take_along_axis(traced, peak[None, None], axis=0)[0])

    defaults = jnp.isnan(traced[1:]) & ~jnp.isnan(traced[:-1])
    losses = jnp.where(defaults, (owed[1:] + owed[:-1]) / 2, 0) * prepared.loss_given_default[None, :, None]
    by_date = losses.sum(axis=1)
    return {
        "funding_need": (need.max(axis=0), peak, positions.T),
        "default_loss": (by_date.sum(axis=0), by_date.argmax(axis=0) + 1, losses.sum(axis=0).T),
    }
