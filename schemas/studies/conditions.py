"""Noise, absorbing boundaries and sampling, as every queued request spells them."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from equishift.simulation.estimator import Record
from equishift.simulation.experiment import NoiseKind
from equishift.simulation.setup import Conditions
from schemas.base import WHOLE, OpenVector, Schema, Vector

Trials = Annotated[int, Field(ge=1), WHOLE]
Seed = Annotated[int, Field(ge=0, lt=2**64), WHOLE]


class NoiseIn(Schema):
    """Independent Itô noise on each coordinate."""

    kind: NoiseKind = "additive"
    """The amplitude is √(2D) for `additive`, √(2Dq) for `demographic`, and q√(2D) for `environmental`."""
    diffusion: Vector | None = None
    """D ≥ 0. Required, unless the model is a trap: there it follows from the temperature and the drag."""


def _from_bare_kind(value: Any) -> Any:
    return {"kind": value} if isinstance(value, str) else value


AnyNoise = Annotated[NoiseIn, BeforeValidator(_from_bare_kind, json_schema_input_type=NoiseIn | NoiseKind)]


class AbsorbingIn(Schema):
    """Boundaries at which a trial is lost. `null`, alone or as an entry, is open."""

    # A factory keeps `null` out of the published defaults, since it does not mean the same as leaving it out.
    lower: OpenVector | None = Field(default_factory=lambda: None)
    """If left out: 0 for a population model's species that are present throughout, and otherwise open."""
    upper: OpenVector | None = None


def conditions_of(spec: Record) -> Conditions:
    """Return the library's conditions for a spec."""
    return Conditions(
        diffusion=spec["noise"]["diffusion"],
        noise=spec["noise"]["kind"],
        lower=spec["absorbing"].get("lower", "default"),
        upper=spec["absorbing"]["upper"],
        require_basin=spec.get("require_basin"),
        window=spec.get("window"),
        initial=spec.get("initial"),
    )
