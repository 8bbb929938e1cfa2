"""The host's plan of a run: every array of indices that the pure function needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt32

from jaxva.adjust.catalogue import lay_out_adjustments, metrics_of
from jaxva.adjust.csa.calls import CsaGroupLayout, lay_out_csa_groups
from jaxva.adjust.protocol import Adjustment
from jaxva.book.load import Book
from jaxva.core.arrays import NONE
from jaxva.engine.sampling import Sampling, choose_sampling
from jaxva.resolve.agreements import InterestLayout, Structure
from jaxva.resolve.jumps import JumpLayout
from jaxva.resolve.resolved import Resolved, resolve
from jaxva.resolve.today import MarketLayout
from jaxva.simulate.drivers import name_keys
from jaxva.simulate.sobol import Bridge, build_bridge
from jaxva.value.portfolio import ValuerLayout, lay_out_valuer
from jaxva.value.priced import PortfolioLayout, lay_out_portfolio

SINGLE_PRECISION_FROM = 200  # agreements, under `precision = "auto"`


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
    valuer: ValuerLayout
    jumps: JumpLayout
    csa_groups: tuple[CsaGroupLayout, ...]
    structure: Structure
    interest: InterestLayout | None
    keys: UInt32[np.ndarray, " name"]
    random: RandomCredit
    trade_unit: Int[np.ndarray, " trade"]
    adjustments: tuple[Adjustment, ...]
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


def make_plan(book: Book, horizon: int = 0, days: Sequence[int] = (), names: dict[str, str] | None = None) -> Plan:
    """Needs 64-bit mode. The other arguments are those of `resolve`."""
    metrics_of(book)  # refuses a name that is in use
    resolved, simulation = resolve(book, horizon, days, names), book.settings.simulation
    timeline, model, direct = resolved.timeline, resolved.today.model, simulation.method == "direct"
    holdings = lay_out_portfolio(resolved.portfolio, timeline.steps, model, direct)
    count = len(resolved.agreements.table)

    def valuer(rows: np.ndarray, days: np.ndarray) -> ValuerLayout:
        return lay_out_valuer(
            resolved.portfolio, holdings, resolved.rows.only(rows), days, timeline.steps, model, direct
        )

    automatic = "float32" if count >= SINGLE_PRECISION_FROM else "float64"
    layout = Layout(
        market=resolved.market,
        steps=timeline.steps,
        bridge=build_bridge(timeline.ahead, len(timeline.steps) - 1),
        holdings=holdings,
        valuer=valuer(np.arange(resolved.rows.count), timeline.grid),
        jumps=resolved.jumps,
        csa_groups=lay_out_csa_groups(resolved, valuer),
        structure=resolved.agreements.structure,
        interest=resolved.interest,
        keys=name_keys(resolved.names),
        random=_random_credit(resolved),
        trade_unit=resolved.agreements.structure.agreement_unit.group[resolved.agreement],
        adjustments=lay_out_adjustments(resolved),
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
