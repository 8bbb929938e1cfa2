"""Risk as a desk reads it: CS01, DV01, deltas and vega in their usual units, and the jump to default."""

import numpy as np
import pandas as pd

from jaxva.book.quote_kinds import by_kind
from jaxva.core.tenors import DAYS_A_YEAR, as_dates
from jaxva.engine.plan import Plan
from jaxva.greeks.figures import Derivatives
from jaxva.greeks.quotes import desk_units
from jaxva.report.sensitivities import estimates
from jaxva.resolve.levels import levels_of
from jaxva.resolve.resolved import Resolved

_MEASURES = {kind: measure for kind, measure in by_kind("measure").items() if measure} | {"volatility": "vega"}
_CURVE = ["measure", "quote", "per"]


def desk_inputs(resolved: Resolved) -> pd.DataFrame:
    """The inputs that have a desk's measure, by their places, in order of measure, curve and date.

    `size` is the move in each that the measure stands for. A discount factor P at time t moves by -t P for a unit of
    its zero rate.
    """
    market, (per, size) = resolved.book.market, desk_units(resolved)
    discount = market[market.kind == "discount"]
    size[discount.index] *= -discount.value * resolved.universe.days(as_dates(discount.date)) / DAYS_A_YEAR
    measure = resolved.inputs.kind.map(_MEASURES)
    per = np.where((measure == "vega") & (per == "1%"), "1 point", per)
    table = resolved.inputs.assign(measure=measure, per=per, size=size, date=market.date)[measure.notna()]
    return table.sort_values([*_CURVE, "date"], kind="stable")


def jump_to_default(plan: Plan, found: Derivatives) -> pd.DataFrame:
    """What each counterparty's default today would cost: (1 - R) U(0)⁺, less the CVA that it releases."""
    level = levels_of(plan.resolved.agreements)["counterparty"]
    loss = level.add(level.set, np.asarray(found.position.loss_today))
    ucva = level.add(level.unit, np.asarray(found.position.ucva))
    table = pd.DataFrame({"counterparty": level.names})
    for column, samples in (("loss_on_default", loss), ("ucva", ucva)):
        table[column] = estimates(column, samples, found.blocks)[column]
    return table.assign(**estimates("jump_to_default", loss - ucva, found.blocks))
