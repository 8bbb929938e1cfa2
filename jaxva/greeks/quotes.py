"""How users name inputs, the units that a desk reads them in, and the bumps that second derivatives take."""

import re
from collections import defaultdict
from functools import cache

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.book.netting import AMOUNTS
from jaxva.book.quote_kinds import by_kind, kinds_with
from jaxva.book.quotes import CREDIT_KINDS
from jaxva.book.volatility_quotes import VOLATILITY_KINDS
from jaxva.core.errors import BookError, suggest
from jaxva.core.tenors import parse_tenor
from jaxva.market.inputs import LABELS
from jaxva.resolve.resolved import Resolved

BASIS_POINT, PER_CENT = 1e-4, 1e-2
PRICES = kinds_with(per="1% of it")
PRICE_PER_RATE = -100.0  # of a future
VOLATILITIES = (*VOLATILITY_KINDS, "volatility")
_SPACED = re.compile(r"(?<!\S)(\d+)\s+([dwmy](?:ays?|eeks?|ks?|onths?|os?|ears?|rs?)?)(?!\S)")
_COMPOUND = re.compile(r"(?<= )(\d+[YMW])(\d+[MWD])\b")
_MONEY = (*AMOUNTS, "collateral", "trigger_counterparty", "trigger_bank")


def full_names(inputs: pd.DataFrame) -> list[str]:
    """Each input's labels as one name, such as `ois USD-SOFR 5Y`."""
    return [" ".join(filter(None, label)) for label in inputs[LABELS].itertuples(index=False)]


def families(kinds: pd.Series) -> pd.Series:
    """Each kind's family, or the kind itself where it has none."""
    return kinds.replace({kind: family for kind, family in by_kind("family").items() if family})


@cache
def _plain_word(word: str) -> str:
    return str(parse_tenor(word) or word) if word[0].isdigit() else word


def _key(name: str) -> str:
    """A name without its case and spacing, and with each tenor as its length: `5 yr`, `5Y` and `60M` are one."""
    return " ".join(map(_plain_word, _SPACED.sub(r"\1\2", name.casefold()).split()))


class Names:
    """A look-up from the names that users write to places among the inputs.

    A name is the first few of an input's kind, quote, tenor and term, and stands for all that begin so.

    A family may take the place of the kind, as in `rates USD-SOFR` and `credit ALDER`. Under `rates`, a future
    stands for its rate, and not its price.
    """

    def __init__(self, inputs: pd.DataFrame) -> None:
        family = families(inputs.kind).tolist()
        self._places: dict[str, list[int]] = defaultdict(list)
        self._spelled: list[str] = []
        self._is_future = (inputs.kind == "future").to_numpy()
        for place, (kind, *rest) in enumerate(inputs[LABELS].itertuples(index=False)):
            words = list(filter(None, rest))
            for first in {kind, family[place]}:
                for count in range(len(words) + 1):
                    name = " ".join([first, *words[:count]])
                    self._spelled.append(name)
                    for key in {_key(name), _key(_COMPOUND.sub(r"\1 \2", name))}:
                        self._places[key].append(place)

    def __contains__(self, name: str) -> bool:
        return _key(name) in self._places

    def __getitem__(self, name: str) -> Int[np.ndarray, " place"]:
        if name not in self:
            raise BookError(self.unknown(name))
        return np.array(self._places[_key(name)])

    def per_unit(self, name: str) -> Float[np.ndarray, " place"]:
        """How far each of a name's inputs moves for a unit of what the name stands for."""
        by_rate = _key(name).split()[0] == "rates"
        return np.where(self._is_future[self[name]] & by_rate, PRICE_PER_RATE, 1.0)

    def direction(self, name: str) -> Float[np.ndarray, " input"]:
        """How far every input moves for a unit of what the name stands for."""
        return np.bincount(self[name], self.per_unit(name), len(self._is_future))

    def unknown(self, name: str) -> str:
        """The message for a name that matches no input, with the nearest that does."""
        ending = [known for known in self._spelled if known.casefold().endswith(f" {name.casefold()}")]
        return f'There is no quote "{name}". {suggest(name, ending or self._spelled)}'


def _in_basis_points(resolved: Resolved) -> np.ndarray:
    kind, quote = resolved.inputs.kind, resolved.inputs.quote
    normal = (kind == "volatility") & quote.isin([*resolved.universe.currencies, *resolved.universe.indices])
    return (kind.isin(kinds_with(per="1bp")) | kind.str.endswith("_spread") | normal).to_numpy()


def desk_units(resolved: Resolved) -> tuple[np.ndarray, Float[np.ndarray, " input"]]:
    """The name and size of each input's unit: a basis point, 1% of a price or an amount, or else 0.01.

    A basis point of a future is one of its rate, and so a fall of 0.01 in its price. FX points move by one point.
    """
    inputs, small = resolved.inputs, _in_basis_points(resolved)
    relative = np.where(inputs.kind.isin((*PRICES, *_MONEY)), inputs.value.abs(), 1)
    rules = [inputs.kind == "future", inputs.kind == "fx_points", small]
    sizes = np.select(rules, [PRICE_PER_RATE * BASIS_POINT, 1.0, BASIS_POINT], PER_CENT * relative)
    return np.select(rules, ["1bp", "1 point", "1bp"], "1%"), sizes


def bumps(resolved: Resolved) -> Float[np.ndarray, " input"]:
    """The step in each input that a second derivative is differenced over.

    Wide enough that many paths cross the exposure's kink, and narrow beside the spread of the paths.
    """
    kind, size = resolved.inputs.kind, resolved.inputs.value.abs().to_numpy()
    rules = [
        (kind.isin(VOLATILITIES), np.maximum(0.05 * size, BASIS_POINT)),
        (kind.isin(kinds_with(measure="premium01")), 0.05 * size),
        (kind.isin(CREDIT_KINDS), np.clip(0.1 * size, BASIS_POINT, 10 * BASIS_POINT)),
        (kind.isin(_MONEY), np.maximum(0.05 * size, 1000)),
        (kind == "future", 10 * BASIS_POINT * abs(PRICE_PER_RATE)),
        (_in_basis_points(resolved), 10 * BASIS_POINT),
    ]
    return np.select([holds for holds, _ in rules], [bump for _, bump in rules], desk_units(resolved)[1])
