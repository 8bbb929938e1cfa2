"""A cohort's margin calls from one grid date to the next."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxva.adjust.collateral import Call, Terms, build_terms, called_for, funding_position, settle
from jaxva.engine.jumps import drift, gathered
from jaxva.engine.overlay import Shared
from jaxva.engine.plan import CohortLayout, Layout
from jaxva.products.timeline import Calls
from jaxva.value.panel import Panel, build_panel
from jaxva.value.part import Scene


class Covered(NamedTuple):
    """On a grid date: the balance C, the credit exposure V - C(t - margin period), and the funding position."""

    balance: Float[Array, "agreement path"]
    exposure: Float[Array, "agreement path"]
    position: Float[Array, "agreement path"]


class Cohort(eqx.Module):
    """`CohortLayout` describes most fields. Balances are kept in units of their `currency` at today's rate."""

    start: int
    stop: int
    memory: int
    lagged: bool
    sticky: bool
    calls: Calls
    terms: Terms
    panel: Panel | None
    jump_agreement: Int[Array, " jump"]
    jump_drift: Float[Array, "call jump"]
    step: Int[Array, "date slot"]
    currency: Int[Array, " agreement"] | None
    discount: Float[Array, "date slot asset"]

    def bind(self, scene: Scene) -> tuple[Array, Any, Callable[..., tuple[Array, Covered]]]:
        """The first state, the inputs by grid date, and the step from one grid date to the next, for a scan."""
        terms, paths = self.terms, scene.paths
        between, value_of = self.panel.bind(scene) if self.panel else (None, None)
        by_date, slots = (between, self.jump_drift), self.calls.day.shape[1]
        if slots != 1:  # the usual single call needs no axis of its own, for which XLA would copy the weights
            by_date = jax.tree.map(lambda leaf: leaf.reshape(*self.calls.day.shape, *leaf.shape[1:]), by_date)
        rates = None if self.currency is None else jnp.exp(paths.spot[self.step] + self.discount[..., None])

        def call(held: Array, wanted: Call, day: Array, live: Array, rate: Any) -> tuple[Array, Call]:
            made = settle(terms, wanted, held * rate, day, live) if self.sticky else wanted
            return made.balance / rate, made

        def step(history: Array, given: Any, value: Array, day: Array, stress: Any) -> tuple[Array, Covered]:
            calls, (between, jump_drift), rates = given

            def rate(slot: Any) -> Any:
                return 1 if rates is None else rates[slot][self.currency]

            def early_call(held: Array, slot: Any) -> tuple[Array, Array]:
                number, own, scale = slot
                value = gathered(value_of(own), self.jump_agreement, scale)  # pyright: ignore[reportOptionalCall]
                wanted = called_for(terms, value, calls.day[number], stress)
                held, _ = call(held, wanted, calls.day[number], calls.live[number], rate(number))
                return held, held

            wanted = called_for(terms, value, day, stress)
            history = jnp.where((day == 0) & ~terms.stated[None], wanted.balance[None], history)
            if slots == 1:
                history = jnp.concatenate([history, early_call(history[-1], (0, between, jump_drift))[0][None]])
            elif slots:
                _, early = jax.lax.scan(early_call, history[-1], (jnp.arange(slots), between, jump_drift))
                history = jnp.concatenate([history, early])
            held, made = call(history[-1], wanted, day, calls.on_grid, rate(-1))
            history = jnp.concatenate([history, held[None]])
            earlier = jnp.where(calls.since < terms.last, history[len(history) - 1 - calls.lag], 0)
            exposure = value - earlier * rate(-1) if self.lagged else made.uncovered
            return history[-self.memory :], Covered(made.balance, exposure, funding_position(terms, made, stress[1]))

        start = jnp.broadcast_to(terms.opening, (self.memory, len(terms.opening), paths.state.shape[2]))
        return start, (self.calls, by_date, rates), step


def build_cohort(layout: CohortLayout, shared: Shared, whole: Layout) -> Cohort:
    today, grid = shared.today, whole.market.grid
    days = jnp.concatenate([layout.calls.day, grid[:, None]], axis=1)
    return Cohort(
        start=layout.start,
        stop=layout.stop,
        memory=layout.memory,
        lagged=layout.lagged,
        sticky=layout.sticky,
        calls=layout.calls,
        terms=build_terms(today.values, layout.terms),
        panel=layout.panel
        and build_panel(layout.panel, shared.holdings, shared.dynamics, shared.covariance, whole.precision),
        jump_agreement=jnp.asarray(layout.jumps.agreement),
        jump_drift=drift(layout.jumps, today.values, today.credit.hazard, grid, layout.calls.day.ravel()),
        step=jnp.searchsorted(whole.steps, days),
        currency=None if layout.terms.currency is None else jnp.asarray(layout.terms.currency),
        discount=today.curves.by_asset.T[days],
    )
