"""The views that are taken path by path, as an overlay.

With a `[views]` table they are metrics of the pure function. Without one, the overlay exists only where a book
needs a profile that the run does not keep, and `expected_views` takes the views from the profiles.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.adjust.bank import Bank, build_spreads
from jaxva.adjust.protocol import Adjustment, Contribution, ExposureState, PricingContext
from jaxva.adjust.sums import positive, steps_of, total
from jaxva.adjust.views.financing import FinancingLayout, funding_curves, lay_out_financing
from jaxva.adjust.views.perspectives import DiscountedAmounts, Funding, Party, view_metrics
from jaxva.adjust.views.recursive import recursive_fva
from jaxva.adjust.views.unnetted import Unnetted, UnnettedLayout, lay_out_unnetted
from jaxva.core.arrays import join, take
from jaxva.products.flows import Cashflows
from jaxva.products.lifetime import payments
from jaxva.products.linear import cashflow
from jaxva.resolve.agreements import Grouping, grouping
from jaxva.resolve.resolved import Resolved
from jaxva.value.valuer import PathBlock

_KEPT = "funding_position_by_path"  # goes from `read` to `finish`, and no further


class Weights(NamedTuple):
    """`funding` and the bank's `hazard` have a leading axis of dates."""

    funding: dict[str, Funding]
    hazard: Float[Array, " date"]
    own_loss: Float[Array, ""]
    their_loss: Float[Array, "set 1"]


class Recursion(NamedTuple):
    step: Int[Array, " date"]
    borrowing: Float[Array, "date set 1"]
    lending: Float[Array, "date set 1"]
    home: Grouping


class Views(NamedTuple):
    """`upfront` is what the bank receives today, on the dates when the set's cash account is still open."""

    upfront: Float[Array, "date set 1"]
    weights: Weights | None
    unnetted: Unnetted | None
    recursion: Recursion | None

    def bind(self, scene: PathBlock, bank: Bank) -> tuple[Any, Callable[[Any, ExposureState], Contribution]]:
        trades, read_trades = self.unnetted.bind(scene, bank) if self.unnetted else (None, None)

        def read(given: Any, moment: ExposureState) -> Contribution:
            upfront, weights, trades = given
            amounts = _amounts(moment, upfront)
            lines = {
                "shortfall": amounts.shortfall,
                "interest": amounts.interest,
                "value": moment.discount * moment.value,
            }
            profiles = {f"funding_{name}": own.mean(axis=1) for name, own in lines.items() if own is not None}
            profiles |= {"funding_upfront": upfront[:, 0]} | ({_KEPT: moment.position} if self.recursion else {})
            if self.weights is None:
                return Contribution(moment, {}, profiles)
            (funding, hazard), theirs, ours = weights, moment.counterparty, moment.bank
            metrics = view_metrics(
                amounts,
                Party(theirs.alive, self.weights.their_loss * theirs.weight),
                Party(ours.alive, ours.default),
                funding,
                -self.weights.own_loss * ours.alive * jnp.expm1(-hazard * ours.multiple),
            )
            gross = read_trades(trades, moment) if read_trades else Contribution(moment, {}, {})
            return Contribution(moment, metrics | gross.metrics, profiles | gross.profiles)

        return (self.upfront, self.weights and (self.weights.funding, self.weights.hazard), trades), read

    def finish(self, tally: Any, scene: PathBlock, bank: Bank) -> Any:
        if self.recursion is None:
            return tally
        (step, borrowing, lending, home), profiles = self.recursion, dict(tally.profiles)
        discount, state = jnp.exp(-scene.paths.account[step, :1]), scene.paths.state[step]
        fva = recursive_fva(profiles.pop(_KEPT), discount, state, borrowing * bank.multiple, lending * bank.multiple)
        return tally._replace(units=tally.units | {"recursive_fva": total(home, fva)[None]}, profiles=profiles)


def _amounts(moment: Any, upfront: Float[Array, "set 1"]) -> DiscountedAmounts:
    """The cash account is CF(0) / D - F, by eq. 23 of Alavian (2011) with the collateral put back."""
    return DiscountedAmounts(
        owed=moment.discount * moment.at_risk,
        owing=moment.discount * positive(-moment.exposure),
        position=moment.discount * moment.position,
        shortfall=positive(moment.discount * moment.position - upfront),
        interest=None if moment.interest is None else moment.discount * moment.interest,
    )


class ViewsLayout(NamedTuple):
    """`upfront` are the flows that are paid today, and `last` the day of each set's last payment.

    `step` places the grid among the simulated days.
    """

    financing: FinancingLayout
    upfront: Cashflows
    upfront_set: Grouping
    last: Int[np.ndarray, " set"]
    step: Int[np.ndarray, " date"]
    home: Grouping
    metrics: bool
    recursive: bool
    unnetted: UnnettedLayout | None

    @property
    def memory(self) -> tuple[float, float]:
        fixed, per_path = self.unnetted.memory if self.unnetted else (0, 0)
        return fixed, per_path + 8 * self.recursive * len(self.step) * len(self.home.group)

    def build(self, shared: PricingContext) -> Views:
        today, financing, flows = shared.today, self.financing, self.upfront
        credit, spreads = today.credit, build_spreads(today.credit, shared.repriced)
        loss = 1 - credit.recovery
        weights = Weights(
            funding_curves(today, financing), steps_of(credit.hazard[:1])[:, 0], loss[0], loss[financing.name, None]
        )
        borrowing, lending = (step[:, financing.funding, None] for step in (spreads.borrowed, spreads.lent))
        upfront = total(self.upfront_set, today.curves.present_value(flows) * shared.sizes[flows.trade])
        return Views(
            upfront=jnp.where(financing.grid[:, None] < self.last[None], upfront[None], 0)[..., None],
            weights=weights if self.metrics else None,
            unnetted=self.unnetted and self.unnetted.build(shared),
            recursion=Recursion(jnp.asarray(self.step), borrowing, lending, self.home) if self.recursive else None,
        )


def paid_today(resolved: Resolved) -> Cashflows:
    """Alavian's cash flows at inception: the `cashflow` trades, fees and premiums that are dated today."""
    book, universe = resolved.book, resolved.universe
    flows = join(
        [cashflow(book.trades[book.trades.type == "cashflow"], book, universe), payments(book.trades, universe)]
    )
    return take(flows, flows.pay == 0)


def lay_out_views(resolved: Resolved) -> Adjustment | None:
    settings, structure, upfront = resolved.book.settings.views, resolved.agreements.structure, paid_today(resolved)
    if settings is None and resolved.interest is None and not len(upfront.trade) and structure.unit_set.same:
        return None
    return ViewsLayout(
        financing=lay_out_financing(resolved),
        upfront=upfront,
        upfront_set=grouping(resolved.trade_set[upfront.trade], len(structure.set_name)),
        last=resolved.set_last,
        step=np.searchsorted(resolved.timeline.steps, resolved.timeline.grid),
        home=structure.home,
        metrics=settings is not None,
        recursive=settings is not None and settings.recursive_fva,
        unnetted=lay_out_unnetted(resolved) if settings is not None and settings.without_netting else None,
    )
