"""What the integrals over all days cost beside sums on the grid, and how near a large book comes to a daily grid."""

import shutil

import numpy as np
from common import SCRATCH, SMALL, timed, verdict

import jaxva

FEW = {"trades": 40, "counterparties": 4}
PATHS, SAMPLE = (256, 2) if SMALL else (65_536, 40)


def cost():
    """On `dealer`, with nothing compiled and then with the compiled code kept. Each time is the median of five."""
    book, options = jaxva.example("dealer", SCRATCH / "dealer"), ["--paths", PATHS] * SMALL

    def both_ways(state):
        if state == "cold":
            shutil.rmtree(SCRATCH / "cache", ignore_errors=True)
        ways = ("grid", "continuous")
        return [timed("run", book, "--integration", way, *options, out=SCRATCH / way).seconds for way in ways]

    for state in ("cold", "warm"):
        grid, default = np.median([both_ways(state) for _ in range(1 if SMALL else 5)], axis=0)
        verdict(f"dealer, {state}: the default over sums on the grid", default / grid, at_most=1.5)


def against_a_daily_grid(**size):
    """A sample of the sets, in a book of their own that is small enough to be valued on every day."""
    book = jaxva.load(jaxva.example("case-study", SCRATCH / "sampled", **size))
    whole = jaxva.run(book, paths=min(PATHS, 16_384)).xva
    names = np.random.default_rng(1).choice(book.trades.netting_set.unique(), SAMPLE, replace=False)
    kept = {
        name: table[table.netting_set.isin(names)]
        for name, table in (("trades", book.trades), ("netting_sets", book.netting_sets))
    }
    settings = {"simulation": {"integration_dates": 100_000, "seed": 2, "memory_gb": 12, "precision": "float32"}}
    daily = jaxva.run(jaxva.load(book, **kept, settings=settings), paths=PATHS).xva
    both = daily.merge(whole, on=["level", "name", "metric"]).query(
        "level == 'netting_set' and metric == 'ucva' and value_x > 0"
    )
    off = abs(both.value_y / both.value_x - 1)
    print(f"The daily figures' own error: median {(both.stderr_x / both.value_x).median():.2%}")
    verdict("The share of sets within 2% of a daily grid", (off <= 0.02).mean(), at_least=0.9)
    verdict("The worst set", off.max(), at_most=0.06)


cost()
against_a_daily_grid(**(FEW if SMALL else {"trades": 8000, "counterparties": 400}))
