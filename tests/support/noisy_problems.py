"""Problems whose optimum under noise is known. Each reference says where it comes from."""

from equishift import Limits, Problem, Start, Target
from equishift.costs import Effort
from equishift.models import DoubleWell, Logistic, Potential, Trap
from equishift.protocols.conditions import Conditions

HAIRPIN_FREE_ENERGY = 6.02338
"""In kT, by quadrature of the Boltzmann weights at 0 and at 40 nm."""


def hairpin_trap():
    """The DNA hairpin of Engel, Smith and Brenner (2023), with kT = 4.183 pN·nm and D = 1e7 nm²/s."""
    wells = "-4.183*log(exp(-0.054557*x^2) + exp(-0.054557*(x - 28)^2))"
    return Trap(1.5, 302.97, drag_pn_s_per_nm=4.183e-7, potential=wells)


def hairpin(duration, **fields):
    return Problem(hairpin_trap(), Target(control=40), duration, **fields)


def stiffening(power, last, duration=1, **fields):
    """E = u·xᵖ/p, with u from 1 to `last`."""
    model = Potential("x", f"u*x^{power}/{power}", "u")
    return Problem(model, Target(control=last), duration, start=Start(control=1, state=0), **fields)


def biased_well(duration=2, **fields):
    model = Potential("x", "16*((x^2 - 1)^2/4 - u*x)", "u")
    return Problem(model, Target(control=1), duration, start=Start(control=-1), **fields)


def erasure(duration=1):
    return Problem(
        Potential("x", "a*(x^2 - 1)^2 - b*x", ["a", "b"]),
        Target(control=[8, 0], state=1),
        duration,
        start=Start(control=[8, 0]),
        limits=Limits(lower=[0, -20], upper=[8, 20]),
        conditions=Conditions(initial="boltzmann", final_lower=0),
    )


def well_crossing(diffusion=0.05, model=None, start=-1, **fields):
    conditions = Conditions(diffusion, final_lower=0)
    target = Target(control=0, state=-start)
    return Problem(
        model or DoubleWell(), target, 5, Effort(), Start(state=start), conditions=conditions, **fields
    )


def rescue(**fields):
    """A logistic population that is to be kept from 0."""
    return Problem(Logistic(2, 1), Target(control=0), 1, Effort(), conditions=Conditions(1), **fields)


def underdamped_trap(**fields):
    model = Potential("x", "(x - u)^2/2", "u", friction=1 / 7, mass=1)
    return Problem(model, Target(control=5), 0.3 * 3.141592653589793, **{"limits": Limits(-34, 34)} | fields)
