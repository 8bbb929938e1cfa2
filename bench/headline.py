"""The case study against the floor, a what-if and all sensitivities on it, and 1,000 swaps against ORE.

    python bench/headline.py [grid] [tolerance] [default] [what-if] [greeks] [names] [ore]

All by default. ORE is `pip install open-source-risk-engine`; ORE_PYTHON may name another Python that has it.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import SCRATCH, SMALL, swap_book, timed, timed_process, verdict
from ore_inputs import write_inputs

import jaxva

ON_THE_CASE_STUDY = ["grid", "tolerance", "default", "what-if", "greeks", "names"]
PARTS = [part for part in sys.argv[1:] if not part.startswith("-")] or [*ON_THE_CASE_STUDY, "ore"]
PATHS = 1024 if SMALL else 100_000
OUT = SCRATCH / "out"
FLOOR = f"""
import jax, jax.numpy as jnp
weights, features = jnp.ones((100, 1600, 192), "float32"), jnp.ones((100, 192, 512), "float32")
block = jax.jit(lambda *both: jax.lax.scan(lambda _, on: (on[0] @ on[1], None), jnp.zeros((1600, 512)), both)[0])
for _ in range(-(-{PATHS} // 512)):
    block(weights, features).block_until_ready()
"""
RUN_ORE = "import sys, ORE; given = ORE.Parameters(); given.fromFile(sys.argv[1]); ORE.OREApp(given, False).run()"


def cold(*arguments):
    """A command with nothing compiled."""
    shutil.rmtree(SCRATCH / "cache", ignore_errors=True)
    return timed(*arguments)


def cold_run(book, *options):
    """A run's time and memory, and the book's figures."""
    run = cold("run", book, "--paths", PATHS, *options)
    record = json.loads((OUT / "run.json").read_text())
    print("  of which", {name: round(part, 1) for name, part in record["seconds"].items()})
    totals = pd.read_csv(OUT / "xva.csv").query("level == 'book'").set_index("metric")[["value", "stderr"]]
    print(totals.round(0), flush=True)
    return run, totals


def to_a_tolerance(book, floor, full, *options):
    run, totals = cold_run(book, "--tolerance", "0.25%", *options)
    verdict("time to a tolerance of 0.25%, over the floor", run.seconds / floor.seconds, at_most=1)
    errors = ((totals.value - full.value).abs() / totals.stderr)[totals.stderr > 0]
    verdict("its furthest figure from the full run's, in stated errors", errors.max(), at_most=3)


def what_ifs(floor):
    """Against the last run, in a process of its own, whose memory is gone before the next part."""
    command = [sys.executable, Path(__file__).with_name("what_if.py"), OUT, str(floor.seconds)]
    subprocess.run(command, check=True, env=os.environ | {"JAXVA_CACHE": str(SCRATCH / "cache")})


def case_study():
    size = {"trades": 500, "counterparties": 10} if SMALL else {}
    book = jaxva.example("case-study", SCRATCH / "case-study", **size)
    floor = timed_process(sys.executable, "-c", FLOOR)
    print(f"  the floor: {floor.seconds:.1f} s")
    grid, on_the_grid = ("--integration", "grid"), None
    if {"grid", "what-if", "greeks"} & set(PARTS):
        run, totals = cold_run(book, *grid)
        verdict("time on the grid, over the floor", run.seconds / floor.seconds, at_most=3)
        verdict("its peak memory, GB", run.gigabytes, at_most=6)
        verdict("its report, MB", (OUT / "report.html").stat().st_size / 1e6, at_most=15)
        on_the_grid = run.seconds
        if "what-if" in PARTS:
            what_ifs(floor)
        if "tolerance" in PARTS:
            to_a_tolerance(book, floor, totals, *grid)
        if "greeks" in PARTS:
            greeks = cold("greeks", book, "--metric", "fva", "--paths", PATHS, *grid)
            verdict("time, all sensitivities of fva over a run", greeks.seconds / run.seconds, at_most=3)
            verdict("their peak memory, GB", greeks.gigabytes, at_most=12)
    if "default" in PARTS:
        run, totals = cold_run(book)
        verdict("time by default, over the floor", run.seconds / floor.seconds, at_most=4.5)
        verdict("its peak memory, GB", run.gigabytes, at_most=6)
        if on_the_grid:
            verdict("time by default, over sums on the grid", run.seconds / on_the_grid, at_most=1.5)
        if "what-if" in PARTS:
            what_ifs(floor)
        if "tolerance" in PARTS:
            to_a_tolerance(book, floor, totals)
    if "names" in PARTS:  # on few paths, and so with its compiling
        command = ("greeks", book, "--metric", "ucva", "--paths", 1024, *grid)
        whole, names = cold(*command), cold(*command, "--by", "counterparty")
        verdict("every counterparty's sensitivities of ucva, over the book's", names.seconds / whole.seconds, at_most=3)


def against_ore():
    trades, sets, paths = (10, 2, 512) if SMALL else (1000, 50, 4096)
    folder = swap_book(trades, sets, currency="EUR", paths=paths)
    market = pd.read_csv(folder / "market.csv")
    market[(market.kind != "cds") | (market.tenor == "5Y")].replace({"cds": "hazard"}).to_csv(
        folder / "market.csv", index=False
    )
    first, warm = cold("run", folder), min(timed("run", folder) for _ in range(3))
    ours = pd.read_csv(OUT / "xva.csv").query("level == 'book' and metric == 'ucva'").value.item()
    book, dates = jaxva.load(folder), pd.read_csv(OUT / "exposure.csv").date.unique()
    theirs = timed_process(
        os.environ.get("ORE_PYTHON", sys.executable), "-c", RUN_ORE, write_inputs(book, dates, paths, SCRATCH / "ore")
    )
    print(f"  ORE: {theirs.seconds:.1f} s, {theirs.gigabytes:.2f} GB; jaxva cold: {first.seconds:.1f} s")

    cva = 0.0  # from ORE's exposures by the trapezoid rule, where its own report takes each step's end
    for row in book.market[(book.market.kind == "hazard") & (book.market.name != "BANK")].itertuples():
        exposure = pd.read_csv(SCRATCH / "ore" / "out" / f"exposure_nettingset_{row.name}.csv")
        years = (pd.to_datetime(exposure.Date) - pd.to_datetime(dates[0])).dt.days / 365
        cva += 0.6 * np.trapezoid(exposure.EPE, -np.exp(-row.value * years))
    verdict(f"ucva {ours:,.0f} against ORE's {cva:,.0f}, difference in %", 100 * abs(ours / cva - 1), at_most=1)
    verdict("time, ORE over jaxva with its compiled code kept", theirs.seconds / warm.seconds, at_least=50)


if set(ON_THE_CASE_STUDY) & set(PARTS):
    case_study()
if "ore" in PARTS:
    against_ore()
