"""The changes to a book that a what-if prices: trades added, removed or moved, and netting sets' terms."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from jaxva.book import cells
from jaxva.book.io.table import UNIT_WRITTEN, Schema, Source, read_table
from jaxva.book.load import Book
from jaxva.book.netting import NETTING_SETS, read_netting_sets
from jaxva.book.quotes import CREDIT_KINDS
from jaxva.book.settings import Settings
from jaxva.book.trades import agreement_of, read_trades, trade_schema
from jaxva.core.errors import BookError, Faults, suggest

EVERY_SET = "all"
_OWN = {"action": cells.choice("add", "remove", "move"), "candidate": cells.TEXT, "counterparty": cells.TEXT}


@dataclass(frozen=True, eq=False)
class Changes:
    """Each candidate is priced alone. All of them have `netting_sets`, the rows of the sets that are new or changed.

    `joining` and `leaving` are trades with their `candidate`. One that is `moved` is in both. The index of `leaving`
    is that of the book's trades.
    """

    candidates: list[str]
    joining: pd.DataFrame
    leaving: pd.DataFrame
    netting_sets: pd.DataFrame
    notes: tuple[str, ...]


def read_changes(
    book: Book, trades: Source | None, remove: Sequence[str], netting_sets: Source | None, against: Sequence[str]
) -> Changes:
    rows, skipped = _read_rows(book, trades, remove)
    if against:
        rows["netting_set"] = rows.netting_set.mask(rows.action == "add", against[0])
    sets, notes = _read_sets(book, netting_sets, rows[rows.action != "remove"] if not against else rows[:0])
    if rows.empty and sets.empty:
        raise BookError("There is nothing to price. Give trades to add, remove or move, or netting sets to change.")
    after = pd.concat([book.netting_sets[~book.netting_sets.netting_set.isin(sets.netting_set)], sets])

    old = rows[rows.action != "add"]
    leaving = _in_the_book(book, old).assign(candidate=old.candidate.array, moved=(old.action == "move").array)
    moved = leaving[leaving.moved].assign(
        **old.loc[old.action == "move", ["netting_set", "csa", "source", "line"]].to_dict("list")
    )
    added = _added(book, rows)
    if against:
        added = _against(added, len(old), after, against)
    joining = pd.concat([added, moved], ignore_index=True)
    staying = book.trades[book.trades.netting_set.isin(sets.netting_set) & ~book.trades.index.isin(leaving.index)]
    agreement_of(pd.concat([joining, staying], ignore_index=True), after)
    candidates = list(dict.fromkeys((added if against else rows).candidate)) or [""]
    return Changes(candidates, joining, leaving, sets, skipped + notes)


def _read_rows(book: Book, trades: Source | None, remove: Sequence[str]) -> tuple[pd.DataFrame, tuple[str, ...]]:
    faults, settings, schema = Faults(), book.settings, trade_schema(book.products)
    schema = replace(schema, columns={**schema.columns, **_OWN}, required=("trade_id",))
    removals = pd.DataFrame({"trade_id": list(remove), "action": "remove"}, dtype=str)
    tables = [] if trades is None else [read_table(trades, schema, settings, faults)]
    if len(remove) or trades is None:
        tables.append(read_table(removals, replace(schema, name="remove"), settings, faults))
    notes = tuple(note for table in tables for note in table.attrs.pop("notes", ()))
    rows = pd.concat(tables, ignore_index=True)
    rows["action"] = rows.action.replace("", "add")
    unnamed = (rows.candidate == "") & (rows.candidate != "").any()
    faults.rows(rows, unnamed, "candidate is blank. Name the candidate of every row, or of none.")
    twice = rows.assign(new=rows.action == "add").duplicated(["candidate", "trade_id", "new"])
    faults.rows(rows, twice, "this trade is listed twice. Keep one row.")
    faults.rows(rows, (rows.action == "move") & (rows.netting_set == ""), "a move needs the netting_set to go to.")
    faults.raise_any()
    return rows, notes


def _in_the_book(book: Book, rows: pd.DataFrame) -> pd.DataFrame:
    faults, found = Faults(), book.trades[book.trades.trade_id.isin(rows.trade_id)]
    unknown = ~rows.trade_id.isin(found.trade_id)
    faults.rows(rows, unknown, lambda r: f"the book has no such trade. {suggest(r.trade_id, book.trades.trade_id)}")
    faults.raise_any()
    return found.iloc[pd.Index(found.trade_id).get_indexer(rows.trade_id)]


def _added(book: Book, rows: pd.DataFrame) -> pd.DataFrame:
    faults, new = Faults(), rows[rows.action == "add"]
    amended = rows[rows.action != "move"].duplicated(["candidate", "trade_id"], keep=False)[new.index]
    taken = new.trade_id.isin(book.trades.trade_id[book.trades.trade_id.isin(new.trade_id)]) & ~amended
    faults.rows(new, taken, "the book has this trade_id already. Use another, or remove that trade in another row.")
    faults.raise_any()
    # Candidates may share an id, so each repeat is read in a round of its own.
    rounds = [
        _reread(
            partial(read_trades, products=book.products),
            own.sort_values("trade_id"),
            trade_schema(book.products),
            book.settings,
            ["trade_id"],
        )
        for _, own in new.groupby(new.groupby("trade_id").cumcount())
    ]
    return pd.concat([book.trades[:0].assign(candidate=new.candidate[:0]), *rounds], ignore_index=True).assign(
        moved=False
    )


def _reread(
    read: Callable[[Source, Settings], pd.DataFrame],
    rows: pd.DataFrame,
    schema: Schema,
    settings: Settings,
    key: list[str],
) -> pd.DataFrame:
    """Check rows as a book's own would be. They keep their place in the user's file, and any further columns."""
    try:
        table = read(rows.filter([*schema.columns, UNIT_WRITTEN]).reset_index(drop=True), settings)
    except BookError as error:
        places = [f"{source}, line {line}" for source, line in zip(rows.source, rows.line, strict=True)]
        at = re.compile(rf"^{schema.name}, line (\d+)")
        raise BookError(*(at.sub(lambda found: places[int(found[1]) - 2], fault) for fault in error.faults)) from None
    kept = rows.filter([*key, "source", "line", "candidate"])
    return table.drop(columns=["source", "line"]).merge(kept, on=key)


def _against(added: pd.DataFrame, others: int, sets: pd.DataFrame, against: Sequence[str]) -> pd.DataFrame:
    """The new trades in each of the netting sets named, under its first CSA."""
    if others or added.empty:
        raise BookError("against tries new trades in each netting set. Give some, and price removals and moves apart.")
    first = sets.drop_duplicates("netting_set")[["netting_set", "csa"]]
    if list(against) != [EVERY_SET]:
        for name in sorted(set(against) - set(first.netting_set)):
            raise BookError(f'against: there is no netting set "{name}". {suggest(name, first.netting_set)}')
        first = first[first.netting_set.isin(against)]
    trades = added.drop(columns=["netting_set", "csa"]).merge(first, how="cross")
    return trades.assign(candidate=(trades.candidate + "/").where(trades.candidate != "", "") + trades.netting_set)


def _read_sets(book: Book, source: Source | None, joining: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A set that only a trade names is opened with no CSA, if it is given a counterparty or is named after one."""
    faults, old = Faults(), book.netting_sets
    given = old[:0] if source is None else read_table(source, NETTING_SETS, book.settings, faults)
    skipped = given.attrs.pop("notes", ())
    party = pd.concat([given, old]).drop_duplicates("netting_set").set_index("netting_set").counterparty
    other = (joining.counterparty != "") & (
        joining.netting_set.map(party).fillna(joining.counterparty) != joining.counterparty
    )
    faults.rows(joining, other, lambda r: f"{r.netting_set} is with {party[r.netting_set]}. Clear counterparty.")
    new = joining[~joining.netting_set.isin([*party.index, ""])].sort_values("counterparty", ascending=False)
    quoted = {*book.market.name[book.market.kind.isin(CREDIT_KINDS)], *old.counterparty} if len(new) else set()
    new = new.assign(
        counterparty=new.counterparty.mask((new.counterparty == "") & new.netting_set.isin(quoted), new.netting_set)
    )
    new = new[new.counterparty != ""].drop_duplicates("netting_set")
    if len(new):
        opened = read_table(new[["netting_set", "counterparty"]], NETTING_SETS, book.settings, faults)
        given = pd.concat([given, opened.assign(source=new.source.array, line=new.line.array)], ignore_index=True)
    faults.raise_any()
    if given.empty:
        return given, ()
    sets = _reread(read_netting_sets, _inherit(given, old), NETTING_SETS, book.settings, ["netting_set", "csa"])
    notes = [
        f"{row.netting_set} is a new netting set with {row.counterparty}: no CSA, funding set {row.funding_set}."
        for row in sets[sets.netting_set.isin(new.netting_set)].itertuples()
    ]
    return sets, (*skipped, *notes)


def _inherit(given: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """A blank funding set is the netting set's own, or else its counterparty's, or else the book's largest."""
    faults, parties = Faults(), old.drop_duplicates("counterparty").set_index("counterparty")
    own = given[["netting_set", "csa"]].merge(old, how="left").funding_set.set_axis(given.index)
    usual = own.fillna(given.counterparty.map(parties.funding_set)).fillna(old.funding_set.mode()[0])
    given = given.assign(funding_set=np.where(given.funding_set == "", usual, given.funding_set))
    for column in ("sector", "rating"):
        known = given.counterparty.map(parties[column]).fillna(given[column])
        message = f"the counterparty's {column} differs from the book's. Leave it blank, or change the book and run it."
        faults.rows(given, (given[column] != "") & (given[column] != known), message)
        given[column] = known
    faults.raise_any()
    return given
