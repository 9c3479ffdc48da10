"""Noise, and what counts as failure, as requests spell them."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from equishift.models.noise import NoiseKind
from schemas.base import Amplitudes, OpenVector, Schema, Vector, from_bare_kind


class NoiseIn(Schema):
    """Independent Itô noise on each coordinate."""

    kind: NoiseKind = "additive"
    """The amplitude is √(2D) for `additive`, √(2Dq) for `demographic`, q√(2D) for `environmental`, and
    `amplitude` for `expression`.
    """
    diffusion: Vector | None = None
    """D ≥ 0. A trap or a potential does without, since its temperature and its drag give D."""
    amplitude: Amplitudes | None = None
    """For `expression`: a formula in the model's variables and controls, for all coordinates or for each."""

    def fields(self) -> dict[str, Any]:
        """Return the arguments of the library's `Conditions` that this stands for."""
        return {"noise": self.kind, "diffusion": self.diffusion, "amplitude": self.amplitude}


AnyNoise = Annotated[NoiseIn, BeforeValidator(from_bare_kind, json_schema_input_type=NoiseIn | NoiseKind)]


class AbsorbingIn(Schema):
    """Boundaries at which a trial is lost. `null`, alone or as an entry, is open."""

    # A factory keeps `null` out of the published defaults, since it does not mean the same as leaving it out.
    lower: OpenVector | None = Field(default_factory=lambda: None)
    """If left out: 0 for the amounts that are present at both ends, and otherwise open."""
    upper: OpenVector | None = None

    def fields(self) -> dict[str, Any]:
        """Return the arguments of the library's `Conditions` that this stands for."""
        return {name: getattr(self, name) for name in self.model_fields_set}


class FinalIn(Schema):
    """Bounds on the state at the end of the window, for a trial to succeed. `null` is open."""

    lower: OpenVector | None = None
    upper: OpenVector | None = None

    def fields(self) -> dict[str, Any]:
        """Return the arguments of the library's `Conditions` that this stands for."""
        return {"final_lower": self.lower, "final_upper": self.upper}
