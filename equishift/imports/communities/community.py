"""A fitted Lotka–Volterra community, from the tables that a fit leaves behind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from equishift.arrays import MAX_COORDINATES, check_size, count
from equishift.budget import check_budget
from equishift.errors import InvalidRequestError, Notice, TooLargeError
from equishift.imports.communities import ensembles
from equishift.imports.communities.by_species import with_growth_rates, with_susceptibilities
from equishift.imports.communities.edges import find_ends, read_edges
from equishift.imports.communities.fit import Fit, FitLayout, is_effect
from equishift.imports.communities.lists import read_parameter_columns, read_parameter_rows
from equishift.imports.communities.matrix import read_matrix
from equishift.imports.communities.mdsine import read_mdsine
from equishift.imports.communities.patches import with_patches
from equishift.imports.communities.spans import with_one_heading_each
from equishift.imports.communities.stacks import read_stack, with_drawn_rates
from equishift.imports.headings import is_growth, repeated
from equishift.imports.reading import read_sheet, sheet_names
from equishift.imports.table import Table
from equishift.imports.upload import MAX_LINES, Upload, quote, quote_all
from equishift.models.base import numbered_names
from equishift.models.lotka_volterra import LotkaVolterra, Perturbation


@dataclass(frozen=True, eq=False)
class Community:
    """An imported community.

    Attributes
    ----------
    model
        The fit, or the mean of the draws if there are only draws.
    warnings
        What was assumed or left out. The first states the orientation.
    controls
        The model's named controls, if the files give susceptibilities or an inflow.
    members
        The arguments of `LotkaVolterra` for each member of the ensemble, if the files give an uncertainty.
    """

    model: LotkaVolterra
    warnings: tuple[Notice, ...]
    controls: tuple[Perturbation, ...] = ()
    members: tuple[Mapping[str, Any], ...] = ()


def import_community(
    interactions: Upload | None = None,
    growth_rates: Upload | None = None,
    *,
    transpose: bool | None = None,
    growth_column: str | None = None,
    sheet: str | None = None,
    growth_sheet: str | None = None,
    susceptibilities: Upload | None = None,
    draws: Sequence[Upload] = (),
    covariance: Upload | None = None,
    value_column: str | None = None,
    susceptibility_columns: Sequence[str] | None = None,
    control_names: Sequence[str] | None = None,
    members: int | None = None,
    seed: int = 0,
) -> Community:
    """Read qᵢ′ = qᵢ(μᵢ + Σⱼ Jᵢⱼqⱼ + Σₖ sₖᵢuₖ) in the fit's own units.

    Parameters
    ----------
    interactions
        J as a matrix or an edge list, MDSINE's or BEEM's table, or parameters by name. It may hold μ, s, a
        covariance or posterior draws too.
    growth_rates, susceptibilities
        μ, and a column of s for each control, with a row for each species.
    transpose
        Whether each row of a matrix acts on the columns. In the other layouts it swaps the two species.
    growth_column, value_column, susceptibility_columns
        The headings, or the numbers from 1, of the columns of μ, of a list's estimates, and of s.
    sheet, growth_sheet
        The sheets, or the arrays, of J and of μ.
    draws
        Whole fits, each in any layout of `interactions`; or, beside `interactions`, some of its parameters.
    covariance
        That of the parameters, labelled with their names.
    control_names
        Names for the controls, in order, in place of their headings.
    members, seed
        How many members to draw, and the seed. By default they are all the draws, up to 1,000, or 100 from a
        covariance. With 0 there is no ensemble.

    Returns
    -------
    Community
        The model, the members, and what was assumed in reading them.

    Raises
    ------
    InvalidRequestError
        If a file is damaged or has more than one reading, or the files disagree.
    TooLargeError
        If they are past the limits on files, species or members.
    """
    main = interactions or _first_draw(draws)
    if draws and covariance:
        raise InvalidRequestError("`draws` and `covariance` each give an ensemble. Send one.", "/covariance")
    if len(draws) > ensembles.MAX_MEMBERS:
        raise TooLargeError(f"There may be {ensembles.MAX_MEMBERS:,} files of `draws`. Send fewer.", "/draws")
    layout = FitLayout(transpose, growth_column, value_column, susceptibility_columns)
    # An option that names a column or a sheet is about the file that is given for it, or else the first.
    own = replace(
        layout,
        growth_column=None if growth_rates else growth_column,
        susceptibility_columns=None if susceptibilities else susceptibility_columns,
    )
    sheets = _Sheets(sheet, growth_sheet, growth_rates is None)
    fit = _read_fit(interactions, sheets, own) if interactions else _read_draws(draws, sheets, own)
    if growth_rates is not None:
        fit = _with_growth_rates(fit, main, growth_rates, growth_sheet, layout)
    if susceptibilities is not None:
        table = read_sheet(susceptibilities, is_likely_sheet=is_effect, may_be_one_column=True).table()
        fit = with_susceptibilities(fit, table, layout)
    if interactions and draws:
        fit = _with_draws(fit, draws, sheets, own)
    elif fit.spread and fit.spread.draws is not None:
        fit = fit.noting([main.notice("mean_assumed", "the model is the mean of the draws.")])
    if fit.growth_rates is None:
        raise InvalidRequestError(
            "The growth rates are missing. Send them as the file `growth_rates`, or put them in a column of "
            f"`{main.role}` headed 'growth', or set `growth_column` to the heading that they have.",
            "/growth_rates",
        )
    if covariance is not None:
        table = read_sheet(covariance, is_likely_sheet=lambda name: "cov" in name.lower()).table()
        fit = ensembles.with_covariance(fit, table, fit.names or numbered_names(fit.size), bool(transpose))
    return _community(replace(main, number=None), fit, control_names, members, seed)


def _first_draw(draws: Sequence[Upload]) -> Upload:
    if not draws:
        raise InvalidRequestError("There is no fit to read. Send `interactions` or `draws`.", "/interactions")
    return draws[0]


class _Sheets(NamedTuple):
    interactions: str | None
    growth_rates: str | None
    may_hold_growth_rates: bool


def _read_draws(draws: Sequence[Upload], sheets: _Sheets, layout: FitLayout) -> Fit:
    return ensembles.pooled([_read_fit(upload, sheets, layout) for upload in draws], draws)


def _with_draws(fit: Fit, draws: Sequence[Upload], sheets: _Sheets, layout: FitLayout) -> Fit:
    """Return the fit with draws that are whole fits of its species, or else of some of its parameters."""
    upload = replace(draws[0], number=None)
    try:
        whole = _read_draws(draws, sheets, layout)
        if whole.spread or (whole.interactions.diagonal() < 0).any():
            return ensembles.with_draws_of(fit, whole, upload)
    except InvalidRequestError as error:
        if patched := _with_patches(fit, draws, layout):
            return patched
        raise InvalidRequestError(
            f"{error.detail} If these are draws of only some parameters, head each column with a "
            "parameter's name, such as 'r1' or 'a[1,2]', and give a row for each draw.",
            error.pointer,
        ) from None
    # As many draws of the growth rates as there are species look like one matrix, in which none is limited.
    return _with_patches(fit, draws, layout) or ensembles.with_draws_of(fit, whole, upload)


def _with_patches(fit: Fit, draws: Sequence[Upload], layout: FitLayout) -> Fit | None:
    try:
        tables = [read_sheet(upload, may_be_one_column=True).table() for upload in draws]
    except InvalidRequestError:
        return None
    for table in tables:
        table.check_shape(MAX_LINES)
    return with_patches(fit, tables, layout)


def _read_fit(upload: Upload, sheets: _Sheets, layout: FitLayout) -> Fit:
    """Return all that one file says, on its sheet of interactions and on any that are named for the rest."""
    names = sheet_names(upload)
    others = [name for name in names if len(names) > 1 and name != sheets.interactions]
    has_growth = sheets.may_hold_growth_rates and bool(sheets.growth_rates or any(map(is_growth, others)))
    fit = _read_interactions(
        upload, sheets.interactions, replace(layout, growth_column=None) if has_growth else layout
    )
    rest = replace(upload, dialect=replace(upload.dialect, skip_rows=0))
    if has_growth:
        fit = _with_growth_rates(fit, upload, rest, sheets.growth_rates, layout)
    for name in [name for name in others if "susceptib" in name.lower()][:1]:
        fit = with_susceptibilities(fit, read_sheet(rest, name).table(), FitLayout())
    return fit


def _read_interactions(upload: Upload, sheet: str | None, layout: FitLayout) -> Fit:
    if stack := read_stack(upload, sheet, bool(layout.transpose)):
        return stack
    rows = read_sheet(upload, sheet, is_likely_sheet=lambda name: not (is_growth(name) or is_effect(name)))
    table = with_one_heading_each(rows).table()
    table.check_shape(MAX_LINES)
    fits = [_read_layout(part, layout) for part in ensembles.split_draws(table)]
    fit = ensembles.pooled(fits, [upload] * len(fits))
    check_size(fit.size, f"/{upload.role}")
    return replace(fit, notices=[*table.notices, *fit.notices])


def _read_layout(table: Table, layout: FitLayout) -> Fit:
    check_budget()
    for read in (read_mdsine, read_parameter_rows, read_parameter_columns):
        if fit := read(table, layout):
            return fit
    table.check_shape(2 * MAX_COORDINATES * MAX_COORDINATES)
    if ends := find_ends(table):
        return read_edges(table, ends, layout)
    return read_matrix(table, layout)


def _with_growth_rates(fit: Fit, main: Upload, upload: Upload, sheet: str | None, layout: FitLayout) -> Fit:
    if drawn := with_drawn_rates(fit, upload, sheet):
        return drawn
    rows = read_sheet(
        upload, sheet, sheet_option="growth_sheet", is_likely_sheet=is_growth, may_be_one_column=True
    )
    whole = with_growth_rates(fit, rows.table(), layout)
    assert whole.growth_rates is not None
    if fit.growth_rates is None or np.array_equal(fit.growth_rates, whole.growth_rates):
        return whole
    message = "this table has other growth rates than the second one, whose rates were used."
    return whole.noting([main.notice("growth_rates_differ", message)])


def _community(
    upload: Upload, fit: Fit, control_names: Sequence[str] | None, members: int | None, seed: int
) -> Community:
    controls = list(dict.fromkeys(effect.control for effect in fit.effects))
    if control_names is not None and (len(control_names) != len(controls) or repeated(control_names)):
        raise InvalidRequestError(
            f"The files give {count(len(controls), 'control')}{': ' * bool(controls)}{quote_all(controls)}. "
            "Give each its own name, or leave out `control_names`.",
            "/control_names",
        )
    renamed = dict(zip(controls, control_names or controls, strict=True))
    arguments = _arguments(fit, renamed)
    model = LotkaVolterra(**arguments)
    orientation = f"{fit.orientation}{_example(model)}. If it is the other way round, change `transpose`."
    fits, notices = ensembles.draw_members(fit, members, seed)
    if controls:
        message = (
            f"The model's controls are {quote_all(model.control_names)} (see `control_names`), and one unit "
            "of each adds its susceptibilities to the growth rates. To add and remove single species "
            "instead, delete `model.controls`."
        )
        notices.insert(0, Notice("controls", message))
    warnings = (
        upload.notice("orientation", orientation),
        *fit.notices,
        *notices,
        *_sign_doubts(upload, model),
    )
    return Community(
        model, warnings, tuple(arguments["controls"] or ()), tuple(_arguments(each, renamed) for each in fits)
    )


def _arguments(fit: Fit, renamed: Mapping[str, str]) -> dict[str, Any]:
    controls = [
        Perturbation(new, **{kind: values for (name, kind), values in fit.effects.items() if name == old})
        for old, new in renamed.items()
    ]
    return {
        "growth_rates": fit.growth_rates,
        "interactions": fit.interactions,
        "names": fit.names,
        "controls": controls or None,
    }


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
    if (
        model.size > 1
        and len(unlimited) == model.size
        and np.array_equal(model.interactions, model.interactions.T)
    ):
        message += " It is symmetric, too: if it is a covariance, send it as `covariance`."
    return [upload.notice("no_self_limitation", message)] if unlimited else []
