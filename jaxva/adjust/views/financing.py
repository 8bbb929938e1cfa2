"""The curves that the views of funding weigh each date by, and those views from a finished run's profiles."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxva.adjust.bank import build_spreads, discounting
from jaxva.adjust.sums import EarlyShare, before, steps_of, trapezoid
from jaxva.adjust.views.bonds import Issued, lay_out_bonds
from jaxva.adjust.views.invariance import Averages, Rates, at_invariance_rate
from jaxva.adjust.views.perspectives import DiscountedAmounts, Funding, Party, view_metrics
from jaxva.book.bonds import read_bonds
from jaxva.core.numerics import years
from jaxva.resolve.resolved import Resolved
from jaxva.resolve.today import CalibratedMarket

Profiles = Mapping[str, Float[Array, "date set"]]


class FinancingLayout(NamedTuple):
    """Each netting set's credit name and first funding set, and whether that has a `funding_spread` quote."""

    grid: Int[np.ndarray, " date"]
    early: EarlyShare
    name: Int[np.ndarray, " set"]
    funding: Int[np.ndarray, " set"]
    quoted: Bool[np.ndarray, " funding"]
    bonds: Issued | None


def lay_out_financing(resolved: Resolved) -> FinancingLayout:
    structure, grid, settings = resolved.agreements.structure, resolved.timeline.grid, resolved.book.settings
    path = settings.views and settings.views.issued_bonds
    return FinancingLayout(
        grid=grid,
        early=resolved.timeline.early,
        name=structure.set_name,
        funding=structure.unit_funding.group[structure.home.group],
        quoted=resolved.market.credit.funding.place[1:, 0] >= 0,
        bonds=lay_out_bonds(read_bonds(path, settings), resolved.universe, int(grid[-1])) if path else None,
    )


def funding_spreads(today: CalibratedMarket, layout: FinancingLayout) -> dict[str, Float[Array, "date funding"]]:
    """Elices's two funding rates less the discount rate, integrated over the step after each date.

    While bonds are outstanding, management pays their average yield, eq. 11, and accounting pays that less the
    bank's CDS spread, eq. 8. Otherwise accounting pays the liquidity spread, and management the funding spread
    where it is quoted, or else the CDS and liquidity spreads together, eq. 6.
    """
    spreads = build_spreads(today.credit)
    liquidity = jnp.zeros_like(spreads.funding) + (0 if spreads.liquidity is None else spreads.liquidity)
    accounting, management = liquidity, spreads.funding + jnp.where(layout.quoted[None], 0, liquidity)
    if layout.bonds is not None:

        def by_step(daily: Array) -> Float[Array, "date 1"]:
            return steps_of(jnp.pad(jnp.cumsum(daily), (1, 0))[layout.grid][None])

        covered, rate = (jnp.asarray(daily) for daily in layout.bonds)
        forward = -jnp.diff(today.curves.by_asset[0, : len(rate) + 1])
        excess = by_step(rate * years(1) - covered * forward)
        share = by_step(covered) / jnp.maximum(by_step(jnp.ones_like(covered)), 1)
        accounting = excess - share * spreads.expected_loss + (1 - share) * accounting
        management = excess + (1 - share) * management
    return {"accounting": accounting, "management": management}


def funding_curves(today: CalibratedMarket, layout: FinancingLayout) -> dict[str, Funding]:
    """With a leading axis of dates."""

    def curve(spread: Float[Array, "date funding 1"]) -> Funding:
        return Funding(jnp.exp(-jnp.cumsum(before(spread), axis=0)), discounting(spread, layout.early))

    curves = {name: curve(spread[..., None]) for name, spread in funding_spreads(today, layout).items()}
    return jax.tree.map(lambda values: values[:, layout.funding], curves)


def expected_views(
    profiles: Profiles, today: CalibratedMarket, layout: FinancingLayout
) -> dict[str, Float[Array, " set"]]:
    """The views from expected profiles alone, which is exact where credit is not random."""
    credit = today.credit
    alive = jnp.exp(-credit.hazard)
    lost = -(1 - credit.recovery)[None] * steps_of(alive)
    everyone = (alive.T[..., None], trapezoid(lost, layout.early)[..., None])
    counterparty, bank = (Party(*(values[:, names] for values in everyone)) for names in (layout.name, slice(1)))
    amounts = DiscountedAmounts(
        owed=profiles["epe"],
        owing=profiles["ene"],
        position=profiles["funding_need"] - profiles["funding_surplus"],
        shortfall=profiles.get("funding_shortfall", profiles["funding_need"]),
        interest=profiles.get("funding_interest"),
    )
    amounts = jax.tree.map(lambda values: values[..., None], amounts)
    shares = jax.vmap(view_metrics)(amounts, counterparty, bank, funding_curves(today, layout), lost[:, :1, None])
    return {name: values.sum(axis=0) for name, values in shares.items()}


def expected_invariance(
    profiles: Profiles, today: CalibratedMarket, layout: FinancingLayout, spread: Float[Array, ""]
) -> dict[str, Float[Array, " set"]]:
    """The bilateral perspective, with the invariance rate `spread` over the discount rate."""
    length, hazard = steps_of(years(layout.grid)[None]), steps_of(today.credit.hazard)[:-1]
    loss = 1 - today.credit.recovery[None]

    def mean(values: Float[Array, "date set"]) -> Float[Array, "step set"]:
        early = 0.5 if layout.early is None else layout.early[:-1, None]
        return values[:-1] * early + values[1:] * (1 - early)

    interest = profiles.get("funding_interest", jnp.zeros_like(profiles["epe"]))
    averages = Averages(
        value=mean(profiles["funding_value"]),
        position=mean(profiles["funding_need"] - profiles["funding_surplus"]),
        their_loss=loss[:, layout.name] * mean(profiles["epe"]),
        own_loss=loss[:, :1] * mean(profiles["ene"]),
        interest=mean(interest / trapezoid(length, layout.early).clip(1e-9)) * length[:-1],
    )
    funding = funding_spreads(today, layout)["accounting"][:-1, layout.funding]
    return at_invariance_rate(averages, Rates(funding, spread * length[:-1], hazard[:, layout.name], hazard[:, :1]))
