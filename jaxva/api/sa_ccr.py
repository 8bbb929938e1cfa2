"""`sa_ccr`: exposure at default from plain descriptions of trades."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxva.adjust.capital.positions import Constants, lay_out_hedging, margined_factor, supervisory
from jaxva.adjust.capital.sa_ccr import option_delta, parts_today
from jaxva.book.descriptions import read_descriptions
from jaxva.book.io.section import Section
from jaxva.book.io.table import Source
from jaxva.book.rules import CLASSES, Rules, published, read_rules
from jaxva.core.compiler import compiled
from jaxva.core.errors import Faults


def sa_ccr(
    trades: Source, netting_sets: Source | None = None, *, rules: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Exposure at default under SA-CCR, from plain descriptions of trades. It needs no market and no simulation.

    Args:
        trades: The descriptions, as a file or a DataFrame. Amounts are in one currency, and times in years from today.
        netting_sets: Their margin terms. Without it nothing is margined.
        rules: Parameters to replace, as in `{"alpha": 1.0}`.

    Returns:
        A row for each netting set, with its `ead`, `replacement_cost`, `multiplier` and add-ons.

    Examples:
        >>> swap = {"trade_id": "S", "netting_set": "N", "asset_class": "interest_rate", "risk_factor": "USD"}
        >>> jaxva.sa_ccr(pd.DataFrame([swap | {"side": "long", "notional": 1e4, "end": 10, "value": 30}]))
    """
    faults = Faults()
    chosen = read_rules(Section(rules or {}, "capital.rules.sa_ccr", faults), published()["sa_ccr"])
    faults.raise_any()
    table, sets = read_descriptions(trades, netting_sets)
    owner, margined = sets.index.get_indexer(table.netting_set), sets.threshold.notna().to_numpy()
    terms = sets[["collateral", "threshold", "mta", "nica", "margin_period", "call_period"]].fillna(0)
    counts = np.bincount(owner, minlength=len(sets))
    factor = margined * margined_factor(
        terms.margin_period.to_numpy(), terms.call_period.clip(1).to_numpy(), counts, chosen
    )

    name = table.risk_factor
    inverted = (table.asset_class == "fx") & (name.str[:3] > name.str[3:])
    hedging = lay_out_hedging(
        table.assign(
            owner=owner,
            margined=factor[owner],
            asset=0,
            since=table.start,
            until=table.end,
            risk_factor=name.where(~inverted, name.str[3:] + name.str[:3]),
            notional=table.notional * np.where((table.side == "long") != inverted, 1, -1),
        ),
        chosen,
    )
    uncovered = np.bincount(owner, table.value, len(sets)) - terms.collateral.to_numpy()
    floor = margined * (terms.threshold + terms.mta - terms.nica).clip(0).to_numpy()
    with jax.enable_x64(True):
        delta = _deltas(table, chosen, hedging.constants)
        parts = jax.device_get(compiled(parts_today, "brief")(hedging, delta, np.ones(1), uncovered, floor))
    columns = ["ead", "replacement_cost", "multiplier", "add_on", *(f"add_on_{name}" for name in CLASSES)]
    return pd.DataFrame({"netting_set": sets.index} | {name: parts[name] for name in columns})


def _deltas(table: pd.DataFrame, rules: Rules, constants: Constants) -> np.ndarray:
    """CRE52.39 to 52.41. A stated shift stands in for the least one."""
    shift, shifts_itself = table["shift"].fillna(0), (table.asset_class == "interest_rate") & table["shift"].isna()
    terms = (column.fillna(1).to_numpy() for column in (table.price + shift, table.strike + shift, table.expiry))
    call, volatility = np.where(table.option == "call", 1.0, -1.0), supervisory(table, "volatility", rules)
    options = compiled(option_delta, "brief")(call, *terms, volatility, shifts_itself.to_numpy(), constants)
    slope = rules["tranche_slope"]
    tranches = rules["tranche_scale"] / ((1 + slope * table.attachment) * (1 + slope * table.detachment))
    return np.where(table.option != "", options, tranches.fillna(1))
