"""Models as requests spell them."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, StrictBool

from equishift import models
from equishift.models.trap import TrapControl
from schemas.base import (
    LIST,
    Kind,
    Matrix,
    Name,
    Names,
    Number,
    Parameters,
    Positive,
    Schema,
    Texts,
    Vector,
    bare_kinds,
    listed,
)


class LinearModel(Kind[models.Model]):
    """F(q) = −Mq."""

    builds = models.Linear
    kind: Literal["linear"] = "linear"
    relaxation: Matrix
    """M, as a list of rows, or a number for one coordinate."""


class LogisticModel(Kind[models.Model]):
    """F(q) = μq − Aq²."""

    builds = models.Logistic
    kind: Literal["logistic"] = "logistic"
    growth_rate: Number
    """μ."""
    crowding: Positive
    """A."""


class PeriodicModel(Kind[models.Model]):
    """F(q) = a·sin(2πq/p), starting from p/2."""

    builds = models.Periodic
    kind: Literal["periodic"] = "periodic"
    amplitude: Positive = 1.0
    period: Positive = 1.0


class DoubleWellModel(Kind[models.Model]):
    """F(q) = aq − bq³, starting from the left well."""

    builds = models.DoubleWell
    kind: Literal["double_well"] = "double_well"
    a: Positive = 1.0
    b: Positive = 1.0


class PerturbationIn(Schema):
    """A control u that adds u·(sᵢqᵢ + bᵢ) to each species: a drug, a dilution, a transplant."""

    name: Name
    susceptibilities: Vector | None = None
    """s."""
    inflow: Vector | None = None
    """b."""


class LotkaVolterraModel(Kind[models.Model]):
    """Fᵢ(q) = qᵢ(μᵢ + Σⱼ Jᵢⱼqⱼ)."""

    builds: ClassVar[Any] = models.LotkaVolterra
    kind: Literal["lotka_volterra"] = "lotka_volterra"
    growth_rates: Vector
    """μ."""
    interactions: Matrix
    """J. Row i holds the effects on species i."""
    names: Names | None = None
    """The species' names; q1, q2, … by default."""
    controls: (
        Annotated[
            list[PerturbationIn],
            LIST,
            BeforeValidator(listed, json_schema_input_type=list[PerturbationIn] | PerturbationIn),
        ]
        | None
    ) = None
    """What can be applied to the community. By default, each species can be added or removed."""

    def build(self) -> models.Model:
        controls = [models.Perturbation(**dict(each)) for each in self.controls or ()]
        built: models.Model = self.builds(self.growth_rates, self.interactions, self.names, controls)
        return built


class ExpressionModel(Kind[models.Model]):
    """The drift as formulas, with + − * / ^ and functions such as exp, log, sqrt, sin, tanh, abs and max."""

    builds = models.ExpressionModel
    kind: Literal["expression"] = "expression"
    variables: Names
    drift: Texts
    """One formula for each variable."""
    parameters: Parameters = Field(default_factory=dict)
    controls: Names | None = None
    """Names that the drift may use in any way. Without them, a control is added to each formula."""
    nonnegative: StrictBool | Names = False
    """`true`, or the variables that are amounts. They are treated as populations are."""
    domain: Texts | None = None
    """Formulas that are never negative, such as what is left of a total. Stable states obey them."""


class PotentialModel(Kind[models.Model]):
    """m·x″ + ζx′ = −∂E/∂x + √(2ζkT)·ξ: Brownian motion in an energy E that the controls shape."""

    builds = models.Potential
    kind: Literal["potential"] = "potential"
    variables: Names
    controls: Names | None = None
    """Names that the energy may use. Without them, a force on each variable adds −u·x to it."""
    energy: str
    parameters: Parameters = Field(default_factory=dict)
    friction: Vector = 1.0
    """ζ."""
    thermal_energy: Positive = 1.0
    """kT."""
    mass: Vector | None = None
    """m. With it, the velocities follow the positions in the state. Without it, the motion is overdamped."""


class TrapModel(Kind[models.Model]):
    """A bead in an optical trap with one to three axes. Positions are in nm, and time is in s. Give the drag
    as a coefficient, a corner frequency, or by Stokes' law.
    """

    builds = models.Trap
    kind: Literal["trap"] = "trap"
    stiffness_pn_per_nm: Vector
    temperature_k: Positive
    drag_pn_s_per_nm: Vector | None = None
    corner_frequency_hz: Vector | None = None
    bead_diameter_um: Positive | None = None
    viscosity_pa_s: Positive | None = None
    potential: str | None = None
    """A landscape beside the trap's own, in pN·nm, as a formula in the axes x, y and z."""
    controls: (
        Annotated[
            list[TrapControl], BeforeValidator(listed, json_schema_input_type=list[TrapControl] | TrapControl)
        ]
        | None
    ) = None
    """What is turned: the position by default. The stiffness starts at `stiffness_pn_per_nm`."""


_Models = (
    LinearModel
    | LogisticModel
    | PeriodicModel
    | DoubleWellModel
    | LotkaVolterraModel
    | ExpressionModel
    | TrapModel
    | PotentialModel
)
AnyModel = Annotated[_Models, Field(discriminator="kind"), bare_kinds(_Models)]
