"""The host's plan of a run: every array of indices that the pure function needs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt32

from jaxva.adjust.capital.adjustment import lay_out_capital
from jaxva.adjust.margin.adjustment import lay_out_margin
from jaxva.adjust.protocol import Adjustment
from jaxva.adjust.views.adjustment import lay_out_views
from jaxva.book.load import Book
from jaxva.core.arrays import NONE
from jaxva.engine.sampling import Sampling, choose_sampling
from jaxva.resolve.agreements import InterestLayout, Structure, TermsLayout
from jaxva.resolve.jumps import JumpLayout
from jaxva.resolve.resolved import Resolved, resolve
from jaxva.resolve.today import MarketLayout
from jaxva.simulate.drivers import name_keys
from jaxva.simulate.sobol import Bridge, build_bridge
from jaxva.simulate.timeline import MarginCallSchedule
from jaxva.value.jumping import JumpOptions, JumpRows
from jaxva.value.portfolio import ValuerLayout, lay_out_valuer
from jaxva.value.priced import PortfolioLayout, lay_out_portfolio

SINGLE_PRECISION_FROM = 200  # agreements, under `precision = "auto"`


class CsaGroupLayout(NamedTuple):
    """The agreements from `start` to `stop`, which share their calls. `panel` values them between grid dates.

    `memory` is how many earlier balances a margin period can reach back to. If `sticky`, a balance can outlive a date.
    """

    start: int
    stop: int
    memory: int
    lagged: bool
    sticky: bool
    calls: MarginCallSchedule
    terms: TermsLayout
    panel: ValuerLayout | None
    jump_rows: JumpRows
    jump_options: JumpOptions


class RandomCredit(NamedTuple):
    """`nodes` is the size of the quadrature that keeps the curves. If `pooled`, some names share a driver."""

    bank: bool
    counterparties: bool
    pooled: bool
    nodes: int


class Layout(NamedTuple):
    market: MarketLayout
    steps: Int[np.ndarray, " time"]
    bridge: Bridge
    holdings: PortfolioLayout
    panel: ValuerLayout
    jumps: JumpLayout
    cohorts: tuple[CsaGroupLayout, ...]
    structure: Structure
    interest: InterestLayout | None
    keys: UInt32[np.ndarray, " name"]
    random: RandomCredit
    trade_unit: Int[np.ndarray, " trade"]
    overlays: tuple[Adjustment, ...]
    precision: str


@dataclass(frozen=True, eq=False)
class Plan:
    resolved: Resolved
    layout: Layout
    sampling: Sampling

    @property
    def values(self) -> Float[np.ndarray, " input"]:
        return self.resolved.inputs.value.to_numpy(float)

    @property
    def sizes(self) -> Float[np.ndarray, " trade"]:
        return np.ones(len(self.resolved.book.trades))


def make_plan(book: Book, *more: Any, **named: Any) -> Plan:
    """Needs 64-bit mode. The other arguments are those of `resolve`."""
    resolved, simulation = resolve(book, *more, **named), book.settings.simulation
    timeline, model, direct = resolved.timeline, resolved.today.model, simulation.method == "direct"
    holdings = lay_out_portfolio(resolved.portfolio, timeline.steps, model, direct)
    count = len(resolved.agreements.table)

    def panel(rows: np.ndarray, days: np.ndarray) -> ValuerLayout:
        return lay_out_valuer(
            resolved.portfolio, holdings, resolved.rows.only(rows), days, timeline.steps, model, direct
        )

    def cohort(own: np.ndarray, calls: MarginCallSchedule, terms: TermsLayout) -> CsaGroupLayout:
        start, slots = int(own[0]), calls.day.shape[1]
        jumping, jump_rows, jump_options = resolved.jumps.within(start, start + len(own))
        return CsaGroupLayout(
            start=start,
            stop=start + len(own),
            memory=max(int(calls.lag.max()) - slots, 1),
            lagged=bool(calls.lag.any()),
            sticky=terms.mta is not None or not calls.on_grid.all(),
            calls=calls,
            terms=terms,
            panel=panel(np.concatenate([own, count + jumping]), calls.day.ravel()) if slots else None,
            jump_rows=jump_rows,
            jump_options=jump_options,
        )

    automatic = "float32" if count >= SINGLE_PRECISION_FROM else "float64"
    cohorts = zip(resolved.cohorts, timeline.calls, resolved.terms, strict=True)
    layout = Layout(
        market=resolved.market,
        steps=timeline.steps,
        bridge=build_bridge(timeline.ahead, len(timeline.steps) - 1),
        holdings=holdings,
        panel=panel(np.arange(resolved.rows.count), timeline.grid),
        jumps=resolved.jumps,
        cohorts=tuple(cohort(rows.index.to_numpy(), calls, terms) for rows, calls, terms in cohorts),
        structure=resolved.agreements.structure,
        interest=resolved.interest,
        keys=name_keys(resolved.names),
        random=_random_credit(resolved),
        trade_unit=resolved.agreements.structure.agreement_unit.group[resolved.agreement],
        overlays=tuple(
            overlay
            for make in (lay_out_margin, lay_out_capital, lay_out_views)
            if (overlay := make(resolved)) is not None
        ),
        precision=automatic if simulation.precision == "auto" else simulation.precision,
    )
    return Plan(resolved, layout, choose_sampling(simulation, layout))


def _random_credit(resolved: Resolved) -> RandomCredit:
    names, values = resolved.market.model.names, resolved.today.values
    random = names.volatility != NONE
    time, pull = resolved.timeline.grid[-1] / 365, 2 * np.asarray(values)[names.mean_reversion[random]] + 1e-9
    widest = (np.asarray(values)[names.volatility[random]] * np.sqrt(-np.expm1(-pull * time) / pull)).max(initial=0)
    pooled = bool((random & (names.driver == NONE)).any())
    return RandomCredit(bool(random[0]), bool(random[1:].any()), pooled, int(min(8 * np.ceil(2 + widest**2), 256)))
