"""Requests for stable states and their branches, and the two ends of a move."""

from typing import Literal, Self

from pydantic import ConfigDict, StrictBool

from equishift.equilibria import Equilibrium, Start, Target, find_branch, find_equilibria
from schemas.base import RowsOut, Schema, Vector, VectorOut, WarningOut, warnings_out
from schemas.models import AnyModel


class StartIn(Schema):
    """Where the system is before the move."""

    control: Vector | None = None
    """0 by default; for the method `given`, the curve's first row."""
    state: Vector | None = None
    """A guess, which is relaxed to its equilibrium. Needed where the model has several stable states."""
    at_rest: StrictBool = True
    """If false, `state` is taken as it is: a measured sample."""

    def build(self) -> Start:
        return Start(self.control, self.state, self.at_rest)


class TargetIn(Schema):
    """Where the system is to rest after the move. Give either field, or both."""

    control: Vector | None = None
    """Follow the stable branch to this control."""
    state: Vector | None = None
    """A stable state on any branch, under the control that holds it; with `control`, a guess."""

    def build(self) -> Target:
        return Target(self.control, self.state)


class EquilibriumOut(Schema):
    """A state that a constant control holds stably."""

    state: VectorOut
    control: VectorOut
    leading_eigenvalue: float
    """The largest real part among the eigenvalues of ∂f/∂q."""

    @classmethod
    def of(cls, equilibrium: Equilibrium) -> Self:
        return cls(**{name: getattr(equilibrium, name) for name in cls.model_fields})


class EquilibriaResponse(Schema):
    equilibria: list[EquilibriumOut]
    """The stable equilibria found."""
    exhaustive: bool
    """Whether there can be no others."""
    names: list[str]
    control_names: list[str]
    warnings: list[WarningOut]


class EquilibriaRequest(Schema):
    """Find a model's stable states under a constant control."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"model": "double_well", "control": 0.1}]})

    model: AnyModel
    control: Vector | None = None
    """0 by default; for a trap's stiffness, its calibration."""
    state: Vector | None = None
    """A state about which to search as well."""

    def answer(self) -> EquilibriaResponse:
        model = self.model.build()
        equilibria = find_equilibria(model, self.control, self.state)
        return EquilibriaResponse(
            equilibria=[EquilibriumOut.of(each) for each in equilibria.found],
            exhaustive=equilibria.exhaustive,
            names=list(model.names),
            control_names=list(model.control_names),
            warnings=warnings_out(equilibria.warnings),
        )


class LimitOut(Schema):
    """Where a stable branch ends."""

    kind: Literal["fold", "hopf", "boundary"]
    """`boundary`: a coordinate, such as a species, leaves or reaches 0; or the drift's domain ends."""
    control: VectorOut
    state: VectorOut
    cause: str


class BranchResponse(Schema):
    control: RowsOut
    state: RowsOut
    leading_eigenvalue: VectorOut
    """For each row, the largest real part among the eigenvalues of ∂f/∂q."""
    limit: LimitOut | None
    """`null` if the branch stays stable all the way to the target."""
    names: list[str]
    control_names: list[str]
    warnings: list[WarningOut]


class BranchRequest(Schema):
    """Follow the stable state while the control moves in a straight line from the start to the target."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"model": {"kind": "logistic", "growth_rate": 2, "crowding": 1}, "target": {"control": -2}}
            ]
        }
    )

    model: AnyModel
    start: StartIn = StartIn()
    target: TargetIn

    def answer(self) -> BranchResponse:
        model = self.model.build()
        branch, warnings = find_branch(model, self.start.build(), self.target.build())
        return BranchResponse(
            control=branch.control,
            state=branch.state,
            leading_eigenvalue=branch.leading_eigenvalue,
            limit=LimitOut(**vars(branch.limit)) if branch.limit else None,
            names=list(model.names),
            control_names=list(model.control_names),
            warnings=warnings_out(warnings),
        )
