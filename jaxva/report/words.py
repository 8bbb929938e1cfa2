"""How figures and their names read to a person."""

import math
from typing import Any

MEANINGS = {
    "ucva": "Loss on counterparties' default",
    "ftdcva": "The same, before the bank's own default",
    "cva_cl": "The same, after it",
    "dva": "Gain on the bank's default, if it is first",
    "udva": "The same, first or not",
    "fca": "Funding cost, each netting set alone",
    "fba": "Funding benefit, each netting set alone",
    "sfva": "Symmetric funding adjustment: fca less fba",
    "fva": "Funding cost, with collateral used again",
    "fda": "Gain on that funding at the bank's default",
    "equity_gain": "What surplus cash would earn",
    "cash_account_cost": "Cost of funding each counterparty's cash account",
    "colva": "Spread paid on collateral held",
    "lva": "Liquidity adjustment",
    "lva_asset": "Its part on receivables",
    "lva_liability": "Its part on payables",
    "mva": "Cost of funding initial margin",
    "kva": "Cost of default-risk and CVA capital",
    "kva_market": "Cost of market-risk capital",
}
SCHEMES = {"credit_only": "Credit only", "fca_fba": "FCA/FBA", "fva_fda": "FVA/FDA"}


def readable(cell: Any) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return "" if math.isnan(cell) else f"{cell + 0:,.0f}" if abs(cell) >= 100 or cell == 0 else f"{cell:.4g}"
