"""What a table of interactions says, whatever its layout."""

from collections.abc import Sequence
from dataclasses import dataclass

from equishift.arrays import Array
from equishift.errors import Notice
from equishift.imports.headings import is_growth, is_statistic, is_value
from equishift.imports.table import Table
from equishift.imports.upload import quote_all


@dataclass(frozen=True, eq=False)
class Fit:
    """Jᵢⱼ, the effect of species j on species i, and the growth rates if the same table has them."""

    names: list[str] | None
    interactions: Array
    growth_rates: Array | None
    orientation: str
    """How the table was read, in words."""
    notices: list[Notice]
    is_ordered: bool = True
    """Whether the table lists its species in one order, which unlabelled growth rates could follow."""


def growth_column(table: Table, among: Sequence[int]) -> int | None:
    """Return the column that is headed as growth rates, if there is one."""
    found = [column for column in among if is_growth(table.headings[column])]
    if len(found) > 1:
        raise table.upload.error(
            f"any of the columns {quote_all([table.name_of(column) for column in found])} may hold the "
            "growth rates. Set `growth_column` to one of them."
        )
    return found[0] if found else None


def value_column(table: Table, among: Sequence[int], what: str, remedy: str) -> int:
    """Return the one column of estimates, among others such as their standard errors."""
    table.check_headed(among if len(among) > 1 else [])
    found = [column for column in among if not is_statistic(table.headings[column])]
    if len(found) > 1:
        found = [column for column in found if is_value(table.headings[column])] or found
    if not found:
        raise table.upload.error(f"no column holds the {what}. Add one, or {remedy}.")
    if len(found) > 1:
        names = quote_all([table.name_of(column) for column in found])
        raise table.upload.error(f"any of {names} may hold the {what}. Remove the others, or {remedy}.")
    return found[0]
