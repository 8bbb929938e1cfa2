"""A charge as a rate: in basis points a year, and as the rate at which a new trade pays for itself."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxva.adjust.accounts import transfer_prices
from jaxva.core.estimates import mean_and_error
from jaxva.engine.runner import Runner
from jaxva.incremental.cases import AS_IS, Case, WhatIfRows
from jaxva.incremental.changes import Changes
from jaxva.incremental.saved import SavedRun
from jaxva.incremental.trial import Trial, totals
from jaxva.products.annuity import annuities
from jaxva.products.catalogue import products_of
from jaxva.products.collars import collared
from jaxva.resolve.resolved import Resolved

SCHEMES = ("credit_only", "fca_fba", "fva_fda")
_STEPS, _TOLERANCE, _SMALLEST_STEP = 12, 1e-6, 1e-9
_KEYS = ["candidate", "scheme"]


def candidate_annuities(changes: Changes, resolved: Resolved) -> pd.Series:
    """The value of a rate of 1 on the notionals of the trades that each candidate adds, removes or moves."""
    trades = pd.concat([changes.joining, changes.leaving[~changes.leaving.moved]], ignore_index=True)
    curves = jax.device_get(resolved.today.curves)
    worth = annuities(trades, resolved.book, resolved.universe, curves.spot, curves.by_asset)
    return pd.Series(worth).groupby(trades.candidate.to_numpy()).sum()


class Twins(NamedTuple):
    """Cases that find break-even rates, one for each row of `table`: a candidate under a scheme, quoted at `level`.

    The trade at its rate plus x is the trade, plus x times the same at its rate plus 1, less x times the trade. Those
    two are the rows `higher` and `lower` of `stock`. So the search moves two sizes, and plans nothing anew.
    """

    stock: WhatIfRows
    cases: list[Case]
    table: pd.DataFrame


def with_twins(saved: SavedRun, changes: Changes, stock: WhatIfRows, cases: Sequence[Case], solve: bool) -> Twins:
    """If asked to `solve`: for each candidate with one new trade that is linear in its rate."""
    quoted = {name: own.break_even for name, own in products_of(saved.book).items() if own.break_even}
    first = len(stock.trades) - len(changes.joining)
    new = changes.joining[~changes.joining.moved].drop_duplicates("candidate", keep=False)
    new = new[new.type.isin(list(quoted)) & (new.rate_steps == "") & (new.rate.notna() | (new.spread_steps == ""))]
    new = new[new.rate.notna() | ~collared(new)]  # a capped leg is not linear in its spread
    lower = new.loc[new.index.repeat(len(SCHEMES))].rename_axis("row").reset_index()
    lower["scheme"] = pd.Series(list(SCHEMES) * len(new), dtype=str)
    if lower.empty or not solve:
        return Twins(stock, [], lower.head(0).reindex(columns=[*_KEYS, "level", "higher", "lower"]))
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

    def twinned(number: int, case: Case, scheme: str, row: int) -> Case:
        both = (twins + number, twins + count + number)
        after = (own._replace(trades=(*own.trades, *both)) if row in own.trades else own for own in case.after)
        return case._replace(name=scheme, after=tuple(after))

    solving = [
        twinned(number, as_is[own.candidate], own.scheme, first + own.row)
        for number, own in enumerate(lower[["candidate", "scheme", "row"]].itertuples())
    ]
    rows = twins + np.arange(count)
    return Twins(stock, solving, lower[_KEYS].assign(level=level, higher=rows, lower=rows + count))


def _one_higher(trades: pd.DataFrame, column: pd.Series) -> tuple[pd.DataFrame, np.ndarray]:
    """The trades with 1 added to the rate in `column`, and those rates. A floating leg is quoted by its spread."""
    column = column.mask((column == "rate") & trades.rate.isna(), "spread")
    higher, level = trades.copy(), np.zeros(len(trades))
    for name, rows in trades.groupby(column):
        unit, quote = rows.notional if name == "notional2" else 1, rows[name].fillna(0)
        higher.loc[rows.index, name], level[rows.index] = quote + unit, quote / unit
    return higher, level


def price_and_solve(
    trial: Trial, cases: Sequence[Case], twins: Twins, runner: Runner
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The trial's samples of those of its `cases` that are not twins, and the rates that the others break even at.

    A rate starts at par, where the trade is worth nothing, and moves by the secant method. The first slope is that of
    the trade's value, of which the adjustments' is a small part, so two or three passes over the paths are enough.
    """
    keys = pd.DataFrame([(case.candidate, case.name) for case in cases], columns=_KEYS)
    own = keys.merge(twins.table)
    if own.empty:
        return trial.samples(trial.sizes, runner), own[_KEYS].assign(break_even_rate=np.nan, break_even_stderr=np.nan)
    higher, lower = (trial.stock_row[:, None] == own[side].to_numpy()[None] for side in ("higher", "lower"))
    moves, level = higher.astype(float) - lower, own.level.to_numpy()
    booked = np.where(moves.any(axis=1), 0, trial.sizes)
    worth = np.asarray(trial.prepared(trial.sizes).npv)[: len(moves)]
    slope = -worth @ moves
    moving = slope != 0
    slope = np.where(moving, slope, 1)

    def charges(samples: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        metrics = totals(samples[samples.case.isin(SCHEMES)], list(own[_KEYS].itertuples(index=False)))
        prices = transfer_prices(metrics)
        by_batch = np.stack([prices[scheme][:, k] for k, scheme in enumerate(own.scheme)], axis=1) - metrics["npv"]
        return mean_and_error(by_batch, trial.saved.sampling.weights)

    shift = moving * (worth @ lower) / slope
    samples = trial.samples(booked + moves @ shift, runner)
    charge, error = charges(samples)
    step, solved = moving * -charge / slope, ~moving
    for _ in range(_STEPS):
        shift = shift + step
        later, error = charges(trial.samples(booked + moves @ shift, replace(runner, progress=None)))
        measurable = (np.abs(step) > _SMALLEST_STEP) & (later != charge)
        slope = np.divide(later - charge, step, out=slope.copy(), where=measurable)
        charge, step = later, ~solved * -later / slope
        solved |= np.abs(step) < _TOLERANCE * np.maximum(np.abs(level), 1)
        if solved.all():
            break
    rate, error = np.where(solved & moving, [level + shift + step, error / np.abs(slope)], np.nan)
    return samples[~samples.case.isin(SCHEMES)], own[_KEYS].assign(break_even_rate=rate, break_even_stderr=error)
