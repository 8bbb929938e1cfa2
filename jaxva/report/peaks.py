"""The highest points of the exposure profiles, between the grid's dates too. Abbate, section 3.1.

The highest of many noisy days is too high. So each half of the batches chooses the days for the other half, and a peak
is then a plain mean, with a standard error. It is measured as an excess over a grid date, on the same daily paths.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.adjust.peaks import peak_so_far, time_average
from jaxva.core.estimates import mean_and_error
from jaxva.engine.plan import Plan
from jaxva.engine.simulation import Batch, SimulatedRun
from jaxva.resolve.agreements import gap_risk_only
from jaxva.resolve.levels import Level

_CLEAR = 2  # standard errors, from which an excess counts


def _chosen_by_others(
    daily: Float[np.ndarray, "batch day column"], choose: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Each batch's values on the days that `choose` picks from the mean of the other half of the batches."""
    days = [choose(daily[half::2].mean(axis=0)) for half in (1, 0)]
    return np.stack([np.take_along_axis(own, days[number % 2], axis=0) for number, own in enumerate(daily)]).astype(
        float
    )


def _if_clear(excess: Float[np.ndarray, "batch ..."]) -> Float[np.ndarray, "batch ..."]:
    mean, error = mean_and_error(excess, np.ones(len(excess)))
    return excess * (mean > _CLEAR * error)


def _grid_among_days(plan: Plan) -> Int[np.ndarray, " date"]:
    """The daily timeline's last date on or before each of the grid's."""
    assert plan.resolved.daily_timeline is not None
    return np.searchsorted(plan.resolved.daily_timeline.grid, plan.resolved.timeline.grid, side="right") - 1


def with_unpaid_flows(plan: Plan, outcome: SimulatedRun) -> SimulatedRun:
    """Only the daily paths know what `mpor_flows` leaves unpaid, so such sets take their profiles from those."""
    daily = plan.layout.daily
    if daily is None or daily.layout.unpaid is None:
        return outcome
    structure, on_grid = plan.layout.structure, _grid_among_days(plan)
    sets = np.isin(np.arange(len(structure.set_name)), structure.agreement_set.group[daily.layout.unpaid.agreement])
    columns = np.append(sets, outcome.quantiles.sums @ sets.astype(np.float32) > 0)
    later = (on_grid > 0)[:, None]

    def replaced(batch: Batch) -> Batch:
        assert batch.few is not None and batch.daily_pfe is not None and batch.pfe is not None
        ours, theirs = batch.means.profiles, batch.few.daily.profiles
        profiles = {name: np.where(sets & later, theirs[name][on_grid], ours[name]) for name in ("epe", "ene", "ee")}
        pfe = np.where(columns & later, batch.daily_pfe[on_grid], batch.pfe)
        return batch._replace(means=batch.means._replace(profiles=ours | profiles), pfe=pfe)

    return outcome._replace(batches=list(map(replaced, outcome.batches)))


def peak_pfe(plan: Plan, levels: Mapping[str, Level], outcome: SimulatedRun) -> pd.DataFrame:
    """The highest pfe on any day, as rows of the table of metrics."""
    profiles = np.stack([np.asarray(batch.pfe) for batch in outcome.batches])
    peak, columns = profiles.sum(axis=0).argmax(axis=0), np.arange(profiles.shape[2])
    samples = profiles[:, peak, columns]
    if plan.layout.daily:
        daily = np.stack([np.asarray(batch.daily_pfe) for batch in outcome.batches])
        highest = _chosen_by_others(daily, lambda mean: mean.argmax(axis=0)[None])[:, 0]
        samples = samples + _if_clear(highest - daily[:, _grid_among_days(plan)[peak], columns])
    value, error = mean_and_error(samples, np.ones(len(samples)))
    return pd.concat(
        pd.DataFrame({"level": key, "name": levels[key].names, "metric": "peak_pfe"}).assign(
            value=value[column], stderr=error[column]
        )
        for key, column in outcome.quantiles.column.items()
    )


def pfe_between_dates(plan: Plan, outcome: SimulatedRun) -> Float[np.ndarray, "date column"]:
    """The highest pfe on any day since the grid date before, up to each grid date itself."""
    daily, ends = np.stack([np.asarray(batch.daily_pfe) for batch in outcome.batches]), _grid_among_days(plan)
    starts = np.minimum(np.append(0, ends[:-1] + 1), ends)

    def highest(mean: np.ndarray) -> np.ndarray:
        return np.stack([start + mean[start : end + 1].argmax(axis=0) for start, end in zip(starts, ends, strict=True)])

    on_grid = np.mean([np.asarray(batch.pfe) for batch in outcome.batches], axis=0)
    return on_grid + _if_clear(_chosen_by_others(daily, highest) - daily[:, ends]).mean(axis=0)


def _expected_exposures(plan: Plan, outcome: SimulatedRun) -> tuple[np.ndarray, np.ndarray]:
    """By batch, date and set, and the date whose expected exposure is each date's effective one."""
    ee = np.stack([batch.means.profiles["ee"] for batch in outcome.batches])
    return ee, peak_so_far(np.average(ee, axis=0, weights=plan.sampling.weights))


def _few(outcome: SimulatedRun, timeline: str) -> Float[np.ndarray, "batch date set"]:
    return np.stack([getattr(batch.few, timeline).profiles["ee"] for batch in outcome.batches])


def effective_ee(plan: Plan, outcome: SimulatedRun) -> Float[np.ndarray, "date set"]:
    """The highest expected exposure up to each grid date, eq. 3.3."""
    ee, peak = _expected_exposures(plan, outcome)
    samples = np.take_along_axis(ee, peak[None], axis=1)
    if plan.layout.daily:
        daily, on_grid = _few(outcome, "daily"), _grid_among_days(plan)
        highest = _chosen_by_others(daily, lambda mean: peak_so_far(mean)[on_grid])
        excess = _if_clear(highest - np.take_along_axis(daily, on_grid[peak][None], axis=1))
        samples = samples + excess * (on_grid > 0)[:, None]
    return np.maximum.accumulate(np.average(samples, axis=0, weights=plan.sampling.weights))


def effective_epe(plan: Plan, outcome: SimulatedRun, years: float = 1) -> Float[np.ndarray, "batch set"]:
    """The mean of the effective expected exposure over so many years, or until the set's last payment."""
    ee, peak = _expected_exposures(plan, outcome)

    def on_grid(ee: np.ndarray) -> np.ndarray:
        return (np.take_along_axis(ee, peak[None], axis=1) * time_average(plan.resolved, years)).sum(axis=1)

    if (daily := plan.resolved.daily) is None:
        return on_grid(ee)
    weights = time_average(daily, years)
    days = np.flatnonzero(weights.any(axis=1))[-1] + 1
    by_day = (_chosen_by_others(_few(outcome, "daily")[:, :days], peak_so_far) * weights[:days]).sum(axis=1)
    return by_day + ~gap_risk_only(plan.resolved.agreements) * (on_grid(ee) - on_grid(_few(outcome, "grid")))
