"""A file's bytes, and the text that they spell."""

import codecs
import re
import warnings
from pathlib import Path

import charset_normalizer

from jaxva.book.io.limits import within
from jaxva.core.errors import BookError, BookWarning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_REMEDY = "Save it as UTF-8, or for a table set encoding under [files] in book.toml"


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's bytes. One of more than `limit` is refused before it is read."""
    try:
        within(path.stat().st_size, limit, path.name, "bytes", "Split it, or remove what is not needed.")
        if not path.is_file():
            raise BookError(f"{path} is not a file. Name one.")
        return path.read_bytes()
    except OSError as error:
        raise BookError(f"{path} cannot be read: {error.strerror}.") from None


def decode(data: bytes, label: str, encoding: str | None = None) -> str:
    """The text, with plain line ends. `encoding` is for a file that is neither marked nor valid UTF-8."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked is None and 4 * data[:400].count(0) > len(data[:400]):
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if marked or (not encoding and _mostly_unicode(data)):
            name = (marked or "utf-8").upper()
            raise BookError(f"{label}, line {line}: a byte here is not {name}, as the rest is. Retype it.") from None
        text = _in_code_page(data, f"{label}, line {line}", error.start, encoding)
    if "\0" in text:
        raise BookError(f"{label} is not a text file: it holds zero bytes. Save it again as text.")
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _mostly_unicode(data: bytes) -> bool:
    text = data.decode(errors="replace")
    damaged = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - damaged >= damaged


def _in_code_page(data: bytes, where: str, first: int, encoding: str | None) -> str:
    """Western text has its accented letters in ones and twos. Any other script needs its encoding named."""
    try:
        if encoding:
            return data.decode(encoding)
        if not re.search(rb"[\x80-\xff]{3}", data):
            text = data.decode("cp1252")
            seen = (re.findall(r"[^\s,;]*[^\x00-\x7f][^\s,;]*", text[max(first - 20, 0) : first + 20]) or [" "])[0]
            message = f'{where}: this is not UTF-8, and was read as Windows-1252 ("{seen}"). {_REMEDY}.'
            warnings.warn(message, BookWarning, stacklevel=2)
            return text
    except UnicodeError:
        pass
    likely = charset_normalizer.from_bytes(data[:100_000]).best()
    example = likely.encoding if likely else "cp1251"
    tried = f"neither UTF-8 nor {encoding}" if encoding else "not UTF-8"
    raise BookError(f'{where}: this is {tried}. {_REMEDY}, such as "{example}".')
