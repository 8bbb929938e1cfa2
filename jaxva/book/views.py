"""The `[views]` table of book.toml."""

from pathlib import Path

from jaxva.book.section import Section


def read_views(section: Section, folder: Path) -> None:
    section.faults.add("book.toml: [views] is not supported. Remove it.")
