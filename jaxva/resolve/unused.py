"""The inputs of a book that enter none of its values and adjustments, so that none is ignored in silence."""

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxva.book.inflation import SWAP_KINDS
from jaxva.book.load import TABLES, Book
from jaxva.book.models import BEST_FITS
from jaxva.calibrate.layout import Basket, stages
from jaxva.calibrate.targets import model_targets, places_read
from jaxva.core.arrays import NONE, join, take
from jaxva.core.errors import place, some_of
from jaxva.core.tenors import as_dates
from jaxva.market.instruments import twin_quotes
from jaxva.market.pillars import Pillars, pillars_of
from jaxva.products.flows import NO_FLOWS, Cashflows
from jaxva.resolve.resolved import Resolved

_ROWS_NAMED = 200
_ROWS_OF_A_CURVE = 20  # beyond which they are counted, and not named
Days = Int[np.ndarray, " day"]


def unused_inputs(resolved: Resolved) -> list[str]:
    """Notes on the rows of the market, the fixings and the keys of book.toml that nothing reads."""
    rows, twins = unused_quotes(resolved), twin_quotes(resolved.book)
    notes = [
        f"{place(row)}: {row.kind} {row.name} {row.tenor} is the same instrument today as {row.kept_tenor}, which is "
        "used in its place."
        for row in twins.itertuples()
    ]
    rows = rows[~rows.index.isin(twins.index)].sort_values("line")
    if len(rows):
        labels = _labels(rows, resolved.book.market)
        named = ", ".join(labels[:_ROWS_NAMED])
        more = f" and {len(labels) - _ROWS_NAMED:,} more" if len(labels) > _ROWS_NAMED else ""
        notes.append(f"{rows.source.iloc[0]}: no value or adjustment depends on these rows: {named}{more}.")
    groups = {
        "These fixings are not used": _unused_fixings(resolved.book),
        "book.toml: these have no effect on this book": _unused_keys(resolved),
    }
    return notes + [f"{what}: {some_of(names)}." for what, names in groups.items() if names]


def _labels(rows: pd.DataFrame, market: pd.DataFrame) -> list[str]:
    """Each row by its name and line, or if they are too many, one label for each curve or surface that has many."""
    unused, quoted = (table.groupby(["kind", "name"]).size().to_dict() for table in (rows, market))
    labels = [
        f"{row.kind} {row.name} ({unused[row.kind, row.name]} of its {quoted[row.kind, row.name]} rows)"
        if len(rows) > _ROWS_NAMED and unused[row.kind, row.name] > _ROWS_OF_A_CURVE
        else f"{' '.join(filter(None, (row.kind, row.name, row.tenor, row.term)))} (line {row.line})"
        for row in rows.itertuples()
    ]
    return list(dict.fromkeys(labels))


def unused_quotes(resolved: Resolved) -> pd.DataFrame:
    """The rows of the market that no trade, no counterparty with a trade and no calibration reaches."""
    market, assets = resolved.book.market, _assets_held(resolved)
    credit = _credit_used(resolved)
    volatilities, swaptions = _volatilities_used(resolved, assets)
    if quoted := resolved.portfolio.quoted:
        volatilities = np.append(volatilities, quoted.places())
        swaptions = join([swaptions, quoted.flows()])
    cds = np.isin(resolved.market.credit.pillars.place[resolved.market.credit.quoted], credit)
    discounted = resolved.market.credit.contracts.pay[resolved.market.credit.contract[cds]].ravel()
    spots = resolved.market.curves.spot_quotes[resolved.market.curves.spot_powers[assets].any(axis=0)]
    used = [credit, volatilities, spots, _curves_used(resolved, swaptions, discounted), _spreads_used(resolved)]
    used.append(_inflation_used(resolved, assets))
    return market[~market.index.isin(np.concatenate(used))]


def _inflation_used(resolved: Resolved, assets: Days) -> Int[np.ndarray, " row"]:
    """All the swaps' quotes of each index that is held."""
    market, held = resolved.book.market, np.array(resolved.universe.assets)[assets]
    return market.index[market.kind.isin(SWAP_KINDS) & market.name.isin(held)].to_numpy()


def _all_flows(resolved: Resolved) -> Cashflows:
    payoffs = resolved.portfolio.payoffs
    return join([resolved.portfolio.flows, *(own.flows for own in payoffs), *(own.units for own in payoffs)])


def _assets_held(resolved: Resolved) -> Int[np.ndarray, " asset"]:
    flows, universe = _all_flows(resolved), resolved.universe
    held = {universe.assets[asset] for asset in np.flatnonzero(np.bincount(np.append(flows.asset, flows.account)))}
    held |= {universe.currencies[0], *resolved.book.netting_sets.collateral_currency} - {""}
    return universe.asset(sorted(held | set(map(universe.currency_of, held))))


def _reached(day: Days, place: Days, needed: Days) -> Int[np.ndarray, " place"]:
    """The places of one log-linear curve's pillars that the `needed` days lie beside."""
    day, place, needed = day[place != NONE], place[place != NONE], needed[needed > 0]
    if not len(day):
        return place
    right = np.minimum(np.searchsorted(day, needed), len(day) - 1)
    left = right[(right > 0) & (day[right] != needed)] - 1
    return place[np.union1d(left, right)]


def _curves_used(resolved: Resolved, swaptions: Cashflows, discounted: Days) -> Int[np.ndarray, " row"]:
    """The rows behind the pillars that are read, and behind those that the par quotes among them read in turn."""
    layout, flows, steps = resolved.market.curves, join([_all_flows(resolved), swaptions]), resolved.timeline.steps
    needed = np.zeros((len(layout.pillars.day) + 1, layout.horizon + 1), bool)  # the last row is for NONE
    steps = steps[steps < resolved.portfolio.last.max(initial=0)]

    def need(curve: Days | int, day: Days) -> None:
        for part in layout.parts:
            needed[part[curve], np.clip(day, 0, layout.horizon)] = True

    currency = flows.asset < len(resolved.universe.currencies)
    rolls = (flows.pay != flows.maturity) | (flows.asset != flows.account)
    need(layout.discounting[flows.asset[currency]], flows.maturity[currency])
    need(layout.discounting[flows.account[rolls]], flows.pay[rolls])
    if layout.usual_discounting is not None:
        own = take(flows, flows.discount > 0)
        for curves in (own.discount - 1, layout.usual_discounting[own.discount - 1]):
            need(curves, own.pay)
            for curve in np.unique(curves):
                need(curve, steps[steps < own.pay[curves == curve].max()])
    need(flows.curve, flows.start)
    need(flows.curve, flows.end)
    need(layout.discounting[0], np.append(_valued(steps, resolved), discounted))
    for curve in [] if resolved.interest is None else np.unique(resolved.interest.index):
        need(curve, steps)
    forwards = []
    for asset, (day, places) in enumerate(zip(*layout.forwards, strict=True), len(resolved.universe.currencies)):
        forwards.append(_reached(day, places, flows.maturity[flows.asset == asset]))
        need(layout.discounting[asset], day[np.isin(places, forwards[-1])])
    used = np.zeros(0, int)
    while True:
        curves = zip(*layout.pillars, map(np.flatnonzero, needed[:-1]), strict=True)
        reached = np.concatenate([_reached(*curve) for curve in curves])
        if len(reached) == len(used):
            spots = layout.spot_quotes[layout.levels.powers[used].any(axis=0)]
            return np.concatenate([layout.quote[used], spots, *forwards])
        used = reached
        for terms in (layout.floating, layout.annuity):
            own = take(terms, np.isin(terms.quote, reached))
            # A payment that lags its swap's end by days gives the next pillar too little weight to count as a use.
            days = np.minimum(own.day, layout.day[own.quote, None])
            need(own.curve[own.power != 0], days[own.power != 0])


def _valued(steps: Days, resolved: Resolved) -> Days:
    """Without the steps that only carry running coupons, where those are all that lie between the dates."""
    timeline = resolved.timeline
    if resolved.daily_timeline is not None or resolved.portfolio.payoffs or len(resolved.portfolio.gates.day):
        return steps
    return np.intersect1d(steps, np.concatenate([timeline.grid, *(calls.day.ravel() for calls in timeline.calls)]))


def _flat_until(pillars: Pillars, last: Days) -> Int[np.ndarray, " place"]:
    """The places of the rates, each flat up to its pillar, that hold on some day before each curve's `last`."""
    return pillars.place[(np.pad(pillars.day[:, :-1], ((0, 0), (1, 0))) < last[:, None]) & (pillars.place != NONE)]


def _last_days(resolved: Resolved, owner: Days, count: int) -> Days:
    """The first grid date on which the trades of each `owner` have no exposure left."""
    last, grid = np.zeros(count, int), resolved.timeline.grid
    np.maximum.at(last, owner, resolved.portfolio.last)
    return grid[np.searchsorted(grid, last)]


def _credit_used(resolved: Resolved) -> Int[np.ndarray, " row"]:
    layout = resolved.market.credit
    last = _last_days(resolved, resolved.agreements.structure.set_name[resolved.trade_set], len(layout.curve))
    claims, names = resolved.portfolio.claims, pd.Index(list(resolved.names))
    issuer = names.get_indexer(list(resolved.universe.issuers))
    np.maximum.at(last, issuer[claims.name], np.maximum(claims.since, claims.until))
    last[0] = last.max()
    by_curve = np.zeros(len(layout.pillars.day), int)
    np.maximum.at(by_curve, layout.curve, last)
    bootstrapped = layout.curve_recovery[layout.quoted][by_curve[layout.quoted] > 0]
    return np.concatenate([_flat_until(layout.pillars, by_curve), layout.recovery[last > 0], bootstrapped])


def _spreads_used(resolved: Resolved) -> Int[np.ndarray, " row"]:
    layout, agreements, market = resolved.market.credit, resolved.agreements, resolved.book.market
    funding = agreements.structure.unit_funding.group[agreements.structure.agreement_unit.group[resolved.agreement]]
    last = _last_days(resolved, 1 + funding, 1 + len(agreements.funding_sets))
    used = [_flat_until(layout.funding, last), _flat_until(layout.lending, last)]
    used += [] if layout.liquidity is None else [_flat_until(layout.liquidity, last.max(keepdims=True))]
    posts = agreements.sets[agreements.sets.initial_margin != ""]
    quotes = market[market.kind == "margin_spread"]
    owners = [name if name in set(quotes.name) else resolved.book.settings.bank for name in posts.funding_set]
    pillars = pillars_of(quotes, owners, resolved.universe.days(as_dates(quotes.date)))
    return np.concatenate([*used, _flat_until(pillars, resolved.set_last[posts.index])])


def _models_used(resolved: Resolved, assets: Days) -> set[str]:
    """The names under `[model]` that move something in the book."""
    universe = resolved.universe
    held = {universe.assets[asset] for asset in assets}
    pairs = {pair for name in held & set(universe.currencies) for pair, _ in universe.modelled[name]}
    return held | pairs | set(resolved.names)


def _volatilities_used(resolved: Resolved, assets: Days) -> tuple[Int[np.ndarray, " row"], Cashflows]:
    """The rows that a model in use is calibrated to, and the flows of the swaptions among them."""
    calibration, targets = resolved.market.calibration, model_targets(resolved.book, resolved.universe)
    if calibration is None:
        return np.zeros(0, int), NO_FLOWS
    flows, universe = _all_flows(resolved), resolved.universe
    last = np.zeros(len(universe.assets) + 1, int)
    np.maximum.at(last, flows.asset, flows.pay)
    last[[0, NONE]] = last.max()
    foreign = targets.model.str[:3].where(targets.model.str[:3] != universe.currencies[0], targets.model.str[3:])
    moved = targets.model.where(targets.model.isin(universe.assets) | (targets.model.str.len() != 6), foreign)
    # A bootstrap's piece of volatility starts at the expiry before its own.
    begins = targets.groupby("model").expiry.shift(fill_value=0).where(~targets.method.isin(BEST_FITS), 0)
    targets = targets.assign(
        used=targets.model.isin(_models_used(resolved, assets)) & (begins < last[universe.asset(moved)])
    )
    baskets = [
        take(stage.basket.flows, rows.used.to_numpy()[stage.basket.flows.trade])
        for stage, rows in zip((calibration.matrix, calibration.coterminal), stages(targets), strict=False)
        if stage and isinstance(stage.basket, Basket)
    ]
    return places_read(resolved.book, universe, targets[targets.used]), join([NO_FLOWS, *baskets])


def _unused_fixings(book: Book) -> list[str]:
    fixings, trades = book.fixings, book.trades
    fixed = trades[(trades.type == "ndf") | (trades.reset_currency != "")]
    wanted = {*trades["index"].unique(), *trades.index2.unique(), *trades.inflation_index.unique()}
    wanted |= set(book.market.name[book.market.kind.isin(SWAP_KINDS)])
    wanted |= {*(fixed.currency + fixed.currency2), *(fixed.currency2 + fixed.currency)}
    wanted |= set(book.market.name[book.market.start != ""])  # an instrument may be under way
    future = fixings[fixings["index"].isin(wanted) & (fixings.date > book.settings.today)]
    return [
        *(f"{name}, which no trade refers to" for name in sorted(set(fixings["index"]) - wanted)),
        *(f"{name} after the valuation date" for name in future["index"].unique()),
    ]


def _unused_conventions(book: Book) -> list[str]:
    """The `[curve]` and `[convention]` tables that no quote has, and the keys that none of their quotes reads."""
    market, settings = book.market, book.settings
    tables = [(f"[curve.{name}]", own.convention, market.name == name) for name, own in settings.curves.items()]
    tables += [(f"[convention.{name}]", own, market.convention == name) for name, own in settings.conventions.items()]
    unused = []
    for heading, convention, rows in tables:
        keys = convention.unread(set(market.kind[rows]))
        unused += [f"{heading} {key}" for key in keys] if rows.any() else [heading]
    return unused


def _unused_keys(resolved: Resolved) -> list[str]:
    book, settings = resolved.book, resolved.book.settings
    document, sets = settings.document, book.netting_sets
    used = _models_used(resolved, _assets_held(resolved))
    used |= {name[3:] + name[:3] for name in used if len(name) == 6}
    sides = {key: {side.strip().split(".")[0] for side in key.split("/")} for key in settings.correlations}
    triggers = (sets[["trigger_counterparty", "trigger_bank", "rehypothecation_trigger"]] != "").any(axis=None)
    shocked = (sets.initial_margin != "").any() or bool(settings.capital and settings.capital.market_risk)
    histories = settings.margin.histories if settings.margin and shocked else {}
    tables = (*TABLES, "hedges", "scenarios", "covariance", "shapes", "issued_bonds")
    return [
        *(f"[model.{name}]" for name in settings.models if name not in used),
        *(f'[correlations] "{key}"' for key, own in sides.items() if own - used - set(settings.credit_factors)),
        *(
            f'[credit] factor "{name}"'
            for name in settings.credit_factors
            if not any(name in own for own in sides.values())
        ),
        *(f"[index.{name}]" for name in document.get("index", {}) if name not in resolved.universe.curves),
        *(f"[inflation.{name}]" for name in document.get("inflation", {}) if name not in used),
        *(f"[credit.indices] {name}" for name in settings.credit_indices if not (book.trades.name == name).any()),
        *_unused_conventions(book),
        *(f"[discounting] {name}" for name in document.get("discounting", {}) if name.upper() not in used),
        *(f"[files] units.{key}" for key in settings.files.units if key.partition(".")[0] not in tables),
        *(f"[initial_margin.history] {name}" for name in histories if len(name) == 3 and name not in used),
        *["[credit.ratings]"] * ("ratings" in document.get("credit", {}) and not triggers),
        *["[initial_margin]"] * (settings.margin is not None and not shocked),
    ]
