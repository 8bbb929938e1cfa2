"""Where a minimum transfer amount biases the sensitivities.

With daily calls the approximations of `adjust/csa/near_misses.py` fail if the amount is several days' move of the
value. Such an amount also makes up a good share of its netting set's metric.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxva.book.netting import AMOUNTS
from jaxva.core.errors import some_of
from jaxva.engine.block import BlockMeans
from jaxva.engine.plan import Plan
from jaxva.greeks.figures import Derivatives, Entries, Figure
from jaxva.report.changes import by_batch

_DOUBTED = 0.1  # of a set's metric. On a five-year swap the rate delta is right at 6%, and 30% low at 42%


class Slopes(NamedTuple):
    """One metric's derivatives for the book. A `pooled` metric is no sum over netting sets."""

    to_inputs: Float[np.ndarray, " input"]
    to_sizes: Float[np.ndarray, " trade"]
    pooled: bool = False


def minimum_transfer_doubts(plan: Plan, gradients: Iterable[Slopes]) -> tuple[str, ...]:
    if plan.layout.daily is None:
        return ()
    names = {name for slopes in gradients for name in _doubted(plan, slopes)}
    return _warning(names, "the sensitivities", "Check them against the reruns of `stress`.")


def slopes_of_the_book(plan: Plan, figures: Sequence[Figure], found: Derivatives) -> Iterator[Slopes]:
    def dense(entries: Entries, number: int, count: int) -> Float[np.ndarray, " item"]:
        own = entries.figure == number
        return np.bincount(entries.item[own], np.average(entries.samples[:, own], 0, found.blocks), count)

    inputs, trades = len(plan.resolved.inputs), len(plan.resolved.agreement)
    for number, figure in enumerate(figures):
        if figure.level == "book":
            yield Slopes(dense(found.inputs, number, inputs), dense(found.trades, number, trades), figure.pooled)


def doubled_minimums(plan: Plan) -> list[Float[np.ndarray, " input"]]:
    """The one more scenario that `doubts_on_estimates` needs, or none if no estimate can be in doubt."""
    minimums = plan.values * _is_minimum(plan.resolved.inputs)
    return [plan.values + minimums] if plan.layout.daily is not None and minimums.any() else []


def doubts_on_estimates(plan: Plan, base: BlockMeans, doubled: BlockMeans) -> tuple[str, ...]:
    """`doubled` is the first-order change under `doubled_minimums`, which is the amounts' share of each metric."""
    whole, share = (
        by_batch(plan, means).xs(("netting_set", "ucva"), level=("level", "metric")) @ plan.sampling.weights
        for means in (base, doubled)
    )
    names = share.index[share.abs() > _DOUBTED * whole.abs()]
    return _warning(names, "the first-order estimates", "The column `change` is a rerun, and has no such bias.")


def _warning(names: Iterable[str], figures: str, advice: str) -> tuple[str, ...]:
    if not (ordered := sorted(names)):
        return ()
    return (
        f"The minimum transfer amounts of {some_of(ordered)} are large beside a day's move, so {figures} of "
        f"these netting sets can be off by a third, which is not in stderr. {advice}",
    )


def _is_minimum(inputs: pd.DataFrame) -> Bool[np.ndarray, " input"]:
    return inputs.kind.isin(("mta", "mta_bank")).to_numpy()


def _doubted(plan: Plan, slopes: Slopes) -> pd.Index:
    """A metric scales with the trades and the CSAs' amounts together, so by Euler's theorem each has a share.

    A set has no pooled metric of its own. There the amounts count together, against the whole book's figure.
    """
    inputs = plan.resolved.inputs
    shares = inputs.assign(share=inputs.value * slopes.to_inputs)
    amounts = shares[inputs.kind.isin(AMOUNTS) & np.isfinite(inputs.value)]
    minimums = amounts[_is_minimum(amounts)].groupby("quote").share.sum()
    trades = pd.Series(slopes.to_sizes).groupby(plan.resolved.book.trades.netting_set.to_numpy()).sum()
    whole = trades.add(amounts.groupby("quote").share.sum(), fill_value=0)
    if slopes.pooled:
        material = abs(minimums.sum()) > _DOUBTED * abs(whole.sum())
        return minimums.index[material & (minimums.abs() > _DOUBTED * minimums.abs().max())]
    return minimums.index[minimums.abs() > _DOUBTED * whole[minimums.index].abs()]
