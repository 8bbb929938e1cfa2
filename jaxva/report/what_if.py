"""A what-if's tables: the change in each metric, the transfer prices, and the comparison of cases."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxva.adjust.accounts import schemes, transfer_prices
from jaxva.core.estimates import mean_and_error
from jaxva.incremental.cases import AS_IS, Case
from jaxva.incremental.trial import KEYS, totals
from jaxva.report.tables import in_order, swept
from jaxva.resolve.levels import LEVELS

_BASIS_POINT = 1e-4


def what_if_tables(
    samples: pd.DataFrame, cases: Sequence[Case], weights: Sequence[int], annuity: pd.Series, rates: pd.DataFrame | None
) -> dict[str, pd.DataFrame]:
    """The tables `incremental` and `transfer_prices`, and `comparison` if there are cases to compare.

    `samples` are those of `Trial`. The column `candidate` is left out when the only one has no name.
    """
    keys = pd.DataFrame([(case.candidate, case.name) for case in cases], columns=KEYS[:2])
    metrics, as_is = totals(samples, list(keys.itertuples(index=False))), (keys.case == AS_IS).to_numpy()
    a_year = keys.candidate.map(annuity[annuity != 0]).to_numpy(float) * _BASIS_POINT
    prices = _prices(
        {name: own[:, as_is] for name, own in metrics.items()}, keys.candidate[as_is], weights, a_year[as_is]
    )
    tables = {
        "incremental": _incremental(samples[samples.case == AS_IS], keys.candidate[as_is], weights),
        "transfer_prices": prices if rates is None else prices.merge(rates, how="left", on=["candidate", "scheme"]),
    }
    if not as_is.all():
        lines = {name: metrics[name] for name in in_order(set(metrics) - {"npv"})}
        lines |= {f"transfer_price_{scheme}": price for scheme, price in transfer_prices(metrics).items()}
        table = _estimates(keys, lines, weights)
        tables["comparison"] = table.assign(bp_a_year=table.value / np.repeat(a_year, len(lines)))
    named = (keys.candidate != "").any()
    return {name: table if named else table.drop(columns="candidate") for name, table in tables.items()}


def _estimates(keys: pd.DataFrame, metrics: Mapping[str, np.ndarray], weights: Sequence[int]) -> pd.DataFrame:
    """A row for each of `keys` and each metric, whose samples are by batch and key."""
    value, error = mean_and_error(np.stack(list(metrics.values()), axis=-1), weights)
    rows = keys.iloc[np.repeat(np.arange(len(keys)), len(metrics))].reset_index(drop=True)
    return rows.assign(metric=list(metrics) * len(keys), value=swept(value.ravel()), stderr=swept(error.ravel()))


def _incremental(samples: pd.DataFrame, candidates: pd.Series, weights: Sequence[int]) -> pd.DataFrame:
    names, frames = in_order(set(samples.columns) - {*KEYS, "npv"}), []
    for level in LEVELS:
        sums = samples.assign(book="book").groupby(["batch", "candidate", level])[names].sum(min_count=1)
        sums = sums.dropna(axis=1, how="all").fillna(0)
        keys = sums.loc[0].index.to_frame(index=False, name=["candidate", "name"]).assign(level=level)
        metrics = {str(name): own.to_numpy().reshape(len(weights), -1) for name, own in sums.items()}
        frames.append(_estimates(keys[["candidate", "level", "name"]], metrics, weights))
    table = pd.concat(frames, ignore_index=True)
    order = np.argsort(pd.Index(candidates).get_indexer(table.candidate), kind="stable")
    return table.iloc[order].reset_index(drop=True)


def _prices(
    change: Mapping[str, np.ndarray], candidates: pd.Series, weights: Sequence[int], a_year: np.ndarray
) -> pd.DataFrame:
    """Eqs. 40 to 44 of Albanese and Andersen (2014), whose Table 3 has the entries after the price is paid."""
    frames = []
    for (scheme, price), entries in zip(transfer_prices(change).items(), schemes(change).values(), strict=True):
        columns = {
            "transfer_price": price,
            "npv": change["npv"],
            "charge": price - change["npv"],
            "cet1_change": entries.cet1_change,
            "fair_value_change": entries.fair_value_change,
            "cet1_after_charge": entries.cet1_change + price,
            "fair_value_after_charge": entries.fair_value_change + price,
        }
        frame = pd.DataFrame({name: swept(np.average(own, axis=0, weights=weights)) for name, own in columns.items()})
        frame.insert(1, "stderr", swept(mean_and_error(price, weights)[1]))
        frame.insert(2, "bp_a_year", frame.transfer_price / a_year)
        frames.append(pd.DataFrame({"candidate": candidates.array, "scheme": scheme}).join(frame))
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
