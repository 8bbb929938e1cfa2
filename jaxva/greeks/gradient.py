"""The derivative of a metric to every input and to every trade's size, from one backward pass.

A metric is the mean over blocks of `run_block(prepare(build_today(values), sizes), block)`. The cotangents of
`Prepared` are added up over a batch of blocks, and only their mean goes back through the two stages that no path
changes. So memory does not grow with paths, and the spread between batches gives the standard error.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import partial
from threading import Lock
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxva.core.allocator import return_freed_memory
from jaxva.core.compiler import compiled
from jaxva.core.errors import BookError, some_of, suggest
from jaxva.core.estimates import mean_and_error
from jaxva.core.numerics import held_still
from jaxva.engine.block import run_block
from jaxva.engine.estimator import Draws, Refinement, corrected, draws_of, grid_shares, refine
from jaxva.engine.plan import Layout, Plan
from jaxva.engine.prepare import Prepared, prepare
from jaxva.engine.runner import Kernel, Runner
from jaxva.engine.sampling import split
from jaxva.engine.storage import storable
from jaxva.greeks.quotes import full_names
from jaxva.resolve.today import build_today

# A sum of metrics. Each has one weight, or one for each unit (for each funding set, if the metric is pooled).
Objective = Mapping[str, float | Float[np.ndarray, " member"]]

# From this many rows on, a pass is compiled for its own metrics alone, and the batches are fewer.
LARGE_BOOK = 100
_BATCHES = {False: 16, True: 8}


@storable
class DefaultPosition(NamedTuple):
    """What a counterparty's default today would cost, and the CVA that is held against its default."""

    loss_today: Float[ArrayLike, "*batch set"]
    ucva: Float[ArrayLike, "*batch unit"]


class Gradient(NamedTuple):
    """Independent estimates, batch by batch, of which `blocks` are the sizes. `position` is from the same paths."""

    values: Float[np.ndarray, "batch input"]
    sizes: Float[np.ndarray, "batch trade"]
    blocks: Int[np.ndarray, " batch"]
    position: DefaultPosition

    def to_values(self) -> tuple[Float[np.ndarray, " input"], Float[np.ndarray, " input"]]:
        """The derivative to each of `plan.values`, and its standard error."""
        return mean_and_error(self.values, self.blocks)


class Backward:
    """Backward passes on the blocks and seed of a run, at the plan's inputs or at `values`. Needs 64-bit mode.

    `units` and `pooled` name the metrics that the book has by unit and by funding set.
    """

    def __init__(self, plan: Plan, values: Float[np.ndarray, " input"] | None = None) -> None:
        sampling, layout = plan.sampling, plan.layout
        self.plan, self.values = plan, plan.values if values is None else values
        today = plan.resolved.today if values is None else compiled(build_today)(values, layout.market)
        self.shared = compiled(prepare, plan.preparing)(today, plan.sizes, layout), draws_of(sampling)
        units, pooled = compiled(_members, "brief")(self.shared[0]._replace(daily=None), self.shared[1])
        self.units, self.pooled = list(units), list(pooled)
        self.members = {metric: (count,) for metric, count in (units | pooled).items()}
        self._compiled = False
        self.large = layout.valuer.rows >= LARGE_BOOK
        self.batches = split(sampling.blocks, _BATCHES[self.large])
        if layout.daily:  # each of the run's batches has its own daily paths, so none may be cut
            groups = split(len(sampling.batches), _BATCHES[self.large])
            self.batches = tuple(
                range(sampling.batches[own[0]].start, sampling.batches[own[-1]].stop) for own in groups
            )
        self.blocks = np.array([len(blocks) for blocks in self.batches])

    def check(self, metrics: Iterable[str]) -> None:
        if unknown := [metric for metric in metrics if metric not in self.members]:
            raise BookError(*(f'This book has no metric "{name}". {suggest(name, self.members)}' for name in unknown))

    def gradients(self, objectives: Sequence[Objective], runner: Runner) -> Iterator[Gradient]:
        """One pass for each objective, such as `{"ucva": 1.0}`."""
        self.check(dict.fromkeys(metric for objective in objectives for metric in objective))
        stage, given = compiled(_to_inputs, self.plan.preparing), (self.values, self.plan.sizes, self.plan.layout)
        pull, compile_pull = partial(stage, *given), partial(stage.executable, *given)
        for number, objective in enumerate(objectives):
            (values, sizes), position = self.one_pass(
                objective, pull, runner.part(number, len(objectives)), compile_pull
            )
            yield self.checked(objective, values, sizes, position)

    def on(self, prepared: Prepared, batches: Sequence[range] | None = None) -> "Backward":
        """The same passes through another `Prepared`, and over other batches if they are given."""
        other = copy(self)
        other.shared = prepared, self.shared[1]
        other.batches = tuple(batches or self.batches)
        return other

    def pulled_back(self, objective: Objective, pull: Callable[[Prepared], PyTree], runner: Runner) -> PyTree:
        """What `pull` makes of the objective's gradient to `Prepared`, with a leading axis of batches."""
        return self.one_pass(objective, pull, runner)[0]

    def one_pass(
        self,
        objective: Objective,
        pull: Callable[[Prepared], PyTree],
        runner: Runner,
        compile_pull: Callable[[Prepared], object] | None = None,
    ) -> tuple[PyTree, DefaultPosition]:
        """`pulled_back`, and the position on the same paths.

        `pull` is compiled beside the kernel: by `compile_pull`, or for a small book by a call on zeros.
        """
        weights = {
            metric: np.full(self.members[metric], objective.get(metric, 0.0), np.float64)
            for metric in (objective if self.large else self.members)
        }
        edges = np.zeros((max(_BATCHES.values()), 2), np.uint32)  # one shape, so that more paths compile nothing
        edges[: len(self.batches)] = [(blocks.start, blocks.stop) for blocks in self.batches]
        one_at_a_time = Lock()

        kernel = Kernel(_to_prepared, *self.shared, weights, edges)

        def on_zeros(function: Callable[[Prepared], object]) -> None:
            floats = eqx.filter(self.shared[0], eqx.is_inexact_array)
            with jax.enable_x64(True):
                function(jax.tree.map(lambda own: np.zeros(own.shape, own.dtype), floats))

        if not self._compiled and (compile_pull or not self.large):
            self._compiled = True
            with ThreadPoolExecutor(1) as pool:
                pool.submit(on_zeros, compile_pull or pull)
                kernel.compile()
            return_freed_memory()

        def work(batch: int) -> PyTree:
            cotangent, position = kernel(batch)
            with one_at_a_time:
                return jax.device_get((pull(cotangent), position))

        return runner.means(work, split(len(self.batches), len(self.batches)))

    def checked(
        self, objective: Objective, values: np.ndarray, sizes: np.ndarray, position: DefaultPosition
    ) -> Gradient:
        """One pass's results without the padding. A derivative that is not finite is an error."""
        resolved = self.plan.resolved
        sizes = sizes[:, : len(resolved.agreement)]
        names = full_names(resolved.inputs[~np.isfinite(values).all(axis=0)])
        names += [f"the size of {trade}" for trade in resolved.book.trades.trade_id[~np.isfinite(sizes).all(axis=0)]]
        if names:
            raise BookError(
                f"The derivative of {' + '.join(objective)} is not finite to {some_of(names)}. "
                "Look for an extreme value among these inputs."
            )
        return Gradient(values, sizes, self.blocks, position)


def _members(prepared: Prepared, draws: Draws) -> tuple[dict[str, int], ...]:
    """How many units or funding sets each metric has. It takes a trace, so it is a stage, which the cache keeps."""
    means = eqx.filter_eval_shape(lambda *given: run_block(*given, differentiable=False)[0], prepared, draws.of(0))
    return tuple({name: len(values) for name, values in own.items()} for own in (means.units, means.funding))


_Sums = tuple[Prepared, DefaultPosition]  # a cotangent, and the position, each added up over blocks


def _to_prepared(prepared: Prepared, draws: Draws, weights: Mapping[str, Array], edges: Array, batch: Array) -> _Sums:
    """The mean over a batch's blocks of the objective's gradient to what was prepared.

    The estimate is linear in the two levels of `engine/estimator.py`, so each has a loop of its own.
    """
    first, stop = edges[batch]
    names = dict.fromkeys([*weights, "ucva"], 0.0)
    shares = grid_shares(prepared, names)
    nothing = DefaultPosition(jnp.zeros(prepared.loss_given_default.shape), jnp.zeros(prepared.unit_npv.shape))

    def weighed(metrics: Mapping[str, ArrayLike], loss_today: ArrayLike) -> tuple[Array, DefaultPosition]:
        objective = jnp.stack([jnp.dot(metrics[name], weight) for name, weight in weights.items()]).sum()
        return jax.tree.map(lambda own: own / (stop - first), (objective, DefaultPosition(loss_today, metrics["ucva"])))

    def whole(prepared: Prepared, block: Array) -> tuple[Array, DefaultPosition]:
        means = run_block(prepared._replace(bridge=held_still(prepared.bridge)), draws.of(block))[0]
        metrics = means.units | means.funding
        loss_today = prepared.loss_given_default * means.profiles["epe"][0]
        return weighed({name: share * metrics[name] for name, share in shares.items()}, loss_today)

    def correction(prepared: Prepared, block: Array) -> tuple[Array, DefaultPosition]:
        few = refine(prepared._replace(bridge=held_still(prepared.bridge)), draws.few_of(block))[0]
        both = Refinement(*(own.units | own.funding for own in few))
        return weighed(corrected(prepared, names, both, draws.daily_weight(block)), nothing.loss_today)

    zero = jax.tree.map(jnp.zeros_like, eqx.filter(prepared, eqx.is_inexact_array))
    on_grid = partial(_added, whole, prepared._replace(daily=None))
    cotangent, position = jax.lax.fori_loop(first, stop, on_grid, (zero._replace(daily=None), nothing))
    if prepared.daily is None:
        return cotangent, position

    def where_refined(block: Array, sums: _Sums) -> _Sums:
        refined = partial(_added, correction, prepared, block)
        return jax.lax.cond(draws.daily_weight(block) > 0, refined, lambda sums: sums, sums)

    return jax.lax.fori_loop(first, stop, where_refined, (cotangent._replace(daily=zero.daily), position))


def _added(objective: Callable[..., PyTree], prepared: Prepared, block: Array, sums: _Sums) -> _Sums:
    return jax.tree.map(jnp.add, sums, eqx.filter_grad(objective, has_aux=True)(prepared, block))


def _to_inputs(values: Array, sizes: Array, layout: Layout, cotangent: Prepared) -> tuple[Array, Array]:
    def stages(values: Array, sizes: Array) -> Prepared:
        return eqx.filter(prepare(build_today(values, layout.market), sizes, layout), eqx.is_inexact_array)

    return jax.vjp(stages, values, sizes)[1](cotangent)
