"""The views of Elices, Alavian and Abbate, side by side with the adjustments of the run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxva.adjust.protocol import Named
from jaxva.adjust.views.financing import expected_invariance, expected_views, lay_out_financing
from jaxva.core.compiler import compiled, in_precision
from jaxva.engine.block import BlockMeans
from jaxva.engine.estimator import Refinement
from jaxva.engine.plan import Plan
from jaxva.engine.simulation import SimulatedRun
from jaxva.products.annuity import annuities
from jaxva.report.findings import Findings
from jaxva.report.internal_rates import internal_rates
from jaxva.report.peaks import effective_ee, effective_epe, peak_pfe, pfe_between_dates
from jaxva.report.positions import funding_positions
from jaxva.report.tables import by_date, stacked, swept, xva_table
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
    home, daily = resolved.agreements.structure.home, resolved.daily
    on_grid = resolved.today, lay_out_financing(resolved)
    by_day = daily and (daily.today, lay_out_financing(daily))

    def by_unit(made: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
        """Each batch's metrics by netting set, as `BlockMeans` holds them."""
        units = {name: np.zeros((len(made), home.count)) for name in made[0]}
        for name, values in units.items():
            values[:, home.group] = [own[name] for own in made]
        return units

    def from_profiles(view: Callable[..., Named], *more: np.ndarray) -> dict[str, np.ndarray]:
        """A view that is linear in the profiles, estimated from both timelines as the metrics are."""

        def on(timeline: PyTree, means: Iterable[BlockMeans]) -> dict[str, np.ndarray]:
            return by_unit(
                [
                    jax.device_get(compiled(view, plan.preparing)(in_precision(own.profiles, float), *timeline, *more))
                    for own in means
                ]
            )

        whole = on(on_grid, (batch.means for batch in outcome.batches))
        if plan.layout.daily is None:
            return whole
        few = [cast(Refinement, batch.few) for batch in outcome.batches]
        days, dates = on(by_day, (own.daily for own in few)), on(on_grid, (own.grid for own in few))
        return {name: days[name] + plan.layout.daily.by_grid * (whole[name] - dates[name]) for name in whole}

    def table(units: dict[str, np.ndarray]) -> pd.DataFrame:
        return xva_table(levels, batches._replace(units=units, funding={}), weights)

    def invariance(spread: float) -> pd.DataFrame:
        terms = from_profiles(expected_invariance, np.array(spread))
        return table(terms).assign(invariance_spread=spread)[[*_ROW, "invariance_spread", "metric", "value", "stderr"]]

    mean = _mean(profiles, weights)
    views = _totals(batches) | by_unit([{"eepe": own} for own in effective_epe(plan, outcome)])
    views["annuity"] = np.tile(_basis_point(plan), (len(weights), 1))
    if settings is None:
        views |= from_profiles(expected_views)
    views["cash_account_benefit"] = (views | batches.units)["cash_account_cost"]  # Alavian, eq. 11
    xva, more = so_far.tables["xva"], table(views)
    tables = {
        "xva": _joined(levels, xva, more[more.metric == "cash_account_cost"]),
        "exposure": so_far.tables["exposure"].assign(**_profiles(plan, levels, mean, outcome)),
        "views": _with_running_spread(_joined(levels, xva, more, peak_pfe(plan, levels, outcome))),
        "funding_positions": funding_positions(resolved, levels, batches.funding_profiles, weights),
    }
    if settings and settings.issued_bonds:
        tables["internal_rates"] = internal_rates(settings.issued_bonds, resolved)
    if settings and settings.invariance_spreads:
        tables["invariance"] = _joined(levels, *map(invariance, settings.invariance_spreads))
    random = plan.layout.random.bank or plan.layout.random.counterparties
    return Findings(tables, (_INDEPENDENT,) if random and settings is None else ())


def _mean(profiles: Sequence[Named], weights: Sequence[int]) -> dict[str, PyTree]:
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
    return 1e-4 * np.bincount(plan.resolved.trade_unit, each, resolved.agreements.structure.home.count)


def _totals(batches: BlockMeans) -> dict[str, PyTree]:
    """Abbate, eq. 3.11 and 3.12, as costs: a bank that hedges its own default has no funding cost left to bear."""
    bilateral = batches.units["ftdcva"] - batches.units["dva"]
    return {"bcva": bilateral, "tva_hedged": bilateral, "tva_unhedged": bilateral + batches.units["fca"]}


def _profiles(
    plan: Plan, levels: Mapping[str, Level], mean: Mapping[str, np.ndarray], outcome: SimulatedRun
) -> dict[str, np.ndarray]:
    """Columns for the table of exposures. A quantile does not add up, so it is blank for a name with several sets."""
    summed = {
        "effective_ee": effective_ee(plan, outcome),
        "cash_account": mean.get("funding_upfront", 0) - mean["funding_need"] + mean["funding_surplus"],
        "cash_shortfall": mean.get("funding_shortfall", mean["funding_need"]),
    }
    frames, shown = [], plan.resolved.timeline.shown
    for key, level in levels.items():
        columns = {name: level.add(level.set, values) for name, values in summed.items()}
        if (gross := mean.get("funding_pfe_without_netting")) is not None:
            own = np.minimum(outcome.quantiles.column[key], gross.shape[1])
            columns["pfe_without_netting"] = np.pad(gross, ((0, 0), (0, 1)), constant_values=np.nan)[:, own]
        frames.append(by_date(key, level.names, shown, columns).drop(columns=[*_ROW, "date"]))
    columns = {str(name): column.to_numpy() for name, column in pd.concat(frames).items()}
    if plan.layout.daily:
        peaks = pfe_between_dates(plan, outcome)
        columns["peak_pfe"] = swept(
            np.concatenate([peaks[: len(shown), own].T.ravel() for own in outcome.quantiles.column.values()])
        )
    return columns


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
