"""The cost of more trades, more paths and random credit."""

from common import SMALL, swap_book, timed, verdict

PATHS, NAMES = (1024, 20) if SMALL else (65536, 1600)

few, many = (swap_book(trades, 50, paths=PATHS) for trades in ((100, 200) if SMALL else (1_000, 10_000)))
small, large = timed("run", few), timed("run", many)
verdict("time, 10,000 swaps over 1,000", large.seconds / small.seconds, at_most=1.5)
short, long = (timed("run", many, "--paths", paths) for paths in (PATHS, 4 * PATHS))
verdict("peak memory, 4 times the paths", long.gigabytes / short.gigabytes, at_most=1.1)

names = ["BANK", *(f"C{number:04d}" for number in range(NAMES))]
random = {
    "credit": {"factors": ["CREDIT"]},
    "model": {name: {"mean_reversion": 0.1, "volatility": 0.5} for name in names},
    "correlations": {f"{factor}/{name}": rho for name in names for factor, rho in (("CREDIT", 0.5), ("USD", 0.2))},
}
mixed = {"paths": PATHS // 4, "currencies": ("USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "SGD")}
fixed, moving = (timed("run", swap_book(10 * NAMES, NAMES, settings=own, **mixed)) for own in (None, random))
verdict("time, random credit on 1,600 names over none", moving.seconds / fixed.seconds, at_most=2)
