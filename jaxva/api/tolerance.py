"""A run that takes only as many paths as its `tolerance` needs."""

import math
from dataclasses import replace

import pandas as pd

from jaxva.core.metric import DESK_NAMES
from jaxva.engine.plan import Plan
from jaxva.engine.runner import Runner
from jaxva.engine.simulation import SimulatedRun
from jaxva.incremental.saved import SavedRun, simulate_and_save
from jaxva.report.findings import Findings
from jaxva.report.tables import stacked, xva_table
from jaxva.report.words import desk_name
from jaxva.resolve.levels import levels_of

_PILOT = 16  # blocks. With fewer, a standard error is itself too uncertain to stop on
_MARGIN = 1.3  # on the blocks that an error calls for, since it is known to about a fifth
_NEAR_ZERO = 0.05  # of the largest adjustment


def relative_errors(xva: pd.DataFrame) -> pd.Series:
    """Each headline adjustment's standard error, as a share of it or, if it is near zero, of the largest."""
    rows = xva[(xva.level == "book") & xva.metric.isin(list(DESK_NAMES.values()))].set_index("metric")
    size = rows.value.abs()
    return (rows.stderr / size.where(size >= _NEAR_ZERO * size.max(), size.max())).fillna(0)


def simulate_to_tolerance(plan: Plan, runner: Runner) -> tuple[Plan, SimulatedRun, SavedRun]:
    """Run a pilot, and then as many blocks as its errors call for, until they are met or the paths are all taken.

    Each attempt is a whole run on the first blocks of the same seed, so the last is like any other run. An attempt
    has at least twice the blocks of the one before, and so all those before it cost less than it does.
    """
    tolerance, most = plan.resolved.book.settings.simulation.tolerance, plan.sampling.blocks
    blocks = _PILOT
    while tolerance is not None and 2 * blocks <= most:
        attempt = replace(plan, sampling=plan.sampling.first(blocks))
        outcome, saved = simulate_and_save(attempt, runner)
        book = {"book": levels_of(plan.resolved.agreements)["book"]}
        means = stacked([batch.means._replace(profiles={}) for batch in outcome.batches])
        worst = relative_errors(xva_table(book, means, attempt.sampling.weights)).max()
        if worst <= tolerance:
            return attempt, outcome, saved
        blocks = _PILOT * math.ceil(blocks * max(2, _MARGIN * (worst / tolerance) ** 2) / _PILOT)
        del outcome, saved, means  # or two attempts would be in memory at once
    return plan, *simulate_and_save(plan, runner)


def tolerance_findings(plan: Plan, outcome: SimulatedRun, so_far: Findings) -> Findings:
    """What the run reached: a note, or a warning if it fell short."""
    if (tolerance := plan.resolved.book.settings.simulation.tolerance) is None:
        return Findings()
    errors = relative_errors(so_far.tables["xva"])
    reached = (
        f"on {plan.sampling.paths:,} paths the largest standard error is {100 * errors.max():.2g}%, "
        f"that of {desk_name(str(errors.idxmax()))}."
    )
    if errors.max() <= tolerance:
        return Findings(notes=(f"The tolerance of {100 * tolerance:g}% is met: {reached}",))
    thinned = (
        plan.resolved.daily_timeline is not None and plan.resolved.daily_timeline.shown[-1] > plan.resolved.most_dates
    )
    remedy = "Raise paths" + ", or integration_dates" * bool(thinned)
    return Findings(warnings=(f"The tolerance of {100 * tolerance:g}% is not met: {reached} {remedy}.",))
