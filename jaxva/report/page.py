"""report.html: one file that needs no network."""

import json
from collections.abc import Mapping
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from jaxva.adjust.catalogue import BUILT_IN_METRICS
from jaxva.core.metric import CVA_MEANS
from jaxva.core.tenors import resolve
from jaxva.report.summary import headlines
from jaxva.report.words import JUMP, SCHEMES, SIGNS, desk_name, readable

_PROFILES = ("epe", "ene", "pfe", "peak_pfe", "eim", "capital")
_BY_NAME = ("ucva", "dva", "fca", "fba", "mva", "kva")
_POINTS = 800_000  # on all netting sets' charts together, which keeps the file under 15 MB
_ROWS = 5_000  # of counterparties
_LISTED = 200  # trades, and jumps to default
_BARS, _CURVES = 15, 8  # on one chart


def render(tables: Mapping[str, pd.DataFrame], info: Mapping[str, Any]) -> str:
    """`tables` are a run's, and may have those of `risk` and `own_credit` too."""
    assets = resources.files("jaxva.report") / "assets"
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["readable"] = readable
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.from_string((assets / "report.html").read_text("utf-8")).render(
        info=info,
        settings=json.dumps(info["settings"], indent=2, default=str)[:20_000],
        sections=_sections(tables, info.get("meanings", {})),
        charts=_charts(tables),
        words={"cva": CVA_MEANS, "signs": SIGNS, "jump": JUMP},
        style=(assets / "report.css").read_text("utf-8"),
        script=(assets / "report.js").read_text("utf-8"),
        plotly=(resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


def _of_book(table: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if table is None else table[table.level == "book"].drop(columns=["level", "name"])


def _sections(tables: Mapping[str, pd.DataFrame], own: Mapping[str, str]) -> dict[str, pd.DataFrame | None]:
    xva, accounts = tables["xva"], tables["accounts"].set_index("scheme").rename(index=SCHEMES)
    totals = xva.loc[xva.level == "book", ["metric", "value", "stderr"]]
    totals.insert(
        1,
        "meaning",
        totals.metric.map({name: metric.meaning for name, metric in BUILT_IN_METRICS.items()} | dict(own)).fillna(""),
    )
    parties = xva[(xva.level == "counterparty") & xva.metric.isin(_BY_NAME)].pivot(
        index="name", columns="metric", values="value"
    )
    parties = parties[[metric for metric in _BY_NAME if metric in parties]]
    exposure = tables["exposure"]
    parties["peak pfe"] = (
        exposure[exposure.level == "counterparty"]
        .groupby("name")["peak_pfe" if "peak_pfe" in exposure else "pfe"]
        .max()
    )
    return {
        "headlines": headlines(xva).query("metric != ''"),
        "adjustments": totals,
        "accounts": accounts.T.rename(index=lambda entry: entry.replace("_", " ").replace("cet1", "CET1")).reset_index(
            names="entry"
        ),
        "counterparties": parties.nlargest(_ROWS, "ucva")
        .rename(columns=lambda name: desk_name(name).upper())
        .reset_index(names="counterparty"),
        "trades": _cva_by_trade(tables.get("allocation")),
        "jumps": _jumps(tables.get("jump_to_default")),
        "capital": _of_book(tables.get("capital")),
        "risks": tables.get("largest_risks"),
        "verdict": tables.get("own_credit_verdict"),
    }


def _cva_by_trade(allocation: pd.DataFrame | None) -> pd.DataFrame | None:
    if allocation is None or (rows := allocation.query("level == 'book' and metric == 'ucva'")).empty:
        return None
    rows = rows.loc[rows.allocation.abs().nlargest(_LISTED).index, ["trade_id", "netting_set", "allocation", "stderr"]]
    return rows.set_axis(["trade", "netting set", "CVA", "stderr"], axis=1).astype({"CVA": float, "stderr": float})


def _jumps(jumps: pd.DataFrame | None) -> pd.DataFrame | None:
    if jumps is None:
        return None
    return jumps.nlargest(_LISTED, "jump_to_default").rename(columns=lambda name: desk_name(name).replace("_", " "))


def _bars(rows: pd.DataFrame, label: str, column: str) -> dict[str, list[Any]]:
    return {"x": rows[label].tolist(), "y": rows[column].tolist(), "error": rows.stderr.tolist()}


def _largest(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    return rows.loc[rows[column].abs().nlargest(_BARS).index]


def _risk_charts(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """By metric, the bars of each chart, series by series."""
    if "ladders" not in tables:
        return {}
    totals, ladders = (tables[name].query("level == 'book'") for name in ("desk_risk", "ladders"))
    charts = {}
    for metric, own in totals.groupby("metric", sort=False):
        curves = _largest(own[own.measure == "dv01"], "change").quote[:_CURVES]
        steps = ladders[(ladders.metric == metric) & (ladders.measure == "dv01")].fillna({"tenor": ""})
        deltas = own[own.measure.isin(("fx_delta", "price_delta"))]
        vegas = own[own.measure == "vega"].assign(quote=own.quote + ", " + own.per)
        charts[desk_name(str(metric))] = {
            "dv01": {curve: _bars(steps[steps.quote == curve], "tenor", "change") for curve in curves},
            **{
                chart: {"": _bars(_largest(rows, "change"), "quote", "change")}
                for chart, rows in (("cs01", own[own.measure == "cs01"]), ("delta", deltas), ("vega", vegas))
            },
        }
    return charts


def _charts(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    exposure, funding = tables["exposure"], tables["funding_positions"]
    book, sets = exposure[exposure.level == "book"], exposure[exposure.level == "netting_set"]
    columns = [column for column in _PROFILES if column in exposure]
    dates = book.date.astype(str).to_numpy()
    kept = slice(None, None, 1 + len(sets) * len(columns) // _POINTS)
    by_set = {column: sets[column].to_numpy().reshape(-1, len(dates))[:, kept] for column in columns}
    order = np.argsort(-by_set["epe"].mean(axis=1), kind="stable")
    return {
        "cva": _bars(
            _largest(tables["xva"].query("level == 'counterparty' and metric == 'ucva'"), "value"), "name", "value"
        ),
        "risks": _risk_charts(tables),
        "tenors": _tenors_in_order(tables.get("ladders"), dates[0]),
        "dates": dates.tolist(),
        "book": {column: _short(book[column].to_numpy()) for column in columns},
        "funding": {
            name: _short(funding[funding.level == "book"][name].to_numpy())
            for name in ("positive", "negative", "expected")
        },
        "setDates": dates[kept].tolist(),
        "names": sets.name.to_numpy()[:: len(dates)][order].tolist(),
        "sets": {column: _short(values[order]) for column, values in by_set.items()},
    }


def _tenors_in_order(ladders: pd.DataFrame | None, today: str) -> list[str]:
    """Curves share one axis, though each has its own tenors."""
    tenors = [] if ladders is None else ladders.tenor[ladders.measure == "dv01"].unique()
    return sorted(tenors, key=lambda tenor: str(resolve(tenor, np.datetime64(today[:10]))))


def _short(values: np.ndarray) -> list[Any]:
    """To whole units, unless that would show on a chart."""
    values = np.nan_to_num(values)
    return (np.rint(values).astype(np.int64) if np.abs(values).max() > 1e4 else values.round(6)).tolist()
