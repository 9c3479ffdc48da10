"""Parameters by name: one a row with its estimate, or one a column with a row for each posterior draw."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from equishift.arrays import Array
from equishift.imports import headings
from equishift.imports.communities.fit import Fit, FitLayout, Spread, deviations_beside, value_column
from equishift.imports.communities.naming import Naming, name_parameters
from equishift.imports.table import Table
from equishift.imports.upload import quote, quote_all

_NUMBERED_DRAW = re.compile(r"(draw|sample|iter|iteration|rep|replicate|boot|bootstrap|fit|member|v|x)?_?\d+")


def read_parameter_rows(table: Table, layout: FitLayout) -> Fit | None:
    """Return the fit in a list of named parameters, or `None` if the table is none."""
    table = table.realigned(lambda _: True) if _lacks_corner(table) else table
    for label_column in islice(filter(table.holds_names, range(table.width)), 4):
        labels = table.labels(label_column)
        if naming := name_parameters(table.upload, labels, bool(layout.transpose)):
            break
    else:
        return None
    rows, parameters = list(naming.parameters), list(naming.parameters.values())
    own = headings.locate(labels, table.headings)
    others = [
        c for c in table.numeric_columns() if c not in own and not (table.headed and table.counts_rows(c))
    ]
    block = [own[row] for row in rows]
    if None in block and 2 * block.count(None) < len(block):
        raise table.upload.error(
            f"the covariance beside the values has no column for {quote(labels[rows[block.index(None)]])}. "
            "Add it, or remove the others."
        )
    covariance = None if None in block else table.numbers([c for c in block if c is not None], rows)
    if covariance is not None and (covariance.diagonal() < 0).any():
        return None  # A matrix of species whose names look like those of parameters.
    if covariance is not None and not others:
        raise table.upload.error(
            "the rows and the columns are both named after parameters, so this is their covariance, without "
            "their values. Send it as `covariance`, and the values as `interactions`."
        )
    wanted = layout.value_column or layout.growth_column
    if wanted is None and len(others) > 1 and are_numbered_draws(table, others):
        fit = _fit(table, naming, labels, table.numbers(others, rows).T)
        return fit.noting(table.ignoring([c for c in range(table.width) if c not in (label_column, *others)]))
    if wanted is None and len(others) > 1:  # A column headed mu is here the mean.
        others = [c for c in others if headings.words(table.headings[c]) in ("mu", "μ")] or others
    option = "growth_column" if wanted and not layout.value_column else "value_column"
    value = value_column(table, others, "parameters' values", option, wanted)
    fit = _fit(table, naming, labels, table.numbers([value], rows).T)
    spread = deviations_beside(table, parameters, rows)
    if covariance is not None:
        spread = replace(spread or Spread(table.upload, parameters), covariance=covariance)
    unused = [c for c in range(table.width) if c not in (label_column, value, *own)]
    return replace(fit, spread=spread).noting(table.ignoring(unused))


def read_parameter_columns(table: Table, layout: FitLayout) -> Fit | None:
    """Return the mean of draws under their parameters' names, or `None` if the headings are not such."""
    table = table.realigned(lambda _: True)
    naming = name_parameters(table.upload, table.headings, bool(layout.transpose))
    if naming is None or any(set(table.labels(c)) <= set(table.headings) for c in range(min(table.width, 2))):
        return None
    columns = list(naming.parameters)
    draws = table.numbers(columns)
    if table.holds_names(0) and any(map(headings.is_statistic, table.labels(0))):
        return read_parameter_rows(table.transposed(), layout)
    if len(draws) == len(columns) > 1 and (draws.diagonal() < 0).all():
        return None  # A matrix, as above.
    if len(draws) == len(columns) > 1 and np.allclose(draws, draws.T) and (draws.diagonal() > 0).all():
        raise table.upload.error(
            "the numbers are symmetric, so this is the parameters' covariance, without their values. Send it "
            "as `covariance`, and the values as `interactions`."
        )
    return _fit(table, naming, table.headings, draws)


def are_numbered_draws(table: Table, columns: Sequence[int]) -> bool:
    """Return whether these columns are headed as draws are, such as 'draw1' or 'V2'."""
    return all(_NUMBERED_DRAW.fullmatch(headings.words(table.headings[column])) for column in columns)


def _lacks_corner(table: Table) -> bool:
    return table.headed and not table.headings[-1] and table.holds_names(0)


def _fit(table: Table, naming: Naming, labels: list[str], draws: Array) -> Fit:
    parameters = list(naming.parameters.values())
    orientation = f"{naming.convention}, with pairs that are not listed as 0"
    fit = Fit.of(table.upload, naming.species, parameters, draws.mean(axis=0), orientation)
    if left_out := [label for place, label in enumerate(labels) if label and place not in naming.parameters]:
        message = f"these are no parameters of the model, and were left out: {quote_all(left_out)}."
        fit = fit.noting([table.upload.notice("parameters_ignored", message)])
    return replace(fit, spread=Spread(table.upload, parameters, draws)) if len(draws) > 1 else fit
