"""From a fit's uncertainty to equally likely members: posterior draws, or draws from a normal law."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from equishift.arrays import Array, count
from equishift.errors import InvalidRequestError, Notice, TooLargeError
from equishift.imports import headings
from equishift.imports.communities.fit import Fit, Spread
from equishift.imports.communities.naming import name_parameters
from equishift.imports.table import Table
from equishift.imports.upload import Upload, quote, quote_all

MAX_MEMBERS = 1000
MAX_ENSEMBLE_NUMBERS = 500_000
"""So many numbers, as JSON, still fit in a request."""
NORMAL_MEMBERS = 100

_DRAW = re.compile(r"(draw|sample|iteration|iter|chain|replicate|bootstrap|member)(_(id|index|no|number))?")
# Printing a covariance with three digits moves the eigenvalues of its correlations by about this much.
_ROUNDING = 0.01


def draw_columns(table: Table) -> list[int]:
    """Return the columns whose headings say that they number the draws."""
    return [column for column, title in enumerate(table.headings) if _DRAW.fullmatch(headings.words(title))]


def split_draws(table: Table) -> list[Table]:
    """Return the table of each draw, if a column numbers them. Otherwise return the table alone."""
    numbering = draw_columns(table)
    if not numbering or name_parameters(table.upload, table.headings, False):
        return [table]
    rows = defaultdict(list)
    for row, labels in enumerate(table.text[:, numbering]):
        rows[tuple(labels)].append(row)
    others = [c for c in range(table.width) if c not in numbering and not table.counts_rows(c)]
    named = [c for c in others if table.holds_names(c) or table.holds_identifiers(c)]
    # Draws list the same parameters again, which the parts of one fit do not.
    is_repeated = len(set(map(tuple, table.text[:, named]))) < table.height
    if len(rows) < 2 or min(map(len, rows.values())) < 2 or not is_repeated:
        return [table]
    return [table.selected(each, others) for each in rows.values()]


def pooled(fits: Sequence[Fit], uploads: Sequence[Upload]) -> Fit:
    """Return the mean of several fits of one community, with all their draws as its spread."""
    first = fits[0]
    if len(fits) == 1:
        return first
    draws = np.vstack(
        [_draws(_aligned(fit, first, upload)) for fit, upload in zip(fits, uploads, strict=True)]
    )
    spread = Spread(replace(uploads[0], number=None), first.parameters, draws)
    # The first file stands for the others, unless one of them has a notice of another kind.
    seen = {notice.code for notice in first.notices}
    others = {notice.code: notice for fit in fits[::-1] for notice in fit.notices if notice.code not in seen}
    return replace(first.with_all(draws.mean(axis=0)), spread=spread).noting(list(others.values()))


def with_draws_of(fit: Fit, other: Fit, upload: Upload) -> Fit:
    """Return `fit` with the draws of `other`, a fit of the same species, as its spread."""
    order = _order(other, fit, upload)
    varied = other.spread.parameters if other.spread and other.spread.draws is not None else other.parameters
    draws = _draws(other)[:, other.places(varied)]
    place = {old: new for new, old in enumerate(order)}
    parameters = [
        each._replace(species=place[each.species], acting=place[each.acting] * (each.kind == "interactions"))
        for each in varied
    ]
    return replace(fit, spread=Spread(upload, parameters, draws)).noting(other.notices)


def _draws(fit: Fit) -> Array:
    """Return all the fit's values in a row for each of its draws, or in one row if it has none."""
    if fit.spread is None or fit.spread.draws is None:
        return fit.values[None]
    draws = np.tile(fit.values, (len(fit.spread.draws), 1))
    draws[:, fit.places(fit.spread.parameters)] = fit.spread.draws
    return draws


def _order(fit: Fit, first: Fit, upload: Upload) -> list[int]:
    """Return the place in `fit` of each species of `first`."""
    if fit.size == first.size:
        if fit.names is None or first.names is None or fit.names == first.names:
            return list(range(fit.size))
        places = headings.locate(first.names, fit.names)
        if None not in places:
            return [place for place in places if place is not None]
        if set(places) == {None} and headings.is_numbering(fit.names):
            return list(range(fit.size))
    theirs, ours = (quote_all(each.names) if each.names else each.size for each in (fit, first))
    raise upload.error(f"this draw has the species {theirs}, and the fit has {ours}. Give all the same ones.")


def _aligned(fit: Fit, first: Fit, upload: Upload) -> Fit:
    order = _order(fit, first, upload)
    if (fit.growth_rates is None) != (
        first.growth_rates is None
    ) or fit.effects.keys() != first.effects.keys():
        raise upload.error(
            "this draw differs from the first in having growth rates or controls. Make them alike."
        )
    if order == sorted(order) and list(fit.effects) == list(first.effects):
        return fit
    if fit.spread and fit.spread.draws is not None:
        return with_draws_of(first, fit, upload)
    return replace(
        fit,
        interactions=fit.interactions[np.ix_(order, order)],
        growth_rates=None if fit.growth_rates is None else fit.growth_rates[order],
        effects={effect: fit.effects[effect][order] for effect in first.effects},
    )


def with_covariance(fit: Fit, table: Table, species: Sequence[str], transpose: bool) -> Fit:
    """Return the fit with the covariance in `table`, labelled or in the order of its list of parameters."""
    upload = table.upload
    table = table.realigned(lambda first: first in table.labels(0))
    label_column = 0 if table.holds_names(0) else None
    columns = [
        c for c in table.numeric_columns() if not (table.width > table.height and table.counts_rows(c))
    ]
    labels = table.labels(0) if label_column == 0 else [table.headings[column] for column in columns]
    if label_column == 0 and None not in (own := headings.locate(labels, table.headings)):
        columns = [column for column in own if column is not None]
    elif (
        label_column == 0 and table.headed and not headings.is_numbering([table.headings[c] for c in columns])
    ):
        raise upload.error(f"the row {quote(labels[own.index(None)])} has no column. Name both sides alike.")
    matrix = table.numbers(columns)
    if len(matrix) != len(columns):
        raise upload.error(
            f"a covariance is square, and this has {len(matrix)} rows of {len(columns)} numbers. Mend it."
        )
    notices = list(table.notices)
    is_named = any(labels) and not headings.is_numbering(labels)
    if is_named and (naming := name_parameters(upload, labels, transpose, species)):
        rows, parameters = list(naming.parameters), list(naming.parameters.values())
        if left_out := [label for row, label in enumerate(labels) if row not in naming.parameters]:
            message = f"these are no parameters of the model, and were left out: {quote_all(left_out)}."
            notices.append(upload.notice("parameters_ignored", message))
    elif not is_named and len(fit.listed) == len(matrix):
        rows, parameters = list(range(len(matrix))), list(fit.listed)
        notices.append(upload.notice("order_assumed", "the rows were taken in the order of the fit's list."))
    else:
        name, other = species[0], species[-1]
        raise upload.error(
            f"it is not clear which parameter each row is. Label a growth rate as {quote(name)} or 'r1', and "
            f"an interaction as {quote(f'{name}*{other}')} or 'a[1,{len(species)}]'."
        )
    spread = Spread(upload, parameters, covariance=matrix[np.ix_(rows, rows)])
    return replace(fit, spread=spread).noting(notices)


def draw_members(fit: Fit, members: int | None, seed: int) -> tuple[list[Fit], list[Notice]]:
    """Return the members, and a notice of how they were drawn. Standard deviations are used only if asked."""
    spread = fit.spread
    if spread is None and members:
        raise InvalidRequestError(
            "There is nothing to draw `members` from. Send `draws` or `covariance`, or list the parameters "
            "with a column of standard deviations.",
            "/members",
        )
    if (
        spread is None
        or members == 0
        or not (members or spread.draws is not None or spread.covariance is not None)
    ):
        return [], []
    upload = spread.upload
    if unknown := set(spread.parameters) - set(fit.parameters):
        controls = quote_all(sorted({each.control for each in unknown}))
        raise upload.error(
            f"the controls {controls} are not those of the model. Name them alike, or remove them."
        )
    most = min(MAX_MEMBERS, MAX_ENSEMBLE_NUMBERS // len(values := fit.values))
    if members and members > most:
        raise TooLargeError(
            f"An ensemble may have {MAX_MEMBERS:,} members and {MAX_ENSEMBLE_NUMBERS:,} numbers. Set "
            f"`members` to {most} or fewer.",
            "/members",
        )
    places = fit.places(spread.parameters)
    generator = np.random.default_rng(seed)
    if spread.draws is not None:
        drawn, how = _thinned(spread.draws, members or min(most, len(spread.draws)), generator, seed)
    else:
        normal = generator.standard_normal((members or min(most, NORMAL_MEMBERS), len(places)))
        if spread.covariance is not None:
            scatter, law = normal @ _square_root(spread, spread.covariance), "this covariance"
        else:
            assert spread.deviations is not None
            scatter, law = normal * spread.deviations, "these standard deviations, and no correlations"
        drawn = values[places] + scatter
        how = f"{count(len(drawn), 'member')} were drawn with the seed {seed}, from a normal law with {law}"
    whole = np.tile(values, (len(drawn), 1))
    whole[:, places] = drawn
    fits = [fit.with_all(each) for each in whole]
    varied = f"{int(np.ptp(whole, axis=0).astype(bool).sum())} of the {len(values)} parameters vary"
    notices = [upload.notice("ensemble", f"{how} (see `members` and `seed`). {varied}.")]
    is_limited = fit.interactions.diagonal() < 0
    if unlimited := sum((each.interactions.diagonal()[is_limited] >= 0).any() for each in fits):
        message = (
            f"in {unlimited} of the members, a species no longer limits itself, and may grow without end."
        )
        notices.append(upload.notice("no_self_limitation", message))
    return fits, notices


def _thinned(draws: Array, members: int, generator: np.random.Generator, seed: int) -> tuple[Array, str]:
    if members > len(draws):
        raise InvalidRequestError(f"There are {len(draws)} draws. Set `members` to no more.", "/members")
    if members == len(draws):
        return draws, f"the members are the {count(members, 'draw')}, in order"
    chosen = np.sort(generator.choice(len(draws), members, replace=False))
    return draws[chosen], f"{members} of the {len(draws)} draws were chosen as members, with the seed {seed}"


def _square_root(spread: Spread, covariance: Array) -> Array:
    """Return R with RᵀR the covariance, from the symmetric root of the correlations, which is unique."""
    upload = spread.upload
    if (covariance.diagonal() < 0).any():
        raise upload.error("the covariance has a negative variance on its diagonal. Check that it is one.")
    scale = np.sqrt(covariance.diagonal())
    divisor = np.where(scale > 0, scale, 1)
    correlation = covariance / divisor / divisor[:, None]
    if not abs(correlation - correlation.T).max() <= _ROUNDING:
        raise upload.error(
            "the covariance is not symmetric. Send the whole matrix, not a triangle or a factor."
        )
    if np.allclose(scale, 1):  # Correlations.
        if spread.deviations is None:
            raise upload.error("every variance is 1, so these are correlations. Send the covariance.")
        scale = spread.deviations
    eigenvalues, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    if eigenvalues[0] < -_ROUNDING * np.sqrt(len(scale)):
        raise upload.error(
            "the covariance is not positive semidefinite, so no law has it. Save it with more digits, and "
            "check the order of its rows."
        )
    root: Array = (vectors * np.sqrt(eigenvalues.clip(0))) @ vectors.T * scale
    return root
