"""`PortfolioValuer`: the values of some rows of the book on some days, summed over a valuer for each kind of trade."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, DTypeLike, Float, Int, PyTree

from jaxva.core.arrays import NONE
from jaxva.core.compiler import in_precision
from jaxva.products.portfolio import Portfolio
from jaxva.simulate.model import Covariance, Model
from jaxva.simulate.paths import Dynamics
from jaxva.value.bermudan.continuation import ContinuationLayout, build_continuation, lay_out_continuation
from jaxva.value.credit.claims import ClaimsLayout, build_claims, lay_out_claims
from jaxva.value.european.options import ByFormula, OptionBatch, by_formula, lay_out_batch
from jaxva.value.european.splined import SPLINES, Splined, SplinedLayout, build_splined, lay_out_splined, worth_splining
from jaxva.value.linear.compressed import CompressedLayout, build_compressed, lay_out_compressed
from jaxva.value.linear.direct import CHUNK, DirectLayout, build_direct, lay_out_direct
from jaxva.value.priced import PortfolioLayout, PricedPortfolio
from jaxva.value.rediscounted import SpreadRows, rediscounted, split_rows
from jaxva.value.scripted.regression import build_regressed
from jaxva.value.valuer import BoundValuer, PathBlock, Valuer
from jaxva.value.year_on_year import YearlyLayout, build_yearly, lay_out_yearly

_ADD_IN_PLACE = (ByFormula, Splined)  # they hold few of the rows, and can add their values to the others'


class Rows(NamedTuple):
    """The row that each flow and each gate adds to, or NONE."""

    count: int  # pyright: ignore[reportIncompatibleMethodOverride]
    flow: Int[np.ndarray, " flow"]
    gate: Int[np.ndarray, " gate"]

    def only(self, chosen: Int[np.ndarray, " row"]) -> "Rows":
        """The same mapping with only the `chosen` rows, numbered in that order."""
        number = np.full(self.count + 1, NONE, np.int32)
        number[chosen] = np.arange(len(chosen))
        return Rows(len(chosen), number[self.flow], number[self.gate])


class ValuerLayout(NamedTuple):
    """The layout of each part of a `PortfolioValuer`. `step` places its dates among the simulated days."""

    rows: int
    step: Int[np.ndarray, " date"]
    linear: CompressedLayout | DirectLayout
    black: OptionBatch | None
    swaptions: OptionBatch | None
    splined: SplinedLayout | None
    bermudans: tuple[ContinuationLayout | None, ...]
    payoffs: tuple[Int[np.ndarray, ""] | None, ...]  # each one's row
    spread_rows: SpreadRows | None = None
    claims: ClaimsLayout | None = None
    yearly: tuple[YearlyLayout, ...] = ()


class PortfolioValuer(eqx.Module):
    """The sum of several valuers that share their rows and dates."""

    rows: int
    parts: tuple[Valuer, ...]

    def bind(self, block: PathBlock) -> BoundValuer:
        """Bind every part to the block, and add their values on each date."""
        parts = sorted(self.parts, key=lambda part: isinstance(part, _ADD_IN_PLACE))
        bound = [part.bind(block) for part in parts]

        def value(given: list[PyTree]) -> Float[Array, "row path"]:
            total = jnp.zeros((self.rows, block.paths.state.shape[2]), block.paths.state.dtype)
            for part, (_, function), own in zip(parts, bound, given, strict=True):
                total = function(own, total) if isinstance(part, _ADD_IN_PLACE) else total + function(own)  # pyright: ignore[reportCallIssue]
            return total

        return BoundValuer([given for given, _ in bound], value)


def lay_out_valuer(
    portfolio: Portfolio,
    holdings: PortfolioLayout,
    rows: Rows,
    days: np.ndarray,
    steps: np.ndarray,
    model: Model,
    direct: bool,
) -> ValuerLayout:
    """Choose how each trade is valued on `days`, and lay out each part. `direct` asks for the reference method.

    `days` are among the `steps`, and never fall. `model` holds NumPy arrays.
    """
    count = rows.count
    split, spread_rows = split_rows(portfolio, *rows)
    rows = Rows(*split)
    flows, gates, kinds = portfolio.flows, portfolio.gates, holdings.europeans
    row = np.where(np.append(gates.physical, True)[flows.gate], rows.flow, NONE)
    claims = lay_out_claims(portfolio, holdings.credit, row, days, steps)
    yearly = lay_out_yearly(portfolio, row, days, steps, model, direct)
    row[portfolio.claims.flow] = row[portfolio.yearly] = NONE
    if direct:
        linear = lay_out_direct(flows, row, gates, days, steps)
    else:
        linear = lay_out_compressed(flows, row, rows.count, gates, days, steps, model, portfolio.capacities)
    black = kinds.black and lay_out_batch(kinds.black, rows.gate[kinds.black.gate] != NONE, rows.gate, days, steps)
    swaptions = splined = None
    if kind := kinds.swaptions:
        own = rows.gate[kind.gate] != NONE
        many = worth_splining(kind, own, rows.count, model) & (not direct)
        swaptions = lay_out_batch(kind, own & ~many, rows.gate, days, steps)
        splined = lay_out_splined(kind, many, rows.gate, days, steps, model)
    bermudans = tuple(lay_out_continuation(own, rows.gate, days) for own in holdings.bermudans)
    payoffs = tuple(None if (at := rows.gate[own.gate]) == NONE else np.array(at) for own in portfolio.payoffs)
    step = np.searchsorted(steps, days)
    return ValuerLayout(count, step, linear, black, swaptions, splined, bermudans, payoffs, spread_rows, claims, yearly)


def build_valuer(
    layout: ValuerLayout, holdings: PricedPortfolio, dynamics: Dynamics, covariance: Covariance, dtype: DTypeLike
) -> PortfolioValuer:
    """Build every part of the layout under today's market.

    `dtype` is the precision of the work that is repeated for every option and date.
    """
    rows, step, model, (black, swaptions) = layout.rows, jnp.asarray(layout.step), dynamics.model, holdings.europeans
    rows += len(layout.spread_rows.row) if layout.spread_rows else 0
    parts: list[Valuer | None] = [
        by_formula(batch, rows, step, options, holdings.position, model, covariance)
        for batch, options in ((layout.black, black), (layout.swaptions, swaptions))
        if batch and options
    ]
    parts += [
        build_continuation(own, rows, step, options, holdings.position, covariance)
        for own, options in zip(layout.bermudans, holdings.bermudans, strict=True)
        if own
    ]
    parts += [
        build_regressed(fitted, rows, row, step, holdings.position)
        for row, fitted in zip(layout.payoffs, holdings.payoffs, strict=True)
        if row is not None and len(step)
    ]
    if (many := layout.splined) and swaptions:
        lines = len(many.row) * len(many.asset)
        options = by_formula(many.batch, lines, step, swaptions, holdings.position, model, covariance)
        parts.append(build_splined(many, rows, *in_precision((options, dynamics), dtype)))
    parts += [build_yearly(own, rows, step, holdings.worth, dynamics, covariance, dtype) for own in layout.yearly]
    if layout.claims and holdings.survival:
        parts.append(build_claims(layout.claims, rows, step, holdings.worth, holdings.survival, model, covariance))
    if isinstance(layout.linear, DirectLayout):
        parts.append(build_direct(layout.linear, rows, step, holdings.worth, model, covariance))
    else:
        parts.append(build_compressed(layout.linear, rows, step, holdings.worth, dynamics, dtype))
    valuer = PortfolioValuer(rows, tuple(part for part in parts if part is not None))
    if layout.spread_rows is None:
        return valuer
    scaled = rediscounted(valuer, layout.spread_rows, holdings.spreads, dynamics.days[step])
    return PortfolioValuer(layout.rows, (scaled,))


def valuer_cells(panel: ValuerLayout) -> tuple[int, int]:
    """How many weights a valuer has, and how many features on each path: a measure of its memory."""
    direct, dates = isinstance(panel.linear, DirectLayout), len(panel.step)
    blocks = [(panel.rows, own.width) for own in panel.yearly]
    if not isinstance(panel.linear, DirectLayout):
        blocks += [(own.lines, own.time.shape[1] + own.past.series.shape[1]) for own in panel.linear.assets]
    blocks += [(len(panel.splined.row), SPLINES * len(panel.splined.asset))] if panel.splined else []
    lines, claims = (len(panel.claims.row), len(panel.claims.distinct.unit)) if panel.claims else (0, 0)
    weights, features = sum(lines * width for lines, width in blocks), sum(width for _, width in blocks)
    return dates * weights + lines * claims, dates * features + 8 * CHUNK * direct + 2 * claims
