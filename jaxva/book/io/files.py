"""The `[files]` table of book.toml, which settles what a file leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxva.book.io.section import Section


@dataclass(frozen=True)
class Files:
    """`units` maps `table.column` to the unit of its bare rates. Columns in `ignore` are never misspellings."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()


def read_files(section: Section) -> Files:
    """Read `[files]`, reporting each fault to the section."""
    encoding, ignore, tables = section.text("encoding", None), section.raw("ignore", []), section.section("units")
    try:
        b"  ".decode(encoding or "utf-8", "ignore")
    except (LookupError, ValueError):
        section.fault("encoding", f'"{encoding}" is not known. Write one such as "cp1252" or "shift_jis".')
    if not (isinstance(ignore, list | tuple) and all(isinstance(name, str) for name in ignore)):
        section.fault("ignore", f'is {ignore!r}, but must be a list of column names, such as ["end_user"].')
        ignore = []
    units = {
        f"{table.path.rsplit('.', 1)[1]}.{column}": table.choice(column, ("%", "bp"))
        for table in map(tables.section, tables.values)
        for column in table.values
    }
    files = Files(
        encoding=encoding,
        decimal=section.choice("decimal", ("point", "comma"), None),
        date_order=section.choice("date_order", ("dmy", "mdy", "ymd"), None),
        units=units,
        ignore=tuple(ignore),
    )
    section.refuse_the_rest()
    return files
