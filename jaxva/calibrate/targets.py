"""Which quoted volatilities each model is calibrated to."""

import numpy as np
import pandas as pd

from jaxva.book.load import Book
from jaxva.book.models import COTERMINAL, RATE_METHODS, CalibrationInput
from jaxva.core.errors import BookError, Faults, suggest
from jaxva.core.tenors import DAYS_A_YEAR, Tenor, as_dates, parse_tenor
from jaxva.products.calendars import adjust
from jaxva.products.universe import RiskFactors
from jaxva.simulate.drivers import lognormal_prices

_DAYS_A_MONTH = (DAYS_A_YEAR + 0.25) / 12


def choose_targets(book: Book, universe: RiskFactors, names: list[str]) -> pd.DataFrame:
    """The options that these models must price, as rows of the market, by `model` and in order of `expiry`, a day.

    Each one's volatility lies `share` of the way from the market's row `low` to its row `high`.
    """
    faults, models = Faults(), book.settings.models
    chosen = [
        faults.attempt(_swaptions if models[name].method in RATE_METHODS else _lognormal, book, universe, name, wanted)
        for name in names
        if (wanted := models[name].calibration)
    ]
    faults.raise_any()
    return pd.concat(chosen, ignore_index=True) if chosen else pd.DataFrame()


def _as_quoted(quotes: pd.DataFrame, name: str, method: str, expiry: np.ndarray) -> pd.DataFrame:
    return quotes.assign(model=name, method=method, expiry=expiry, low=quotes.index, high=quotes.index, share=0.0)


def _missing(name: str, what: str) -> BookError:
    return BookError(f"book.toml: [model.{name}] has calibrate_to, but the market has no {what}, or give a volatility.")


def _lognormal(book: Book, universe: RiskFactors, name: str, wanted: CalibrationInput) -> pd.DataFrame:
    """The quotes that calibrate a pair or an underlying. A pair's may be written either way round."""
    market, faults = book.market, Faults()
    spellings = [name, name[3:] + name[:3]] if wanted.method == "fx_vol" else [name]
    quotes = market[(market.kind == wanted.method) & market.name.isin(spellings)].sort_values("date", kind="stable")
    if quotes.empty:
        raise _missing(name, f"{wanted.method} quote for {name}. Add one")
    faults.rows(quotes, quotes.duplicated("date"), lambda r: f"{r.name} {r.tenor} is quoted both ways round. Keep one.")
    faults.raise_any()
    return _as_quoted(quotes, name, wanted.method, universe.days(as_dates(quotes.date)))


def _swaptions(book: Book, universe: RiskFactors, currency: str, wanted: CalibrationInput) -> pd.DataFrame:
    """The swaption quotes that calibrate a currency: all of them, those ending by a date, or the coterminal ones."""
    quotes = _on_one_index(book, universe, currency, wanted.index)
    monthly = [(parse_tenor(tenor) or Tenor()).months > 0 for tenor in quotes.tenor]
    dates, calendar = as_dates(quotes.date), book.settings.indices[quotes.name.iloc[0]].calendar
    expiry = np.where(monthly, adjust(dates, calendar), adjust(dates, calendar, "following"))
    quotes = _as_quoted(quotes, currency, wanted.method, universe.days(expiry))
    quotes = quotes.assign(months=[12 * (parse_tenor(term) or Tenor()).years for term in quotes.term])
    quotes = quotes.sort_values(["expiry", "months"], kind="stable")
    if wanted.end is None:
        return quotes
    quotes = quotes.assign(left=np.rint((wanted.end - as_dates(quotes.date)).astype(float) / _DAYS_A_MONTH))
    if wanted.method == COTERMINAL:
        rows = [row for _, own in quotes.groupby("expiry") if (row := _coterminal(own)) is not None]
        chosen, ends = pd.DataFrame(rows), "on"
    else:
        chosen, ends = quotes[quotes.months <= quotes.left + 1e-9], "by"
    if chosen.empty:
        raise _missing(currency, f"swaption_vol whose swap ends {ends} {wanted.end}. Add some, choose another tenor")
    return chosen


def _on_one_index(book: Book, universe: RiskFactors, currency: str, index: str | None) -> pd.DataFrame:
    market, indices, here = book.market, book.settings.indices, f"book.toml: [model.{currency}]"
    quotes = market[market.kind == "swaption_vol"]
    quoted = sorted(name for name in set(quotes.name) if indices[name].currency == currency)
    if not quoted:
        raise _missing(currency, f"swaption_vol quote on an index in {currency}. Add some")
    if index is None and len(quoted) > 1:
        raise BookError(f"{here} has swaption_vol quotes on {' and '.join(quoted)}. Name one as calibration_index.")
    index = index or quoted[0]
    if index not in quoted:
        raise BookError(f'{here} calibration_index "{index}" has no swaption_vol quotes. {suggest(index, quoted)}')
    if index not in universe.curves:
        raise BookError(f"{here} is calibrated to swaptions on {index}, which has no curve. Add its quotes.")
    return quotes[quotes.name == index]


def _coterminal(quotes: pd.DataFrame) -> dict[str, object] | None:
    """Among one expiry's quotes, the swap of the months `left`: linear between two terms, and never beyond them."""
    months = quotes.left.iloc[0]
    shorter, longer = quotes[quotes.months <= months + 1e-9], quotes[quotes.months >= months - 1e-9]
    if shorter.empty or longer.empty:
        return None
    low, high = shorter.iloc[-1], longer.iloc[0]
    if high.months <= low.months:
        return dict(low)
    term = f"{months / 12:.0f}Y" if months % 12 == 0 else f"{months:.0f}M"
    return dict(low) | {"term": term, "high": high.low, "share": (months - low.months) / (high.months - low.months)}


def model_targets(book: Book, universe: RiskFactors) -> pd.DataFrame:
    """The options that all the book's models are calibrated to."""
    return choose_targets(book, universe, [*universe.currencies, *lognormal_prices(universe)])
