"""A user's program, written against release 0.1.0 (commit 6a2086a). It is never edited: later releases must run it.

It uses every public name, command and flag. `python program.py FOLDER` works in that folder, and leaves there
`columns.json`, with the columns of every table that it was given.
"""

import json
import shutil
import socket
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib
import pandas as pd

import jaxva

HERE = Path(__file__).parent
SWAP = "swap,pay,USD,50000000,2026-06-24,2029-06-24,0.037,USD-SOFR"
INPUTS = {
    "new.csv": f"trade_id,netting_set,type,side,currency,notional,start,end,rate,index\nN1,ALDER,{SWAP}\n",
    "sets.csv": "netting_set,counterparty\nSECOND,ALDER\n",
    "hedges.csv": f"trade_id,type,side,currency,notional,start,end,rate,index\nH1,{SWAP}\n",
    "covariance.csv": "quote,quote2,deviation,correlation\nrates,,0.001,\nrates,rates,,0.9\n",
    "scenarios.csv": "scenario,quote,shift,scale\nup,zero USD-SOFR 5 YR,0.01,\n",
    "shapes.csv": "shape,tenor,value\nshort,1Y,1\nshort,5Y,0\n",
    "described.csv": "netting_set,asset_class,risk_factor,side,notional,end,value\n"
    "A,interest_rate,USD,long,1e7,5,1e4\n",
    "margining.csv": "netting_set,threshold,margin_period\nA,0,10\n",
    "bonds.csv": "bond_id,notional,end,rate,ois,cds\nB,1e9,2031-06-15,0.05,0.035,0.01\n",
    "portfolio.xml": """<Portfolio><Trade id="F"><TradeType>FxForward</TradeType>
<Envelope><CounterParty>ALDER</CounterParty><NettingSetId>ALDER</NettingSetId></Envelope>
<FxForwardData><ValueDate>2027-06-15</ValueDate><BoughtCurrency>EUR</BoughtCurrency><BoughtAmount>100</BoughtAmount>
<SoldCurrency>USD</SoldCurrency><SoldAmount>115</SoldAmount></FxForwardData></Trade></Portfolio>""",
}


def in_python(work):
    """Tables by the name of the call that made them."""
    book = jaxva.load(work / "book")
    assert isinstance(book, jaxva.Book) and book.folder and book.files and book.settings.base_currency == "USD"
    assert book.payoffs == () and book.notes == ()
    tables = {"book": {name: getattr(book, name) for name in ("market", "trades", "netting_sets", "fixings")}}
    usual = {"paths": 128, "seed": 1, "out": work / "python", "progress": lambda done, total: None}

    result = jaxva.run(book, method="compressed", resume=True, **usual)
    assert isinstance(result, jaxva.Result) and result.saved and result.xva is result.tables["xva"]
    result.plot("ALDER", level="netting_set", ax=None)
    saved = jaxva.load_run(work / "python")
    assert saved.book.trades.trade_id.tolist() == ["T1", "T2"]
    results = {
        "run": result,
        "check": jaxva.check(book, out=work / "python"),
        "risk": jaxva.risk(book, ["ucva"], by="counterparty", names="ALDER", gammas="rates USD-SOFR", **usual),
        "own_credit": jaxva.own_credit(book, buckets=["1Y", "5Y"], shapes={"slope": lambda time: time}, **usual),
        "hedge": jaxva.hedge(book, work / "hedges.csv", "ucva", covariance=None, aversion=1.0, **usual),
        "stress": jaxva.stress(book, work / "scenarios.csv", worst=2, loss=2e3, metrics="ucva", **usual),
        "explain": jaxva.explain(book, jaxva.load(book, trades=book.trades.assign(notional=1e8)), **usual),
        "what_if": jaxva.what_if(
            saved,
            work / "new.csv",
            remove=(),
            netting_sets=work / "sets.csv",
            against="ALDER",
            break_even=True,
            compare=True,
            out=work / "python",
            progress=None,
        ),
        "import_ore": jaxva.import_ore(work / "portfolio.xml", out=work / "imported"),
        "features": jaxva.run(with_every_table(work, book), paths=64),
    }
    tables |= {name: dict(own.tables) for name, own in results.items()}
    tables |= {f"{name}.info": {"keys": pd.DataFrame(columns=list(own.info))} for name, own in results.items()}

    assert jaxva.other_side(book, "ALDER", funding_spread=0.01).settings.bank == "ALDER"
    price, quotes = jaxva.pricer(book, paths=128, seed=1)
    prices = price(quotes.shifted(("zero", "USD-SOFR"), 0.0))
    assert abs(prices.ucva / prices.by["netting_set"]["ucva"].sum() - 1) < 1e-9 and prices.stderr["fva"] > 0
    assert quotes["zero", "USD-SOFR", "5 YR"] == 0.038 and quotes.values.ndim == quotes.sizes.ndim == 1
    tables["frames"] = {
        "quotes": quotes.table(),
        "sensitivities": jaxva.sensitivities(book, "ucva", by=(), names=(), paths=128, seed=1),
        "sa_ccr": jaxva.sa_ccr(work / "described.csv", work / "margining.csv", rules={"alpha": 1.0}),
    }

    def caplet(path):
        path.pay("1Y", jnp.maximum(path.rate("USD-SOFR", "6M") - 0.03, 0))

    payoff = jaxva.Payoff("P", "ALDER", caplet, currency="USD", notional=1e6, side="buy", csa="", training_paths=4096)
    assert len(jaxva.load(book, payoffs=[payoff], fixings=book.fixings).trades) == 3
    try:
        jaxva.load(work)
    except jaxva.BookError as error:
        assert error.faults and issubclass(jaxva.BookWarning, UserWarning)
    return {f"{call}/{name}": list(table.columns) for call, own in tables.items() for name, table in own.items()}


def with_every_table(work, book):
    """The book with calibration, initial margin, capital and the views."""
    history = jaxva.example("everything", work / "everything") / "history.csv"
    volatility = pd.DataFrame([["swaption_vol", "USD-SOFR", "1Y", "2Y", 0.01]], columns=book.market.columns[2:7])
    settings = dict(book.settings.document) | {
        "model": {"USD": {"mean_reversion": 0.03, "calibrate_to": "coterminal 3Y"}},
        "initial_margin": {"history": {"USD": str(history)}},
        "capital": {"market_risk": {}},
        "views": {"issued_bonds": str(work / "bonds.csv"), "invariance_spreads": [0.01], "without_netting": True},
    }
    return jaxva.load(
        settings=settings,
        market=pd.concat([book.market, volatility]),
        trades=book.trades,
        netting_sets=book.netting_sets.assign(initial_margin=["", "post"]),
    )


def on_the_command_line(work):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    sampling = "--paths 128 --seed 1"
    lines = [
        "--help",
        "example dealer example",
        "example case-study --out generated --trades 20 --counterparties 4",
        "check book --out check",
        f"run book --out run {sampling} --method compressed --resume --processes 2",
        f"run book --out run --coordinator 127.0.0.1:{port} --processes 1 --process-id 0",
        f"greeks book --out greeks {sampling} --metric ucva --by counterparty --name ALDER --gamma rates",
        f"own-credit book --out own-credit {sampling} --bucket 1Y --bucket 5Y --shapes shapes.csv",
        f"hedge book hedges.csv --out hedge {sampling} --metric ucva --covariance covariance.csv --aversion 2",
        "what-if run new.csv --out what-if --netting-sets sets.csv --against ALDER --break-even --compare",
        "what-if run --out removal --remove T1 --no-break-even --no-compare",
        f"other-side book ALDER --out other-side {sampling} --funding-spread 0.01",
        "sa-ccr described.csv --netting-sets margining.csv --out sa-ccr",
        f"stress book scenarios.csv --out stress {sampling} --worst 2 --loss 2e3 --metric ucva --covariance covariance.csv",  # noqa: E501
        f"explain book book --out explain {sampling}",
        "import-ore portfolio.xml --out import-ore",
    ]
    for line in lines:
        done = subprocess.run([sys.executable, "-m", "jaxva", *line.split()], cwd=work, capture_output=True, text=True)
        assert done.returncode == 0, f"jaxva {line}\n{done.stderr}"
    assert all((work / "run" / name).exists() for name in ("run.json", "report.html", "saved_run.zip"))
    written = sorted(work.glob("*/*.csv"))
    return {path.relative_to(work).as_posix(): list(pd.read_csv(path, nrows=0).columns) for path in written}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", jaxva.BookWarning)
    folder = Path(sys.argv[1]).resolve()
    shutil.copytree(HERE / "book", folder / "book")
    for name, text in INPUTS.items():
        (folder / name).write_text(text)
    (folder / "columns.json").write_text(json.dumps(in_python(folder) | on_the_command_line(folder), indent=0))
