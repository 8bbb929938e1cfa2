"""The margin overlay."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxva.adjust.bank import Bank, discounting
from jaxva.adjust.margin.cost import called, margin_cost
from jaxva.adjust.margin.historical_var import RiskLayout, lay_out_risk
from jaxva.adjust.protocol import Contribution, ExposureState, PricingContext
from jaxva.adjust.sums import steps_of
from jaxva.core.arrays import NONE
from jaxva.core.numerics import pick
from jaxva.core.tenors import as_dates
from jaxva.market.credit import integrate_flat
from jaxva.market.curve_layout import Pillars, pillars_of
from jaxva.resolve.resolved import Resolved
from jaxva.value.valuer import PathBlock, Valuer


class MarginTerms(NamedTuple):
    """The netting sets that post margin, with each one's funding set, and those that also receive it."""

    posts: Int[np.ndarray, " group"]
    funding: Int[np.ndarray, " group"]
    receives: Int[np.ndarray, " both"]
    multiplier: Float[np.ndarray, ""]
    threshold: Float[np.ndarray, ""]


class InitialMargin(NamedTuple):
    """`spread` is the integral of margin's own over each step, for the funding sets where it is `quoted`."""

    terms: MarginTerms
    risk: Valuer
    spread: Float[Array, "date funding"]
    quoted: Bool[Array, " funding"]

    def bind(self, scene: PathBlock, bank: Bank) -> tuple[Any, Callable[[Any, ExposureState], Contribution]]:
        terms, (dated, measure) = self.terms, self.risk.bind(scene)
        own = discounting(self.spread[..., None] * bank.multiple)

        def read(given: Any, moment: ExposureState) -> Contribution:
            margin = called(measure(given[0]), terms.multiplier, terms.threshold)  # pyright: ignore[reportArgumentType]
            posted, nothing = moment.discount * margin[: len(terms.posts)], jnp.zeros_like(moment.value)
            if len(terms.receives):
                moment = moment._replace(margin=nothing.at[terms.receives].set(margin[len(terms.posts) :]))
            mva, eim = (
                nothing[:, 0].at[terms.posts].set(values)
                for values in (margin_cost(posted, given[1][terms.funding]), posted.mean(axis=1))
            )
            return Contribution(moment, {"mva": mva}, {"eim": eim})

        return (dated, jnp.where(self.quoted[None, :, None], own, bank.borrowing)), read


class MarginLayout(NamedTuple):
    terms: MarginTerms
    risk: RiskLayout
    spread: Pillars

    @property
    def memory(self) -> tuple[float, float]:
        return self.risk.memory

    def build(self, shared: PricingContext) -> InitialMargin:
        days, rates = shared.dynamics.days[self.risk.step], pick(shared.today.values, self.spread.place)
        spread = shared.repriced(steps_of(integrate_flat(self.spread, rates, days)))
        return InitialMargin(self.terms, self.risk.build(shared), spread, jnp.asarray(self.spread.place[:, 0] != NONE))


def posting_sets(resolved: Resolved) -> tuple[Int[np.ndarray, " group"], Int[np.ndarray, " trade"]]:
    """The netting sets that post margin, and each trade's place among them, or NONE."""
    agreements = resolved.agreements
    posts = np.flatnonzero(agreements.sets.initial_margin != "")
    place = np.full(len(agreements.sets), NONE)
    place[posts] = np.arange(len(posts))
    return posts, place[resolved.trade_set]


def lay_out_margin(resolved: Resolved) -> MarginLayout | None:
    book, agreements, (posts, group) = resolved.book, resolved.agreements, posting_sets(resolved)
    if (method := book.settings.margin) is None or not len(posts):
        return None
    both = np.flatnonzero(agreements.sets.initial_margin.to_numpy()[posts] == "both")
    funding = agreements.structure.unit_funding.group[agreements.structure.home.group[posts]]
    quotes = book.market[book.market.kind == "margin_spread"]
    owners = [name if name in set(quotes.name) else book.settings.bank for name in agreements.funding_sets]
    return MarginLayout(
        MarginTerms(posts, funding, posts[both], np.array(method.multiplier, float), np.array(method.threshold, float)),
        lay_out_risk(resolved, method, group, len(posts), both),
        pillars_of(quotes, owners, resolved.universe.days(as_dates(quotes.date))),
    )
