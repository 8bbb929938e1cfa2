"""A charge as a rate: in basis points a year, and as the rate at which a new trade pays for itself."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from jaxva.adjust.accounts import transfer_prices
from jaxva.core.estimates import mean_and_error
from jaxva.engine.runner import Runner
from jaxva.incremental.cases import AS_IS, Case, WhatIfRows
from jaxva.incremental.changes import Changes
from jaxva.incremental.saved import SavedRun
from jaxva.incremental.trial import Trial, in_groups, totals
from jaxva.products.annuity import annuities
from jaxva.products.catalogue import products_of
from jaxva.resolve.resolved import Resolved

SCHEMES = ("credit_only", "fca_fba", "fva_fda")
_STEPS, _TOLERANCE = 12, 1e-6
_COLUMNS = ["candidate", "scheme", "break_even_rate", "break_even_stderr"]


def candidate_annuities(changes: Changes, resolved: Resolved) -> pd.Series:
    """The value of a rate of 1 on the notionals of the trades that each candidate adds, removes or moves."""
    trades = pd.concat([changes.joining, changes.leaving[~changes.leaving.moved]], ignore_index=True)
    curves = jax.device_get(resolved.today.curves)
    worth = annuities(trades, resolved.book, resolved.universe, curves.spot, curves.by_asset)
    return pd.Series(worth).groupby(trades.candidate.to_numpy()).sum()


def break_even(
    saved: SavedRun, changes: Changes, stock: WhatIfRows, cases: Sequence[Case], hold: bool, runner: Runner
) -> pd.DataFrame:
    """For each candidate with one new trade that is linear in its rate, the rate that leaves nothing to charge.

    The trade at its rate plus x is the trade, plus x times the same at its rate plus 1, less x times the trade. So
    Newton's method moves two sizes, with the derivative from forward-mode differentiation, and plans nothing anew.
    """
    quoted = {name: own.break_even for name, own in products_of(saved.book).items() if own.break_even}
    first = len(stock.trades) - len(changes.joining)
    new = changes.joining[~changes.joining.moved].drop_duplicates("candidate", keep=False)
    new = new[new.type.isin(list(quoted)) & (new.rate_steps == "") & (new.rate.notna() | (new.spread_steps == ""))]
    lower = new.loc[new.index.repeat(len(SCHEMES))].rename_axis("row").reset_index()
    lower["scheme"] = pd.Series(list(SCHEMES) * len(new), dtype=str)
    if lower.empty:
        return lower.reindex(columns=_COLUMNS)
    higher, level = _one_higher(lower, lower.type.map(quoted))
    twins, count = len(stock.trades), len(lower)
    stock = WhatIfRows(
        pd.concat(
            [stock.trades, *(own.reindex(columns=stock.trades.columns) for own in (higher, lower))], ignore_index=True
        ),
        stock.netting_sets,
        np.pad(stock.settled, (0, 2 * count)),
    )
    as_is = {case.candidate: case for case in cases if case.name == AS_IS}

    def with_twins(number: int, case: Case, scheme: str, row: int) -> Case:
        both = (twins + number, twins + count + number)
        after = (own._replace(trades=(*own.trades, *both)) if row in own.trades else own for own in case.after)
        return case._replace(name=scheme, after=tuple(after))

    # Neither capital nor the other views enter a transfer price.
    saved = replace(
        saved, book=replace(saved.book, metrics=(), settings=replace(saved.book.settings, capital=None, views=None))
    )
    solving = [
        with_twins(number, as_is[own.candidate], own.scheme, first + own.row)
        for number, own in enumerate(lower[["candidate", "scheme", "row"]].itertuples())
    ]
    shift, error = np.full((2, count), np.nan)
    for group in in_groups(saved, range(count)):
        own = [solving[number] for number in group]
        trial = Trial(saved, stock, own, hold)
        twin = (trial.stock_row[:, None] == twins + np.array([group, np.add(group, count)])[:, None]).astype(float)
        shift[group], error[group] = _solve(trial, own, twin[0] - twin[1], np.maximum(np.abs(level[group]), 1), runner)
    return lower.assign(break_even_rate=level + shift, break_even_stderr=error)[_COLUMNS]


def _one_higher(trades: pd.DataFrame, column: pd.Series) -> tuple[pd.DataFrame, np.ndarray]:
    """The trades with 1 added to the rate in `column`, and those rates. A floating leg is quoted by its spread."""
    column = column.mask((column == "rate") & trades.rate.isna(), "spread")
    higher, level = trades.copy(), np.zeros(len(trades))
    for name, rows in trades.groupby(column):
        unit, quote = rows.notional if name == "notional2" else 1, rows[name].fillna(0)
        higher.loc[rows.index, name], level[rows.index] = quote + unit, quote / unit
    return higher, level


def _solve(
    trial: Trial, cases: Sequence[Case], moves: np.ndarray, scale: np.ndarray, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """Each case's shift and its standard error, or NaN. `moves` takes the shifts to the sizes of the trial's trades."""
    weights, shift = trial.saved.sampling.weights, np.zeros(len(cases))

    def charges(samples: pd.DataFrame) -> np.ndarray:
        metrics = totals(samples, [(case.candidate, case.name) for case in cases])
        prices = transfer_prices(metrics)
        return np.stack([prices[case.name][:, k] for k, case in enumerate(cases)], axis=1) - metrics["npv"]

    along = moves.sum(axis=1)
    for _ in range(_STEPS):
        found = trial.slopes(np.where(along == 0, trial.sizes, moves @ shift), along, runner)
        (charge, error), (slope, _) = (mean_and_error(charges(samples), weights) for samples in found)
        moving = slope != 0
        slope = np.where(moving, slope, np.inf)
        shift -= (step := charge / slope)
        if (solved := np.abs(step) < _TOLERANCE * scale).all():
            break
    return np.where(solved & moving, [shift, error / np.abs(slope)], np.nan)  # pyright: ignore
