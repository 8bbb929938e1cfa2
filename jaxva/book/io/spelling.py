"""Numbers and dates as people write them, respelled plainly.

Most texts can mean one thing only. The two that cannot, 1,250 and 03/04/2027, follow the rest of their table or
`[files]`, and are otherwise left missing. A text that is no number or date at all comes back as it was.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import pandas as pd

from jaxva.book.io.files import Files
from jaxva.book.io.sheet import TYPED, WORKBOOK

PLAIN_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
RATE_UNITS = {"%": -2, "bp": -4, "bps": -4}  # as powers of ten
AMOUNT_UNITS = {"k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "b": 9, "bn": 9}
_EITHER = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_GRAMMAR = r"([0-9]+|[1-9][0-9]{{0,2}}([{0}][0-9]{{2,3}})*[{0}][0-9]{{3}})([{1}][0-9]*)?|[{1}][0-9]+"
_POINT, _COMMA = _GRAMMAR.format(",_", "."), _GRAMMAR.format("._", ",")
_PARTS = r"^(?P<sign>[+-]?) ?(?P<digits>[0-9.,_]+)(?:e(?P<power>[+-]?[0-9]{1,3}))? ?(?P<unit>[a-z%]*)$"

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:length]: n for n, name in enumerate(_MONTHS.split(), 1) for length in (3, 9)} | {"sept": 9}
_TIME = r"[T ]\s*(0?0:00(:00(\.0+)?)? ?(Z|UTC|[+-]\d\d:?\d\d)|\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?)$"
_YEAR_LAST = r"(?<![\d/.-])(\d\d?)[/.-](\d\d?)[/.-](\d{4}|\d\d)(?!\d)"


@dataclass(frozen=True, eq=False)
class Spelling:
    """`texts` are the distinct texts of each of a table's columns of numbers and dates, and `form` its sheet's."""

    texts: Sequence[pd.Series]
    form: str
    files: Files
    year: int
    epoch: date

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the table shows. Typed cells are spelled with points, and so show nothing."""
        texts = pd.concat(list(self.texts))
        texts = texts[texts.str.contains("," if self.form in (TYPED, WORKBOOK) else "[.,]")]
        digits = texts.str.replace(r"^[(+\-−]|[eE][+-]?[0-9]+$|[^0-9]+$", "", regex=True)
        point, comma = digits.str.fullmatch(_POINT), digits.str.fullmatch(_COMMA)
        return {mark for mark, seen in (("point", point & ~comma), ("comma", comma & ~point)) if seen.any()}

    @cached_property
    def order(self) -> str | None:
        """Day or month first, by the setting, or by the dates that can be read only one way."""
        texts = pd.concat([texts[texts.str.contains(r"\d[/.-]\d\d?[/.-]\d{4}")] for texts in self.texts])
        found = [(int(a), int(b)) for text in texts for a, b, year in re.findall(_YEAR_LAST, text) if len(year) == 4]
        shown = {"dmy" if a > 12 else "mdy" for a, b in found if (a > 12) != (b > 12)}
        return self.files.date_order or (shown.pop() if len(shown) == 1 else None)

    def doubt(self, text: str) -> str:
        if self.order is None and re.search(_YEAR_LAST, text):
            return 'has no clear order of day and month. Set date_order = "dmy" or "mdy" under [files] in book.toml.'
        return (
            'may hold a decimal mark or a thousands one. Set decimal = "point" or "comma" under [files] in book.toml.'
        )

    def numbers(self, texts: pd.Series, units: dict[str, int]) -> pd.Series:
        """A unit becomes an exponent, so that 3.5% is the same float as 0.035."""
        plain, either = texts.str.fullmatch(PLAIN_NUMBER), texts.str.fullmatch(_EITHER)
        if (plain & either).any() and self._mark(dotted=True) != "point":
            plain &= ~either
        return texts if plain.all() else texts.mask(~plain, self._unusual(texts[~plain], units))

    def _mark(self, dotted: bool) -> str | None:
        if len(self.marks) == 1:
            return next(iter(self.marks))
        return self.files.decimal or ("point" if dotted and not self.marks and self.form in (",", TYPED) else None)

    def _unusual(self, texts: pd.Series, units: dict[str, int]) -> pd.Series:
        tidy = texts.str.lower().str.replace("[−–]", "-", regex=True).str.replace(r"^\((.*)\)$", r"-\1", regex=True)
        tidy = tidy.str.replace("[\xa0\u2009\u202f]", " ", regex=True).str.replace(
            r"[ '’]([0-9]{3})", r"_\1", regex=True
        )
        parts = tidy.str.extract(_PARTS).fillna("")
        digits, power = parts.digits, parts.unit.map(units | {"": 0})
        point, comma = digits.str.fullmatch(_POINT), digits.str.fullmatch(_COMMA)
        either = digits.str.fullmatch(_EITHER)
        mark = digits[either].str.contains(".", regex=False).map({way: self._mark(way) or "" for way in (False, True)})
        mark = mark.reindex(texts.index, fill_value="")
        as_comma = digits.str.replace(r"[._]", "", regex=True).str.replace(",", ".")
        digits = digits.str.replace(r"[,_]", "", regex=True).mask(~point | (mark == "comma"), as_comma)
        exponent = (parts.power.replace("", "0").astype(int) + power.fillna(0).astype(int)).astype(str)
        readable = (point | comma) & power.notna()
        return (parts.sign + digits + "e" + exponent).where(readable, texts).mask(readable & either & (mark == ""))

    def dates(self, texts: pd.Series) -> pd.Series:
        other = ~texts.str.fullmatch(r"\d{4}-\d\d-\d\d")
        return texts.mask(other, texts[other].map(self._date).astype(str)) if other.any() else texts

    def _date(self, text: str) -> str | None:
        bare = re.sub(_TIME, "", text[:60], flags=re.IGNORECASE).strip().lower()
        bare = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", bare)
        if serial := re.fullmatch(r"([0-9]{5})([.,][0-9]*)?", bare):
            return str(self.epoch + timedelta(int(serial[1])))
        if re.fullmatch("[0-9]{8}", bare):
            return f"{bare[:4]}-{bare[4:6]}-{bare[6:]}"
        parts = re.findall(r"[0-9]+|[^\s0-9,./-]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", bare))
        named = [place for place, part in enumerate(parts) if part in _MONTH]
        if len(parts) != 3 or len(named) + sum(bool(re.fullmatch("[0-9]+", part)) for part in parts) != 3:
            return text
        numbers = [_MONTH.get(part) or int(part) for part in parts]
        if named not in ([], [0], [1]):
            return text
        if named == [0]:
            order = "mdy"
        elif len(parts[0]) == 4:
            order = "ymd"
        elif named:
            order = "dmy"
        elif len(parts[2]) != 4:
            order = self.files.date_order
        elif self.files.date_order or (max(numbers[:2]) <= 12 and numbers[0] != numbers[1]):
            order = self.order
        else:
            order = "mdy" if numbers[1] > 12 else "dmy"
        if order is None:
            return None
        year, month, day = (numbers[order.index(letter)] for letter in "ymd")
        if len(parts[order.index("y")]) == 2:  # from 30 years before the valuation date to 69 after
            year = self.year - 30 + (year - self.year + 30) % 100
        return f"{year:04}-{month:02}-{day:02}"

    def date_lists(self, texts: pd.Series) -> pd.Series:
        def split(text: str) -> list[str]:
            if ";" in text:
                return [part.strip() for part in text.split(";") if part.strip()]
            return [text] if self._date(text) != text else text.replace(",", " ").split()

        return _rejoined(self.dates(texts.map(split).explode().fillna("?").astype(str).pipe(_numbered)), texts)

    def steps(self, texts: pd.Series, values: Callable[[pd.Series], pd.Series], dated: bool = True) -> pd.Series:
        """`KEY:VALUE KEY:VALUE`, or with semicolons between."""
        tidy = texts.str.replace(r"\s*:\s*", ":", regex=True)
        items = tidy.map(
            lambda text: text.strip("; ").split(";") if ";" in text or text.count(":") == 1 else text.split()
        )
        items = _numbered(items.explode().astype(str).str.strip())
        keys, rest = items.str.replace(":.*", "", regex=True), items.str.replace("^[^:]*:?", "", regex=True)
        return _rejoined((self.dates(keys) if dated else keys) + ":" + values(rest), texts)


def _numbered(items: pd.Series) -> pd.Series:
    """Exploded items, with an index that is unique and still begins with each one's owner."""
    return items.set_axis(pd.MultiIndex.from_arrays([items.index, range(len(items))]))


def _rejoined(items: pd.Series, texts: pd.Series) -> pd.Series:
    joined = (items.fillna("") + " ").groupby(level=0).sum().str.rstrip()
    return joined.where(items.notna().groupby(level=0).all()).reindex(texts.index).astype(str)
