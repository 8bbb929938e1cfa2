"""The synthetic book that `init` writes: one swap, with comments on how to go on."""

import io

import pandas as pd

SETTINGS = """\
# A book is this file and the tables beside it: trades, netting_sets, market and, once a coupon has fixed, fixings.
# `jaxva check DIR` says what is wrong or missing, and `jaxva run DIR` values the book.

# Every quote and volatility here is made up. Each command warns of that until this line is removed.
synthetic = true

valuation_date = 2026-06-15
base_currency = "USD"  # of the results, and of the amounts in netting_sets

[bank]
name = "BANK"  # your own side, as the market names its credit

# Each currency has a Hull-White model. A second currency also needs an fx quote and a model such as [model.EURUSD].
[model.USD]
mean_reversion = 0.03  # a year
volatility = 0.01  # normal, of the short rate: 100bp a year
"""
_TABLES = {
    "trades": """\
trade_id,netting_set,type,side,currency,notional,start,end,rate,index
SWAP1,ALDER,swap,pay,USD,100m,2026-06-17,2031-06-17,3.6%,USD-SOFR
""",
    "netting_sets": """\
netting_set,counterparty,threshold_counterparty,threshold_bank,mta,mpor_days
ALDER,ALDER,,,,
""",
    "market": """\
kind,name,tenor,value
ois,USD-SOFR,1Y,3.5%
ois,USD-SOFR,2Y,3.5%
ois,USD-SOFR,3Y,3.5%
ois,USD-SOFR,5Y,3.6%
cds,BANK,5Y,80bp
recovery,BANK,,40%
cds,ALDER,1Y,100bp
cds,ALDER,5Y,200bp
recovery,ALDER,,40%
""",
}
# By table and column. With no comma or semicolon in them, they can stand in a CSV file as remarks.
REMARKS = {
    "trades": {
        "type": "swap or xccy_swap or fx_forward or swaption and so on. The manual lists the columns of each.",
        "side": "what the bank does. On a swap it pays or receives the fixed rate.",
    },
    "netting_sets": {
        "counterparty": "its name in the market. Several netting sets may have the same one.",
        "threshold_counterparty": "it posts collateral for what it owes above this. Blank means that it never posts.",
        "threshold_bank": "the same for the bank. For a full two-way CSA set both thresholds to 0.",
        "mta": "the minimum transfer amount.",
        "mpor_days": "the margin period of risk in calendar days. 14 is usual under a CSA.",
    },
    "market": {
        "kind": "ois is a par swap rate. cds is a par spread.",
        "value": "all of these are MADE UP. Write a decimal or give the unit: 0.035 or 3.5% or 350bp.",
    },
}


def starter_tables() -> dict[str, pd.DataFrame]:
    """Every cell as text."""
    return {name: pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False) for name, text in _TABLES.items()}
