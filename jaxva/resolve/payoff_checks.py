"""Trying a user's payoffs on some paths, to find what they depend on and refuse those that cannot be valued."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxva.book.load import Book
from jaxva.core.compiler import compiled
from jaxva.core.errors import Faults
from jaxva.products.payoffs import Scripted
from jaxva.products.portfolio import Portfolio
from jaxva.resolve.today import CalibratedMarket
from jaxva.value.scripted.observations import ObservationLayout, build_observer, lay_out_observer, train


def probed(
    book: Book,
    portfolio: Portfolio,
    steps: np.ndarray,
    today: CalibratedMarket,
    jumping: np.ndarray,
    pooled: np.ndarray,
) -> Portfolio:
    """The portfolio, with each payoff's `remembers` found out.

    `jumping` marks the trades whose counterparty has an `fx_jump`, and `pooled` those whose funding set has one.
    """
    faults, doubts = Faults(), list(portfolio.doubts)

    def probe(terms: Scripted) -> Scripted:
        found = compiled(_probe)(lay_out_observer(terms, steps, today.model), today)
        finite, foresees, remembers = jax.device_get(found)
        trade, dates = portfolio.gates.trade[terms.gate], book.settings.today + terms.units.pay
        name = f"payoff {book.trades.trade_id[trade]}"
        if not finite.all():
            faults.add(
                f"{name}: the amount for {dates[~finite].min()} is not finite on some paths. Guard against that."
            )
        elif foresees.any():
            faults.add(f"{name}: the amount for {dates[foresees].min()} depends on a later observation. Pay it later.")
        several = today.model.member[terms.assets].any(axis=1).sum() > 1
        if several and pooled[trade]:
            doubts.append(
                f"{name} observes exchange rates without the fx_jump of its funding set, whose fva is in doubt."
            )
        if several and jumping[trade]:
            faults.add(f"{name}: one in several currencies cannot take its counterparty's fx_jump. Remove the jump.")
        return terms._replace(remembers=bool(remembers))

    payoffs = tuple(probe(terms) for terms in portfolio.payoffs)
    faults.raise_any()
    return portfolio._replace(payoffs=payoffs, doubts=tuple(doubts))


def _probe(
    layout: ObservationLayout, today: CalibratedMarket
) -> tuple[Bool[Array, " unit"], Bool[Array, " unit"], Bool[Array, ""]]:
    """Swap in a neighbouring path's observations after each date, and then before it, and see which amounts change."""
    observer = build_observer(layout, today.curves, today.model)
    observed, count = train(observer, layout, np.zeros(1, int)).observed, len(observer.script.payments)

    def amounts(swapped: Bool[Array, " observation"]) -> Array:
        payments, exercise, allowed = observer.amounts(jnp.where(swapped[:, None], jnp.roll(observed, 1, 1), observed))
        return jnp.stack([jnp.concatenate([payments, exercise]), jnp.concatenate([payments, allowed])], axis=1)

    plain = amounts(jnp.zeros(len(observed), bool))
    noticed = 1e-9 * jnp.abs(plain).max(axis=2, keepdims=True)

    def changes(unit: Any) -> tuple[Array, Array]:
        step = observer.due[unit]
        after, before = (
            (jnp.abs(amounts(swapped) - plain) > noticed).any(axis=(1, 2))
            for swapped in (observer.seen > step, observer.seen < step)
        )
        ahead = observer.due + (np.arange(len(plain)) >= count) > step
        return after[unit], (unit >= count) & (before & ahead).any()

    foresees, remembers = jax.lax.map(changes, jnp.arange(len(plain)))
    return jnp.isfinite(plain).all(axis=(1, 2)), foresees, remembers.any()
