"""Input past each limit is refused within seconds, by a process that may take 2 GB for its data. Linux only."""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import openpyxl

import jaxva
from jaxva.api.import_ore import import_ore
from jaxva.book.io import limits
from jaxva.core.errors import BookError
from jaxva.resolve.resolved import resolve

SECONDS, CAP = 10, 2 * 2**30
HEADER = "trade_id,netting_set,type,side,currency,notional,start,end,rate,index,frequency\n"


def written(name, text):
    return lambda folder: (folder / name).write_text(text())


def far_cell(folder):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ1000000"] = "x"
    book.save(folder / "trades.csv")


def long_trades(count, frequency):
    return HEADER + "".join(
        f"T{n},PENSION,swap,pay,USD,1,2027-01-04,2150-01-04,0.03,USD-SOFR,{frequency}\n" for n in range(count)
    )


def with_settings(folder, old, new):
    (folder / "book.toml").write_text((folder / "book.toml").read_text().replace(old, new))


def many_dates(folder):
    (folder / "trades.csv").write_text(long_trades(1, "1Y"))
    with_settings(folder, "1M to 1Y, 3M", "1D")


def deep_xml(folder):
    (folder / "portfolio.xml").write_text("<a>" * 100_000)
    import_ore(folder / "portfolio.xml")


CASES = {
    "file size": lambda folder: os.truncate(folder / "trades.csv", limits.MAX_FILE_BYTES + 1),
    "rows": written("trades.csv", lambda: HEADER + "T\n" * limits.MAX_ROWS),
    "columns": written("trades.csv", lambda: "a," * 1_000_000),
    "worksheet": far_cell,
    "coupons": written("trades.csv", lambda: long_trades(5000, "1D")),
    "dates": many_dates,
    "paths": lambda folder: with_settings(folder, "16384", str(2**40)),
    "nested lists": written("book.toml", lambda: "a = " + "[" * 100_000),
    "nested keys": written("book.toml", lambda: "a." * 100_000 + "a = 1"),
    "nested XML": deep_xml,
}

resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
met = True
for name, spoil in CASES.items():
    with tempfile.TemporaryDirectory() as scratch:
        folder, started, message = jaxva.example("dealer", Path(scratch)), time.process_time(), "NOT REFUSED"
        try:
            spoil(folder)
            resolve(jaxva.load(folder))
        except BookError as error:
            message = error.faults[0]
        seconds = time.process_time() - started
        met &= seconds < SECONDS and ("limit" in message or "must be a whole number" in message)
        print(f"{name}: {seconds:.1f} s. {message}", flush=True)
sys.exit(0 if met else "MISSED")
