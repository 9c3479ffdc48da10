"""The table of parameters that MDSINE and BEEM write: parameter_type, source_taxon, target_taxon, value."""

from dataclasses import replace

from equishift.imports import headings
from equishift.imports.communities.fit import Fit, FitLayout, Parameter, deviations_beside, value_column
from equishift.imports.table import Table, is_missing
from equishift.imports.upload import quote

_HEADINGS = ("parameter_type", "source_taxon", "target_taxon")


def read_mdsine(table: Table, layout: FitLayout) -> Fit | None:
    """Return the fit in such a table, or `None` if this is another. No parameter is dropped as weak."""
    if not set(_HEADINGS) <= set(map(headings.words, table.headings)):
        return None
    table = table.realigned(lambda _: True) if table.holds_identifiers(0) else table
    titles = list(map(headings.words, table.headings))
    kind, source, target = map(titles.index, _HEADINGS)
    others = [c for c in table.numeric_columns() if c not in (source, target) and not table.counts_rows(c)]
    value = value_column(table, others, "parameters", "value_column", layout.value_column)

    def named(row: int, column: int) -> str:
        if not (name := table.text[row, column]) or is_missing(name):
            raise table.upload.error(f"no taxon is named at {table.where(row, column)}. Name one.")
        return str(name)

    kinds = list(map(headings.words, table.labels(kind)))
    growing = [row for row in range(table.height) if kinds[row] == "growth_rate"]
    names = list(dict.fromkeys(named(row, target) for row in growing or range(table.height)))
    place = {name: index for index, name in enumerate(names)}

    def species(row: int, column: int) -> int:
        if (name := named(row, column)) not in place:
            raise table.upload.error(
                f"{quote(name)} at {table.where(row, column)} has no growth rate. Add one, or mend the name."
            )
        return place[name]

    rows: dict[Parameter, int] = {}
    for row in range(table.height):
        affected = species(row, target)
        if kinds[row] == "growth_rate":
            parameter = Parameter("growth_rates", affected)
        elif kinds[row] in ("interaction", "self_interaction"):
            pair = affected, species(row, source)
            i, j = pair[::-1] if layout.transpose else pair
            parameter = Parameter("interactions", i, j)
        elif kinds[row].startswith("perturbation"):
            name = table.text[row, source]
            parameter = Parameter(
                "susceptibilities", affected, 0, kinds[row] if is_missing(name or "-") else name
            )
        else:
            raise table.upload.error(
                f"the type {quote(table.text[row, kind])} at {table.where(row, kind)} is none of "
                "growth_rate, interaction and perturbation. Mend it, or remove the row."
            )
        if rows.setdefault(parameter, row) != row:
            raise table.upload.error(
                f"the parameter at {table.where(rows[parameter], kind)} is listed again at "
                f"{table.where(row, kind)}. Keep one, or number the fits in a column headed 'draw'."
            )
    acting, affected_title = _HEADINGS[:0:-1] if layout.transpose else _HEADINGS[1:]
    orientation = (
        f"the table was read as MDSINE's or BEEM's, with each interaction as the effect of '{acting}' on "
        f"'{affected_title}', and pairs that are not listed as 0"
    )
    fit = Fit.of(table.upload, names, list(rows), table.numbers([value])[:, 0], orientation)
    unused = [c for c in range(table.width) if c not in (kind, source, target, value)]
    spread = deviations_beside(table, list(rows), range(table.height))
    return replace(fit, spread=spread).noting(table.ignoring(unused))
