"""One new swap against the case study, with the run loaded, as a share of the time of the full run.

It also prints Tables 2 to 4 of Albanese and Andersen (2014) for that book.
"""

import time
from statistics import median

import pandas as pd
from common import SCRATCH, SMALL, timed, verdict

import jaxva
from jaxva.api.what_if import load_run, what_if

size = {"trades": 24, "counterparties": 4} if SMALL else {"trades": 100_000, "counterparties": 1_600}
book = jaxva.example("case-study", SCRATCH / "book", **size)
full = timed("run", book, *(["--paths", 256] if SMALL else []), out=SCRATCH / "run").seconds

started = time.perf_counter()
run = load_run(SCRATCH / "run")
print(f"  loading the run: {time.perf_counter() - started:.2f} s")


def quote(label, netting_set, years, rate, **options):
    swap = {"trade_id": "NEW", "netting_set": netting_set, "type": "swap", "side": "pay", "currency": "USD"}
    swap |= {"notional": 5e7, "start": "2026-09-16", "end": f"{2026 + years}-09-16", "rate": rate, "index": "USD-SOFR"}
    options = {"break_even": False, "compare": False} | options
    seconds = what_if(run, pd.DataFrame([swap]), **options).info["seconds"]["total"]
    print(f"  {label}: {seconds:.2f} s", flush=True)
    return seconds


quote("the first swap, which draws the paths and compiles", "C0000", 10, 0.038)
same = [quote(f"a {years}-year swap in the same netting set", "C0000", years, 0.036) for years in (10, 7, 5)]
other = quote("the first swap in another netting set, which has a CSA", "C0001", 10, 0.038)
quote("the next swap there", "C0001", 10, 0.036)
if not SMALL:
    quote("with the comparison and the break-even rates, compiling", "C0000", 10, 0.038, break_even=True, compare=True)
verdict("a new swap in a netting set priced before / the full run", median(same) / full, at_most=0.01)
verdict("a new swap in another netting set / the full run", other / full, at_most=0.01)
