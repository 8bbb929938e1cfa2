"""A small synthetic book with options, CSAs, random credit, initial margin and capital all at once."""

from pathlib import Path

from jaxva.examples.green_kenyon import synthetic_history

_FILES = {
    "book.toml": """\
# Options, CSAs, random credit, initial margin and capital. Every name, quote, trade and past rate is synthetic.
valuation_date = 2026-06-15
base_currency = "USD"

[bank]
name = "BANK"

[simulation]
paths = 4096
grid = "3M to 1Y, 6M"

[model.USD]
mean_reversion = 0.03
volatility = 0.009

[model.BUILDER]
mean_reversion = 0.1
volatility = 0.5

[correlations]
"USD/BUILDER" = 0.3

[initial_margin]
confidence = 0.99
shocks = "absolute"

[initial_margin.history]
USD = "history.csv"

[capital]
""",
    "market.csv": """\
kind,name,tenor,value
zero,USD-SOFR,1Y,0.036
zero,USD-SOFR,3Y,0.0355
zero,USD-SOFR,10Y,0.039
hazard,BANK,5Y,0.015
hazard,BUILDER,5Y,0.035
hazard,DEALER,5Y,0.012
recovery,BANK,,0.4
recovery,BUILDER,,0.4
recovery,DEALER,,0.4
""",
    "netting_sets.csv": """\
netting_set,counterparty,sector,rating,threshold_counterparty,threshold_bank,mpor_days,initial_margin
BUILDER,BUILDER,materials,BB,2000000,,14,
DEALER,DEALER,financials,A,250000,250000,14,post
""",
    "trades.csv": """\
trade_id,netting_set,type,side,currency,notional,start,end,rate,index,option,expiry,settlement
T1,BUILDER,swap,pay,USD,60000000,2026-09-16,2031-09-16,0.036,USD-SOFR,,,
T2,BUILDER,swaption,buy,USD,40000000,2028-09-18,2031-09-18,0.038,USD-SOFR,payer,2028-09-14,physical
T3,DEALER,swap,receive,USD,70000000,2026-09-16,2031-09-16,0.0365,USD-SOFR,,,
T4,DEALER,swaption,sell,USD,40000000,2028-09-18,2031-09-18,0.038,USD-SOFR,payer,2028-09-14,cash
""",
}


def write_book(folder: Path) -> None:
    """Write the book and a synthetic history of rates into `folder`."""
    for name, text in _FILES.items():
        (folder / name).write_text(text)
    synthetic_history(rows=310).to_csv(folder / "history.csv")


BOOKS = {"everything": write_book}
