"""Differences between runs on the same paths, as tables."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from jaxva.core.errors import BookError, some_of
from jaxva.core.estimates import mean_and_error
from jaxva.engine.block import BlockMeans
from jaxva.engine.plan import Plan
from jaxva.greeks.quotes import full_names
from jaxva.report.tables import metrics_at, swept
from jaxva.resolve.levels import levels_of
from jaxva.scenarios.smallest_move import SmallestMove
from jaxva.scenarios.worst_paths import Ranked

_DRIVERS = 5  # netting sets named for each path


def by_batch(plan: Plan, batches: BlockMeans) -> pd.DataFrame:
    """A row for each level, name and metric, `npv` too, and a column for each batch."""
    frames = []
    for key, level in levels_of(plan.resolved.agreements).items():
        metrics = dict(metrics_at(level, batches))
        rows = pd.MultiIndex.from_product([[key], level.names, list(metrics)], names=["level", "name", "metric"])
        frames.append(pd.DataFrame(np.stack(list(metrics.values()), axis=-1).reshape(-1, len(rows)).T, rows))
    return pd.concat(frames)


def estimate(samples: pd.DataFrame, weights: Any, column: str, error: str) -> pd.DataFrame:
    mean, spread = mean_and_error(samples.to_numpy().T, weights)
    return pd.DataFrame({column: swept(mean), error: swept(spread)}, samples.index)


def stress_table(plan: Plan, scenarios: Mapping[str, tuple[BlockMeans, BlockMeans, BlockMeans]]) -> pd.DataFrame:
    weights, frames = plan.sampling.weights, {}
    for name, all_means in scenarios.items():
        base, stressed, first_order = (by_batch(plan, means) for means in all_means)
        columns = [
            estimate(stressed, weights, "value", "stderr"),
            estimate(stressed - base, weights, "change", "change_stderr"),
            estimate(first_order, weights, "estimate", "estimate_stderr"),
        ]
        frames[name] = pd.concat(columns, axis=1)
        if len(bad := frames[name].index[~np.isfinite(frames[name]).all(axis=1)].unique("metric")):
            raise BookError(
                f'The scenario "{name}" gives figures that are not finite: {some_of(list(bad))}. '
                "Look for an extreme move in it."
            )
    return pd.concat(frames, names=["scenario"]).reset_index()


def explain_table(runs: Mapping[str, pd.DataFrame], weights: Sequence[int]) -> pd.DataFrame:
    """`runs` are `by_batch` tables in order: the first book, and then the book after each step."""
    rows = pd.concat([run.iloc[:, :0] for run in runs.values()]).index.unique()
    samples = {step: run.reindex(rows, fill_value=0.0) for step, run in runs.items()}
    steps, first, last = list(samples), *(list(samples.values())[end] for end in (0, -1))
    parts = {step: samples[step] - samples[before] for before, step in pairwise(steps)}
    parts = {"before": first, **parts, "change": last - first, "after": last}
    table = pd.concat({part: estimate(own, weights, "value", "stderr") for part, own in parts.items()}, names=["part"])
    order = np.argsort(np.tile(np.arange(len(rows)), len(parts)), kind="stable")
    return table.iloc[order].reset_index()[["level", "name", "metric", "part", "value", "stderr"]]


def worst_tables(plan: Plan, measures: Mapping[str, tuple[Ranked, float]]) -> dict[str, pd.DataFrame]:
    resolved, paths, drivers = plan.resolved, [], []
    sets, dates = resolved.agreements.sets, resolved.universe.today + resolved.timeline.grid
    for measure, (worst, mean) in measures.items():
        rank = np.arange(1, len(worst.path) + 1)
        own = {"path": worst.path, "date": dates[worst.date], "value": worst.figure.astype(float), "mean": mean}
        paths.append(pd.DataFrame({"measure": measure, "rank": rank, **own}))
        largest = np.argsort(-worst.parts, axis=1, kind="stable")[:, :_DRIVERS]
        named = sets.loc[largest.ravel(), ["netting_set", "counterparty"]].reset_index(drop=True)
        keys = pd.DataFrame({"measure": measure, "rank": np.repeat(rank, largest.shape[1])})
        drivers.append(keys.join(named).assign(value=np.take_along_axis(worst.parts, largest, 1).ravel().astype(float)))
    return {
        "worst_paths": pd.concat(paths, ignore_index=True),
        "worst_drivers": pd.concat(drivers).query("value > 0").reset_index(drop=True),
    }


def move_tables(plan: Plan, found: SmallestMove, metrics: Sequence[str], places: np.ndarray) -> dict[str, pd.DataFrame]:
    """`smallest_move` can be given back to `stress` as its scenarios."""
    before, after = plan.values[places], found.values[places]
    quotes = {"scenario": "smallest_move", "quote": full_names(plan.resolved.inputs.iloc[places])}
    loss, error = mean_and_error(found.losses, plan.sampling.weights)
    return {
        "smallest_move": pd.DataFrame(quotes | {"shift": after - before, "before": before, "after": after}),
        "smallest_loss": pd.DataFrame(
            [{"metrics": " + ".join(metrics), "loss": loss, "stderr": error, "deviations": found.deviations}]
        ),
    }
