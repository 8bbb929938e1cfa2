"""Scenarios revalued in full under `vmap`, beside the first-order estimate of the same moves."""

import re
from collections.abc import Callable, Iterator
from math import ceil
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxva.book.io.table import HIGH_RATE, HIGHEST_RATE
from jaxva.book.netting import AMOUNTS
from jaxva.book.quotes import RANGES, RATE_KINDS, SPREAD_KINDS
from jaxva.core.compiler import compiled
from jaxva.core.errors import BookError, Faults, TableRow, place, suggest
from jaxva.engine.block import BlockMeans
from jaxva.engine.estimator import Draws, block_means, draws_of
from jaxva.engine.plan import Layout, Plan
from jaxva.engine.prepare import Prepared, prepare
from jaxva.engine.runner import Kernel, Runner
from jaxva.greeks.quotes import Names, full_names
from jaxva.market.inputs import RATING_SHIFT
from jaxva.resolve.proofs import checked_today
from jaxva.resolve.today import CalibratedMarket, build_today

_AT_ONCE = 8  # scenarios under one vmap, where the memory budget allows
_ZERO_RATE_PRICE = 100.0  # of a future
_NOT_NEGATIVE = dict.fromkeys(("volatility", *AMOUNTS, "trigger_counterparty", "trigger_bank"), (0, np.inf))
_BOUNDS = RANGES | _NOT_NEGATIVE | {"correlation": (-1, 1), "haircut": (0, 0.999), "fx_jump": (-0.99, 10)}


def bounds(inputs: pd.DataFrame) -> Float[np.ndarray, "2 input"]:
    """The least and the most that each input can be. A rate that is high as booked may go higher."""
    low, high = np.array([_BOUNDS.get(kind, (-np.inf, np.inf)) for kind in inputs.kind]).T
    high_rate = inputs.kind.isin((*RATE_KINDS, *SPREAD_KINDS)) & (inputs.value > HIGH_RATE)
    return np.stack([low, np.where(high_rate, HIGHEST_RATE, high)])


def scenario_values(table: pd.DataFrame, plan: Plan) -> dict[str, Float[np.ndarray, " input"]]:
    """The inputs under each scenario. Where its rows overlap, their scales multiply and then their shifts add.

    Under the name `rates`, both apply to a future's rate, and not to its price.
    """
    names, faults, found = Names(plan.resolved.inputs), Faults(), {}
    moves = (table.rating == "") | (table["shift"] != 0) | (table.scale != 1)
    unknown = moves & np.array([quote not in names for quote in table.quote])
    faults.rows(table, unknown, lambda row: names.unknown(row.quote))
    faults.raise_any()
    for name, rows in table.groupby("scenario", sort=False):
        scale, rate_scale = np.ones((2, len(plan.values)))
        shift = np.zeros(len(plan.values))
        moving = rows[moves[rows.index]]
        for quote, times, plus in zip(moving.quote, moving.scale, moving["shift"], strict=True):
            places, per_unit = names[quote], names.per_unit(quote)
            scale[places[per_unit == 1]] *= times
            rate_scale[places[per_unit != 1]] *= times
            shift[places] += plus * per_unit
        values = (plan.values + (plan.values - _ZERO_RATE_PRICE) * (rate_scale - 1)) * scale + shift
        found[name] = faults.attempt(moved_market, f'Scenario "{name}"', values, plan)
        for row in rows[rows.rating != ""].itertuples() if found[name] is not None else ():
            faults.attempt(_set_rating, found[name], row, plan)
    faults.raise_any()
    return found


def _set_rating(values: Float[np.ndarray, " input"], row: TableRow, plan: Plan) -> None:
    """Put the name of the row's quote at the typical intensity of the row's rating, for the triggers."""
    book, inputs = plan.resolved.book, plan.resolved.inputs
    rated = inputs.quote[inputs.kind == RATING_SHIFT]
    bare = re.sub(r"(?i)^(credit|hazard|cds|rating)\s+", "", row.quote).casefold()
    places = rated.index[rated.str.casefold().isin([bare, row.quote.casefold()])]
    if not len(places):
        raise BookError(
            f'{place(row)}: no trigger depends on the rating of "{row.quote}". {suggest(bare, rated)}'.rstrip()
        )
    ratings = dict(zip(book.netting_sets.counterparty, book.netting_sets.rating, strict=True))
    booked = (ratings | {book.settings.bank: book.settings.bank_rating})[rated[places[0]]]
    values[places] = np.log(book.settings.rating_intensities[row.rating] / book.settings.rating_intensities[booked])


def moved_market(label: str, values: Float[np.ndarray, " input"], plan: Plan) -> Float[np.ndarray, " input"]:
    """The inputs, checked, with each rating moved as far as its name's mean intensity over the book's life has.

    So a stress of credit trips the triggers that a downgrade would: Albanese and Andersen (2014), Appendix A.
    """
    resolved, today = plan.resolved, check_market(label, values, plan)
    rated = resolved.inputs.quote[resolved.inputs.kind == RATING_SHIFT]
    name = pd.Index(list(resolved.names)).get_indexer(rated)
    before, after = (np.maximum(own.credit.hazard[name, -1], 1e-12) for own in (resolved.today, today))
    return values + np.bincount(rated.index, np.log(after / before), len(values))


def check_market(label: str, values: Float[np.ndarray, " input"], plan: Plan) -> CalibratedMarket:
    """Refuse inputs that a book could not hold, and else give their market."""
    inputs, (low, high) = plan.resolved.inputs, bounds(plan.resolved.inputs)
    if len(outside := np.flatnonzero((values < low) | (values > high))):
        first = outside[0]
        raise BookError(
            f"{label} takes {full_names(inputs.iloc[[first]])[0]} to {values[first]:g}, outside {low[first]:g} to "
            f"{high[first]:g}. Shifts are decimals (100bp is 0.01), and a scale keeps a quote positive."
        )
    try:
        today = checked_today(values, plan.layout.market, plan.resolved.book)
    except BookError as error:
        raise BookError(*(f"{label} cannot hold. Once moved, {fault}" for fault in error.faults)) from None
    if np.linalg.eigvalsh(today.model.correlation)[0] < -1e-10:
        raise BookError(f"{label} gives correlations that cannot all hold. Move them less.")
    return today


def revalued(
    plan: Plan, values: Float[np.ndarray, "scenario input"], runner: Runner
) -> Iterator[tuple[BlockMeans, BlockMeans, BlockMeans]]:
    """For each scenario: today's metrics, the scenario's, and the estimated change, with a leading axis of batches."""
    sampling, budget = plan.sampling, plan.resolved.book.settings.simulation.memory_gb * 1e9
    most = int(np.clip(budget // (2 * sampling.memory), 1, _AT_ONCE))
    width = ceil(len(values) / ceil(len(values) / most))  # the passes are evenly filled
    starts = range(0, len(values), width)
    for number, start in enumerate(starts):
        some = np.resize(values[start : start + width], (width, values.shape[1]))  # one shape, compiled once
        prepared = compiled(_prepare_all)(plan.values, some, plan.sizes, plan.layout)
        kernel = Kernel(_block, *prepared, draws_of(sampling))
        base, *moved = runner.part(number, len(starts)).means(kernel, sampling.batches)
        for scenario in range(min(width, len(values) - start)):
            yield base, *jax.tree.map(lambda own, k=scenario: own[:, k], moved)


def _prepare_all(base: Array, values: Array, sizes: Array, layout: Layout) -> tuple[Prepared, Prepared, Prepared]:
    """What is prepared today, and its floating-point part in each scenario, in full and to first order."""

    def split(values: Array) -> tuple[Prepared, Prepared]:
        return eqx.partition(prepare(build_today(values, layout.market), sizes, layout), eqx.is_inexact_array)

    def moving(values: Array) -> Prepared:
        return split(values)[0]

    today, tangents = _first_order(moving, base, values - base[None])
    return eqx.combine(today, split(base)[1]), jax.vmap(moving)(values), tangents


def _first_order(function: Callable[[Any], Any], at: Any, moves: Any) -> tuple[Any, Any]:
    return jax.vmap(lambda move: jax.jvp(function, (at,), (move,)), out_axes=(None, 0))(moves)


def _block(today: Prepared, stressed: Prepared, tangents: Prepared, draws: Draws, block: Array) -> Any:
    base, rest = eqx.partition(today, eqx.is_inexact_array)

    def metrics(moving: Prepared) -> BlockMeans:
        means = block_means(eqx.combine(moving, rest), draws, block)
        return BlockMeans(means.units, means.funding, {}, {})

    level, estimate = _first_order(metrics, base, tangents)
    return level, jax.vmap(metrics)(stressed), estimate
