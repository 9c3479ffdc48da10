"""Posterior draws of only some parameters. The fit supplies the species, and all that is not drawn."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array, count
from equishift.budget import check_budget
from equishift.errors import Notice
from equishift.imports import headings
from equishift.imports.communities.ensembles import draw_columns, split_draws
from equishift.imports.communities.fit import Fit, FitLayout, Parameter, Spread, is_effect, value_column
from equishift.imports.communities.lists import are_numbered_draws
from equishift.imports.communities.naming import Naming, name_parameters
from equishift.imports.table import Table
from equishift.imports.upload import Upload, quote_all
from equishift.models.base import numbered_names


class _Patch(NamedTuple):
    upload: Upload
    parameters: list[Parameter]
    draws: Array
    notices: list[Notice]


def with_patches(fit: Fit, tables: Sequence[Table], layout: FitLayout) -> Fit | None:
    """Return the fit with the draws in `tables` as its spread, or `None` if they are not of some parameters.

    A fit without growth rates takes the mean of the drawn ones.
    """
    patches = []
    for table in tables:
        for part in split_draws(table):
            check_budget()
            if (patch := _across(part, fit, layout) or _down(part, fit, layout)) is None:
                return None
            patches.append(patch)
    upload, parameters = replace(tables[0].upload, number=None), list(patches[0].parameters)
    rows = []
    for patch in patches:
        if set(patch.parameters) != set(parameters):
            raise patch.upload.error("a draw has other parameters than the first. Give all the same.")
        place = {each: column for column, each in enumerate(patch.parameters)}
        rows.append(patch.draws[:, [place[each] for each in parameters]])
    draws, notices = np.vstack(rows), list(patches[0].notices)
    rates = [Parameter("growth_rates", species) for species in range(fit.size)]
    if fit.growth_rates is None and set(rates) <= set(parameters):
        fit = replace(fit, growth_rates=draws[:, [parameters.index(each) for each in rates]].mean(axis=0))
        notices.append(upload.notice("mean_assumed", "the model's growth rates are the mean of the draws."))
    kinds = dict.fromkeys(each.kind.replace("_", " ") for each in parameters)
    message = (
        f"these were read as draws of {count(len(parameters), 'parameter')} ({', '.join(kinds)}). The others "
        "keep the fit's values in every member."
    )
    notices.append(upload.notice("partial_draws", message))
    return replace(fit, spread=Spread(upload, parameters, draws)).noting(notices)


def _across(table: Table, fit: Fit, layout: FitLayout) -> _Patch | None:
    """Read a column for each parameter, and a row for each draw."""
    table = table.realigned(lambda _: True)
    if (naming := _naming(table, table.headings, fit, layout)) is None:
        return None
    columns = list(naming.parameters)
    if any(table.holds_names(c) for c in range(min(table.width, 2)) if c not in draw_columns(table)):
        return None  # Rows with names are species or statistics, and no draws.
    draws = table.numbers(columns)
    if len(draws) == len(columns) == fit.size and (draws.diagonal() < 0).all():
        return None  # A matrix of interactions.
    others = [c for c in range(table.width) if c not in (*columns, *draw_columns(table))]
    left_out = [table.headings[column] for column in others if not table.counts_rows(column)]
    return _patch(table, naming, draws, left_out)


def _down(table: Table, fit: Fit, layout: FitLayout) -> _Patch | None:
    """Read a row for each parameter, and a column for each draw or one of estimates."""
    table = table.realigned(lambda _: True)
    labelled = [column for column in range(table.width) if table.holds_names(column)]
    if len(labelled) != 1 or (naming := _naming(table, table.labels(labelled[0]), fit, layout)) is None:
        return None
    labels, rows = table.labels(labelled[0]), list(naming.parameters)
    columns = [c for c in table.numeric_columns() if not (table.headed and table.counts_rows(c))]
    if len(columns) == len(rows) == fit.size and (table.numbers(columns, rows).diagonal() < 0).all():
        return None
    if len(columns) > 1 and not are_numbered_draws(table, columns):
        if sum(not headings.is_statistic(table.headings[column]) for column in columns) > 1:
            return None
        columns = [value_column(table, columns, "parameters' values", "value_column", layout.value_column)]
    if set(labels) <= set(naming.species) and any(is_effect(table.headings[c]) for c in columns):
        raise table.upload.error(
            "a species' name alone means its growth rate, and these are susceptibilities. Label each row as "
            "'species*control'."
        )
    left_out = [label for row, label in enumerate(labels) if row not in naming.parameters]
    return _patch(table, naming, table.numbers(columns, rows).T, left_out) if columns else None


def _naming(table: Table, labels: Sequence[str], fit: Fit, layout: FitLayout) -> Naming | None:
    species = fit.names or numbered_names(fit.size)
    places = headings.locate(labels, species)
    respelt = [
        label if place is None else species[place] for label, place in zip(labels, places, strict=True)
    ]
    naming = name_parameters(table.upload, respelt, bool(layout.transpose), species)
    return naming if naming and naming.parameters else None


def _patch(table: Table, naming: Naming, draws: Array, left_out: Sequence[str]) -> _Patch:
    parameters, notices = list(naming.parameters.values()), list(table.notices)
    if left_out := [label for label in left_out if label]:
        message = f"these are no parameters of the model, and were left out: {quote_all(left_out)}."
        notices.append(table.upload.notice("parameters_ignored", message))
    if any(each.kind == "interactions" for each in parameters):
        notices.append(table.upload.notice("orientation", f"{naming.convention}."))
    return _Patch(table.upload, parameters, draws, notices)
