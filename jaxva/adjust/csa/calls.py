"""A cohort's margin calls from one grid date to the next."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxva.adjust.csa.near_misses import Detour, NearMisses, detour, follow, none_yet
from jaxva.adjust.csa.terms import Call, CsaTerms, build_terms, called_for, funding_position, settle
from jaxva.adjust.protocol import PricingContext
from jaxva.engine.plan import CsaGroupLayout, Layout
from jaxva.simulate.sobol import Stream
from jaxva.simulate.timeline import MarginCallSchedule
from jaxva.value.jumping import JumpOptions, JumpRows, with_jumps
from jaxva.value.portfolio import ValuerLayout, build_valuer
from jaxva.value.valuer import PathBlock, Valuer

_DIMENSION = 2**30  # where the random numbers of the detours start, beyond those of the paths


class CollateralState(NamedTuple):
    """On a grid date: the balance C, the credit exposure V - C(t - margin period), and the funding position."""

    balance: Float[Array, "agreement path"]
    exposure: Float[Array, "agreement path"]
    position: Float[Array, "agreement path"]


class Held(NamedTuple):
    """A balance after a call, in units of its currency at today's rate. `detour` is there only for derivatives."""

    balance: Float[Array, "*call agreement path"]
    detour: Detour | None


class CallState(NamedTuple):
    """What one date's margin calls leave for the next: the latest balances, oldest first."""

    history: Held
    misses: NearMisses | None


class CsaGroup(eqx.Module):
    """`CsaGroupLayout` describes most fields."""

    start: int
    stop: int
    memory: int
    lagged: bool
    sticky: bool
    calls: MarginCallSchedule
    terms: CsaTerms
    panel: Valuer | None
    step: Int[Array, "date slot"]
    currency: Int[Array, " agreement"] | None
    discount: Float[Array, "date slot asset"]

    def bind(self, scene: PathBlock, numbers: Stream | None) -> tuple[CallState, Any, Callable[..., Any]]:
        """The first state, the inputs by grid date, and the step from one grid date to the next, for a scan.

        The step gives the collateral, and then where and along what to take the slope for the near misses. Those are
        followed only with `numbers`.
        """
        terms, paths = self.terms, scene.paths
        between, value_of = self.panel.bind(scene) if self.panel else (None, None)
        slots = self.calls.day.shape[1]
        if slots != 1:  # the usual single call needs no axis of its own, for which XLA would copy the weights
            between = jax.tree.map(lambda leaf: leaf.reshape(*self.calls.day.shape, *leaf.shape[1:]), between)
        rates = None if self.currency is None else jnp.exp(paths.spot[self.step] + self.discount[..., None])

        def call(held: Array, misses: NearMisses | None, wanted: Call, day: Array, live: Array, rate: Any) -> Any:
            made = settle(terms, wanted, held * rate, day, live) if self.sticky else wanted
            balance = made.balance / rate
            if misses is None or numbers is None or terms.mta is None:
                return Held(balance, None), None, made
            misses = follow(misses, wanted.balance / rate, held, terms.mta / rate, live, day < terms.last)
            uniforms = numbers.uniforms(_DIMENSION + 2 * day + jnp.arange(2)).astype(balance.dtype)
            return Held(balance, detour(misses.others, balance, uniforms)), misses, made

        def step(state: CallState, given: Any, value: Array, day: Array, stress: Any) -> Any:
            calls, between, rates = given
            history, misses = state

            def rate(slot: Any) -> Any:
                return 1 if rates is None else rates[slot][self.currency]

            def early_call(before: Any, slot: Any) -> Any:
                number, own = slot
                wanted = called_for(terms, value_of(own), calls.day[number], stress)  # pyright: ignore[reportOptionalCall]
                held, misses, _ = call(*before, wanted, calls.day[number], calls.live[number], rate(number))
                return (held.balance, misses), held

            wanted = called_for(terms, value, day, stress)
            opening = (day == 0) & ~terms.stated[None]
            history = history._replace(balance=jnp.where(opening, wanted.balance[None], history.balance))
            if slots == 1:
                (_, misses), early = early_call((history.balance[-1], misses), (0, between))
                history = jax.tree.map(lambda old, new: jnp.concatenate([old, new[None]]), history, early)
            elif slots:
                (_, misses), early = jax.lax.scan(
                    early_call, (history.balance[-1], misses), (jnp.arange(slots), between)
                )
                history = jax.tree.map(lambda old, new: jnp.concatenate([old, new]), history, early)
            held, misses, made = call(history.balance[-1], misses, wanted, day, calls.on_grid, rate(-1))
            history = jax.tree.map(lambda old, new: jnp.concatenate([old, new[None]]), history, held)
            earlier = jax.tree.map(
                lambda own: jnp.where(calls.since < terms.last, own[len(own) - 1 - calls.lag], 0), history
            )

            def covered(moved: Any, moved_earlier: Any) -> CollateralState:
                now = Call(made.balance + moved * rate(-1), made.uncovered - moved * rate(-1))
                exposure = value - (earlier.balance + moved_earlier) * rate(-1) if self.lagged else now.uncovered
                return CollateralState(now.balance, exposure, funding_position(terms, now, stress[1]))

            detours = None if held.detour is None else jax.jvp(covered, *zip(held.detour, earlier.detour, strict=True))
            return CallState(jax.tree.map(lambda own: own[-self.memory :], history), misses), covered(0, 0), detours

        start = jnp.broadcast_to(terms.opening, (self.memory, len(terms.opening), paths.state.shape[2]))
        first = CallState(Held(start, None), None)
        if numbers is not None and terms.mta is not None:
            first = CallState(
                Held(start, Detour(*jnp.zeros((2, *start.shape), start.dtype))),
                none_yet(start[0]),
            )
        return first, (self.calls, between, rates), step


def valuer_of(
    panel: ValuerLayout, rows: JumpRows, options: JumpOptions, shared: PricingContext, precision: str
) -> Valuer:
    """Values by agreement on the panel's days."""
    built = build_valuer(panel, shared.holdings, shared.dynamics, shared.covariance, precision)
    return with_jumps(built, panel.step, rows, options, shared.holdings, shared.today.model, shared.covariance)


def build_cohort(layout: CsaGroupLayout, shared: PricingContext, whole: Layout) -> CsaGroup:
    today, grid = shared.today, whole.market.grid
    days = jnp.concatenate([layout.calls.day, grid[:, None]], axis=1)
    return CsaGroup(
        start=layout.start,
        stop=layout.stop,
        memory=layout.memory,
        lagged=layout.lagged,
        sticky=layout.sticky,
        calls=layout.calls,
        terms=build_terms(today.values, layout.terms),
        panel=layout.panel and valuer_of(layout.panel, layout.jump_rows, layout.jump_options, shared, whole.precision),
        step=jnp.searchsorted(whole.steps, days),
        currency=None if layout.terms.currency is None else jnp.asarray(layout.terms.currency),
        discount=today.curves.by_asset.T[days],
    )
