"""Equally likely models, such as a fit's posterior draws."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.errors import EquishiftError, InvalidRequestError, TooLargeError
from equishift.models import Model
from equishift.models.symbolic import ParametricModel

MAX_MEMBERS = 1000


class Ensemble:
    """Equally likely models, which have the same coordinates and controls and differ in their parameters.

    Parameters
    ----------
    build : ExpressionModel, Potential or callable
        A model with named parameters, whose members are then its siblings. Or anything, such as a model's
        class, that returns a member's model for ``build(**member)``.
    members : sequence of mappings
        Each member's parameters, by name. There may be up to 1,000.
    shared : mapping, optional
        The parameters that a member has unless it gives its own.

    Raises
    ------
    EquishiftError
        If there are no members, or too many.

    Examples
    --------
    >>> from equishift import models
    >>> len(Ensemble(models.DoubleWell, [{"a": 0.64}, {"a": 1}, {"a": 1.44}]))
    3
    """

    def __init__(
        self,
        build: ParametricModel | Callable[..., Model],
        members: Sequence[Mapping[str, Any]],
        shared: Mapping[str, Any] | None = None,
    ) -> None:
        if not len(members):
            raise InvalidRequestError("The ensemble has no members. Give at least 1.", "/ensemble/members")
        if len(members) > MAX_MEMBERS:
            raise TooLargeError(
                f"The ensemble has {len(members)} members, and the limit is {MAX_MEMBERS}. Draw fewer.",
                "/ensemble/members",
            )
        if not isinstance(build, ParametricModel) and not callable(build):
            raise InvalidRequestError(
                f"A `{type(build).__name__}` has no named parameters. Give its class instead, with the "
                "arguments that all members have as `shared`.",
                "/ensemble",
            )
        self._build, self._members, self._shared = build, members, dict(shared or {})
        self._models: dict[int, Model] = {}

    def __len__(self) -> int:
        return len(self._members)

    def model(self, index: int) -> Model:
        """Return a member's model, which is built when it is first asked for."""
        if index not in self._models:
            try:
                self._models[index] = self._make({**self._shared, **self._members[index]})
            except EquishiftError as error:
                raise of_member(error, index) from None
        return self._models[index]

    def models_like(self, nominal: Model) -> list[Model]:
        """Return every member's model, unless one has other coordinates or controls than `nominal`."""
        for index in range(len(self)):
            check_budget()
            model = self.model(index)
            if (model.names, model.control_names) != (nominal.names, nominal.control_names):
                raise InvalidRequestError(
                    f"Member {index} has other coordinates or controls than the model, so it cannot play the "
                    "same protocol. Give it the same names, in the same order.",
                    f"/ensemble/members/{index}",
                )
        return [self.model(index) for index in range(len(self))]

    @cached_property
    def parameters(self) -> dict[str, Array]:
        """Each number that differs between members, by its dotted path, with its value in each member."""
        usual = {**(self._build.parameters if isinstance(self._build, Model) else {}), **self._shared}
        model, named = self.model(0), {name: None for member in self._members for name in member}
        return {
            path: values
            for name in sorted(named)
            for path, values in _columns(
                name, [member.get(name, usual.get(name)) for member in self._members], model.names
            )
        }

    def _make(self, parameters: dict[str, Any]) -> Model:
        if isinstance(self._build, ParametricModel):
            return self._build.with_parameters(parameters)
        return self._build(**parameters)


def of_member(error: EquishiftError, index: int) -> EquishiftError:
    """Return an error in a model's fields as one in that member's."""
    pointer = error.pointer or ""
    field = pointer.removeprefix("/model") if pointer.startswith("/model") else ""
    detail = error.detail.removeprefix(f"{pointer}: ")
    place = f"member {index}, at `{field[1:].replace('/', '.')}`" if field else f"member {index}"
    return type(error)(f"In {place}: {detail}", f"/ensemble/members/{index}{field}")


def _columns(path: str, values: Sequence[Any], names: Sequence[str]) -> Iterator[tuple[str, Array]]:
    """Yield the numbers that vary within `values`, which holds the same field of every member."""
    if all(isinstance(value, Mapping) for value in values):
        for key in sorted(set.intersection(*map(set, values))):
            yield from _columns(f"{path}.{key}", [value[key] for value in values], names)
    elif all(isinstance(value, list | tuple) and value and isinstance(value[0], Mapping) for value in values):
        for index, entries in enumerate(zip(*values, strict=False)):
            yield from _columns(f"{path}.{index}", entries, names)
    elif (table := _table(values)) is not None:
        for place in np.argwhere(np.atleast_1d(np.ptp(table, axis=0) > 0)) if table.ndim > 1 else ():
            keys = [
                names[i] if size == len(names) else str(i)
                for i, size in zip(place, table.shape[1:], strict=True)
            ]
            yield ".".join([path, *keys]), table[:, *place]
        if table.ndim == 1 and np.ptp(table) > 0:
            yield path, table


def _table(values: Sequence[Any]) -> Array | None:
    """Return numbers or arrays as the rows of one array, or `None` if some member has something else."""
    if any(isinstance(value, str) for value in values):
        return None
    try:
        table = np.array(
            np.broadcast_arrays(*(np.array(value, dtype=np.float64).squeeze() for value in values))
        )
    except (TypeError, ValueError):
        return None
    # With one coordinate, a number, a vector and a matrix are the same thing.
    return table.ravel() if table.size == len(values) else table
