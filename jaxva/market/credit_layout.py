"""Credit and funding quotes, resolved for the names and funding sets that the book uses."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.book.load import Book
from jaxva.book.quotes import CREDIT_KINDS, SPREAD_KINDS
from jaxva.book.ratings import UNRATED
from jaxva.core.arrays import NONE
from jaxva.core.errors import Faults, suggest
from jaxva.core.tenors import Dates, add_months, as_dates, parse_tenor
from jaxva.market.curve_layout import Pillars, pillars_of
from jaxva.products.calendars import adjust, advance
from jaxva.products.universe import RiskFactors

OTHER_SECTOR = "other"


class CdsContracts(NamedTuple):
    """Standard credit default swaps, period by period from today; all accruals are zero past a contract's end.

    `rebate` is the premium accrued before today, which the buyer has back on day `settles`.
    """

    start: Int[np.ndarray, "contract period"]
    end: Int[np.ndarray, "contract period"]
    pay: Int[np.ndarray, "contract period"]
    accrual: Float[np.ndarray, "contract period"]
    accrued_midway: Float[np.ndarray, "contract period"]
    rebate: Float[np.ndarray, ""]
    settles: Int[np.ndarray, ""]


class CreditLayout(NamedTuple):
    """The pillars of the credit and funding curves, and the `curve` and `recovery` of each name.

    The bank is name 0. `quoted` are the curves built from CDS, and `contract` is the one behind each pillar.
    """

    pillars: Pillars
    curve_recovery: Int[np.ndarray, " curve"]
    quoted: Int[np.ndarray, " quoted"]
    contract: Int[np.ndarray, "quoted pillar"]
    contracts: CdsContracts
    curve: Int[np.ndarray, " name"]
    recovery: Int[np.ndarray, " name"]
    funding: Pillars
    lending: Pillars
    liquidity: Pillars | None


def curves_of_parties(book: Book) -> pd.DataFrame:
    """A row for each counterparty, with the name of its `proxy`, and the `curve` that it takes if one is quoted."""
    quoted = set(book.market.name[book.market.kind.isin(CREDIT_KINDS)])
    parties = book.netting_sets.sort_values("counterparty").drop_duplicates("counterparty")
    parties = parties.assign(proxy=parties.sector.replace("", OTHER_SECTOR) + "/" + parties.rating.replace("", UNRATED))
    proxies = parties.proxy.str.casefold().map({name.casefold(): name for name in quoted})
    return parties.assign(curve=parties.counterparty.where(parties.counterparty.isin(quoted), proxies))


def credit_curves(book: Book) -> dict[str, str]:
    """The curve of the bank and of each counterparty: its own, or else the one named `sector/rating`."""
    faults, bank = Faults(), book.settings.bank
    quoted = set(book.market.name[book.market.kind.isin(CREDIT_KINDS)])
    if bank not in quoted:
        faults.add(f"market.csv: the bank {bank} has no hazard or cds quotes. Add them. {suggest(bank, quoted)}")
    parties = curves_of_parties(book)
    faults.rows(
        parties,
        parties.curve.isna(),
        lambda r: (
            f'{r.counterparty} has no hazard or cds quotes, and there is no proxy curve "{r.proxy}". '
            f"Add one of them to the market. {suggest(r.counterparty, quoted)}"
        ),
    )
    faults.raise_any()
    return {bank: bank} | dict(zip(parties.counterparty, parties.curve, strict=True))


def lay_out_credit(
    book: Book, universe: RiskFactors, curve_of: dict[str, str], funding_sets: list[str]
) -> CreditLayout:
    """Find the quotes behind each name's credit curve and each funding set's spreads, and refuse any that clash.

    `curve_of` is from `credit_curves`. A funding set with no quotes of its own takes the bank's.
    """
    market, faults = book.market, Faults()
    curves = sorted(set(curve_of.values()))
    rows = market[market.kind.isin(CREDIT_KINDS) & market.name.isin(curves)]
    cds = (rows.kind == "cds").to_numpy()
    dates = as_dates(rows.date)
    maturity = {tenor: cds_maturity(tenor, universe.today) for tenor in rows.tenor[cds].unique()}
    maturities, contract = np.unique(
        np.array([maturity[t] for t in rows.tenor[cds]], "datetime64[D]"), return_inverse=True
    )
    dates[cds] = adjust(maturities, "Weekends", "following")[contract]
    days = universe.days(dates)
    clash = rows.assign(day=days).duplicated(["name", "day"]) | (days <= 0)
    faults.rows(rows, clash, lambda r: f"cds {r.name} {r.tenor} has matured or ends with another quote. Remove it.")
    recovery = {name: place for place, name in market.name[market.kind == "recovery"].items()}
    risky = rows[rows.value > 0].drop_duplicates("name")
    faults.rows(risky, ~risky.name.isin(list(recovery)), lambda r: f"{r.name} has no recovery. Add one, such as 0.4.")
    spreads = market[market.kind.isin(SPREAD_KINDS)]
    owners = [book.settings.bank, *funding_sets]
    stray = ~spreads.name.isin(owners) | ((spreads.kind == "liquidity_spread") & (spreads.name != owners[0]))
    faults.rows(spreads, stray, lambda r: f'{r.kind} cannot be for "{r.name}". {suggest(r.name, owners)}')
    faults.raise_any()

    def spread(kind: str, names: list[str]) -> Pillars:
        own = spreads[spreads.kind == kind]
        chosen = [name if name in set(own.name) else owners[0] for name in names]
        return pillars_of(own, chosen, universe.days(as_dates(own.date)))

    pillars = pillars_of(rows, curves, days)
    quoted = np.flatnonzero(np.isin(curves, rows.name[cds].unique()))
    contract_of = np.zeros(len(market) + 1, np.int32)
    contract_of[rows.index[cds]] = contract
    return CreditLayout(
        pillars=pillars,
        curve_recovery=np.array([recovery.get(name, NONE) for name in curves]),
        quoted=quoted,
        contract=contract_of[pillars.place[quoted]],
        contracts=cds_contracts(maturities, universe),
        curve=pd.Index(curves).get_indexer(list(curve_of.values())),
        recovery=np.array([recovery.get(name, recovery.get(curve, NONE)) for name, curve in curve_of.items()]),
        funding=spread("funding_spread", owners),
        lending=spread("lending_spread", owners),
        liquidity=spread("liquidity_spread", owners[:1]) if (spreads.kind == "liquidity_spread").any() else None,
    )


def _last_twentieth(date: np.datetime64) -> np.datetime64:
    """The last 20 March, June, September or December on or before `date`."""
    month = (date - 19).astype("datetime64[M]")
    return (month - (month.astype(int) + 1) % 3).astype("datetime64[D]") + 19


def cds_maturity(tenor: str, today: np.datetime64) -> np.datetime64:
    """The maturity of a standard CDS traded today. Those roll on 20 March and 20 September.

    A `tenor` that is a date stands for itself.
    """
    length = parse_tenor(tenor)
    if length is None:
        return np.datetime64(tenor, "D")
    anchor = _last_twentieth(today)
    rolled = anchor.astype("datetime64[M]").astype(int) % 6 == 2
    return np.datetime64(str(length.after(add_months(anchor, 3 if rolled else 0))), "D")


def cds_contracts(maturities: Dates, universe: RiskFactors) -> CdsContracts:
    """The schedules of standard CDS: quarterly premiums on Act/360, the last period counting its final day too."""
    today = universe.today
    first = _last_twentieth(today)
    if adjust(first, "Weekends", "following") > today:
        first = add_months(first, -3)
    count = int((np.append(maturities, today).max() - first).astype(int)) // 89 + 2
    rolls = add_months(first, 3 * np.arange(count))
    last = maturities[:, None]
    edges = np.where(rolls < last, adjust(rolls, "Weekends", "following"), last)
    begins, ends = edges[:, :-1], edges[:, 1:]
    start, end = universe.days(np.maximum(begins, today)), universe.days(ends)
    return CdsContracts(
        start=start,
        end=end,
        pay=universe.days(adjust(ends, "Weekends", "following")),
        accrual=((ends - begins).astype(int) + ((ends == last) & (begins < last))) / 360,
        accrued_midway=((start + end) // 2 - universe.days(begins)) / 360,
        rebate=np.asarray((1 - universe.days(adjust(first, "Weekends", "following"))) / 360),
        settles=universe.days(advance(today, 3, "Weekends")),
    )
