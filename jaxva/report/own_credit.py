"""Own-credit derivatives as tables, with the theory's conditions and a verdict on each metric."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxva.adjust.catalogue import BUILT_IN_METRICS
from jaxva.book.shapes import PARALLEL
from jaxva.core.tenors import DAYS_A_YEAR
from jaxva.engine.plan import Plan
from jaxva.greeks.own_credit import METRICS, Gateaux
from jaxva.greeks.theorem import corollary_holds, theorem_integral, turning_spread
from jaxva.report.findings import Findings
from jaxva.report.sensitivities import estimates
from jaxva.resolve.resolved import Resolved

_CLEAR = 3  # standard errors
_NEGLIGIBLE = 1e-5  # of the largest derivative: what single precision leaves of two that cancel
_REASONS = {
    (False, 1): "It rises with the bank's spread, so it can serve as a CET1 deduction.",
    (False, -1): "It falls as the bank's spread rises, so deducting it would release capital as the bank weakens.",
    (True, 1): "This benefit falls as the bank's spread rises, so counting it adds no capital as the bank weakens.",
    (True, -1): "This benefit rises with the bank's spread, so it must stay out of CET1.",
}


def own_credit_findings(plan: Plan, found: Gateaux) -> Findings:
    resolved = plan.resolved.daily or plan.resolved
    credit, needs = resolved.today.credit, found.need if found.few is None else found.few.daily
    time, loss = resolved.timeline.grid / DAYS_A_YEAR, 1 - float(credit.recovery[0])
    spread, shapes = np.asarray(credit.funding[1:]), found.integral[:, resolved.timeline.grid]
    maturity = np.zeros(len(spread))
    funding = plan.layout.structure.unit_funding.group[plan.resolved.trade_unit]
    np.maximum.at(maturity, funding, resolved.portfolio.last / DAYS_A_YEAR)

    rows = pd.MultiIndex.from_product([METRICS, found.shapes], names=["metric", "shape"])
    samples = found.derivative.reshape(len(found.blocks), -1)
    derivatives = pd.DataFrame(estimates("derivative", samples, found.blocks), rows).reset_index()
    theorem = pd.DataFrame(
        {
            "shape": found.shapes,
            "derivative": derivatives.derivative[derivatives.metric == "fva"].to_numpy(),
            **estimates("integral", _theorem(plan.resolved, found), found.blocks),
            "corollary_holds": corollary_holds(shapes, spread, time, maturity, loss),
        }
    )
    bounds = [
        (
            name,
            end,
            np.interp(end, time, own) / end,
            loss / end,
            2 * loss / end,
            *turning_spread(need, found.blocks, time, loss, resolved.timeline.early),
        )
        for name, end, own, need in zip(
            resolved.agreements.funding_sets, maturity, spread, np.moveaxis(needs, 2, 0), strict=True
        )
        if end > 0
    ]
    columns = ["funding_set", "maturity", "spread", "safe_bound", "loose_bound", "turning_spread", "stderr"]
    tables = {
        "own_credit": derivatives,
        "own_credit_theorem": theorem,
        "own_credit_bounds": pd.DataFrame(bounds, columns=columns),
        "own_credit_verdict": _verdicts(derivatives),
    }
    notes = {
        "The bank's credit is random, so each shape moves its curve. Theorem 1 takes it as independent of the need; "
        "where it is not, the integral and the derivative differ.": plan.layout.random.bank,
        "A lending spread that has quotes of its own stays as it is.": (
            resolved.market.credit.lending.place >= 0
        ).any(),
    }
    return Findings(tables, tuple(note for note, holds in notes.items() if holds))


def _theorem(resolved: Resolved, found: Gateaux) -> Float[np.ndarray, "batch shape"]:
    """Theorem 1's integral, estimated from the two timelines as the derivative is."""

    def on(own: Resolved, need: np.ndarray) -> np.ndarray:
        credit, timeline = own.today.credit, own.timeline
        curves = np.asarray(credit.funding[1:]), np.asarray(credit.hazard[0]), 1 - float(credit.recovery[0])
        return theorem_integral(need, found.integral[:, timeline.grid], *curves, timeline.early)

    if found.few is None or resolved.daily is None:
        return on(resolved, found.need)
    return on(resolved, found.need - found.few.grid) + on(resolved.daily, found.few.daily)


def _verdicts(derivatives: pd.DataFrame) -> pd.DataFrame:
    """A deduction from CET1 must not fall when the bank's spread rises. A benefit is a negative deduction."""
    parallel = derivatives[derivatives["shape"] == PARALLEL]
    floor, rows = _NEGLIGIBLE * parallel.derivative.abs().max(), []
    for metric, _, derivative, error in parallel.itertuples(index=False):
        benefit = BUILT_IN_METRICS[metric].benefit
        way = int(np.sign(-derivative if benefit else derivative)) * (abs(derivative) > _CLEAR * error + floor)
        verdict = {1: "right way", 0: "no clear move", -1: "wrong way"}[way]
        reason = _REASONS.get((benefit, way), "Its move with the bank's spread cannot be told from zero.")
        rows.append((metric, derivative, error, verdict, reason))
    return pd.DataFrame(rows, columns=["metric", "derivative", "stderr", "verdict", "reason"])
