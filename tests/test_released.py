"""What release 0.1.0 offered keeps working. `released/` holds a synthetic book, a run of it, and a program."""

import io
import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

import jaxva

RELEASED = Path(__file__).parent / "released"
NEW_TRADE = (
    "trade_id,netting_set,type,side,currency,notional,start,end,rate,index\n"
    "N1,ALDER,swap,pay,USD,50000000,2026-06-24,2029-06-24,0.037,USD-SOFR\n"
)


def test_the_released_book_gives_the_released_figures():
    result = jaxva.run(RELEASED / "book", integration="grid")
    for name in ("npv", "xva"):
        released = pd.read_csv(RELEASED / "run" / f"{name}.csv")  # from fewer nodes, which shows in a small difference
        pd.testing.assert_frame_equal(result.tables[name], released, rtol=1e-6, atol=1e-3)


def test_the_released_run_opens_whole_and_prices_a_trade():
    saved = jaxva.load_run(RELEASED / "run")
    assert saved.book.trades.trade_id.tolist() == ["T1", "T2"] and len(saved.book.market) == 8
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The saved run cannot serve.*made by jaxva 0.1.0")
        found = jaxva.what_if(saved, pd.read_csv(io.StringIO(NEW_TRADE)), break_even=False, compare=False)
    expected = pd.read_csv(RELEASED / "run" / "incremental.csv").query("level == 'book'").set_index("metric").value
    ours = found.incremental.query("level == 'book'").set_index("metric").value
    pd.testing.assert_series_equal(ours, expected, rtol=1e-4)


@pytest.mark.slow
def test_the_released_program_runs_and_every_table_keeps_its_columns(tmp_path):
    done = subprocess.run([sys.executable, RELEASED / "program.py", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    released, now = (json.loads((folder / "columns.json").read_text()) for folder in (RELEASED, tmp_path))
    for table, columns in released.items():
        if table.endswith(".info/keys"):
            assert set(columns) <= set(now[table]), table
        else:
            assert now[table][: len(columns)] == columns, table
    shutil.rmtree(tmp_path)
