"""What the tables of a fit say, whatever their layout."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from equishift.arrays import Array, check_size
from equishift.errors import Notice
from equishift.imports import headings
from equishift.imports.headings import is_growth, is_statistic, is_value
from equishift.imports.table import Table
from equishift.imports.upload import Upload, quote_all

_KEYWORD = re.compile(
    r"(?i)(?<![^\W_])(?:(inflows?)|susceptibilit(?:y|ies)|sensitivit(?:y|ies))(?:[\W_]+(?:to|of))?(?![^\W_])"
)
_PERTURBATION = re.compile(r"(.*_)?(perturbations?|antibiotics?)\d*(_.*)?|eps|epsilon|ε")

Kind = Literal["growth_rates", "interactions", "susceptibilities", "inflow"]


class Effect(NamedTuple):
    """One of the two ways in which a named control acts."""

    control: str
    kind: Kind = "susceptibilities"


class Parameter(NamedTuple):
    """One number of a model: μᵢ, Jᵢⱼ, or a control's effect on species i."""

    kind: Kind
    species: int
    acting: int = 0
    control: str = ""


@dataclass(frozen=True)
class FitLayout:
    """What a user says about a fit's tables. `import_community` describes the fields."""

    transpose: bool | None = None
    growth_column: str | None = None
    value_column: str | None = None
    susceptibility_columns: Sequence[str] | None = None

    def find_effects(self, table: Table) -> list[int]:
        return [table.column(name, "susceptibility_columns") for name in self.susceptibility_columns or []]


@dataclass(frozen=True, eq=False)
class Spread:
    """How uncertain some parameters are: by a row for each draw, a covariance, or standard deviations."""

    upload: Upload
    parameters: Sequence[Parameter]
    draws: Array | None = None
    covariance: Array | None = None
    deviations: Array | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """Jᵢⱼ, the effect of species j on species i, and whatever else the same tables give."""

    names: list[str] | None
    interactions: Array
    growth_rates: Array | None
    orientation: str
    """How the table was read, in words."""
    notices: list[Notice]
    is_ordered: bool = True
    """Whether the table lists its species in one order, which unlabelled growth rates could follow."""
    effects: dict[Effect, Array] = field(default_factory=dict)
    listed: Sequence[Parameter] = ()
    """The parameters in the table's order, if it has one for each row."""
    spread: Spread | None = None

    @classmethod
    def of(
        cls,
        upload: Upload,
        names: list[str],
        parameters: Sequence[Parameter],
        values: Array,
        orientation: str,
    ) -> "Fit":
        """Return the fit with these parameters. Interactions and effects that are not among them are 0."""
        check_size(size := len(names), f"/{upload.role}")
        growing = {each.species for each in parameters if each.kind == "growth_rates"}
        if growing and (missing := [name for place, name in enumerate(names) if place not in growing]):
            raise upload.error(
                f"no growth rate is given for {quote_all(missing)}. Give one for each species."
            )
        effects = dict.fromkeys(Effect(each.control, each.kind) for each in parameters if each.control)
        check_size(len(effects) or 1, f"/{upload.role}")
        rates = np.zeros(size) if growing else None
        empty = cls(names, np.zeros((size, size)), rates, orientation, [], listed=parameters)
        return replace(empty, effects={each: np.zeros(size) for each in effects}).with_values(
            parameters, values
        )

    @property
    def size(self) -> int:
        return len(self.interactions)

    @property
    def parameters(self) -> list[Parameter]:
        """All the parameters, in the order of `values`."""
        species = range(self.size)
        return [
            *(Parameter("interactions", i, j) for i in species for j in species),
            *(Parameter("growth_rates", i) for i in species if self.growth_rates is not None),
            *(Parameter(kind, i, control=name) for name, kind in self.effects for i in species),
        ]

    @property
    def values(self) -> Array:
        rates = [] if self.growth_rates is None else [self.growth_rates]
        return np.concatenate([self.interactions.ravel(), *rates, *self.effects.values()])

    def places(self, parameters: Sequence[Parameter]) -> list[int]:
        """Return where each of `parameters` stands in `values`."""
        place = {each: index for index, each in enumerate(self.parameters)}
        return [place[each] for each in parameters]

    def with_values(self, parameters: Sequence[Parameter], values: Array) -> "Fit":
        whole = self.values
        whole[self.places(parameters)] = values
        return self.with_all(whole)

    def with_all(self, values: Array) -> "Fit":
        """Return the fit with other `values`."""
        matrix, rest = np.split(values.reshape(-1, self.size), [self.size])
        rates, effects = (None, rest) if self.growth_rates is None else (rest[0], rest[1:])
        return replace(
            self,
            interactions=matrix,
            growth_rates=rates,
            effects=dict(zip(self.effects, effects, strict=True)),
        )

    def noting(self, notices: Sequence[Notice]) -> "Fit":
        return replace(self, notices=[*self.notices, *notices])


def is_effect(heading: str) -> bool:
    """Return whether a heading is that of the species' susceptibilities to a control, or of their inflow."""
    is_named = _KEYWORD.search(heading) or _PERTURBATION.fullmatch(headings.words(heading))
    return bool(is_named) and not is_statistic(heading)


def is_extra(heading: str) -> bool:
    """Return whether a heading is that of something other than a species."""
    return is_growth(heading) or is_statistic(heading) or headings.is_summary(heading) or is_effect(heading)


def effect_of(heading: str) -> Effect:
    """Return the control that a heading such as "susceptibility to clindamycin" names."""
    keyword = _KEYWORD.search(heading)
    name = _KEYWORD.sub("", heading).strip(" _.-:()[]") if keyword else heading
    if keyword and keyword[1]:
        return Effect(name or "inflow", "inflow")
    is_nameless = not name or name.lower() in ("eps", "epsilon", "ε", "x", "value") or "/" in name
    return Effect("perturbation" if is_nameless else name)


def read_effects(table: Table, columns: Sequence[int], rows: Sequence[int] | None) -> dict[Effect, Array]:
    """Return the effect in each of these columns."""
    effects = [effect_of(table.headings[column]) for column in columns]
    if len(columns) > 1 and not table.headed:
        effects = [Effect(f"perturbation{place + 1}") for place in range(len(columns))]
    if len(set(effects)) < len(effects):
        titles = quote_all([table.name_of(column) for column in columns])
        raise table.upload.error(f"two of the columns {titles} name one control. Head each with its own.")
    return {
        effect: table.numbers([column], rows)[:, 0] for effect, column in zip(effects, columns, strict=True)
    }


def effect_columns(table: Table, among: Sequence[int]) -> list[int]:
    """Return the columns that are headed as effects."""
    numeric = table.numeric_columns()
    return [column for column in among if is_effect(table.headings[column]) and column in numeric]


def growth_column(table: Table, among: Sequence[int]) -> int | None:
    """Return the column that is headed as growth rates, if there is one."""
    found = [column for column in among if is_growth(table.headings[column])]
    if len(found) > 1:
        raise table.upload.error(
            f"any of the columns {quote_all([table.name_of(column) for column in found])} may hold the "
            "growth rates. Set `growth_column` to one of them."
        )
    return found[0] if found else None


def value_column(table: Table, among: Sequence[int], what: str, option: str, wanted: str | None) -> int:
    """Return the one column of estimates, among others such as their standard errors."""
    if wanted is not None:
        return table.column(wanted, option)
    table.check_headed(among if len(among) > 1 else [])
    found = [column for column in among if not is_statistic(table.headings[column])]
    if len(found) > 1:
        found = [column for column in found if is_value(table.headings[column])] or found
    if not found:
        raise table.upload.error(f"no column holds the {what}. Add one, or set `{option}`.")
    if len(found) > 1:
        names = quote_all([table.name_of(column) for column in found])
        raise table.upload.error(f"any of {names} may hold the {what}. Remove the others, or set `{option}`.")
    return found[0]


def deviations_beside(table: Table, parameters: Sequence[Parameter], rows: Sequence[int]) -> Spread | None:
    """Return the standard deviations of a list of parameters, if one column holds them all."""
    found = [column for column, title in enumerate(table.headings) if headings.is_deviation(title)]
    if len(found) != 1 or not (table.values[list(rows), found[0]] >= 0).all():
        return None
    return Spread(table.upload, parameters, deviations=table.values[list(rows), found[0]])
