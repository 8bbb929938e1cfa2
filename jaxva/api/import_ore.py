"""`import_ore`: the Open Source Risk Engine's portfolio and netting set XML, as a book's tables."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxva.api.publish import holds_its_folder
from jaxva.api.result import Result
from jaxva.book.io.table import Schema
from jaxva.book.netting import NETTING_SETS
from jaxva.book.trades import TRADES
from jaxva.core.errors import BookError, Faults
from jaxva.ore.netting import netting_terms
from jaxva.ore.trades import trade_rows
from jaxva.ore.xml import LEFT_OUT, Node, Unsupported, read_xml
from jaxva.report.files import write_results

_ITEMS = {"Portfolio": "Trade", "NettingSetDefinitions": "NettingSet"}


@holds_its_folder
def import_ore(*files: str | Path, out: str | Path | None = None) -> Result:
    """Turn the Open Source Risk Engine's portfolio and netting set XML into a book's tables.

    Args:
        *files: Portfolios and netting set definitions, in any order.
        out: A folder to write the tables to, which must not hold a book's tables already.

    Returns:
        The tables `trades` and `netting_sets`, ready for `load`, and `unsupported`, which lists all that was left out
        or changed.

    Examples:
        >>> jaxva.import_ore("portfolio.xml", "netting.xml", out="from_ore").unsupported  # doctest: +SKIP
    """
    items: dict[str, list[tuple[str, Node]]] = {tag: [] for tag in _ITEMS.values()}
    for path in map(Path, files):
        root = read_xml(path)
        if root.tag not in _ITEMS:
            raise BookError(f"{path.name} starts with <{root.tag}>, but must be a {' or a '.join(_ITEMS)}.")
        if stray := [child.tag for child in root if child.tag != _ITEMS[root.tag]]:
            raise BookError(f"{path.name}: <{stray[0]}> cannot stand directly in <{root.tag}>. Remove it.")
        items[_ITEMS[root.tag]] += [(path.name, Node(child)) for child in root]
    if not items["Trade"]:
        raise BookError("The files hold no trades. Name at least one <Portfolio>.")
    listed: list[tuple[str, str, str, str]] = []

    def carried(file: str, name: str, node: Node, convert: Callable[[Node], Any]) -> Any:
        try:
            made = convert(node)
            node.refuse_the_rest()
        except Unsupported as reason:
            listed.append((file, name, LEFT_OUT, str(reason)))
            return None
        listed.extend((file, name, *remark) for remark in dict.fromkeys(node.remarks))
        return made

    faults, trades, parties, seen = Faults(), [], {}, set()
    for number, (file, node) in enumerate(items["Trade"], 1):
        name = node.attribute("id")
        if not name or name in seen:
            faults.add(f'{file}: trade {number} has the id "{name}", which is blank or used twice. Give it its own.')
        seen.add(name)
        party = node.text("Envelope/CounterParty", "")
        netting_set = node.text("Envelope/NettingSetId", "") or name  # in ORE such a trade nets with no other
        if not party or parties.setdefault(netting_set, party) != party:
            faults.add(f'{file}, {name}: its CounterParty is blank, or not that of netting set "{netting_set}".')
        for suffix, row in (carried(file, name, node, trade_rows) or {}).items():
            trades.append({"trade_id": name + suffix, "netting_set": netting_set} | row)
    left_out, terms = sum(action == LEFT_OUT for _, _, action, _ in listed), {}
    for file, node in items["NettingSet"]:
        name = node.text("NettingSetId", "")
        if name in terms:
            faults.add(f'{file}: netting set "{name}" is defined twice. Keep one.')
        elif name not in parties:
            listed.append((file, name, LEFT_OUT, "No trade is in this netting set, so it has no counterparty."))
        else:
            terms[name] = carried(file, name, node, netting_terms) or {}
    for name in sorted(parties.keys() - terms.keys()) if items["NettingSet"] else ():
        listed.append(("", name, "assumed", "No file defines this netting set, so it has no collateral."))
    faults.raise_any()
    sets = [{"netting_set": name, "counterparty": party} | terms.get(name, {}) for name, party in parties.items()]
    tables = {
        "trades": _table(trades, TRADES),
        "netting_sets": _table(sets, NETTING_SETS),
        "unsupported": pd.DataFrame(listed, columns=["file", "name", "action", "reason"]),
    }
    if out is not None:
        own = [path for name in ("trades", "netting_sets") if (path := Path(out, f"{name}.csv")).exists()]
        write_results(Path(out), tables, None, [*files, *own])
    return Result(tables, {"read": len(items["Trade"]), "left_out": left_out})


def _table(rows: list[dict[str, Any]], schema: Schema) -> pd.DataFrame:
    used = {column for row in rows for column, value in row.items() if value != ""} | set(schema.required)
    columns = [column for column in schema.columns if column in used]
    return pd.DataFrame(
        [{column: value for column, value in row.items() if value != ""} for row in rows], columns=columns
    )
