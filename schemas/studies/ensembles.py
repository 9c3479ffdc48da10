"""An ensemble as a request spells it: JSON merge patches of the model."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field

from equishift.arrays import suggest
from equishift.errors import EquishiftError, InvalidRequestError
from equishift.models import Model
from equishift.models.symbolic import ParametricModel
from equishift.simulation.estimator import Record
from equishift.studies.ensembles.ensemble import MAX_MEMBERS, Ensemble, of_member
from schemas.base import MAX_MAGNITUDE, Kind, Schema, listed
from schemas.errors import validate
from schemas.models import AnyModel
from schemas.studies.canonical import Axes, canonical_fields

_DEEPEST = 6
_FIELDS_OF_KINDS = {
    each.model_fields["kind"].default: each.model_fields for each in get_args(get_args(AnyModel)[0])
}


def _checked(value: Any, depth: int = 0) -> Any:
    """Return a patch without its unset fields, for which MATLAB writes `[]` and R `{}`."""
    if depth > _DEEPEST:
        raise ValueError("It is nested more deeply than any model. Give a patch of `model`.")
    if isinstance(value, dict):
        return {name: _checked(entry, depth + 1) for name, entry in value.items() if entry not in ([], {})}
    if isinstance(value, list):
        is_plain = all(type(entry) is float and abs(entry) <= MAX_MAGNITUDE for entry in value)
        return (value if is_plain else [_checked(entry, depth + 1) for entry in value]) or {}
    if isinstance(value, int | float) and not abs(value) <= MAX_MAGNITUDE:
        raise ValueError(f"It has a number that is not finite, or is past {MAX_MAGNITUDE:g}. Correct that.")
    return value


class EnsembleIn(Schema):
    """Equally likely models, which all play the protocol that is designed for `model`."""

    members: Annotated[
        list[Annotated[dict[str, Any], BeforeValidator(_checked)]],
        Field(min_length=1, max_length=MAX_MEMBERS, fail_fast=True),
        BeforeValidator(listed),
    ]
    """Each a JSON merge patch of `model`, such as `{"parameters": {"k": 2}}`. `{}` is the model itself."""

    def build(self, spelt: Kind[Model], model: Model) -> Ensemble:
        """Return the ensemble about `model`, which was built from `spelt`."""
        axes = Axes.of(spelt, model)
        base = canonical_fields(spelt, axes, "/model")
        members = []
        for index, patch in enumerate(self.members):
            try:
                members.append(
                    {name: _merged(base.get(name), patch[name], axes.variables, name) for name in patch}
                )
            except EquishiftError as error:
                raise of_member(error, index) from None
        return Ensemble(_Builder(base, model, members), members, base)


class _ModelOnly(Schema):
    model: AnyModel


class _Builder:
    """Builds a member from all its fields: as a sibling on the model's tape, if only parameters differ."""

    def __init__(self, base: Record, model: Model, members: Sequence[Record]) -> None:
        self._base, self._model = base, model
        patched = (each["parameters"] for each in members if isinstance(each.get("parameters"), dict))
        self._varied = {
            name for own in patched for name in model.parameters if own.get(name) != model.parameters[name]
        }

    def __call__(self, /, **fields: Any) -> Model:
        model, parameters = self._model, fields.get("parameters")
        if fields == self._base and not self._varied:
            return model
        if (
            isinstance(model, ParametricModel)
            and isinstance(parameters, dict)
            and parameters.keys() == model.parameters.keys()
            and fields | {"parameters": self._base["parameters"]} == self._base
            and all(type(parameters[name]) in (int, float) for name in self._varied)
        ):
            return model.with_parameters({name: float(parameters[name]) for name in self._varied})
        if (
            isinstance(parameters, dict)
            and fields | {"parameters": self._base.get("parameters")} == self._base
        ):
            for name in sorted(parameters.keys() - model.parameters.keys()):
                raise InvalidRequestError(
                    f"The model has no parameter {name!r}. {suggest(name, model.parameters)}",
                    "/model/parameters",
                )
        # A member of another kind inherits only the fields that its kind has.
        known = _FIELDS_OF_KINDS.get(str(fields["kind"]), fields)
        own = {
            name: value
            for name, value in fields.items()
            if value is not None and (name in known or name not in self._base)
        }
        return validate(_ModelOnly, {"model": own}).model.build()


def _merged(base: Any, patch: Any, names: Sequence[str], path: str) -> Any:
    """Apply a merge patch (RFC 7396). A vector or a matrix counts as the equal object by name."""
    if not isinstance(patch, Mapping):
        return patch
    if isinstance(base, list) and len(base) == len(names) and isinstance(base[0], float | list):
        for name in sorted(patch.keys() - set(names)):
            raise InvalidRequestError(
                f"No coordinate is named {name!r}. {suggest(name, names)}", f"/model/{path}"
            )
        return [
            0.0 if patch.get(name, entry) is None else _merged(entry, patch.get(name, entry), names, path)
            for name, entry in zip(names, base, strict=True)
        ]
    merged = dict(base) if isinstance(base, Mapping) else {}
    for name, entry in patch.items():
        if entry is None:
            merged.pop(name, None)
        else:
            merged[name] = _merged(merged.get(name), entry, names, path)
    return merged
