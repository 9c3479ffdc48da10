"""A biochemical model from an SBML file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from equishift.arrays import Array
from equishift.equilibria import Start
from equishift.errors import InvalidRequestError, Notice, TooLargeError
from equishift.imports.upload import Upload, quote
from equishift.models.expression import ExpressionModel


@dataclass(frozen=True, eq=False)
class SbmlImport:
    """An imported SBML model. Its variables, controls and parameters carry the file's ids.

    Attributes
    ----------
    model
        The drift, in the file's units. A species is a concentration, unless it has only substance units.
    fields
        The arguments that `model` was built from: its formulas and parameters.
    start
        The file's initial values, which are a guess that relaxes to a stable state.
    labels
        The file's names, by id, where they differ from it.
    derived
        The formulas of the species that conserved totals replaced, and of what assignment rules set.
    warnings
        What was assumed, replaced or left out.
    """

    model: ExpressionModel
    fields: Mapping[str, Any]
    start: Start
    labels: Mapping[str, str]
    derived: Mapping[str, str]
    warnings: tuple[Notice, ...]


def import_sbml(upload: Upload, controls: str | Sequence[str] = ()) -> SbmlImport:
    """Read the reactions and rules of an SBML model of Level 2 or 3. Nothing outside the file is fetched.

    Parameters
    ----------
    upload
        The XML file.
    controls
        The ids or names of parameters, and of constant or boundary species, that the experimenter sets.
        Without them, a control is added to the rate of each variable.

    Returns
    -------
    SbmlImport
        The model and its initial values.

    Raises
    ------
    InvalidRequestError
        If the file is not valid, or has events, delays, algebraic rules, fast reactions, a package or a rate
        that depends on the time; or if a control is unknown or acts on nothing.
    TooLargeError
        If the model is past the limits on its size or its nesting.
    """
    # libSBML is slow to import, and most processes never see such a file.
    from equishift.imports.sbml.document import read_document
    from equishift.imports.sbml.equations import Equations
    from equishift.imports.sbml.network import Network

    document = read_document(upload)
    try:
        with np.errstate(all="ignore"):
            network = Network(
                upload, document.getModel(), [controls] if isinstance(controls, str) else controls
            )
            equations = Equations(network)
            fields = equations.fields()
    except RecursionError:
        raise upload.too_large(
            "rules or functions call each other too deeply, or a function calls itself. Simplify them."
        ) from None
    model = _built(upload, fields)
    state = np.array([network.initial(name) for name in equations.variables])
    control = np.array([network.initial(name) for name in network.controls] or [0.0] * len(state))
    derived = {name: equations.written(term) for name, term in equations.derived.items()}
    shown = [*equations.variables, *network.controls, *derived, *fields["parameters"]]
    labels = {name: network.elements[name].getName() for name in shown if name in network.elements}
    return SbmlImport(
        model,
        fields,
        Start(control, state),
        {name: label for name, label in labels.items() if label not in ("", name)},
        derived,
        (*equations.notices(), *_start_doubts(upload, model, state, control)),
    )


def _built(upload: Upload, fields: Mapping[str, Any]) -> ExpressionModel:
    try:
        return ExpressionModel(**fields)
    except (InvalidRequestError, TooLargeError) as error:
        field, _, index = (error.pointer or "").rpartition("/")
        subject = (
            f"the rate of {quote(fields['variables'][int(index)])}"
            if field.endswith("drift")
            else "the model"
        )
        refuse = upload.too_large if isinstance(error, TooLargeError) else upload.error
        raise refuse(f"{subject} cannot be used. {error.detail}") from None


def _start_doubts(upload: Upload, model: ExpressionModel, state: Array, control: Array) -> list[Notice]:
    with np.errstate(all="ignore"):
        speed = abs(model.velocity(state, control))
        turnover = np.nan_to_num(abs(model.state_jacobian(state, control)), posinf=0) @ abs(state)
    if (speed <= 1e-6 * turnover).all():
        return []
    message = (
        "the initial values are not at rest, so a move starts from the stable state that they relax to. To "
        "start from them as they are, set `start.at_rest` to false."
    )
    return [upload.notice("start_not_at_rest", message)]
