"""A synthetic book of the size of the case study of Albanese and Andersen (2014, section 8), or of any other."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from jaxtyping import Float

from jaxva.book.indices import default_discounting
from jaxva.core.tenors import add_months

TODAY = np.datetime64("2026-06-15")
GRID = "1M to 1Y, 3M to 210M, 6M"  # 100 dates over 28 years
TERM_INDEX = "EUR-EURIBOR-6M"
MIX = {"swap": 0.70, "xccy_swap": 0.08, "fx_forward": 0.10, "fx_option": 0.05, "swaption": 0.07}
CURRENCIES = pd.DataFrame(
    [
        ("USD", 0.36, 1.0, 0.036, 0.041, 0.0095, 0.0),
        ("EUR", 0.26, 1.15, 0.019, 0.028, 0.0075, 0.08),
        ("GBP", 0.11, 1.34, 0.037, 0.044, 0.009, 0.085),
        ("JPY", 0.09, 0.0066, 0.007, 0.02, 0.005, 0.105),
        ("CHF", 0.05, 1.24, 0.001, 0.009, 0.006, 0.08),
        ("CAD", 0.05, 0.73, 0.024, 0.033, 0.0085, 0.06),
        ("AUD", 0.05, 0.66, 0.037, 0.044, 0.009, 0.1),
        ("SGD", 0.03, 0.78, 0.014, 0.023, 0.007, 0.05),
    ],
    columns=["currency", "share", "dollars", "short", "long", "volatility", "fx_volatility"],
).set_index("currency")
_LONGEST = 28 * 365 - 20  # days
_GRADES = {"AA": 0.004, "A": 0.007, "BBB": 0.013, "BB": 0.028, "B": 0.05}  # five-year CDS spreads
_SECTORS = ("sovereigns", "financials", "materials", "consumer", "technology")


def write_book(
    folder: Path,
    trades: int = 100_000,
    counterparties: int = 1_600,
    mix: Mapping[str, float] = MIX,
    currencies: tuple[str, ...] = tuple(CURRENCIES.index),
    collateral: bool = True,
) -> None:
    """The first of `currencies` is the base one."""
    random, chosen = np.random.default_rng(2014), CURRENCIES.loc[list(currencies)]
    sets = _netting_sets(random, min(counterparties, trades), collateral)
    tables = {
        "netting_sets": sets,
        "trades": _trades(random, trades, sets.netting_set.to_numpy(), mix, chosen),
        "market": _market(random, sets, chosen),
        "fixings": _fixings(chosen),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "book.toml").write_text(
        "# Every name, quote and trade is synthetic.\n" + tomli_w.dumps(_settings(chosen))
    )


def _settings(currencies: pd.DataFrame) -> dict[str, object]:
    base, *foreign = currencies.index
    rates = {name: {"mean_reversion": 0.03, "volatility": level} for name, level in currencies.volatility.items()}
    pairs = {name + base: {"volatility": currencies.fx_volatility[name] or 0.08} for name in foreign}
    correlations = {f"{a}/{b}": 0.45 for group in (rates, pairs) for a, b in combinations(group, 2)}
    return {
        "valuation_date": TODAY.item(),
        "base_currency": base,
        "bank": {"name": "BANK"},
        "simulation": {"paths": 100_000, "seed": 1, "grid": GRID},
        "model": rates | pairs,
        "correlations": correlations | {f"{base}/{pair}": -0.15 for pair in pairs},
    }


def _zero_rate(currencies: pd.DataFrame, years: Float[np.ndarray, "..."] | float) -> np.ndarray:
    return (currencies.short + (currencies.long - currencies.short) * -np.expm1(-years / 8)).to_numpy()


def _curves(currencies: pd.DataFrame) -> list[tuple[str, str, float]]:
    """Each index, its currency, and its spread over that currency's overnight rate."""
    overnight = [(default_discounting()[name], name, 0.0) for name in currencies.index]
    return overnight + [(TERM_INDEX, "EUR", 0.002)] * ("EUR" in currencies.index)


def _market(random: np.random.Generator, sets: pd.DataFrame, currencies: pd.DataFrame) -> pd.DataFrame:
    base, *foreign = currencies.index
    rows = [
        ("zero", index, f"{years}Y", _zero_rate(currencies.loc[[name]], years)[0] + spread)
        for index, name, spread in _curves(currencies)
        for years in (1, 2, 3, 5, 7, 10, 15, 20, 30)
    ]
    rows += [("fx", name + base, "", currencies.dollars[name] / currencies.dollars[base]) for name in foreign]
    spreads = sets.rating.map(_GRADES) * random.lognormal(0, 0.25, len(sets))
    for name, spread in [("BANK", 0.0106), *zip(sets.counterparty, spreads, strict=True)]:
        rows += [("cds", name, tenor, spread * slope) for tenor, slope in (("1Y", 0.6), ("5Y", 1), ("10Y", 1.15))]
        rows.append(("recovery", name, "", 0.4))
    return pd.DataFrame(rows, columns=["kind", "name", "tenor", "value"]).round(7)


def _fixings(currencies: pd.DataFrame) -> pd.DataFrame:
    days = pd.bdate_range(str(TODAY - 400), str(TODAY - 1))
    return pd.concat(
        pd.DataFrame({"index": index, "date": days, "value": round(currencies.short[name] + spread, 6)})
        for index, name, spread in _curves(currencies)
    )


def _netting_sets(random: np.random.Generator, count: int, collateral: bool) -> pd.DataFrame:
    names = [f"C{number:04d}" for number in range(count)]
    sets = pd.DataFrame({"netting_set": names, "counterparty": names})
    sets = sets.assign(sector=random.choice(_SECTORS, count), rating=random.choice(list(_GRADES), count))
    if not collateral:
        return sets
    kind = np.resize(["none", "threshold"] * 3 + ["none", "one-way", "none", "full"], count)
    threshold = random.choice([1e6, 5e6, 10e6, 25e6], count)
    return sets.assign(
        threshold_counterparty=np.select([kind == "threshold", kind == "full"], [threshold, 0], np.nan),
        threshold_bank=np.select([kind == "threshold", kind != "none"], [threshold, 0], np.nan),
        mta=np.where(kind == "threshold", 250_000, np.nan),
        mpor_days=np.where(kind != "none", 14, np.nan),
    )


def _trades(
    random: np.random.Generator, count: int, sets: np.ndarray, mix: Mapping[str, float], currencies: pd.DataFrame
) -> pd.DataFrame:
    size, share = random.lognormal(0, 1.6, len(sets)), currencies.share / currencies.share.sum()
    kind = np.array(list(mix))[
        np.searchsorted(np.cumsum(list(mix.values())), (random.permutation(count) + 0.5) / count)
    ]
    swap, xccy, swaption, fx_option = (kind == name for name in ("swap", "xccy_swap", "swaption", "fx_option"))
    fx = fx_option | (kind == "fx_forward")
    foreign = random.choice(np.arange(len(share))[len(share) > 1 :], count)
    own = currencies.iloc[np.where(fx | xccy, foreign, random.choice(len(share), count, p=share))]
    base = currencies.iloc[np.zeros(count, int)]

    def days(mean_years: float, longest: int) -> np.ndarray:
        """Exponential, cut off at `longest`."""
        mean = 365 * mean_years
        return 20 + (-mean * np.log1p(random.random(count) * np.expm1((20 - longest) / mean))).astype(int)

    def weekday(dates: np.ndarray) -> np.ndarray:
        return np.busday_offset(dates, 0, roll="backward")

    expiry = weekday(TODAY + np.where(swaption, days(3, 3650), days(1.5, 1825)))
    end = TODAY + np.where(xccy, days(6, 20 * 365), days(10, _LONGEST))
    age = (end - TODAY).astype(int) // 365 + 1 + random.integers(0, 8, count)
    start = np.where(random.random(count) < 0.85, add_months(end, -12 * age), TODAY + random.integers(2, 10, count))
    start = np.where(swaption, np.busday_offset(expiry, 2), start)
    end = np.select([swaption, fx], [add_months(start, 12 * random.choice([2, 5, 10, 15], count)), expiry], end)
    years = (end - TODAY).astype(int) / 365
    amount = np.round(random.lognormal(np.log(1e7), 0.9, count), -4)
    notional = np.round(amount * (base.dollars / own.dollars.to_numpy()).to_numpy(), -3)
    carry = np.where(fx, (_zero_rate(base, years) - _zero_rate(own, years)) * years, 0)
    first, call = random.random((2, count)) < 0.5
    overnight = own.index.map(default_discounting())
    table = {
        "trade_id": np.char.add("T", np.char.zfill(np.arange(count).astype(str), 7)),
        "netting_set": np.concatenate([sets, random.choice(sets, count - len(sets), p=size / size.sum())]),
        "type": kind,
        "side": np.where(swap | xccy, np.where(first, "pay", "receive"), np.where(first, "buy", "sell")),
        "currency": own.index,
        "notional": notional,
        "start": np.where(fx, np.datetime64("NaT"), start),
        "end": np.where(fx_option, np.datetime64("NaT"), end),
        "rate": np.where(fx, np.nan, np.round(_zero_rate(own, years) + random.normal(0, 0.007, count), 5)),
        "index": np.where(swap | swaption, np.where(own.index == "EUR", TERM_INDEX, overnight), ""),
        "currency2": np.where(fx | xccy, base.index, ""),
        "notional2": np.where(fx | xccy, np.round(amount * np.exp(carry + random.normal(0, 0.06, count)), -3), np.nan),
        "index2": np.where(xccy, base.index.map(default_discounting()), ""),
        "expiry": np.where(swaption | fx_option, expiry, np.datetime64("NaT")),
        "option": np.select(
            [swaption, fx_option], [np.where(call, "payer", "receiver"), np.where(call, "call", "put")], ""
        ),
        "settlement": np.where(swaption, random.choice(["cash", "physical"], count), ""),
    }
    return pd.DataFrame(table)


BOOKS = {"case-study": write_book}
