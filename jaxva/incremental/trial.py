"""The change in every metric, from simulating only the netting sets that change, on a saved run's paths."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, PyTree

from jaxva.adjust.views.financing import FinancingLayout, expected_views, lay_out_financing
from jaxva.book.load import Book
from jaxva.core.arrays import ragged
from jaxva.core.compiler import compiled
from jaxva.engine.plan import Plan
from jaxva.engine.prepare import Prepared, prepare
from jaxva.engine.runner import Runner
from jaxva.engine.simulation import need_finite
from jaxva.incremental.block import Pools, SavedBlock, block_paths, price_block, slope_block
from jaxva.incremental.cases import Case, Copy, WhatIfRows, book_of, copies_of
from jaxva.incremental.saved import SavedRun
from jaxva.incremental.unchanged import lay_out_standing, marked, standing_block, standing_of
from jaxva.market.credit_layout import credit_curves
from jaxva.resolve.jumps import jumping_names
from jaxva.simulate.sobol import sobol_points

KEYS = ["candidate", "case", "funding_set", "counterparty", "netting_set", "batch"]
_CASH = "cash_account_cost"
_PATHS_SHARE = 0.65  # of `memory_gb`, for holding the paths
_BYTES_A_CELL = 200  # of `memory_gb`, for each case, date and path of a block


class Trial:
    """Some cases planned on a saved run's paths. Needs 64-bit mode, and raises `OtherPaths` if those cannot serve.

    Its samples are a table with the columns `KEYS` and each metric's change in each batch of paths. The rows of
    pooled metrics have no counterparty or netting set.
    """

    def __init__(self, saved: SavedRun, stock: WhatIfRows, cases: Sequence[Case], hold: bool) -> None:
        self.saved, self.standing, number = saved, standing_of(saved, stock) if hold else None, copies_of(cases)

        def plan(stock: WhatIfRows, copies: list[Copy]) -> Plan:
            book = book_of(saved.book, stock, copies)
            return saved.plan(book, _names(book, saved.book))

        if self.standing:
            self.plan = plan(*marked(self.standing, stock, list(number)))
        if not self.standing or self.standing.days != len(self.plan.layout.steps):  # as when the horizon moves
            self.standing, self.plan = None, plan(stock, list(number))
            # A small trade now shares its weights with a whole netting set's, and single precision would lose it.
            self.plan = replace(self.plan, layout=self.plan.layout._replace(precision="float64"))
        self.stock_row = self.plan.resolved.book.trades.stock.to_numpy()
        self.sizes = (self.stock_row < len(stock.trades)).astype(float)
        self.layout = self.standing and lay_out_standing(self.standing, self.plan, stock)
        self.units, self.rows, self.pools = self._lay_out(cases, number)

    def _lay_out(self, cases: Sequence[Case], number: dict[Copy, int]) -> tuple[pd.DataFrame, pd.DataFrame, Pools]:
        def signs(case: Case) -> Iterator[tuple[Any, ...]]:
            booked, before, after = (Counter(number[copy] for copy in own) for own in case[2:])
            for copy in booked | before | after:
                yield case.candidate, case.name, copy, before[copy] - booked[copy], after[copy] - before[copy]

        entries = pd.DataFrame(
            [entry for case in cases for entry in signs(case)], columns=["candidate", "case", "copy", "start", "change"]
        )
        units = self.plan.resolved.agreements.units.filter(
            ["copy", "unit", "funding", "counterparty", "real_set", "real_funding"]
        )
        units = entries.merge(units).rename(columns={"real_set": "netting_set", "real_funding": "funding_set"})
        pools = units.groupby(KEYS[:3], sort=False).indices
        members, start, change = (
            ragged([column[own] for own in pools.values()], 0, column.dtype)
            for column in (units.funding.to_numpy(), units.start.to_numpy(float), units.change.to_numpy(float))
        )
        rows = pd.DataFrame(list(pools), columns=KEYS[:3])
        saved = pd.Index(self.saved.funding_sets).get_indexer(rows.funding_set) % (len(self.saved.funding_sets) + 1)
        return units, rows, Pools(*map(jnp.asarray, (saved, members, start, change)))

    def samples(self, runner: Runner) -> pd.DataFrame:
        prepared = compiled(prepare)(self.plan.resolved.today, self.sizes, self.plan.layout)
        price = compiled(price_block, repeated=True)
        units, pooled, profiles = self._simulate(prepared, partial(price, prepared, self.pools, self.layout), runner)
        need_finite(units)
        if _CASH not in units:
            resolved = self.plan.resolved
            units[_CASH] = np.zeros_like(units["ucva"])
            cost = compiled(_cash_account_cost)(profiles, resolved.today, lay_out_financing(resolved))
            units[_CASH][:, resolved.agreements.structure.home.group] = cost
        return self._table(units, pooled)

    def slopes(
        self, sizes: Float[np.ndarray, " trade"], along: Float[np.ndarray, " trade"], runner: Runner
    ) -> tuple[pd.DataFrame, ...]:
        """The samples with the trades at these `sizes`, and their derivatives as the sizes move `along`."""
        prepared, tangent = compiled(_prepare_along)(self.plan.resolved.today, sizes, along, self.plan.layout)
        slope = compiled(slope_block, repeated=True)
        found = self._simulate(
            prepared, partial(slope, tangent, prepared, self.pools, self.layout), replace(runner, progress=None)
        )
        return tuple(self._table(units, pooled) for units, pooled, _ in found)

    def _simulate(self, prepared: Prepared, price: Callable[[SavedBlock], Any], runner: Runner) -> Any:
        """What `price` returns, as means by batch."""
        saved, sampling, dates = self.saved, self.saved.sampling, len(self.plan.layout.valuer.step)
        points, steps = jnp.asarray(sobol_points(sampling.size)), len(self.plan.layout.steps)
        if saved.cache.get("steps") != steps:
            saved.cache.update(steps=steps, paths={})
        held, room = saved.cache["paths"], _PATHS_SHARE * saved.book.settings.simulation.memory_gb * 1e9
        credit = bool(saved.frame.drivers) or bool(saved.frame.pooled)

        owner = {
            block: (batch, place) for batch, blocks in enumerate(sampling.batches) for place, block in enumerate(blocks)
        }
        positions, first = lru_cache(maxsize=2)(saved.positions.__getitem__), threading.Lock()
        warm = threading.Event()

        def work(number: int) -> PyTree:
            with nullcontext() if warm.is_set() else first:  # so that one block alone compiles
                batch, place = owner[number]
                position = positions(batch)[..., place * sampling.size : (place + 1) * sampling.size]
                position = np.pad(position, ((0, dates - len(position)), (0, 1), (0, 0)))
                seed = (points, np.uint32(sampling.seed), np.uint32(number))
                paths = held.get(number) or compiled(block_paths)(
                    prepared.dynamics, prepared.bridge, prepared.spare_drivers, seed, saved.frame.precision, credit
                )
                if (number + 1) * sum(leaf.nbytes for leaf in jax.tree.leaves(paths)) <= room:
                    held[number] = paths
                found = price(SavedBlock(seed, paths, position, self._standing(number, paths)))
                warm.set()
                return found

        return runner.means(work, sampling.batches)

    def _standing(self, number: int, paths: Any) -> Any:
        if self.standing is None:
            return None
        if number not in self.standing.values:
            self.standing.values[number] = compiled(standing_block, repeated=True)(self.standing.prepared, paths)
        return self.standing.values[number]

    def _table(self, by_unit: dict[str, Any], by_pool: dict[str, Any]) -> pd.DataFrame:
        batches, units = len(self.saved.sampling.batches), self.units
        own = {
            name: values[:, units.unit] * units.change.to_numpy()
            for name, values in by_unit.items()
            if values is not None
        }
        own = dict.fromkeys(self.saved.metrics, np.zeros((batches, len(units)))) | own

        def table(rows: pd.DataFrame, metrics: dict[str, np.ndarray]) -> pd.DataFrame:
            repeated = rows.filter(KEYS).iloc[np.tile(np.arange(len(rows)), batches)].reset_index(drop=True)
            columns = {"batch": np.repeat(np.arange(batches), len(rows))} | {k: v.ravel() for k, v in metrics.items()}
            return pd.concat([repeated, pd.DataFrame(columns)], axis=1)

        return pd.concat([table(units, own), table(self.rows, by_pool)], ignore_index=True)


def _prepare_along(today: Any, sizes: Any, along: Any, layout: Any) -> tuple[Prepared, Prepared]:
    return eqx.filter_jvp(lambda sizes: prepare(today, sizes, layout), (sizes,), (along,))


def _cash_account_cost(profiles: Any, today: Any, layout: FinancingLayout) -> Float[Any, "batch set"]:
    """As a run has it when the book has no `[views]`: from each batch's profiles."""
    return jax.vmap(lambda own: expected_views(own, today, layout)[_CASH])(profiles)


def _names(book: Book, whole: Book) -> dict[str, str]:
    """The credit curves of the copies' counterparties, and of any other that one of them is correlated with."""
    own, rows = set(book.netting_sets.counterparty), whole.netting_sets
    pairs = (key.split("/") for key in book.settings.correlations)
    linked = {side.strip() for sides in pairs if own.intersection(map(str.strip, sides)) for side in sides} - own
    linked |= set().union(*jumping_names(book).values()) - own
    others = rows[rows.counterparty.isin(linked)]
    return credit_curves(replace(book, netting_sets=pd.concat([book.netting_sets, others], ignore_index=True)))


def in_groups(saved: SavedRun, cases: Sequence[Any]) -> list[Any]:
    """As many cases at once as fit in memory."""
    simulation = saved.book.settings.simulation
    dates = len(simulation.grid.through(saved.book.settings.today + saved.frame.horizon))
    count = max(int(simulation.memory_gb * 1e9 / (_BYTES_A_CELL * dates * saved.sampling.size)), 3)
    return [cases[start : start + count] for start in range(0, len(cases), count)]


def totals(samples: pd.DataFrame, cases: Sequence[tuple[str, str]]) -> dict[str, Float[np.ndarray, "batch case"]]:
    """The whole book's change in each metric, for each of these candidates and cases."""
    case = pd.MultiIndex.from_tuples(cases).get_indexer(pd.MultiIndex.from_frame(samples[KEYS[:2]]))
    sums = samples.drop(columns=KEYS).groupby([samples.batch.to_numpy(), case]).sum()
    return {str(name): own.to_numpy().reshape(-1, len(cases)) for name, own in sums.items()}
