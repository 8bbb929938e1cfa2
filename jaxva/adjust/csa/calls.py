"""The margin calls from one date to the next, for each group of CSAs that share their call dates."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PyTree

from jaxva.adjust.csa.near_misses import Detour, NearMisses, detour, follow, none_yet, paths_followed
from jaxva.adjust.csa.terms import Call, CsaTerms, build_terms, called_for, funding_position, settle
from jaxva.adjust.protocol import PricingContext
from jaxva.resolve.agreements import TermsLayout
from jaxva.resolve.resolved import Resolved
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
    """What one date's margin calls leave for the next. `history` is a ring of the latest balances."""

    history: Held
    opening: Float[Array, "agreement path"]
    misses: NearMisses | None


class CsaGroupLayout(NamedTuple):
    """The agreements from `start` to `stop`, which share their calls. `valuer` values them between grid dates.

    `memory` balances, whole dates' worth, cover a margin period. If `sticky`, a balance can outlive a date.
    """

    start: int
    stop: int
    memory: int
    lagged: bool
    sticky: bool
    calls: MarginCallSchedule
    terms: TermsLayout
    valuer: ValuerLayout | None
    jump_rows: JumpRows
    jump_options: JumpOptions


class CsaGroup(eqx.Module):
    """`CsaGroupLayout` describes most fields.

    The daily paths have moved by their first date, so there today's call is made on `value_today`.
    """

    start: int
    stop: int
    memory: int
    lagged: bool
    sticky: bool
    calls: MarginCallSchedule
    terms: CsaTerms
    valuer: Valuer | None
    step: Int[Array, "date slot"]
    currency: Int[Array, " agreement"] | None
    discount: Float[Array, "date slot asset"]
    value_today: Float[Array, "agreement 1"] | None

    def bind(self, block: PathBlock, numbers: Stream | None) -> "BoundCalls":
        terms, paths = self.terms, block.paths
        if self.value_today is not None:
            calm = jnp.zeros((1, 1), self.value_today.dtype)
            called = called_for(terms, self.value_today, jnp.array(0), (calm, calm)).balance
            opening = jnp.where(terms.stated, terms.opening, called)
            terms = terms._replace(opening=opening, stated=jnp.ones_like(terms.stated))
        between, value_of = self.valuer.bind(block) if self.valuer else (None, None)
        slots = self.calls.day.shape[1]
        if slots != 1:  # the usual single call needs no axis of its own, for which XLA would copy the weights
            between = jax.tree.map(lambda leaf: leaf.reshape(*self.calls.day.shape, *leaf.shape[1:]), between)
        rates = None if self.currency is None else jnp.exp(paths.spot[self.step] + self.discount[..., None])

        count = paths.state.shape[2]
        few = paths_followed(len(terms.opening), count)

        def on_few(tree: PyTree) -> PyTree:
            return jax.tree.map(lambda own: own[:, :few], tree)

        def on_all(own: Detour) -> Detour:
            return jax.tree.map(
                partial(jnp.pad, pad_width=((0, 0), (0, count - few))),
                Detour(own.offset, own.direction * (count / few)),
            )

        def call(
            held: Array, misses: NearMisses | None, wanted: Call, day: Array, live: Array, rate: Array | int
        ) -> tuple[Held, NearMisses | None, Call]:
            made = settle(terms, wanted, held * rate, day, live) if self.sticky else wanted
            balance = made.balance / rate
            minimum = terms.minimum_transfer(rate)
            if misses is None or numbers is None or minimum is None:
                return Held(balance, None), None, made
            misses = follow(
                misses, on_few(wanted.balance / rate), on_few(held), on_few(minimum), live, day < terms.last
            )
            uniforms = numbers.uniforms(_DIMENSION + 2 * day + jnp.arange(2)).astype(balance.dtype)
            return Held(balance, detour(misses.others, *on_few((balance, uniforms)))), misses, made

        def advance(
            state: CallState, given: PyTree, value: Array, day: Array, stress: tuple[Array, Array]
        ) -> tuple[CallState, Called]:
            """Make the calls since the date before, and then this date's own."""
            place, calls, between, rates = given
            history, opening, misses = state

            def rate(slot: Array | int) -> Array | int:
                return 1 if rates is None else rates[slot][self.currency]

            def early_call(before: tuple[Array, NearMisses | None], slot: PyTree) -> tuple[PyTree, Held]:
                number, own = slot
                wanted = called_for(terms, value_of(own), calls.day[number], stress)  # pyright: ignore[reportOptionalCall]
                held, misses, _ = call(*before, wanted, calls.day[number], calls.live[number], rate(number))
                return (held.balance, misses), held

            wanted = called_for(terms, value, day, stress)
            opening = jnp.where((day == 0) & ~terms.stated, wanted.balance, opening)
            balance, early = jnp.where(day == 0, opening, history.balance[(place - 1) % self.memory]), None
            if slots == 1:
                (balance, misses), only = early_call((balance, misses), (0, between))
                early = jax.tree.map(lambda own: own[None], only)
            elif slots:
                (balance, misses), early = jax.lax.scan(early_call, (balance, misses), (jnp.arange(slots), between))
            held, misses, made = call(balance, misses, wanted, day, calls.on_grid, rate(-1))
            history = _written(history, early, place) if slots else history
            history = _written(history, jax.tree.map(lambda own: own[None], held), place + slots)
            then = jax.tree.map(lambda own: own[(place + slots - calls.lag) % self.memory], history)
            then = Held(
                jnp.where(calls.since < 0, opening, then.balance),
                jax.tree.map(lambda own: own * (calls.since >= 0), then.detour),
            )
            earlier = jax.tree.map(lambda own: jnp.where(calls.since < terms.last, own, 0), then)

            def collateral(moved: Array | int, moved_earlier: Array | int) -> CollateralState:
                now = Call(made.balance + moved * rate(-1), made.uncovered - moved * rate(-1))
                exposure = value - (earlier.balance + moved_earlier) * rate(-1) if self.lagged else now.uncovered
                return CollateralState(now.balance, exposure, funding_position(terms, now, stress[1]))

            detours = None
            if held.detour is not None:
                primals, tangents = zip(on_all(held.detour), on_all(earlier.detour), strict=True)
                detours = jax.jvp(collateral, primals, tangents)
            return CallState(history, opening, misses), Called(collateral(0, 0), detours)

        opening = jnp.broadcast_to(terms.opening, (len(terms.opening), count))
        ring = jnp.zeros((self.memory, *opening.shape), opening.dtype)
        first = CallState(Held(ring, None), opening, None)
        if numbers is not None and terms.mta is not None:
            first = CallState(Held(ring, Detour(*[ring[..., :few]] * 2)), opening, none_yet(on_few(opening)))
        places = jnp.arange(len(self.step)) * (slots + 1) % self.memory
        return BoundCalls(first, (places, self.calls, between, rates), advance)


def _written(whole: PyTree, part: PyTree, start: Array | int) -> PyTree:
    """With `part` in place of some rows. In a concatenation XLA would work `part` out without vector instructions."""
    return jax.tree.map(partial(jax.lax.dynamic_update_slice_in_dim, start_index=start, axis=0), whole, part)


def valuer_of(
    panel: ValuerLayout, rows: JumpRows, options: JumpOptions, context: PricingContext, precision: str
) -> Valuer:
    """Values by agreement on the panel's days."""
    built = build_valuer(panel, context.holdings, context.dynamics, context.covariance, precision)
    return with_jumps(built, panel.step, rows, options, context.holdings, context.today.model, context.covariance)


def build_csa_group(
    layout: CsaGroupLayout, context: PricingContext, agreement: Int[np.ndarray, " trade"], precision: str
) -> CsaGroup:
    """`agreement` is each trade's."""
    today, grid = context.today, context.today.credit.days
    value = jax.ops.segment_sum(context.holdings.npv, agreement, layout.stop)[layout.start :, None]
    days = jnp.concatenate([layout.calls.day, grid[:, None]], axis=1)
    return CsaGroup(
        start=layout.start,
        stop=layout.stop,
        memory=layout.memory,
        lagged=layout.lagged,
        sticky=layout.sticky,
        calls=layout.calls,
        terms=build_terms(today.values, layout.terms),
        valuer=layout.valuer and valuer_of(layout.valuer, layout.jump_rows, layout.jump_options, context, precision),
        step=jnp.searchsorted(context.dynamics.days, days),
        currency=None if layout.terms.currency is None else jnp.asarray(layout.terms.currency),
        discount=today.curves.by_asset.T[days],
        value_today=None if context.early is None else value,
    )


def lay_out_csa_groups(
    resolved: Resolved, valuer: Callable[[np.ndarray, np.ndarray], ValuerLayout]
) -> tuple[CsaGroupLayout, ...]:
    """`valuer` lays out the values of some rows of the book on some days."""
    count = len(resolved.agreements.table)

    def group(members: pd.DataFrame, calls: MarginCallSchedule, terms: TermsLayout) -> CsaGroupLayout:
        start, stop, slots = int(members.index[0]), int(members.index[-1]) + 1, calls.day.shape[1]
        jumping, jump_rows, jump_options = resolved.jumps.within(start, stop)
        return CsaGroupLayout(
            start=start,
            stop=stop,
            memory=(int(calls.lag[calls.since >= 0].max(initial=0)) // (slots + 1) + 1) * (slots + 1),
            lagged=bool(calls.lag.any()),
            sticky=terms.mta is not None or not calls.on_grid.all(),
            calls=calls,
            terms=terms,
            valuer=valuer(np.append(np.arange(start, stop), count + jumping), calls.day.ravel()) if slots else None,
            jump_rows=jump_rows,
            jump_options=jump_options,
        )

    return tuple(map(group, resolved.csa_groups, resolved.timeline.calls, resolved.terms))


class Called(NamedTuple):
    """The collateral after a date's calls. `detour` is where, and along what, near misses take the metrics' slope."""

    collateral: CollateralState
    detour: tuple[CollateralState, CollateralState] | None


class BoundCalls(NamedTuple):
    """For a scan: the first state, the inputs by date, and the step (state, inputs, value, day, stress)."""

    start: PyTree
    dated: PyTree
    advance: Callable[..., tuple[PyTree, Called]]


def _with_detour(called: Called) -> Called:
    """Without near misses, it has no direction."""
    own = called.collateral
    return Called(own, called.detour or (own, jax.tree.map(jnp.zeros_like, own)))


def bind_calls(groups: Sequence[CsaGroup], block: PathBlock, numbers: Stream | None) -> BoundCalls:
    """All agreements' calls. Those before the first group have no CSA. Near misses are followed only with `numbers`."""
    bound = [group.bind(block, numbers) for group in groups]

    def advance(
        states: PyTree, dated: PyTree, value: Array, day: Array, stress: tuple[Array, Array]
    ) -> tuple[PyTree, Called]:
        pieces, later = [], []
        theirs = jnp.broadcast_to(stress[0], (len(value), stress[0].shape[1]))
        for group, calls, state, own in zip(groups, bound, states, dated, strict=True):
            members = slice(group.start, group.stop)
            state, called = calls.advance(state, own, value[members], day, (theirs[members], stress[1]))
            pieces.append(called)
            later.append(state)
        whole = Called(CollateralState(jnp.zeros_like(value), value, value), None)
        if any(piece.detour for piece in pieces):
            whole, *pieces = map(_with_detour, [whole, *pieces])
        for group, piece in zip(groups, pieces, strict=True):
            whole = _written(whole, piece, group.start)
        return later, whole

    return BoundCalls([own.start for own in bound], [own.dated for own in bound], advance)
