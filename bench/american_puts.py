"""The American puts of Longstaff and Schwartz (2001), Table 1, as payoffs, against its finite-difference column."""

import pandas as pd
from common import SMALL, verdict

import jaxva

SPOTS = (36,) if SMALL else (36, 38, 40, 42, 44)
PUBLISHED = {  # by years and volatility
    (1, 0.2): (4.478, 3.250, 2.314, 1.617, 1.110),
    (1, 0.4): (7.101, 6.148, 5.312, 4.582, 3.948),
    (2, 0.2): (4.840, 3.745, 2.885, 2.212, 1.690),
    (2, 0.4): (8.508, 7.670, 6.920, 6.248, 5.647),
}


def put(years, volatility, spot):
    """Struck at 40, with rates at 6% and 50 chances a year."""
    dates = [f"{round(7.3 * k)}D" for k in range(1, 50 * years + 1)]
    quotes = [("zero", "USD-SOFR", "1Y", 0.06), ("spot", "ACME", "", spot)]
    quotes += [row for name in ("BANK", "FUND") for row in (("hazard", name, "1Y", 0.01), ("recovery", name, "", 0.4))]
    settings = {"valuation_date": "2026-06-15", "base_currency": "USD", "bank": {"name": "BANK"}}
    settings["model"] = {"USD": {"mean_reversion": 0, "volatility": 0}, "ACME": {"volatility": volatility}}
    book = jaxva.load(
        settings=settings | {"simulation": {"paths": 256, "grid": "1Y"}},
        market=pd.DataFrame(quotes, columns=["kind", "name", "tenor", "value"]),
        trades=pd.DataFrame(columns=["trade_id", "netting_set", "type", "side"]),
        netting_sets=pd.DataFrame({"netting_set": ["FUND"], "counterparty": ["FUND"]}),
        payoffs=[jaxva.Payoff("PUT", "FUND", lambda path: path.exercise(dates, 40 - path.price("ACME", dates)))],
    )
    return jaxva.run(book).npv.npv.iloc[0]


errors = []
for (years, volatility), published in list(PUBLISHED.items())[: 1 if SMALL else None]:
    for spot, expected in zip(SPOTS, published, strict=False):
        errors.append(put(years, volatility, spot) - expected)
        print(f"  spot {spot}, volatility {volatility}, {years}Y: {expected:.3f} {errors[-1]:+.3f}", flush=True)
verdict("largest error", max(map(abs, errors)), at_most=0.03)
