"""The `[initial_margin]` table of book.toml."""

from pathlib import Path

from jaxva.book.section import Section


def read_margin(section: Section, folder: Path) -> None:
    section.faults.add("book.toml: [initial_margin] is not supported. Remove it.")
