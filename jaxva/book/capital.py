"""The `[capital]` table of book.toml."""

from pathlib import Path

from jaxva.book.section import Section


def read_capital(section: Section, folder: Path) -> None:
    section.faults.add("book.toml: [capital] is not supported. Remove it.")
