"""The few figures that a desk reads first, as tables of rounded text for the terminal and the report."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from jaxva.core.metric import DESK_NAMES
from jaxva.report.words import JUMP, MEASURES, desk_name, readable, rounded

_NAMES_SHOWN, _CURVES_SHOWN = 10, 4
_MEANINGS = {
    "CVA": "cost of counterparties' default",
    "DVA": "benefit of the bank's own default",
    "FVA": "cost of the book's net funding",
    "MVA": "cost of funding initial margin",
    "KVA": "cost of capital",
}
_NOT_ASKED = {"MVA": "no netting set has initial_margin", "KVA": "book.toml has no [capital]"}


def headlines(xva: pd.DataFrame) -> pd.DataFrame:
    """The book's CVA, DVA, FVA, MVA and KVA, with the `metric` that each is. One that it lacks says why."""
    book, rows = xva[xva.level == "book"].set_index("metric"), []
    for name, metric in DESK_NAMES.items():
        if metric in book.index:
            rows.append((name, *rounded(book.value[metric], book.stderr[metric]), metric, _MEANINGS[name]))
        else:
            rows.append((name, "none", "", "", _NOT_ASKED.get(name, "")))
    return pd.DataFrame(rows, columns=["adjustment", "amount", "error", "metric", "meaning"])


def largest_counterparties(xva: pd.DataFrame, count: int = 5) -> pd.DataFrame:
    """By CVA, with each adjustment that exists for a single counterparty."""
    rows = xva[(xva.level == "counterparty") & xva.metric.isin(list(DESK_NAMES.values()))]
    names = rows[rows.metric == "ucva"].nlargest(count, "value").name
    rows = rows.set_index("name").loc[names].reset_index(names="counterparty")
    return _by_metric(rows, ["counterparty"], "value")


def risk_summaries(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The book's risks under their titles: each measure by curve, the ladders of DV01, and the jumps to default."""
    totals, ladders = (tables[name][tables[name].level == "book"] for name in ("desk_risk", "ladders"))
    for measure, rows in totals.groupby("measure"):
        order = rows.change.abs().groupby(rows.quote).max().nlargest(_NAMES_SHOWN).index
        hidden = rows.quote.nunique() - len(order)
        rows = rows.set_index("quote").loc[order].reset_index()
        if measure == "dv01":
            steps = ladders[(ladders.measure == measure) & ladders.quote.isin(order[:_CURVES_SHOWN])]
            rows = pd.concat([steps[steps.change != 0], rows.assign(tenor="all")]).set_index("quote").loc[order]
        labels = {"dv01": ["quote", "tenor"], "vega": ["quote", "per"]}.get(str(measure), ["quote"])
        more = f" (and {hidden:,} smaller ones in desk_risk.csv)" if hidden else ""
        table = _by_metric(rows.reset_index(), labels, "change")
        yield MEASURES[str(measure)] + more, table.rename(columns={"quote": "curve" if measure == "dv01" else "name"})
    jumps = tables["jump_to_default"].nlargest(_NAMES_SHOWN, "jump_to_default")
    shown = {
        "counterparty": jumps.counterparty,
        "loss on default": [rounded(*pair)[0] for pair in zip(jumps.loss_on_default, jumps.stderr, strict=True)],
        "CVA": [rounded(*pair)[0] for pair in zip(jumps.ucva, jumps.stderr, strict=True)],
        "jump to default": list(map(_with_error, jumps.jump_to_default, jumps.stderr)),
    }
    yield JUMP, pd.DataFrame(shown)


def _with_error(value: float, error: float) -> str:
    return " ± ".join(rounded(value, error)) if error else readable(value)


def _by_metric(rows: pd.DataFrame, labels: Sequence[str], column: str) -> pd.DataFrame:
    """One column for each metric, and the rows in the order in which they first come."""
    rows = rows.assign(text=list(map(_with_error, rows[column], rows.stderr)), metric=rows.metric.map(desk_name))
    table = rows.pivot_table("text", list(labels), "metric", "first")
    table = table[sorted(table.columns, key=lambda name: (*DESK_NAMES, name).index(name))]
    return rows[list(labels)].drop_duplicates().join(table.fillna("0"), on=list(labels))
