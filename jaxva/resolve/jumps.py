"""Which of a book's holdings are in a currency that jumps when a counterparty defaults.

A netting set's credit adjustments see its own counterparty's jump. A funding set adds up many netting sets, so there
all of them see one exchange rate, which jumps on the default of each such counterparty in that funding set.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.book.load import Book
from jaxva.core.arrays import NONE, take
from jaxva.core.errors import Faults
from jaxva.market.inputs import Inputs
from jaxva.products.flows import BLACK
from jaxva.products.portfolio import Portfolio
from jaxva.products.universe import RiskFactors
from jaxva.resolve.agreements import Agreements
from jaxva.value.european.black import lay_out_black
from jaxva.value.jumping import UNCONVERTED, JumpOptions, JumpRows
from jaxva.value.portfolio import Rows

POOLED_WITH = "pooled_with"  # a further column of a part of a book: the names that jump in the whole funding set


class JumpLayout(NamedTuple):
    """`name` are the credit names that bring a jump, and `member` marks those of each funding set.

    `own` and `pooled` are the places of the sizes of each series' jumps, for credit and for the funding set.
    """

    name: Int[np.ndarray, " name"]
    member: Float[np.ndarray, "funding name"]
    own: Int[np.ndarray, "series name"]
    pooled: Int[np.ndarray, "series name"]
    rows: JumpRows
    options: JumpOptions

    def within(self, start: int, stop: int) -> tuple[Int[np.ndarray, " row"], JumpRows, JumpOptions]:
        """For a run of agreements, counted from its start: the numbers of its rows, those rows and its options."""
        number, held = (np.flatnonzero((own.agreement >= start) & (own.agreement < stop)) for own in self[-2:])
        rows, options = take(self.rows, number), take(self.options, held)
        return (
            number,
            rows._replace(agreement=rows.agreement - start),
            options._replace(agreement=options.agreement - start),
        )


def jumping_names(book: Book) -> dict[str, set[str]]:
    """The counterparties with an `fx_jump` in each funding set that has any."""
    sets = book.netting_sets
    jumping, found = [name for name, model in book.settings.models.items() if model.fx_jump], defaultdict(set)
    for row in sets[sets.counterparty.isin(jumping)].itertuples():
        found[row.funding_set].add(row.counterparty)
    for funding, names in zip(sets.funding_set, sets.get(POOLED_WITH, ()), strict=False):
        found[funding].update(names)
    return {funding: names for funding, names in found.items() if names}


def assign_rows(
    book: Book,
    universe: RiskFactors,
    portfolio: Portfolio,
    agreements: Agreements,
    agreement: np.ndarray,
    names: list[str],
    inputs: Inputs,
) -> tuple[Rows, JumpLayout]:
    """Give a row of its own to what each agreement holds in such a currency. `agreement` is each trade's."""
    table, flows, gates, models = agreements.table, portfolio.flows, portfolio.gates, book.settings.models
    pools = jumping_names(book)
    jumpers = sorted(set().union(*pools.values()))
    sizes = {
        (name, currency): inputs.add("fx_jump", name, size, term=currency)
        for name in jumpers
        for currency, size in models[name].fx_jump.items()
    }
    faults = Faults()
    held = np.array([key in sizes for key in zip(table.counterparty, table.collateral_currency, strict=True)])
    faults.rows(table, held, "collateral_currency cannot be one that jumps on this default. Remove the fx_jump.")
    faults.raise_any()
    series, own, pooled = _series(table, universe, pools, jumpers, sizes)

    flow_row, gate_row = (agreement[own.trade].astype(np.int32) for own in (flows, gates))
    before, after = (series[flow_row, asset] for asset in (flows.asset, flows.account))
    paid_in = series[gate_row, gates.asset]
    exchanged = np.unique(flows.gate[(flows.gate != NONE) & (before != np.append(paid_in, NONE)[flows.gate])])
    legs = lay_out_black(flows, gates, exchanged).flow
    place = np.searchsorted(np.flatnonzero(gates.style == BLACK), exchanged)
    options = JumpOptions(gate_row[exchanged], place, exchanged, before[legs])

    moved_flows, moved_gates = np.flatnonzero((before != NONE) | (after != NONE)), np.flatnonzero(paid_in != NONE)
    keys = [
        np.stack([flow_row, before, after, np.where(before == after, UNCONVERTED, flows.maturity)])[:, moved_flows],
        np.stack([gate_row, paid_in, paid_in, np.full(len(paid_in), UNCONVERTED)])[:, moved_gates],
    ]
    rows, row = np.unique(np.hstack(keys).astype(np.int32), axis=1, return_inverse=True)
    flow_row[moved_flows], gate_row[moved_gates] = np.split(len(table) + row.ravel(), [len(moved_flows)])
    gate_row[exchanged] = NONE
    member = np.array([[name in pools.get(own, ()) for name in jumpers] for own in agreements.funding_sets], float)
    layout = JumpLayout(pd.Index(names).get_indexer(jumpers), member, own, pooled, JumpRows(*rows), options)
    return Rows(len(table) + rows.shape[1], flow_row, gate_row), layout


def _series(
    table: pd.DataFrame,
    universe: RiskFactors,
    pools: Mapping[str, set[str]],
    jumpers: list[str],
    sizes: Mapping[tuple[str, str], int],
) -> tuple[Int[np.ndarray, "agreement asset"], Int[np.ndarray, "series name"], Int[np.ndarray, "series name"]]:
    """The series of each agreement's assets, or NONE, and then `JumpLayout.own` and `JumpLayout.pooled`."""
    currencies = np.array(list(map(universe.currency_of, universe.assets)))
    series, own, pooled = np.full((len(table), len(currencies)), NONE, np.int32), [], []
    party = table.counterparty.where(table.counterparty.isin(jumpers), "")
    for (funding, name), members in table.groupby([table.funding_set, party]).indices.items():  # pyright: ignore
        for currency in sorted({currency for other, currency in sizes if other in pools.get(funding, ())}):
            series[np.ix_(members, currencies == currency)] = len(own)
            places = np.array([sizes.get((other, currency), NONE) for other in jumpers])
            own.append(np.where(np.equal(jumpers, name), places, NONE))
            pooled.append(np.where(np.isin(jumpers, list(pools[funding])), places, NONE))
    still = np.full(len(jumpers), NONE)
    return series, np.array([*own, still]), np.array([*pooled, still])
