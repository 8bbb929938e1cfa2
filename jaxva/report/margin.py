"""What a run says about its initial margin: how the histories were read, and the regression's error."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxva.adjust.margin.adjustment import posting_sets
from jaxva.adjust.margin.historical_var import RiskLayout, lay_out_risk, shocks_for
from jaxva.core.compiler import compiled, in_precision
from jaxva.engine.plan import Layout, Plan
from jaxva.engine.prepare import pricing_context
from jaxva.engine.simulation import SimulatedRun
from jaxva.report.findings import Findings
from jaxva.resolve.today import CalibratedMarket
from jaxva.simulate.paths import simulate
from jaxva.simulate.sobol import sobol_points, stream
from jaxva.value.priced import exercise_on
from jaxva.value.valuer import PathBlock

_DATES, _PATHS = 8, (4, 32)
_WORK = 1e8  # bonds priced for the check, which sets its paths within those bounds


def margin_findings(plan: Plan, outcome: SimulatedRun, so_far: Findings) -> Findings:
    resolved, method = plan.resolved, plan.resolved.book.settings.margin
    posts, group = posting_sets(resolved)
    if method is None or not len(posts):
        return Findings()
    notes = shocks_for(resolved, method, group)[1]
    if method.method == "full":
        return Findings(notes=notes)

    sample, early = _sample(plan)
    sums = sample.assign(miss=(sample.regression - sample.full).abs()).groupby(["netting_set", "side"])
    sums = sums[["regression", "full", "miss"]].sum()
    size = sums.full.where(sums.full > 0, sums.regression).clip(lower=1)
    error, bias = sums.miss / size, (sums.regression - sums.full) / size
    augmentation = "no" if method.augmentation == "none" else "early-start" if early else "shocked-state"
    verdict = (
        f"Initial margin is by regression with {augmentation} augmentation. Against full revaluation on "
        f"{sample.path.nunique()} paths and {sample.date.nunique()} dates its mean absolute error is at most "
        f"{error.max():.2%} ({error.idxmax()[0]}), and its bias there {bias[error.idxmax()]:+.2%}."
    )
    warnings = tuple(
        f"The margin {side} for {name} is {miss:.1%} from full revaluation, and the tolerance is "
        f'{method.tolerance:.1%}. Under [initial_margin], raise basis_functions or candidates, or use method = "full".'
        for (name, side), miss in error[~(error <= method.tolerance)].nlargest(10).items()  # pyright: ignore
    )
    return Findings({"margin_check": sample}, (*notes, verdict), warnings)


def _sample(plan: Plan) -> tuple[pd.DataFrame, bool]:
    """The margin before its multiplier and threshold, both ways, and whether any of it needed an early start."""
    resolved, method, grid = plan.resolved, plan.resolved.book.settings.margin, plan.resolved.timeline.grid
    posts, group = posting_sets(resolved)
    sets = resolved.agreements.sets.iloc[posts]
    life = resolved.portfolio.last[group >= 0].max(initial=0)
    days = np.unique(grid[np.searchsorted(grid, life * (np.arange(_DATES) / _DATES) ** 1.5, side="right") - 1])
    both = np.flatnonzero(sets.initial_margin == "both")
    fast, full = (
        lay_out_risk(resolved, own, group, len(posts), both, days) for own in (method, replace(method, method="full"))
    )
    bonds = len(full.revaluation.claims.asset) + int((resolved.portfolio.flows.gate >= 0).sum())
    paths = 2 ** int(np.log2(np.clip(_WORK / (bonds * len(days) * full.shocks.prices.shape[1]), *_PATHS)))
    layout = plan.layout._replace(adjustments=(), csa_groups=(), daily=None, valuer=None)
    numbers = sobol_points(paths), np.uint32(plan.sampling.seed)
    found = compiled(_measure)(resolved.today, plan.sizes, layout, (fast, full), *numbers)

    date, row, path = np.indices(found[0].shape).reshape(3, -1)
    columns = {
        "netting_set": sets.netting_set.to_numpy()[fast.sides.group[row]],
        "side": np.where(fast.sides.sign[row] > 0, "posted", "received"),
        "date": resolved.universe.today + days[date],
        "path": path,
    }
    measures = {name: np.maximum(np.ravel(own), 0) for name, own in zip(("regression", "full"), found, strict=True)}
    table = pd.DataFrame(columns | measures).sort_values(list(columns), ignore_index=True)
    return table, bool(fast.revaluation.bermudans)


def _measure(
    today: CalibratedMarket,
    sizes: Array,
    layout: Layout,
    risks: tuple[RiskLayout, RiskLayout],
    points: Array,
    seed: Array,
) -> list[Float[Array, "date row path"]]:
    """The regression is read in the run's own precision."""
    context = pricing_context(today, sizes, layout)
    assert layout.bridge is not None
    paths = simulate(context.dynamics, layout.bridge, stream(points, seed, np.uint32(0)), int(layout.random.pooled))
    exercised = exercise_on(paths, context.holdings.decisions, len(layout.holdings.gates.day))

    def measure(risk: RiskLayout, precision: str | type) -> Array:
        part, block = in_precision((risk.build(context), PathBlock(context.dynamics, paths, exercised)), precision)
        dated, function = part.bind(block)
        return jax.lax.map(function, dated).astype(float)

    return [measure(risks[0], layout.precision), measure(risks[1], float)]
