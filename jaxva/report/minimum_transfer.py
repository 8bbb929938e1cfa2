"""Where a minimum transfer amount biases the sensitivities.

With daily calls the approximations of `adjust/csa/near_misses.py` fail if the amount is several days' move of the
value. Such an amount also makes up a good share of its netting set's metric.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxva.book.netting import AMOUNTS
from jaxva.core.errors import some_of
from jaxva.engine.plan import Plan
from jaxva.greeks.figures import Derivatives, Entries, Figure

_DOUBTED = 0.1  # of a set's metric. On a five-year swap the rate delta is right at 6%, and 30% low at 42%

# One metric's derivatives for the book: to each input, and to each trade's size.
Slopes = tuple[Float[np.ndarray, " input"], Float[np.ndarray, " trade"]]


def minimum_transfer_doubts(plan: Plan, gradients: Iterable[Slopes]) -> tuple[str, ...]:
    if plan.layout.daily is None:
        return ()
    names = sorted({name for slopes in gradients for name in _doubted(plan, *slopes)})
    if not names:
        return ()
    return (
        f"The minimum transfer amounts of {some_of(names)} are large beside a day's move, so the sensitivities of "
        "these netting sets can be off by a third, which is not in stderr. Check them against the reruns of `stress`.",
    )


def slopes_of_the_book(plan: Plan, figures: Sequence[Figure], found: Derivatives) -> Iterator[Slopes]:
    """Of each metric that is a sum over netting sets."""

    def dense(entries: Entries, number: int, count: int) -> Float[np.ndarray, " item"]:
        own = entries.figure == number
        return np.bincount(entries.item[own], np.average(entries.samples[:, own], 0, found.blocks), count)

    inputs, trades = len(plan.resolved.inputs), len(plan.resolved.agreement)
    for number, figure in enumerate(figures):
        if figure.level == "book" and not figure.pooled:
            yield dense(found.inputs, number, inputs), dense(found.trades, number, trades)


def _doubted(plan: Plan, to_inputs: Float[np.ndarray, " input"], to_sizes: Float[np.ndarray, " trade"]) -> pd.Index:
    """A set's metric scales with its trades and its CSA's amounts together, so by Euler's theorem each has a share."""
    inputs = plan.resolved.inputs
    amounts = inputs.assign(share=inputs.value * to_inputs)[inputs.kind.isin(AMOUNTS) & np.isfinite(inputs.value)]
    minimums = amounts[amounts.kind.isin(("mta", "mta_bank"))].groupby("quote").share.sum()
    trades = pd.Series(to_sizes).groupby(plan.resolved.book.trades.netting_set.to_numpy()).sum()
    whole = trades.add(amounts.groupby("quote").share.sum(), fill_value=0)
    return minimums.index[minimums.abs() > _DOUBTED * whole[minimums.index].abs()]
