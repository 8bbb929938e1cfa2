"""The capital tables: today's exposures at default, and the capital for default risk and for CVA risk."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxva.adjust.capital.adjustment import RISK_WEIGHTED, CapitalLayout
from jaxva.adjust.capital.ba_cva import ba_cva, discounted_maturity
from jaxva.adjust.capital.exposure_at_default import cem_exposure, imm_exposure
from jaxva.adjust.capital.market_risk import PROFILE, market_method
from jaxva.adjust.capital.netting_sets import SetsLayout, cva_rate, net_position, notionals, sets_today
from jaxva.adjust.capital.obligors import counterparties_of, hedges_of
from jaxva.adjust.capital.sa_ccr import parts_today
from jaxva.adjust.capital.sa_cva import regulatory_sensitivities
from jaxva.adjust.capital.sa_cva_charge import sa_cva_charges
from jaxva.adjust.margin.historical_var import shocks_for
from jaxva.book.capital import INDEX, Capital
from jaxva.core.compiler import compiled
from jaxva.core.errors import some_of
from jaxva.core.estimates import jackknife_error, leave_one_out, mean_and_error
from jaxva.engine.plan import Layout, Plan
from jaxva.engine.runner import Runner
from jaxva.engine.simulation import SimulatedRun
from jaxva.greeks.market_shifts import metric_to_shifts, value_to_shifts
from jaxva.report.findings import Findings
from jaxva.report.peaks import effective_epe
from jaxva.report.tables import by_date, stacked, swept
from jaxva.resolve.levels import levels_of
from jaxva.resolve.today import CalibratedMarket


def capital_findings(plan: Plan, outcome: SimulatedRun, so_far: Findings, runner: Runner) -> Findings:
    resolved, weights = plan.resolved, plan.sampling.weights
    capital: Capital | None = resolved.book.settings.capital
    if capital is None:
        return Findings()
    sets = next(overlay.sets for overlay in plan.layout.adjustments if isinstance(overlay, CapitalLayout))
    batches = stacked([batch.means for batch in outcome.batches])
    profiles = batches.profiles
    margin = np.asarray(profiles.get("margin_held", 0 * profiles["ee"])[0, 0])
    parts, rate, notional, collateral = jax.device_get(
        compiled(_today, "brief")(sets, resolved.today, outcome.npv, margin)
    )
    scva, rules = rate * parts["ead"], capital.rules

    by_set = {f"sa_ccr_{name}": parts[name] for name in _parts_shown(parts)} | {
        "cem_ead": cem_exposure(resolved, notional, outcome.npv, collateral),
        "imm_ead": _imm_exposure(plan, outcome, profiles["ee"]),
        "default_risk": capital.ratio * sets.default_weight * parts["ead"],
        "ba_cva": rules["ba_cva"]["discount_scalar"] * scva,
    }
    by_set["capital"] = by_set["default_risk"] + RISK_WEIGHTED * capital.ratio * capital.cva_share * by_set["ba_cva"]
    levels, parties = levels_of(resolved.agreements), counterparties_of(resolved.book)
    measures = {
        key: {name: level.add(level.set, values) for name, values in by_set.items() if name != "sa_ccr_multiplier"}
        for key, level in levels.items()
    }
    measures["netting_set"]["sa_ccr_multiplier"] = levels["netting_set"].add(
        levels["netting_set"].set, parts["multiplier"]
    )
    del measures["funding_set"]

    hedges, own = hedges_of(resolved.book, parties), levels["counterparty"]
    reduced, full = _basic_approach(pd.Series(own.add(own.set, scva), own.names), hedges, capital)
    alone = float(by_set["ba_cva"].sum())
    measures["book"] |= {"ba_cva": np.array([full if len(hedges) else reduced]), "ba_cva_reduced": np.array([reduced])}
    tables, histories = {}, ()
    if capital.market_risk:
        samples = leave_one_out(batches.funding_profiles[PROFILE], weights)
        tables["market_risk"] = _market_profile(plan, samples)
        measures["book"]["market_risk"] = samples[0, 0].sum(keepdims=True)
        histories = shocks_for(resolved, market_method(resolved.book.settings), np.zeros(len(outcome.npv), int))[1]
    if capital.sa_cva:
        tables["sa_cva"], charges = _standardised_approach(plan, parties, hedges, runner)
        measures["book"] |= charges
    frames = [_rows(key, levels[key].names, own) for key, own in measures.items()]
    share = (full if len(hedges) else reduced) / alone if alone else 1.0
    found = Findings({"capital": pd.concat(frames, ignore_index=True), **tables}, *_remarks(plan, share))
    return found | Findings(notes=tuple(note for note in histories if note not in so_far.notes))


def _imm_exposure(plan: Plan, outcome: SimulatedRun, ee: Array) -> Float[np.ndarray, "sample set"]:
    weights, rules = plan.sampling.weights, plan.resolved.book.settings.capital.rules["imm"]
    if plan.layout.daily is None:
        return imm_exposure(plan.resolved, leave_one_out(ee, weights))
    return rules["alpha"] * leave_one_out(effective_epe(plan, outcome, rules["horizon"]), weights)


def _market_profile(plan: Plan, samples: Float[np.ndarray, "sample date funding"]) -> pd.DataFrame:
    resolved, columns = plan.resolved, {"capital": samples[0], "stderr": jackknife_error(samples)}
    return by_date(
        "funding_set", resolved.agreements.funding_sets, resolved.universe.today + resolved.timeline.shown, columns
    )


def _today(sets: SetsLayout, today: CalibratedMarket, npv: Array, margin: Array) -> Any:
    sizes, spot = jax.numpy.ones(len(npv)), today.curves.spot
    now = sets_today(sets, today, sizes, npv)
    uncovered, floor = net_position(now.value, now.balance, margin, now.haircut, now.cushion)
    parts = parts_today(sets.hedging, now.delta, spot, uncovered, floor)
    return parts, cva_rate(sets, sizes, spot, 0.0), notionals(sets.contracts, sizes, spot, 0.0), now.value - uncovered


def _parts_shown(parts: dict[str, np.ndarray]) -> list[str]:
    by_class = sorted(name for name in parts if name.startswith("add_on_") and parts[name].any())
    return ["ead", "replacement_cost", "multiplier", "add_on", *by_class]


def _rows(level: str, names: list[str], measures: dict[str, Float[np.ndarray, "*sample name"]]) -> pd.DataFrame:
    """A simulated measure has the leading axis that `leave_one_out` gives."""
    values = np.stack([own if own.ndim == 1 else own[0] for own in measures.values()], axis=1)
    errors = np.stack([0 * own if own.ndim == 1 else jackknife_error(own) for own in measures.values()], axis=1)
    rows = pd.MultiIndex.from_product([[level], names, list(measures)], names=["level", "name", "measure"])
    return pd.DataFrame({"value": swept(values.ravel()), "stderr": swept(errors.ravel())}, rows).reset_index()


def _basic_approach(scva: pd.Series, hedges: pd.DataFrame, capital: Capital) -> tuple[float, float]:
    rules = capital.rules["ba_cva"]
    size = (
        hedges.cva_weight
        * hedges.notional
        * np.asarray(discounted_maturity(hedges.maturity.to_numpy(), rules["discount_rate"]))
    )
    hedged, mismatch = (
        values.groupby(hedges.counterparty).sum().reindex(scva.index, fill_value=0).to_numpy(float)
        for values in (hedges.correlation * size, (1 - hedges.correlation**2) * size**2)
    )
    index = rules["index_scale"] * size[hedges.relation == INDEX].sum()
    reduced, full = ba_cva(scva.to_numpy(), hedged, mismatch, index, rules)
    return float(reduced), float(full)


def _standardised_approach(
    plan: Plan, parties: pd.DataFrame, hedges: pd.DataFrame, runner: Runner
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    def without_capital(layout: Layout) -> Layout:
        return layout._replace(
            adjustments=tuple(own for own in layout.adjustments if not isinstance(own, CapitalLayout))
        )

    plain = replace(plan, layout=plan.layout.on_both(without_capital))
    of_cva = partial(metric_to_shifts, plain, {"ucva": 1.0}, runner=replace(runner, progress=None))
    factors, cva, blocks = regulatory_sensitivities(
        plan.resolved, parties, hedges, of_cva, partial(value_to_shifts, plain)
    )
    charges = sa_cva_charges(factors, leave_one_out(cva, blocks), plan.resolved.book.settings.capital.rules["sa_cva"])
    mean, error = mean_and_error(cva, blocks)
    table = factors.drop(columns=["group", "quality"]).assign(sensitivity=swept(mean), stderr=swept(error))
    parts = {f"sa_cva_{kind}_{measure}": values[:, None] for (kind, measure), values in charges.items()}
    return table, {"sa_cva": np.sum(list(parts.values()), axis=0)} | parts


def _remarks(plan: Plan, share: float) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Notes, and then warnings. `share` is the book's BA-CVA over the sum of its counterparties' own."""
    book = plan.resolved.book
    sets, capital = book.netting_sets, book.settings.capital

    def listed(what: str, names: Any) -> list[str]:
        names = sorted(set(names))
        return [f"{what}: {some_of(names)}."] if names else []

    unlisted = set(book.trades.underlying) - {"", *capital.underlyings}
    notes = [
        *listed('For capital, these have no sector and count as "other"', sets.counterparty[sets.sector == ""]),
        *listed("For capital, these have no rating and count as unrated", sets.counterparty[sets.rating == ""]),
        *listed("These are not under [capital.underlyings] and count as single equities in bucket 11", unlisted),
    ]
    if abs(share - capital.cva_share) > 0.005:
        notes.append(
            f"kva charges {capital.cva_share:g} times each counterparty's own BA-CVA. The book's is {share:.4f} times "
            "their sum today: give that as cva_share under [capital] to charge it instead."
        )
    absent = set(capital.hedge_trades) - set(book.trades.trade_id)
    return tuple(notes), tuple(listed("These hedge_trades are not among the trades, and hedge nothing", absent))
