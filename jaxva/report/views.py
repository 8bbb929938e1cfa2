"""The views of Elices, Alavian and Abbate, side by side with the adjustments of the run."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxva.adjust.peaks import peak_so_far, time_average
from jaxva.adjust.views.financing import expected_invariance, expected_views, lay_out_financing
from jaxva.core.compiler import compiled
from jaxva.engine.block import BlockMeans
from jaxva.engine.plan import Plan
from jaxva.engine.simulation import SimulatedRun
from jaxva.products.annuity import annuities
from jaxva.report.findings import Findings
from jaxva.report.internal_rates import internal_rates
from jaxva.report.peaks import peak_pfe
from jaxva.report.positions import funding_positions
from jaxva.report.tables import by_date, stacked, xva_table
from jaxva.resolve.levels import Level, levels_of

_ROW = ["level", "name"]
_NOT_ADJUSTMENTS = ("eepe", "peak_pfe", "annuity")
_INDEPENDENT = (
    "The views of Elices and Alavian take credit as independent of exposure. "
    "Add a [views] table to book.toml to have them path by path."
)


def views_findings(plan: Plan, outcome: SimulatedRun, so_far: Findings) -> Findings:
    resolved, settings = plan.resolved, plan.resolved.book.settings.views
    levels, weights = levels_of(resolved.agreements), plan.sampling.weights
    profiles = [batch.means.profiles for batch in outcome.batches]
    batches = stacked([batch.means._replace(profiles={}) for batch in outcome.batches])
    financing, home = lay_out_financing(resolved), resolved.agreements.structure.home

    def by_unit(of_batch: Callable[[Any], Any]) -> dict[str, np.ndarray]:
        """Metrics by netting set from each batch's profiles, as a means holds them."""
        made, units = [jax.device_get(of_batch(own)) for own in profiles], {}
        for name in made[0]:
            units[name] = np.zeros((len(made), home.count))
            units[name][:, home.group] = [own[name] for own in made]
        return units

    def table(units: dict[str, np.ndarray]) -> pd.DataFrame:
        return xva_table(levels, batches._replace(units=units, funding={}), weights)

    def invariance(spread: float) -> pd.DataFrame:
        terms = by_unit(lambda own: compiled(expected_invariance)(own, resolved.today, financing, np.array(spread)))
        return table(terms).assign(invariance_spread=spread)[[*_ROW, "invariance_spread", "metric", "value", "stderr"]]

    mean = _mean(profiles, weights)
    peak, year = peak_so_far(mean["ee"]), time_average(resolved)
    views = _totals(batches) | by_unit(lambda own: {"eepe": (np.take_along_axis(own["ee"], peak, 0) * year).sum(0)})
    views["annuity"] = np.tile(_basis_point(plan), (len(weights), 1))
    if settings is None:
        views |= by_unit(lambda own: compiled(expected_views)(own, resolved.today, financing))
    views["cash_account_benefit"] = (views | batches.units)["cash_account_cost"]  # Alavian, eq. 11
    xva, more = so_far.tables["xva"], table(views)
    tables = {
        "xva": _joined(levels, xva, more[more.metric == "cash_account_cost"]),
        "exposure": so_far.tables["exposure"].assign(**_profiles(levels, mean, peak, outcome)),
        "views": _with_running_spread(_joined(levels, xva, more, peak_pfe(levels, outcome))),
        "funding_positions": funding_positions(resolved, levels, batches.funding_profiles, weights),
    }
    if settings and settings.issued_bonds:
        tables["internal_rates"] = internal_rates(settings.issued_bonds, resolved)
    if settings and settings.invariance_spreads:
        tables["invariance"] = _joined(levels, *map(invariance, settings.invariance_spreads))
    random = plan.layout.random.bank or plan.layout.random.counterparties
    return Findings(tables, (_INDEPENDENT,) if random and settings is None else ())


def _mean(profiles: Sequence[Mapping[str, Any]], weights: Sequence[int]) -> dict[str, Any]:
    shares = np.array(weights) / sum(weights)
    return {
        name: sum(share * own[name] for share, own in zip(shares, profiles, strict=True))
        for name in profiles[0]
        if name == "ee" or name.startswith("funding_")
    }


def _basis_point(plan: Plan) -> np.ndarray:
    """By unit: the value of one basis point a year on its trades."""
    resolved, curves = plan.resolved, jax.device_get(plan.resolved.today.curves)
    each = annuities(resolved.book.trades, resolved.book, resolved.universe, curves.spot, curves.by_asset)
    return 1e-4 * np.bincount(plan.layout.trade_unit, each, resolved.agreements.structure.home.count)


def _totals(batches: BlockMeans) -> dict[str, Any]:
    """Abbate, eq. 3.11 and 3.12, as costs: a bank that hedges its own default has no funding cost left to bear."""
    bilateral = batches.units["ftdcva"] - batches.units["dva"]
    return {"bcva": bilateral, "tva_hedged": bilateral, "tva_unhedged": bilateral + batches.units["fca"]}


def _profiles(
    levels: Mapping[str, Level], mean: Mapping[str, np.ndarray], peak: np.ndarray, outcome: SimulatedRun
) -> dict[str, np.ndarray]:
    """Columns for the table of exposures. A quantile does not add up, so it is blank for a name with several sets."""
    summed = {
        "effective_ee": np.take_along_axis(mean["ee"], peak, 0),
        "cash_account": mean.get("funding_upfront", 0) - mean["funding_need"] + mean["funding_surplus"],
        "cash_shortfall": mean.get("funding_shortfall", mean["funding_need"]),
    }
    frames = []
    for key, level in levels.items():
        columns = {name: level.add(level.set, values) for name, values in summed.items()}
        if (gross := mean.get("funding_pfe_without_netting")) is not None:
            own = np.minimum(outcome.quantiles.column[key], gross.shape[1])
            columns["pfe_without_netting"] = np.pad(gross, ((0, 0), (0, 1)), constant_values=np.nan)[:, own]
        frames.append(by_date(key, level.names, np.arange(len(peak)), columns).drop(columns=[*_ROW, "date"]))
    return {str(name): column.to_numpy() for name, column in pd.concat(frames).items()}


def _joined(levels: Mapping[str, Level], *tables: pd.DataFrame) -> pd.DataFrame:
    """With each name's rows together, in the order of the tables."""
    rows = pd.concat(tables, ignore_index=True)
    names = pd.MultiIndex.from_tuples([(key, name) for key, level in levels.items() for name in level.names])
    order = np.argsort(names.get_indexer(pd.MultiIndex.from_frame(rows[_ROW])), kind="stable")
    return rows.iloc[order].reset_index(drop=True)


def _with_running_spread(views: pd.DataFrame) -> pd.DataFrame:
    annuity = views.value.where((views.metric == "annuity") & (views.value > 0))
    annuity = annuity.groupby([views.level, views.name]).transform("max")
    return views.assign(running_bp=(views.value / annuity).where(~views.metric.isin(_NOT_ADJUSTMENTS)))
