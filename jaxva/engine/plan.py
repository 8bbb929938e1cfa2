"""The host's plan of a run: every array of indices that the pure function needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from jaxva.adjust.catalogue import lay_out_adjustments, metrics_of
from jaxva.adjust.csa.calls import CsaGroupLayout, lay_out_csa_groups
from jaxva.adjust.csa.unpaid import UnpaidFlows, lay_out_unpaid
from jaxva.adjust.protocol import Adjustment
from jaxva.adjust.sums import EarlyShare
from jaxva.book.load import Book, with_simulation
from jaxva.book.netting import leaves_flows_unpaid
from jaxva.book.settings import ON_THE_GRID
from jaxva.core.arrays import NONE, pad, take
from jaxva.core.capacity import Capacities
from jaxva.core.compiler import Use
from jaxva.engine.sampling import Sampling, TooManyDates, choose_sampling
from jaxva.products.flows import Cashflows
from jaxva.resolve.agreements import InterestLayout, Structure, gap_risk_only
from jaxva.resolve.jumps import JumpLayout
from jaxva.resolve.notes import warnings_on
from jaxva.resolve.resolved import Resolved, resolve, round_dates
from jaxva.resolve.today import MarketLayout
from jaxva.simulate.daily import Filling, lay_out_filling
from jaxva.simulate.drivers import name_keys
from jaxva.simulate.sobol import Bridge, build_bridge
from jaxva.value.portfolio import ValuerLayout, lay_out_valuer
from jaxva.value.priced import PortfolioLayout, lay_out_portfolio

_TRAINING_CELLS = 12_000_000  # days times paths, for a payoff on the daily timeline
_DATES_WORTH_TAKING = 128  # a book with memory for fewer integration dates takes sums on the grid
_FEW_ROWS, _FEW_FLOWS, _FEW_CLAIMS = 32, 2**15, 128
SINGLE_PRECISION_FROM = 200  # agreements, under `precision = "auto"`


class RandomCredit(NamedTuple):
    """`nodes` is the size of the quadrature that keeps the curves. If `pooled`, some names share a driver."""

    bank: bool
    counterparties: bool
    pooled: bool
    nodes: int


class Layout(NamedTuple):
    """A book on one timeline. That of the grid has the `daily` one, unless its integrals are sums on the grid."""

    market: MarketLayout
    steps: Int[np.ndarray, " time"]
    early: EarlyShare
    bridge: Bridge | None
    holdings: PortfolioLayout
    valuer: ValuerLayout
    jumps: JumpLayout
    csa_groups: tuple[CsaGroupLayout, ...]
    unpaid: UnpaidFlows | None
    structure: Structure
    interest: InterestLayout | None
    keys: UInt32[np.ndarray, " name"]
    random: RandomCredit
    agreement: Int[np.ndarray, " trade"]
    trade_unit: Int[np.ndarray, " trade"]
    adjustments: tuple[Adjustment, ...]
    precision: str
    issuers: Int[np.ndarray, " issuer"]  # their places among the names
    daily: "DailyLayout | None" = None

    @property
    def is_light(self) -> bool:
        """Whether a date is little work: few rows, and no adjustment with arrays of its own."""
        few_claims = self.valuer.claims is None or len(self.valuer.claims.distinct.unit) <= _FEW_CLAIMS
        return self.valuer.rows <= _FEW_ROWS and few_claims and not any(sum(own.memory) for own in self.adjustments)

    @property
    def valuers(self) -> list[ValuerLayout]:
        """That of the dates, and those of the margin calls between them."""
        return [self.valuer, *(group.valuer for group in self.csa_groups if group.valuer)]

    def on_both(self, change: Callable[["Layout"], "Layout"]) -> "Layout":
        """With the same change made on both timelines."""
        return change(self)._replace(daily=self.daily and self.daily._replace(layout=change(self.daily.layout)))


class DailyLayout(NamedTuple):
    """`by_grid` is false for the units whose netting set's metrics come from the daily paths alone."""

    layout: Layout
    filling: Filling
    by_grid: Bool[np.ndarray, " unit"]


@dataclass(frozen=True, eq=False)
class Plan:
    resolved: Resolved
    layout: Layout
    sampling: Sampling
    shortfall: tuple[str, ...] = ()

    @property
    def values(self) -> Float[np.ndarray, " input"]:
        return self.resolved.inputs.value.to_numpy(float)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The doubts on the book that need no simulation."""
        return self.shortfall + warnings_on(self.resolved)

    @property
    def preparing(self) -> Use:
        """`prepare` has little to do for a small book with nothing to fit."""
        layout = self.layout
        fitted = (
            layout.holdings.bermudans or layout.holdings.payoffs or layout.random.bank or layout.random.counterparties
        ) or len(layout.issuers)
        return "brief" if layout.is_light and not fitted and len(layout.holdings.flows.pay) <= _FEW_FLOWS else "once"

    @property
    def sizes(self) -> Float[np.ndarray, " trade"]:
        """Every trade as it is booked, and then the padding, whose sizes multiply nothing."""
        return np.ones(len(self.layout.agreement))


def make_plan(
    book: Book,
    horizon: int = 0,
    days: Sequence[int] = (),
    names: dict[str, str] | None = None,
    capacities: Capacities | None = None,
) -> Plan:
    """Needs 64-bit mode. The other arguments are those of `resolve`.

    A book that fits the memory budget on the grid always runs: on fewer integration dates, or else on the grid alone.
    """
    metrics_of(book)  # refuses a name that is in use
    resolving, most = partial(resolve, horizon=horizon, days=days, names=names, capacities=capacities), None
    while most is None or most >= _DATES_WORTH_TAKING:
        resolved, flows = _with_padded_flows(resolving(book, most_dates=most))
        try:
            return _plan(resolved, flows)
        except TooManyDates as error:
            if book.settings.simulation.integration_dates or leaves_flows_unpaid(resolved.agreements.table).any():
                raise
            most = round_dates(resolved.most_dates * error.share)
        del resolved, flows  # or two attempts would be in memory at once
    shortfall = (
        f"The integrals over time do not fit memory_gb = {book.settings.simulation.memory_gb:g}, so these are sums on "
        "the grid, whose error is not in stderr. Raise memory_gb under [simulation]."
    )
    on_grid = _with_padded_flows(resolving(with_simulation(book, integration=ON_THE_GRID)))
    return replace(_plan(*on_grid), shortfall=(shortfall,))


def _with_padded_flows(resolved: Resolved) -> tuple[Resolved, Cashflows]:
    """The flows are most of a large book's memory, so the book and both timelines share one copy of them."""
    portfolio = resolved.portfolio
    padded = pad(portfolio.flows, portfolio.capacities.flows)
    return replace(resolved, portfolio=portfolio._replace(flows=take(padded, slice(len(portfolio.flows.pay))))), padded


def _plan(resolved: Resolved, flows: Cashflows) -> Plan:
    layout, book = _lay_out(resolved, flows), resolved.book
    if daily := resolved.daily:
        filling = lay_out_filling(resolved.timeline.steps, daily.timeline.steps)
        by_grid = ~gap_risk_only(resolved.agreements)[resolved.agreements.structure.unit_set.group]
        layout = layout._replace(daily=DailyLayout(_lay_out(daily, flows), filling, by_grid))
    return Plan(resolved, layout, choose_sampling(book.settings.simulation, layout, int(resolved.timeline.ahead[-1])))


def _lay_out(resolved: Resolved, flows: Cashflows) -> Layout:
    simulation, timeline, model = resolved.book.settings.simulation, resolved.timeline, resolved.today.model
    direct, portfolio = simulation.method == "direct", resolved.portfolio
    if timeline.early is not None:
        payoffs = (own._replace(paths=min(own.paths, _TRAINING_CELLS // own.script.last)) for own in portfolio.payoffs)
        portfolio = portfolio._replace(payoffs=tuple(payoffs))
    holdings = lay_out_portfolio(portfolio, timeline.steps, model, direct)._replace(flows=flows)

    def valuer(rows: np.ndarray, days: np.ndarray) -> ValuerLayout:
        return lay_out_valuer(portfolio, holdings, resolved.rows.only(rows), days, timeline.steps, model, direct)

    spare = portfolio.capacities.trades.for_(len(resolved.agreement)) - len(resolved.agreement)
    automatic = "float32" if len(resolved.agreements.table) >= SINGLE_PRECISION_FROM else "float64"
    return Layout(
        market=resolved.market,
        steps=timeline.steps,
        early=timeline.early,
        bridge=build_bridge(timeline.ahead, len(timeline.steps) - 1) if timeline.early is None else None,
        holdings=holdings,
        valuer=valuer(np.arange(resolved.rows.count), timeline.grid),
        jumps=resolved.jumps,
        csa_groups=lay_out_csa_groups(resolved, valuer),
        unpaid=lay_out_unpaid(resolved),
        structure=resolved.agreements.structure,
        interest=resolved.interest,
        keys=name_keys(resolved.names),
        random=_random_credit(resolved),
        agreement=np.pad(resolved.agreement, (0, spare)),
        trade_unit=np.pad(resolved.trade_unit, (0, spare)),
        adjustments=lay_out_adjustments(resolved),
        precision=automatic if simulation.precision == "auto" else simulation.precision,
        issuers=np.array([list(resolved.names).index(name) for name in resolved.universe.issuers], int),
    )


def _random_credit(resolved: Resolved) -> RandomCredit:
    names, values = resolved.market.model.names, resolved.today.values
    random = names.volatility != NONE
    time, pull = resolved.timeline.grid[-1] / 365, 2 * np.asarray(values)[names.mean_reversion[random]] + 1e-9
    widest = (np.asarray(values)[names.volatility[random]] * np.sqrt(-np.expm1(-pull * time) / pull)).max(initial=0)
    pooled = bool((random & (names.driver == NONE)).any())
    return RandomCredit(bool(random[0]), bool(random[1:].any()), pooled, int(min(8 * np.ceil(2 + widest**2), 256)))
