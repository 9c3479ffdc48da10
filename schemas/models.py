"""Models as requests spell them."""

from typing import Annotated, Literal

from pydantic import Field

from equishift import models
from schemas.base import Kind, Matrix, Names, Number, Parameters, Positive, Texts, Vector, bare_kinds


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


class LotkaVolterraModel(Kind[models.Model]):
    """Fᵢ(q) = qᵢ(μᵢ + Σⱼ Jᵢⱼqⱼ)."""

    builds = models.LotkaVolterra
    kind: Literal["lotka_volterra"] = "lotka_volterra"
    growth_rates: Vector
    """μ."""
    interactions: Matrix
    """J. Row i holds the effects on species i."""
    names: Names | None = None
    """The species' names; q1, q2, … by default."""


class ExpressionModel(Kind[models.Model]):
    """F(q) as formulas, with + − * / ^ and functions such as exp, log, sqrt, sin, tanh, abs, min and max."""

    builds = models.ExpressionModel
    kind: Literal["expression"] = "expression"
    variables: Names
    drift: Texts
    """One formula for each variable."""
    parameters: Parameters = Field(default_factory=dict)


class TrapModel(Kind[models.Model]):
    """A bead in an optical trap with one to three axes. State and control are the bead's and the trap's
    position in nm, and time is in s. Give the drag as a coefficient, a corner frequency, or by Stokes' law.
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


_Models = (
    LinearModel
    | LogisticModel
    | PeriodicModel
    | DoubleWellModel
    | LotkaVolterraModel
    | ExpressionModel
    | TrapModel
)
AnyModel = Annotated[_Models, Field(discriminator="kind"), bare_kinds(_Models)]
