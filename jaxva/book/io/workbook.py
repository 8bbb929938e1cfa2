"""The sheets of an Excel workbook."""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from defusedxml import ElementTree
from python_calamine import CalamineError, CalamineWorkbook

from jaxva.book.io.limits import MAX_FILE_BYTES, MAX_SHEET_CELLS, check_shape, within
from jaxva.core.errors import BookError

_DAMAGE = (OSError, ValueError, KeyError, EOFError, SyntaxError, RuntimeError, zipfile.BadZipFile, zlib.error)
_NO_VALUE = re.compile(
    rb'<(?:\w+:)?c (?=[^>]*\br="(\w+)")'
    rb'(?:[^>]*\bt="e"|(?![^>]*\bt="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>|</c>))'
)


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            within(size, MAX_FILE_BYTES, path.name, "bytes unpacked", "Save the large tables as CSV.")
            yield archive
    except BookError:
        raise
    except (*_DAMAGE, CalamineError) as error:
        raise BookError(f"{path.name} cannot be read as a workbook ({error}). Save it again as .xlsx.") from None


def _members(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's name, and its place in the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", ""))[1:] for link in links}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    return {
        sheet.get("name", ""): targets[value] for sheet in sheets for key, value in sheet.items() if key.endswith("}id")
    }


def sheet_names(path: Path) -> list[str]:
    """The names of a workbook's sheets."""
    with _opened(path) as archive:
        return list(_members(archive))


def counts_from_1904(path: Path) -> bool:
    """Whether the workbook's date serials count from 1904, as those of early Macintosh spreadsheets do."""
    with _opened(path) as archive:
        properties = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}workbookPr")
        return any(own.get("date1904", "").lower() in ("1", "true") for own in properties)


def sheet_rows(path: Path, name: str, label: str) -> Sequence[Sequence[object]]:
    """The cells from A1 on. One that is merged down a column stands in each of its rows."""
    with _opened(path) as archive:
        _inspect(archive.read(_members(archive)[name]), label)
        with path.open("rb") as file:
            sheet = CalamineWorkbook.from_filelike(file).get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False)
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            for row in rows[top + 1 : bottom + 1]:
                row[left : left + 1] = rows[top][left : left + 1]
        return rows


def _inspect(xml: bytes, label: str) -> None:
    """The parser makes a dense rectangle, and reads an error or a formula never calculated as a blank."""
    letters = {found[1] for found in re.finditer(rb' r="([A-Z]{1,7})\d', xml)}
    columns = max((sum((c - 64) * 26**k for k, c in enumerate(word[::-1])) for word in letters), default=0)
    rows = max((int(found[1]) for found in re.finditer(rb' r="[A-Z]+(\d{1,12})"[^>/]*>', xml)), default=0)
    check_shape(label, rows, columns, MAX_SHEET_CELLS)
    if (b't="e"' in xml or b"<f" in xml) and (found := _NO_VALUE.search(xml)):
        raise BookError(
            f"{label}, cell {found[1].decode()}: this holds an error, such as #N/A, or a formula that was never "
            "calculated. Mend it, and save the workbook from a spreadsheet."
        )
