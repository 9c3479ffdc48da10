"""A bead in an optical trap, in pN, nm, s and K."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
import symengine as se
from scipy.constants import Boltzmann

from equishift.arrays import Array, VectorLike, as_vector, show
from equishift.errors import InvalidRequestError, Notice
from equishift.formulas.evaluate import Formulas
from equishift.formulas.parse import parse_formula
from equishift.models.noise import Noise
from equishift.models.symbolic import ThermalModel, control_symbols, state_symbols

AXES = ("x", "y", "z")
TrapControl = Literal["position", "stiffness"]

_PN_NM_PER_JOULE = 1e21
# Pa·s × µm is 1e-6 N·s/m, and 1 N·s/m is 1e3 pN·s/nm.
_PN_S_PER_NM_PER_PA_S_UM = 1e-3


class _Usual(NamedTuple):
    low: float
    high: float
    slip: str


_USUAL = {
    "stiffness_pn_per_nm": _Usual(1e-4, 10, "1 pN/µm is 0.001 pN/nm, and 1 N/m is 1000 pN/nm"),
    "drag_pn_s_per_nm": _Usual(2e-7, 1e-2, "1 kg/s, or 1 N·s/m, is 1000 pN·s/nm"),
    "corner_frequency_hz": _Usual(1, 1e5, "1 kHz is 1000 Hz"),
    "bead_diameter_um": _Usual(0.02, 50, "1000 nm, or 1e-6 m, is 1 µm"),
    "viscosity_pa_s": _Usual(1e-5, 0.3, "1 cP, or 1 mPa·s, is 0.001 Pa·s"),
    "temperature_k": _Usual(200, 450, "25 °C is 298.15 K"),
}


class Trap(ThermalModel):
    """ζx′ = −k(x − u) − ∇V(x) + √(2ζkT)·ξ: a bead at x, with drag ζ, in a trap of stiffness k centred at u.

    It has one to three axes, as many as its longest list. Positions are in nm, time in s, and the energy
    Σ k(x − u)²/2 + V(x) in pN·nm. The drag comes from exactly one of three sources.

    Parameters
    ----------
    stiffness_pn_per_nm
        k, or where the stiffness is a control, the value that it starts at.
    temperature_k
        T.
    drag_pn_s_per_nm
        ζ itself.
    corner_frequency_hz
        f, for ζ = k/2πf.
    bead_diameter_um, viscosity_pa_s
        d and η, for Stokes' law ζ = 3πηd.
    potential
        V in pN·nm, as a formula in the axes x, y and z.
    controls
        `"position"`, `"stiffness"` or both, in the order wanted. With several axes each becomes a control
        for each axis, such as `stiffness_y`. By default the positions are, under the axes' names.

    Raises
    ------
    InvalidRequestError
        If a value is not positive, the drag has no source or several, or the formula cannot be read.
    """

    def __init__(
        self,
        stiffness_pn_per_nm: VectorLike,
        temperature_k: float,
        *,
        drag_pn_s_per_nm: VectorLike | None = None,
        corner_frequency_hz: VectorLike | None = None,
        bead_diameter_um: float | None = None,
        viscosity_pa_s: float | None = None,
        potential: str | None = None,
        controls: TrapControl | Sequence[TrapControl] | None = None,
    ) -> None:
        given = {
            "stiffness_pn_per_nm": stiffness_pn_per_nm,
            "drag_pn_s_per_nm": drag_pn_s_per_nm,
            "corner_frequency_hz": corner_frequency_hz,
            "bead_diameter_um": bead_diameter_um,
            "viscosity_pa_s": viscosity_pa_s,
            "temperature_k": temperature_k,
        }
        axes = _axes(given)
        values = {name: _positive(value, axes, name) for name, value in given.items() if value is not None}
        self.stiffness = values["stiffness_pn_per_nm"]
        self.drag = _drag(values)
        self.thermal_energy = Boltzmann * _PN_NM_PER_JOULE * float(temperature_k)
        """kT, in pN·nm."""
        self.diffusion: Array = self.thermal_energy / self.drag
        """D = kT/ζ, in nm²/s."""

        symbols = state_symbols(len(axes))
        landscape = se.Integer(0)
        if potential is not None:
            landscape = parse_formula(potential, dict(zip(axes, symbols, strict=True)), "/model/potential")
        kinds = _control_kinds(controls)
        names = [kind if len(axes) == 1 else f"{kind}_{axis}" for kind in kinds for axis in axes]
        knobs = control_symbols(len(axes) * max(len(kinds), 1))
        rest = {"position": np.zeros(len(axes)), "stiffness": self.stiffness}
        turned = {kind: knobs[i * len(axes) :][: len(axes)] for i, kind in enumerate(kinds or ["position"])}
        centres, springs = (turned.get(kind, rest[kind].tolist()) for kind in ("position", "stiffness"))
        terms = list(zip(symbols, centres, springs, self.drag.tolist(), strict=True))
        if "stiffness" in kinds:
            drift = [(-k * (x - u) - landscape.diff(x)) / drag for x, u, k, drag in terms]
            super().__init__(axes, drift, names)
            self.default_control = np.concatenate([rest[kind] for kind in kinds])
        else:
            super().__init__(axes, [(-k * x - landscape.diff(x)) / drag for x, _, k, drag in terms])
            self.gain = self.stiffness / self.drag
            self.control_names = tuple(names or axes)
        energy = se.Add(*(k * (x - u) ** 2 / 2 for x, u, k, _ in terms), landscape)
        self.hamiltonian = Formulas(symbols + knobs, [energy])
        self.noise = Noise("additive", self.diffusion)
        self.warnings = tuple(_unit_warnings(values))

    def review_control(self, control: Array) -> tuple[Notice, ...]:
        stiffnesses = np.flatnonzero(self.default_control)
        if (least := control[:, stiffnesses].min(initial=0)) >= -1e-9 * self.stiffness.max():
            return ()
        message = (
            f"The stiffness falls to {least:.3g} pN/nm, and a plain trap cannot repel its bead. Give it a "
            "lower limit of 0."
        )
        lower = {self.control_names[index]: 0 for index in stiffnesses}
        return (Notice("negative_stiffness", message, "/limits/lower", ({"limits": {"lower": lower}},)),)


def _control_kinds(controls: str | Sequence[str] | None) -> list[str]:
    kinds = [controls] if isinstance(controls, str) else list(controls or ())
    if len(set(kinds)) < len(kinds) or not set(kinds) <= set(get_args(TrapControl)):
        raise InvalidRequestError(
            'A trap\'s controls are "position" and "stiffness". List one of them, or each once.',
            "/model/controls",
        )
    return kinds


def _axes(given: Mapping[str, VectorLike | None]) -> Sequence[str]:
    lengths = {name: len(value) for name, value in given.items() if hasattr(value, "__len__")}  # type: ignore[arg-type]
    for name, length in lengths.items():
        if not 1 <= length <= len(AXES):
            raise InvalidRequestError(
                f"A trap has one to three axes, but `{name}` has {length} entries. Give one for each axis.",
                f"/model/{name}",
            )
    return AXES[: max(lengths.values(), default=1)]


def _positive(value: VectorLike, axes: Sequence[str], name: str) -> Array:
    vector = as_vector(value, axes, f"/model/{name}")
    if not 1e-30 <= vector.min() <= vector.max() <= 1e30:
        raise InvalidRequestError(
            f"`{name}` is {show(np.unique(vector))}. Give a positive number, from 1e-30 to 1e30.",
            f"/model/{name}",
        )
    return vector


def _drag(values: Mapping[str, Array]) -> Array:
    match sorted(values.keys() - {"stiffness_pn_per_nm", "temperature_k"}):
        case ["drag_pn_s_per_nm"]:
            return values["drag_pn_s_per_nm"]
        case ["corner_frequency_hz"]:
            return values["stiffness_pn_per_nm"] / (2 * math.pi * values["corner_frequency_hz"])
        case ["bead_diameter_um", "viscosity_pa_s"]:
            stokes = 3 * math.pi * values["viscosity_pa_s"] * values["bead_diameter_um"]
            return stokes * _PN_S_PER_NM_PER_PA_S_UM
        case sources:
            raise InvalidRequestError(
                "Give the drag in exactly one way: `drag_pn_s_per_nm`, `corner_frequency_hz`, or "
                f"`bead_diameter_um` with `viscosity_pa_s`. Got {', '.join(sources) or 'none of them'}.",
                "/model",
            )


def _unit_warnings(values: Mapping[str, Array]) -> Iterator[Notice]:
    for name, value in values.items():
        usual = _USUAL[name]
        if value.min() < usual.low or value.max() > usual.high:
            yield Notice(
                "suspect_units",
                f"`{name}` is {show(np.unique(value))}, and optical traps usually have {usual.low:g} to "
                f"{usual.high:g}. Check the units: {usual.slip}.",
                f"/model/{name}",
            )
