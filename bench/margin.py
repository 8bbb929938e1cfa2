"""Initial margin on the paper's swap book: 10,000 swaps against 100, and regression against trade-by-trade revaluation.

Trade by trade would take days, so a slice of it is timed, and scaled up by the count of flows still to be paid,
shocks and paths. The slice leaves out the simulation and the quantile, which flatters it.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
from common import SCRATCH, SMALL, timed, verdict

import jaxva
from jaxva.adjust.margin.historical_var import shocks_for
from jaxva.adjust.margin.shocked import ShockedMarket, claims_of
from jaxva.core.arrays import take
from jaxva.core.compiler import compiled
from jaxva.resolve.resolved import resolve

FEW, MANY, PATHS = (3, 4, 64) if SMALL else (100, 10_000, 4096)
SLICE = 2048  # flows at a time, under every shock


def whole_run(trades):
    """The second of two processes, which finds the compiled code of the first."""
    book = jaxva.example("green_kenyon_90", SCRATCH / str(trades), trades=trades)
    if not SMALL:
        timed("run", book, "--paths", PATHS)
    return book, timed("run", book, "--paths", PATHS).seconds


def revalue(market, claims, worth, state):
    return worth @ jnp.exp(market.bonds(claims).logs(state, market.shocks))


def trade_by_trade(book):
    resolved = resolve(jaxva.load(book))
    flows, today = resolved.portfolio.flows, resolved.today
    shocks, _ = shocks_for(resolved, resolved.book.settings.margin, np.zeros(len(resolved.book.trades), int))
    some = take(flows, np.random.default_rng(0).integers(len(flows.pay), size=SLICE))
    market = ShockedMarket(today.model, today.curves.by_asset, shocks, np.array(0), np.zeros((1, 1)))
    given = jax.device_put((market, claims_of(some), today.curves.present_value(some), np.array([[0.0], [0.0], [1.0]])))
    seconds = []
    for _ in range(50):
        started = time.perf_counter()
        compiled(revalue)(*given).block_until_ready()
        seconds.append(time.perf_counter() - started)
    return min(seconds) / SLICE * np.searchsorted(resolved.timeline.grid, flows.leaves).sum() * PATHS


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    (_, few), (book, many) = whole_run(FEW), whole_run(MANY)
    verdict(f"{MANY:,} swaps over {FEW:,}, on {PATHS:,} paths", many / few, at_most=1.5)
    slow = trade_by_trade(book)
    print(f"  trade by trade: {slow:,.0f} s, scaled up from {SLICE:,} flows on one path and date")
    verdict(f"trade by trade over LSAC, at {MANY:,} swaps", slow / many, at_least=300)
