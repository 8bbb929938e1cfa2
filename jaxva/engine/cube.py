"""Values, collateral, exposures and the market on every path and date, block by block."""

from collections.abc import Iterable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxva.adjust.bank import Bank
from jaxva.adjust.protocol import BoundIntegrand, Contribution, ExposureState
from jaxva.core.compiler import compiled, in_precision
from jaxva.engine.block import run_block
from jaxva.engine.estimator import Draws, draws_of
from jaxva.engine.plan import Layout, Plan
from jaxva.engine.prepare import Prepared, prepare, pricing_context
from jaxva.engine.runner import Kernel, Runner
from jaxva.resolve.today import CalibratedMarket
from jaxva.simulate.paths import simulate
from jaxva.value.portfolio import Rows, ValuerLayout, build_valuer, lay_out_valuer
from jaxva.value.valuer import PathBlock, Valuer


class _Recorder(eqx.Module):
    """An integrand that keeps some netting sets' state on every path, and the values of `trades` if it has them."""

    sets: Int[Array | np.ndarray, " set"]
    trades: Valuer | None

    def bind(self, block: PathBlock, bank: Bank) -> BoundIntegrand:
        trades = None if self.trades is None else self.trades.bind(block._replace(devaluation=None))

        def read(dated: PyTree, state: ExposureState) -> Contribution:
            signed = jnp.where(state.at_risk > 0, state.at_risk, -state.owing)
            by_set = {"value": state.value, "collateral": state.collateral, "signed": signed}
            kept = {name: values[self.sets] for name, values in by_set.items()}
            return Contribution({}, pathwise=kept | ({"trade_value": trades.value(dated)} if trades else {}))

        return BoundIntegrand(trades and trades.dated, read)


def simulate_cube(
    plan: Plan, sets: Int[np.ndarray, " set"], trades: Int[np.ndarray, " trade"] | None, runner: Runner
) -> dict[str, Float[np.ndarray, "row date path"]]:
    """On the paths of a run, for some netting sets and trades. Needs 64-bit mode.

    `short_rate` and `log_spot` have a row for each asset, and are relative to today's curves, as `Paths` has them.
    """
    resolved, sampling, by_trade = plan.resolved, plan.sampling, None
    if trades is not None:
        portfolio, timeline = resolved.portfolio, resolved.timeline
        rows = Rows(len(portfolio.last), portfolio.flows.trade, portfolio.gates.trade).only(trades)
        direct = resolved.book.settings.simulation.method == "direct"
        by_trade = lay_out_valuer(
            portfolio, plan.layout.holdings, rows, timeline.grid, timeline.steps, resolved.today.model, direct
        )
    prepared = compiled(_prepare)(resolved.today, plan.sizes, plan.layout._replace(daily=None), sets, by_trade)
    cube = {}

    def place(number: int, batch: Mapping[str, np.ndarray]) -> None:
        blocks = sampling.batches[number]
        for name, padded in batch.items():
            values = padded[:, : len(resolved.timeline.shown)]
            if name not in cube:
                cube[name] = np.empty((*values.shape[:2], sampling.paths), values.dtype)
            cube[name][..., blocks.start * sampling.size : blocks.stop * sampling.size] = values

    def joined(blocks: Iterable[PyTree]) -> PyTree:
        return jax.tree.map(lambda *own: np.concatenate(own, axis=2), *blocks)

    runner.batches(Kernel(_block, prepared, draws_of(sampling)), sampling.batches, joined, place)
    return cube


def _prepare(
    today: CalibratedMarket, sizes: Array, layout: Layout, sets: Array, by_trade: ValuerLayout | None
) -> Prepared:
    prepared, context = prepare(today, sizes, layout), pricing_context(today, sizes, layout)
    trades = by_trade and build_valuer(
        by_trade, context.holdings, context.dynamics, context.covariance, layout.precision
    )
    return prepared._replace(
        adjustments=(*prepared.adjustments, _Recorder(sets, in_precision(trades, layout.precision)))
    )


def _block(prepared: Prepared, draws: Draws, block: Array) -> dict[str, Float[Array, "row date path"]]:
    numbers = draws.of(block)
    paths = simulate(prepared.dynamics, prepared.bridge, numbers, prepared.spare_drivers)
    _, pathwise = run_block(prepared, numbers, paths, differentiable=False)
    kept = {
        name: pathwise[name]
        for name in ("value", "collateral", "signed", "discount", "trade_value")
        if name in pathwise
    }
    kept |= {"short_rate": paths.short_rate[prepared.step], "log_spot": paths.spot[prepared.step]}
    return {name: values.swapaxes(0, 1) for name, values in kept.items()}
