"""The waits of a day's work on the example `dealer`, from an empty cache, in units of importing JAX and pandas."""

import shutil
import sys
from statistics import median

from common import SCRATCH, SMALL, timed, timed_process, verdict

import jaxva

MORE_TRADES = """\
T8,AIRLINE,swap,pay,USD,25000000,2026-06-18,2031-06-18,0.0371,USD-SOFR,,,,
T9,PENSION,swap,receive,EUR,15000000,2026-06-18,2029-06-18,0.0241,EUR-EURIBOR-6M,,,,
T10,UTILITY,fx_forward,buy,EUR,5000000,,2027-03-17,,,USD,5850000,,
"""
CANDIDATE = """\
trade_id,netting_set,type,side,currency,notional,start,end,rate,index
NEW,{},swap,pay,USD,50000000,2026-09-16,{}-09-16,0.038,USD-SOFR
"""


def tomorrows(book):
    """A day later, with new quotes, one maturity moved by a month, and three more trades."""
    folder = shutil.copytree(book, SCRATCH / "tomorrow")
    edits = {
        "book.toml": lambda text: text.replace("2026-06-15", "2026-06-16"),
        "trades.csv": lambda text: text.replace("2036-09-16", "2036-10-16") + MORE_TRADES,
    }
    for name, edit in edits.items():
        (folder / name).write_text(edit((folder / name).read_text()))
    market = jaxva.load(book).market
    market[["kind", "name", "tenor"]].assign(value=market.value * 1.003).to_csv(folder / "market.csv", index=False)
    return folder


def candidate(netting_set, year):
    path = SCRATCH / f"{netting_set}.csv"
    path.write_text(CANDIDATE.format(netting_set, year))
    return path


def unit():
    return timed_process(sys.executable, "-c", "import jax, pandas").seconds


today = jaxva.example("dealer", SCRATCH / "today")
tomorrow, run = tomorrows(today), SCRATCH / "run"
options = ["--paths", 256] * SMALL + ["--integration", "grid"] * ("--grid" in sys.argv)
steps = [
    ("--help", 0.5, lambda: timed_process(sys.executable, "-m", "jaxva", "--help")),
    ("first run", 6, lambda: timed("run", today, *options, out=run)),
    ("the same again", 2.5, lambda: timed("run", today, *options, out=run)),
    ("tomorrow's run", 2.5, lambda: timed("run", tomorrow, *options)),
    ("check", 1.8, lambda: timed_process(sys.executable, "-m", "jaxva", "check", today)),
    ("first greeks", 9, lambda: timed("greeks", today, *options)),
    ("tomorrow's greeks", 4, lambda: timed("greeks", tomorrow, *options)),
    ("first what-if", 7, lambda: timed("what-if", run, candidate("AIRLINE", 2033))),
    ("another, in another netting set", 2.5, lambda: timed("what-if", run, candidate("UTILITY", 2031))),
]
seconds, units = zip(*((work().seconds, unit()) for _, _, work in steps), strict=True)
print(f"The unit is {median(units):.2f} s, from {min(units):.2f} to {max(units):.2f}.")
for (name, aim, _), own in zip(steps, seconds, strict=True):
    verdict(name, own / median(units), at_most=aim)
