"""A run's sums as tidy tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import jax
import numpy as np
import pandas as pd

from jaxva.adjust.catalogue import BUILT_IN_METRICS
from jaxva.core.estimates import mean_and_error
from jaxva.engine.block import BlockMeans
from jaxva.engine.plan import Plan
from jaxva.engine.simulation import SimulatedRun
from jaxva.resolve.levels import Level, levels_of

_LEADING = (*(name for name, metric in BUILT_IN_METRICS.items() if metric.headline), "epe", "ene", "ee", "pfe")
_DUST = 1e-12  # less than this is the trace that margin calls leave for the derivatives' sake


def in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (_LEADING.index(name) if name in _LEADING else len(_LEADING), name))


def swept(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < _DUST, 0.0, values)


def stacked(all_means: Sequence[BlockMeans]) -> BlockMeans:
    return jax.tree.map(lambda *batches: np.stack(batches), *all_means)


def metrics_at(level: Level, means: BlockMeans) -> Iterator[tuple[str, np.ndarray]]:
    """Each metric that exists at a level, by name there."""
    for metric in in_order([*means.units, *means.funding]):
        if metric in means.units:
            yield metric, level.add(level.unit, np.asarray(means.units[metric]))
        elif level.funding is not None:
            yield metric, level.add(level.funding, np.asarray(means.funding[metric]))


def xva_table(levels: Mapping[str, Level], batches: BlockMeans, weights: Sequence[int]) -> pd.DataFrame:
    """`batches` has a leading axis of independent batches, of the sizes in `weights`."""
    frames = []
    for key, level in levels.items():
        metrics = {metric: samples for metric, samples in metrics_at(level, batches) if metric != "npv"}
        value, error = mean_and_error(np.stack(list(metrics.values()), axis=-1), weights)
        rows = pd.MultiIndex.from_product([[key], level.names, list(metrics)], names=["level", "name", "metric"])
        frames.append(pd.DataFrame({"value": swept(value.ravel()), "stderr": swept(error.ravel())}, rows))
    return pd.concat(frames).reset_index()


def by_date(key: str, names: list[str], dates: np.ndarray, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """`columns` are by date and name, and may go on beyond the `dates`."""
    rows = pd.MultiIndex.from_product([[key], names, dates], names=["level", "name", "date"])
    return pd.DataFrame(
        {name: swept(columns[name][: len(dates)].T.ravel()) for name in in_order(columns)}, rows
    ).reset_index()


def run_tables(plan: Plan, outcome: SimulatedRun) -> dict[str, pd.DataFrame]:
    resolved, weights = plan.resolved, plan.sampling.weights
    levels, dates = levels_of(resolved.agreements), resolved.universe.today + resolved.timeline.shown
    batches = stacked([batch.means for batch in outcome.batches])
    profiles = {name: np.average(values, axis=0, weights=weights) for name, values in batches.profiles.items()}
    pfe = np.mean([np.asarray(batch.pfe) for batch in outcome.batches], axis=0)
    exposure = [
        by_date(
            key,
            level.names,
            dates,
            {name: level.add(level.set, values) for name, values in profiles.items() if not name.startswith("funding_")}
            | {"pfe": pfe[:, outcome.quantiles.column[key]]},
        )
        for key, level in levels.items()
    ]
    return {
        "npv": resolved.book.trades[["trade_id", "netting_set"]].assign(npv=outcome.npv),
        "xva": xva_table(levels, batches, weights),
        "exposure": pd.concat(exposure, ignore_index=True),
    }
