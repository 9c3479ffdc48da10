"""Why a search found no stable state."""

from collections.abc import Sequence

import numpy as np

from equishift.arrays import Array, show
from equishift.equilibria.equilibrium import spectrum
from equishift.equilibria.relaxation import BRIEF, drift_on
from equishift.models import Model


def explain_absence(model: Model, control: Array, roots: Sequence[Array], guesses: Sequence[Array]) -> str:
    """Return the likeliest reason, with its remedy. `roots` are the equilibria met, none of them stable."""
    allowed = [root for root in roots if model.admits(root, control)]
    for guess in guesses if model.size == 1 and not roots else ():
        before, after = model.velocity(guess + np.array([[-1], [1]]) * 1e-9 * (abs(guess) + 1e-9), control)[
            :, 0
        ]
        if before > 0 > after:
            return (
                f"The drift jumps across 0 at {show(guess)} instead of passing through it, as at the kink of "
                "an energy. Round the kink off, as sqrt(x^2 + 1e-4) does for abs(x)."
            )
    size = max((float(np.abs(root).max()) for root in allowed), default=0.0) or 1.0
    probes = size * np.random.default_rng(0).uniform(0.2, 1.5, (model.size + 8, model.size))
    if conserved := _conserved_sum(model, control, probes):
        return conserved
    spectra = [(root, spectrum(model.state_jacobian(root, control))) for root in allowed]
    fate = _fate(model, control, [*guesses[1:2], *probes[:3]])
    for root, values in spectra:
        if abs(values[0].imag) > abs(1e-6 * values[0].real) and values[0].real > -1e-9 * abs(values[0]):
            kind = "repels" if values[0].real > 1e-9 * abs(values[0]) else "has no damping"
            return (
                f"The system oscillates: its equilibrium at {show(root)} {kind}, with the eigenvalues "
                f"{values[0].real + 0.0:.3g} ± {abs(values[0].imag):.3g}i. Add damping, or choose a control "
                "under which it is stable."
            )
    if fate:
        return fate
    for root, values in spectra:
        if not abs(values[0].real) > 1e-9 * np.abs(values).max():
            return (
                f"The equilibrium at {show(root)} is marginal: its leading eigenvalue is 0 or undefined, so "
                "nothing restores a small push at a finite rate. If a quantity is conserved, eliminate one "
                "variable by it; otherwise change the control a little."
            )
    if allowed:
        return (
            f"Each equilibrium found is unstable, such as that at {show(allowed[0])}. Check the signs of the "
            "parameters, or choose another control."
        )
    negative = " where no amount is negative" if model.nonnegative.any() else ""
    return (
        f"The drift was not found to vanish anywhere{negative}. Check its signs, or choose another control."
    )


def _conserved_sum(model: Model, control: Array, probes: Array) -> str | None:
    """Describe a weighted sum of the coordinates that the drift never changes."""
    velocities = model.velocity(probes, control)
    if not np.isfinite(velocities).all():
        return None
    scales = np.abs(velocities).max(axis=0)
    scales[scales == 0] = 1.0
    _, singular, directions = np.linalg.svd(velocities / scales)
    if singular[-1] > 1e-13 * singular[0]:
        return None
    weights = directions[-1] / scales
    used = np.flatnonzero(np.abs(directions[-1]) > 1e-8)
    terms = [
        f"{'−' if weight < 0 else '+'} {'' if abs(abs(weight) - 1) < 1e-9 else f'{abs(weight):.4g}·'}{name}"
        for weight, name in zip(weights[used] / weights[used[0]], np.array(model.names)[used], strict=True)
    ]
    return (
        f"The drift conserves {' '.join(terms[:12])[2:]}{' …' * (len(terms) > 12)}, so equilibria come in "
        "whole lines, and none is isolated. Fix that conserved total as a parameter, and eliminate "
        f"{model.names[used[-1]]!r} by it."
    )


def _fate(model: Model, control: Array, starts: Sequence[Array]) -> str | None:
    """Describe where the state goes, if it runs away or out of its range from each of these starts."""
    fate = None
    for start in starts:
        start = np.where(model.nonnegative, np.abs(start), start)
        *_, state = drift_on(model, start, control, BRIEF, until_diverged=True)
        worst = int(np.nan_to_num(np.abs(state), nan=np.inf).argmax())
        if (negative := np.flatnonzero(model.nonnegative & (state < 0))).size:
            fate = (
                f"{model.names[negative[0]]!r} is driven below 0, since it is taken away faster than it can "
                "grow. Choose a control that takes less."
            )
        elif abs(state[worst]) > 1e4 * np.abs(start).max():
            fate = (
                f"{model.names[worst]!r} grows without bound, since nothing limits it. Check the signs of "
                "the parameters, add a term that saturates, or choose another control."
            )
        else:
            return None
    return fate
