"""Which parameter a name means: A and A*B, r1 and a12, mu[1] and beta[1,2], or r_A and a_A_B."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from equishift.arrays import check_size
from equishift.imports import headings
from equishift.imports.communities.fit import Parameter
from equishift.imports.upload import Upload, quote, quote_all

_INDEXED = re.compile(r"((?i:growth_rates?)|[^\W\d_]+)(?:[_.\[( ]|(?=\d))(.{1,200}?)[\])]?")
_BETWEEN = re.compile(r"\]\[|, |[_., ]|")
_DIAGONAL = re.compile(r"(.+?)(?:\]\[|, |[_., ]|(?<=\d))\1")
_GROWTH = ("growth_rates", "growth_rate", "growth", "r", "mu", "μ", "alpha", "α", "b", "g", "a", "rho")
_PAIRS = ("a", "alpha", "α", "beta", "β", "b", "m", "j", "c", "interaction", "interactions")
_SUSCEPTIBILITY = ("eps", "epsilon", "ε", "susceptibility", "susceptibilities", "sensitivity")

_Family = dict[str, int]
"""The place of each name with one stem, by what follows the stem."""


@dataclass(frozen=True)
class Naming:
    """The species, the parameter at each place that names one, and the convention in words."""

    species: list[str]
    parameters: dict[int, Parameter]
    convention: str


def name_parameters(
    upload: Upload, labels: Sequence[str], transpose: bool, species: Sequence[str] | None = None
) -> Naming | None:
    """Return what `labels` mean, or `None` if they are not the names of a community's parameters."""
    families: dict[str, _Family] = defaultdict(dict)
    for place, label in enumerate(labels):
        if (found := _INDEXED.fullmatch(label)) and not headings.is_statistic(found[2]):
            families[found[1]].setdefault(found[2], place)
    naming = _products(upload, labels, families, transpose, species) or _indexed(
        upload, labels, families, transpose, species
    )
    if naming is None:
        return None
    used = {labels[place] for place in naming.parameters}
    if twice := headings.repeated([label for label in labels if label in used]):
        raise upload.error(
            f"{quote(twice)} is listed twice. Keep one, or number the fits in a column 'draw'."
        )
    first: dict[Parameter, int] = {}
    for place, parameter in naming.parameters.items():
        if first.setdefault(parameter, place) != place:
            raise upload.error(
                f"{quote(labels[first[parameter]])} and {quote(labels[place])} are one parameter. Keep one."
            )
    return Naming(naming.species, dict(sorted(naming.parameters.items())), naming.convention)


def _products(
    upload: Upload,
    labels: Sequence[str],
    families: Mapping[str, _Family],
    transpose: bool,
    known: Sequence[str] | None,
) -> Naming | None:
    factors = [[part.strip() for part in label.split("*")] for label in labels]
    pairs = {place: parts for place, parts in enumerate(factors) if len(parts) > 1 and all(parts)}
    plain = {label: place for place, label in enumerate(labels) if place not in pairs}
    affected = [parts[transpose] for parts in pairs.values()]
    if known is None and not any(a == b or {a, b} <= plain.keys() for a, b, *_ in pairs.values()):
        return None
    in_products = {part for parts in pairs.values() for part in parts}
    species = list(known or dict.fromkeys([*(name for name in plain if name in in_products), *affected]))
    if not pairs and plain.keys().isdisjoint(species):
        return None
    check_size(len(species), f"/{upload.role}")
    index = {name: place for place, name in enumerate(species)}
    parameters = _single(families, index, "")
    parameters |= {
        place: Parameter("growth_rates", index[name]) for name, place in plain.items() if name in index
    }
    for place, parts in pairs.items():
        if len(parts) > 2:
            raise upload.error(
                f"{quote(labels[place])} is an interaction of higher order, which a Lotka–Volterra model "
                "does not have. Write the model as an `expression`."
            )
        target, source = parts[::-1] if transpose else parts
        if target not in index:
            raise upload.error(f"{quote(labels[place])} names no species of the fit. Spell them as it does.")
        parameters[place] = (
            Parameter("interactions", index[target], index[source])
            if source in index
            else Parameter("susceptibilities", index[target], control=source)
        )
    order = "A on B" if transpose else "B on A"
    return Naming(species, parameters, f"A*B was assumed to be the effect of {order}, and A its growth rate")


def _indexed(
    upload: Upload,
    labels: Sequence[str],
    families: Mapping[str, _Family],
    transpose: bool,
    known: Sequence[str] | None,
) -> Naming | None:
    diagonals = {
        stem: [found[1] for rest in family if (found := _DIAGONAL.fullmatch(rest))]
        for stem, family in families.items()
        if stem.lower() in _PAIRS
    }
    stems = sorted(filter(diagonals.__getitem__, diagonals), key=lambda stem: -len(families[stem]))
    index = _index(known or [], "0" in {rest for family in families.values() for rest in family})
    # Known species make a pair recognisable without any species' effect on itself.
    stems = stems or [
        stem
        for stem in diagonals
        if index.keys().isdisjoint(families[stem]) and any(_cuts(rest, index) for rest in families[stem])
    ]
    if not stems:
        singles = _single(families, index, "")
        return Naming(list(known), singles, "") if known and singles else None
    stem, family = stems[0], families[stems[0]]
    growth = _growth_stem(families, dict.fromkeys(diagonals[stem], 0), stem)
    species = list(dict.fromkeys([*families.get(growth, []), *diagonals[stem]]))
    if all(map(str.isdecimal, species)):
        species.sort(key=int)
    # Species may be called A11 or M22. Without growth rates, only a whole set of pairs is convincing.
    is_list = len(family) >= len(species) if growth else len(family) == len(species) ** 2 > 1
    if known is None and not is_list:
        return None
    check_size(len(species or known or ()), f"/{upload.role}")
    if len(stems) > 1 and families[stems[1]].keys() == family.keys():
        raise upload.error(f"either of {quote_all(stems[:2])} may be the interactions. Keep one set of them.")
    if not known:
        index = {name: place for place, name in enumerate(species)}
    elif species:
        index = _index(known, "0" in species)
    if any(name.lower() == "k" and not index.keys().isdisjoint(each) for name, each in families.items()):
        raise upload.error(
            "the parameters K suggest carrying capacities, as in rᵢqᵢ(1 − Σ aᵢⱼqⱼ/Kᵢ), and the model is "
            "qᵢ(μᵢ + Σ Jᵢⱼqⱼ). Send Jᵢⱼ = −rᵢaᵢⱼ/Kᵢ without them."
        )
    parameters = _single(families, index, stem)
    for rest, place in family.items():
        if pair := _pair(upload, labels[place], rest, index):
            i, j = pair[::-1] if transpose else pair
            parameters[place] = Parameter("interactions", i, j)
    convention = f"{stem}ᵢⱼ was assumed to be the effect of {'i on j' if transpose else 'j on i'}"
    return Naming(
        list(known or species), parameters, convention + f", and {growth}ᵢ the growth rate" * bool(growth)
    )


def _index(species: Sequence[str], from_zero: bool) -> dict[str, int]:
    """Let a species be called by its name, or by its place."""
    places = {str(place + (not from_zero)): place for place in range(len(species))}
    return places | {name: place for place, name in enumerate(species)}


def _growth_stem(families: Mapping[str, _Family], index: Mapping[str, int], but: str) -> str:
    found = [
        stem
        for stem, family in families.items()
        if stem != but and stem.lower() in _GROWTH and not index.keys().isdisjoint(family)
    ]
    return min(found, key=lambda stem: _GROWTH.index(stem.lower()), default="")


def _single(families: Mapping[str, _Family], index: Mapping[str, int], but: str) -> dict[int, Parameter]:
    """Return the parameters that belong to one species each."""
    growth = _growth_stem(families, index, but)
    parameters = {}
    for stem, family in families.items():
        for rest, place in family.items():
            first, _, control = re.sub(r"[., ]+", "_", rest).partition("_")
            if stem == growth and rest in index:
                parameters[place] = Parameter("growth_rates", index[rest])
            elif stem.lower() in _SUSCEPTIBILITY and rest in index:
                parameters[place] = Parameter("susceptibilities", index[rest], control="perturbation")
            elif stem.lower() in _SUSCEPTIBILITY and first in index:
                name = f"perturbation{control}" if control.isdecimal() else control
                parameters[place] = Parameter("susceptibilities", index[first], control=name)
    return parameters


def _cuts(rest: str, index: Mapping[str, int]) -> set[tuple[int, int]]:
    """Return every way to read `rest` as two species."""
    halves = ((rest[: cut.start()], rest[cut.end() :]) for cut in _BETWEEN.finditer(rest))
    return {(index[first], index[second]) for first, second in halves if first in index and second in index}


def _pair(upload: Upload, label: str, rest: str, index: Mapping[str, int]) -> tuple[int, int] | None:
    """Return the two species that `rest` names, or `None` if it is the name of something else."""
    cuts = [cut for cut in _BETWEEN.finditer(rest) if rest[: cut.start()] in index]
    pairs = _cuts(rest, index)
    if len(pairs) > 1:
        raise upload.error(
            f"{quote(label)} can be cut into two species in more than one way. Put a comma between them, as "
            "in a[1,11]."
        )
    if not pairs and (any(cut[0] for cut in cuts) or re.fullmatch(r"\d[\d_., ]*\d", rest)):
        raise upload.error(
            f"{quote(label)} does not name two of the species {quote_all(list(index))}. Mend the name, or "
            "give that species a growth rate."
        )
    return pairs.pop() if pairs else None
