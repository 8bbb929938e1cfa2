"""One new swap against the case study, with the run loaded, as a share of the floor.

It also prints Tables 2 to 4 of Albanese and Andersen (2014) for that book.
`headline.py what-if` calls this with the run's folder and the floor's seconds.
"""

import sys
import time
from pathlib import Path
from statistics import median

import pandas as pd
from common import verdict

import jaxva

folder, floor = Path(sys.argv[1]), float(sys.argv[2])
started = time.perf_counter()
run = jaxva.load_run(folder)
print(f"  loading the run: {time.perf_counter() - started:.2f} s")


def quote(label, netting_set, years, rate, **options):
    swap = {"trade_id": "NEW", "netting_set": netting_set, "type": "swap", "side": "pay", "currency": "USD"}
    swap |= {"notional": 5e7, "start": "2026-09-16", "end": f"{2026 + years}-09-16", "rate": rate, "index": "USD-SOFR"}
    options = {"break_even": False, "compare": False} | options
    result = jaxva.what_if(run, pd.DataFrame([swap]), **options)
    print(f"  {label}: {result.info['seconds']['total']:.2f} s", flush=True)
    if options["compare"]:
        print("Table 3", result.comparison.pivot(index="metric", columns="case", values="bp_a_year").round(2), sep="\n")
    return result.info["seconds"]["total"]


with_csa = run.book.netting_sets.query("threshold_counterparty > 0").netting_set.iloc[0]
quote("the first swap, which draws the paths and compiles", "C0000", 10, 0.038)
same = [quote(f"a {years}-year swap in the same netting set", "C0000", years, 0.036) for years in (10, 7, 5)]
other = quote("the first swap in another netting set", "C0001", 10, 0.038)
quote("the next swap there", "C0001", 10, 0.036)
quote("in a set with thresholds, with the comparison", with_csa, 10, 0.038, compare=True)
xva = pd.read_csv(folder / "xva.csv").query("level == 'book'").set_index("metric")
entries = pd.read_csv(folder / "entries.csv").pivot(index="entry", columns="scheme", values="value")
print("Table 2, in millions", (xva.value / 1e6).round(1), (entries / 1e6).round(1).to_string(), sep="\n")
print("Table 4, in per cent", (100 * xva.stderr / xva.value.abs()).round(2), sep="\n")
verdict("a new swap in a netting set priced before / the floor", median(same) / floor, at_most=0.04)
verdict("a new swap in another netting set / the floor", other / floor, at_most=0.04)
