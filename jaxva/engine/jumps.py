"""Currencies that jump when a counterparty defaults.

What such a counterparty's netting sets hold in the currency has a row of its own. It is scaled by 1 + J at the
default, and until then by exp(-J ∫λ), with λ the name's curve, so that the exchange rate stays a martingale.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.book.errors import Faults
from jaxva.book.load import Book
from jaxva.products.agreements import Agreements
from jaxva.products.arrays import NONE
from jaxva.products.inputs import Inputs
from jaxva.products.portfolio import Portfolio
from jaxva.products.universe import Universe
from jaxva.value.panel import Rows


class JumpLayout(NamedTuple):
    """One entry for each row after the agreements' own."""

    agreement: Int[np.ndarray, " jump"]
    name: Int[np.ndarray, " jump"]
    size: Int[np.ndarray, " jump"]


def assign_rows(
    book: Book, universe: Universe, portfolio: Portfolio, agreements: Agreements, agreement: np.ndarray, inputs: Inputs
) -> tuple[Rows, JumpLayout]:
    """`agreement` is each trade's."""
    table, flows, gates, models = agreements.table, portfolio.flows, portfolio.gates, book.settings.models
    places = {
        name: {
            currency: inputs.add("fx_jump", name, size, term=currency)
            for currency, size in models[name].fx_jump.items()
        }
        for name in sorted(set(table.counterparty) & set(models))
    }
    jumps = [(own, *jump) for own, name in enumerate(table.counterparty) for jump in places.get(name, {}).items()]
    currency = universe.asset([universe.underlyings.get(asset, asset) for asset in universe.assets])
    row = np.repeat(np.arange(len(table), dtype=np.int32)[:, None], len(currency), axis=1)
    for extra, (own, name, _) in enumerate(jumps, len(table)):
        row[own, currency == universe.assets.index(name)] = extra
    rows = Rows(
        len(table) + len(jumps), row[agreement[flows.trade], flows.account], row[agreement[gates.trade], gates.asset]
    )

    split = (flows.gate != NONE) & (np.append(rows.gate, 0)[flows.gate] != rows.flow)
    split |= row[agreement[flows.trade], flows.asset] != rows.flow
    faults = Faults()
    message = "an option or a reset on an exchange rate cannot take its counterparty's fx_jump. Remove the jump."
    faults.rows(book.trades, book.trades.index.isin(flows.trade[split]), message)
    held = [
        own in places.get(name, {}) for name, own in zip(table.counterparty, table.collateral_currency, strict=True)
    ]
    faults.rows(
        table, np.array(held), "collateral_currency cannot be one that jumps on this default. Remove the fx_jump."
    )
    faults.raise_any()
    owner, size = (np.array([jump[k] for jump in jumps], np.int32) for k in (0, 2))
    return rows, JumpLayout(owner, agreements.structure.set_name[table.set.to_numpy()[owner]], size)


def drift(
    layout: JumpLayout, values: Array, hazard: Float[Array, "name date"], grid: Any, days: Any
) -> Float[Array, "day jump"]:
    integral = jax.vmap(lambda own: jnp.interp(days.astype(float), grid.astype(float), own))(hazard[layout.name])
    return jnp.exp(-values[layout.size][:, None] * integral).T


def gathered(
    values: Float[Array, "row path"], agreement: Int[Array, " jump"], scale: Float[Array, " jump"], own: Any = 1
) -> Array:
    """By agreement: `own` times its own row, plus `scale` times each of its jump rows."""
    count = len(values) - len(scale)
    return (own * values[:count]).at[agreement].add(scale[:, None] * values[count:]) if len(scale) else values
