"""A fitted Lotka–Volterra community, from the tables that a fit leaves behind."""

from dataclasses import dataclass

import numpy as np

from equishift.arrays import MAX_COORDINATES, check_size
from equishift.errors import InvalidRequestError, Notice
from equishift.imports.edges import find_ends, read_edges
from equishift.imports.fit import Fit
from equishift.imports.growth import read_growth_rates
from equishift.imports.headings import is_growth
from equishift.imports.matrix import read_matrix
from equishift.imports.reading import read_table
from equishift.imports.table import Table
from equishift.imports.upload import Upload, quote, quote_all
from equishift.imports.workbook import is_workbook, sheet_names
from equishift.models.lotka_volterra import LotkaVolterra


@dataclass(frozen=True, eq=False)
class Community:
    """An imported model, and what was assumed in reading it."""

    model: LotkaVolterra
    warnings: tuple[Notice, ...]


def import_community(
    interactions: Upload,
    growth_rates: Upload | None = None,
    *,
    transpose: bool | None = None,
    growth_column: str | None = None,
    sheet: str | None = None,
    growth_sheet: str | None = None,
) -> Community:
    """Read Jᵢⱼ from a matrix or an edge list, and μᵢ from a second table or from the same one.

    A matrix's rows are the affected species, unless `transpose` is set. `growth_column` is a heading, or a
    number from 1, in whichever table holds the growth rates.
    """
    table = read_table(interactions, sheet, is_likely_sheet=lambda name: not is_growth(name))
    if growth_rates is None and is_workbook(interactions):
        found = [name for name in sheet_names(interactions) if is_growth(name) and name != sheet]
        if growth_sheet is not None or (found and len(sheet_names(interactions)) > 1):
            growth_rates = interactions
    fit = _read_fit(table, transpose, None if growth_rates else growth_column)
    check_size(len(fit.interactions), f"/{interactions.role}")
    notices = [*table.notices, *fit.notices]

    names, rates = fit.names, fit.growth_rates
    if growth_rates is not None:
        second = read_table(
            growth_rates,
            growth_sheet,
            sheet_option="growth_sheet",
            is_likely_sheet=is_growth,
            may_be_one_column=True,
        )
        rates, names, doubts = read_growth_rates(second, fit, growth_column)
        notices += [*second.notices, *doubts]
        if fit.growth_rates is not None and not np.array_equal(rates, fit.growth_rates):
            message = "this table has other growth rates than the second one, whose rates were used."
            notices.append(interactions.notice("growth_rates_differ", message))
    if rates is None:
        raise InvalidRequestError(
            "The growth rates are missing. Send them as the file `growth_rates`, or put them in a column of "
            "`interactions` headed 'growth', or set `growth_column` to the heading that they have.",
            "/growth_rates",
        )
    model = LotkaVolterra(rates, fit.interactions, names)
    orientation = f"{fit.orientation}{_example(model)}. If it is the other way round, change `transpose`."
    return Community(
        model, (interactions.notice("orientation", orientation), *notices, *_sign_doubts(interactions, model))
    )


def _read_fit(table: Table, transpose: bool | None, growth_column: str | None) -> Fit:
    table.check_shape(MAX_COORDINATES * (MAX_COORDINATES + 1))
    if ends := find_ends(table):
        return read_edges(table, ends, bool(transpose), growth_column)
    return read_matrix(table, transpose, growth_column)


def _example(model: LotkaVolterra) -> str:
    """Quote the entry that transposing would change most, so that a user can check it against their fit."""
    matrix = model.interactions
    affected, acting = np.unravel_index(np.argmax(abs(matrix) - abs(matrix.T)), matrix.shape)
    if affected == acting:
        return ""
    return (
        f", so the effect of {quote(model.names[acting])} on {quote(model.names[affected])} is "
        f"{matrix[affected, acting]:g}"
    )


def _sign_doubts(upload: Upload, model: LotkaVolterra) -> list[Notice]:
    unlimited = [
        name for name, own in zip(model.names, model.interactions.diagonal(), strict=True) if own >= 0
    ]
    message = (
        f"the effect of {quote_all(unlimited)} on itself is not negative, so nothing limits its growth. The "
        "model is qᵢ(μᵢ + Σ Jᵢⱼqⱼ): if the table holds competition coefficients, change their signs."
    )
    return [upload.notice("no_self_limitation", message)] if unlimited else []
