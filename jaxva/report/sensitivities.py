"""Gradients as tidy tables: sensitivities, allocations and gammas."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxva.core.errors import BookError, suggest
from jaxva.core.estimates import mean_and_error
from jaxva.engine.plan import Plan
from jaxva.greeks.gradient import Gradient, Objective
from jaxva.greeks.quotes import desk_units, full_names
from jaxva.market.inputs import LABELS
from jaxva.report.tables import swept
from jaxva.resolve.levels import LEVELS, levels_of

_SHOWN = 5  # of each metric's risks in each unit
_ROUNDING = 1e-12  # a standard error below this share of its figure is that of a figure that no path changes


class Figure(NamedTuple):
    """A row of xva.csv, as something to differentiate. `trades` marks those that it depends on."""

    level: str
    name: str
    metric: str
    objective: Objective
    trades: Bool[np.ndarray, " trade"]

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with this figure's level, name and metric as its first columns."""
        key = {"level": self.level, "name": self.name, "metric": self.metric}
        return table.assign(**key)[[*key, *table.columns]]


def choose_names(plan: Plan, by: Sequence[str], names: Sequence[str]) -> list[tuple[str, str]]:
    """The book, and then each level in `by` with each of its names, or with those among `names`."""
    if unknown := [level for level in by if level not in LEVELS]:
        raise BookError(*(f'There is no level "{level}". {suggest(level, LEVELS)}' for level in unknown))
    levels = levels_of(plan.resolved.agreements)
    found = [(key, name) for key in LEVELS[1:] if key in by for name in levels[key].names]
    if names and not found:
        raise BookError(f'"{names[0]}" needs its level. Give by as one of {", ".join(LEVELS[1:])}.')
    known = {name for _, name in found}
    if unknown := [name for name in names if name not in known]:
        raise BookError(*(f'There is no {" or ".join(by)} "{name}". {suggest(name, known)}' for name in unknown))
    return [("book", "book"), *((key, name) for key, name in found if not names or name in names)]


def choose_figures(
    plan: Plan, names: Sequence[tuple[str, str]], metrics: Sequence[str], pooled: Sequence[str]
) -> list[Figure]:
    """Each metric for each name, but for a `pooled` metric below the funding set, where it does not exist."""
    levels, figures = levels_of(plan.resolved.agreements), []
    for key, name in names:
        level = levels[key]
        number = level.names.index(name)
        trades = level.unit[plan.resolved.trade_unit] == number
        for metric in metrics:
            if (members := level.funding if metric in pooled else level.unit) is not None:
                figures.append(Figure(key, name, metric, {metric: (members == number).astype(float)}, trades))
    return figures


def estimates(
    column: str, samples: Float[np.ndarray, "batch row"], blocks: Float[np.ndarray, " batch"] | Sequence[float]
) -> dict[str, np.ndarray]:
    """The columns of a table for the samples' mean and its standard error. `blocks` weigh the batches."""
    mean, error = mean_and_error(samples, blocks)
    return {column: swept(mean), "stderr": swept(np.where(error < _ROUNDING * np.abs(mean), 0, error))}


def _by_input(
    plan: Plan, figure: Figure, column: str, samples: np.ndarray, blocks: Float[np.ndarray, " batch"] | Sequence[float]
) -> pd.DataFrame:
    """Below the book, most inputs are other names' and are left out."""
    table = plan.resolved.inputs[LABELS].assign(**estimates(column, samples, blocks))
    return table if figure.level == "book" else table[table[column] != 0]


def first_order(plan: Plan, figure: Figure, gradient: Gradient) -> dict[str, pd.DataFrame]:
    """A figure's `greeks`, by input, and its `allocation`, which is its derivative to each trade's size."""
    trades = plan.resolved.book.trades.loc[figure.trades, ["trade_id", "netting_set"]]
    shares = estimates("allocation", gradient.sizes[:, figure.trades], gradient.blocks)
    return {
        "greeks": figure.label(_by_input(plan, figure, "sensitivity", gradient.values, gradient.blocks)),
        "allocation": figure.label(trades.assign(**shares)),
    }


def second_order(
    plan: Plan,
    figure: Figure,
    shift: str,
    samples: Float[np.ndarray, "batch input"],
    blocks: Float[np.ndarray, " batch"] | Sequence[float],
    shifts: Mapping[str, Int[np.ndarray, " place"]],
) -> dict[str, pd.DataFrame]:
    """One row of a figure's second derivatives: `gammas` by shift, and `cross_gammas` by input.

    `samples` are the gradient's derivative to `shift`, which is one of the `shifts`.
    """
    sums = np.stack([samples[:, places].sum(axis=1) for places in shifts.values()], axis=1)
    each = _by_input(plan, figure, "gamma", samples, blocks)
    each.insert(0, "shift", shift)
    pairs = pd.DataFrame({"shift": shift, "shift2": list(shifts), **estimates("gamma", sums, blocks)})
    return {"gammas": figure.label(pairs), "cross_gammas": figure.label(each)}


def joined(parts: Sequence[Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """The tables of several figures, with those of one name put end to end."""
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: pd.concat([part[name] for part in parts if name in part], ignore_index=True) for name in names}


def largest_risks(plan: Plan, greeks: pd.DataFrame) -> pd.DataFrame:
    """What each of the book's metrics gains when an input rises by one of a desk's units, for the largest in each."""
    (unit, size), frames = desk_units(plan.resolved), []
    inputs = pd.DataFrame({"input": full_names(plan.resolved.inputs), "per": unit})
    for metric, rows in greeks[greeks.level == "book"].groupby("metric", sort=False):
        table = inputs.assign(change=rows.sensitivity.to_numpy() * size, stderr=rows.stderr.to_numpy() * size)
        table = table[table.change != 0].sort_values("change", key=abs, ascending=False, kind="stable")
        table.insert(0, "metric", metric)
        frames += [table[table.per == per].head(_SHOWN) for per in ("1bp", "1%")]
    return pd.concat(frames, ignore_index=True)
