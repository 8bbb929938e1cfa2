"""The `[views]` table of book.toml."""

from dataclasses import dataclass
from pathlib import Path

from jaxva.book.io.section import Section, is_number

_WIDEST_SPREAD = 0.2


@dataclass(frozen=True)
class ViewSettings:
    """Which of the optional views of funding the book asks for."""

    issued_bonds: Path | None
    invariance_spreads: tuple[float, ...]
    without_netting: bool
    recursive_fva: bool


def read_views(section: Section, folder: Path) -> ViewSettings:
    """Read `[views]`, whose table of issued bonds is relative to `folder`."""
    bonds, spreads = section.text("issued_bonds", None), section.raw("invariance_spreads", [])
    if not isinstance(spreads, list | tuple) or not all(is_number(s, -_WIDEST_SPREAD, _WIDEST_SPREAD) for s in spreads):
        wanted = f"a list of decimals within ±{_WIDEST_SPREAD}, such as [0, 0.01]"
        section.fault("invariance_spreads", f"is {spreads!r}, but must be {wanted}.")
        spreads = []
    if bonds is not None and not (folder / bonds).is_file():
        section.fault(
            "issued_bonds", f'is "{bonds}", but there is no file {folder / bonds}. Add it, or remove the key.'
        )
    settings = ViewSettings(
        issued_bonds=None if bonds is None else folder / bonds,
        invariance_spreads=tuple(sorted({float(spread) for spread in spreads})),
        without_netting=section.flag("without_netting", False),
        recursive_fva=section.flag("recursive_fva", False),
    )
    section.refuse_the_rest()
    return settings
