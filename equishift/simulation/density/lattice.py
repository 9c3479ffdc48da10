"""A diffusion in one coordinate as a random walk between the nodes of a lattice.

The generator of dq = b dt + √(2a) dW is κ·e^(−ψ) ∂(e^ψ ∂f), in the coordinate z. For additive noise z = q,
κ = a and ψ = ∫ b/a dq. For noise that vanishes at 0, z = ln q, κ = a/q² and ψ = ∫ b/a dq − z. Taking ψ as
straight between nodes (the Scharfetter–Gummel scheme) gives rates that are positive for any drift, and
that are exact both for Boltzmann factors and for the power laws near a degenerate boundary.
"""

import math
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.simulation.density.line import Line

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_LARGEST_RISE = 1e100
_STAGE = 1 - math.sqrt(0.5)
_NO_MASS = 1e-42
_NO_SPILL = 1e-36


class Walk(NamedTuple):
    """What the rates follow from, as plain arrays. Link i joins the nodes i and i + 1."""

    rise: Array
    """The change of ψ along each link, at zero control."""
    rise_per_control: Array
    up: Array
    """Each link's rate from its lower node to its upper one where ψ is level."""
    down: Array
    power: int
    """a = D·q^power, if node 0 stands for a degenerate boundary at q = 0; otherwise 0."""
    origin: Array
    """For that boundary: F(0), g, D, the position of node 1, and its width in z."""
    low_absorbs: bool

    def log_rates(self, control: float) -> tuple[Array, Array]:
        """Return the logarithms of each link's rates up and down, as if neither end absorbed."""
        rise = self.rise + control * self.rise_per_control
        size = np.maximum(np.abs(rise), 1e-300)
        along = np.log(size / -np.expm1(-size))
        up = np.log(self.up) + along + np.minimum(rise, 0)
        down = np.log(self.down) + along - np.maximum(rise, 0)
        if self.power:
            up[0], down[0] = np.log(origin_rates(self, control))
        return up, down

    def stationary(self, control: float, centre: int, first: int, last: int) -> Array:
        """Return the masses in detailed balance on the nodes `first` to `last`, of which the largest is 1."""
        up, down = self.log_rates(control)
        gains = np.nan_to_num(up - down, posinf=700, neginf=-700)
        # Sums start at the centre, since far out the terms are large enough to swallow all others.
        below, above = -np.cumsum(gains[first:centre][::-1])[::-1], np.cumsum(gains[centre:last])
        logarithms = np.concatenate([below, [0.0], above])
        masses: Array = np.exp(logarithms - logarithms.max())
        return masses


def walk_on(line: Line, nodes: Array) -> Walk:
    """Return the walk on these nodes, which run from one end of the line to the other."""
    inner = nodes[1:] if line.degenerate else nodes
    lengths = np.log1p(np.diff(inner) / inner[:-1]) if line.power else np.diff(inner)
    widths = np.convolve(lengths, [0.5, 0.5])
    mobility = line.diffusion * (inner ** (line.power - 2.0) if line.power else 1.0) / widths
    links = np.array([*_rises(line, inner, lengths), mobility[:-1] / lengths, mobility[1:] / lengths])
    origin = np.zeros(5)
    if line.degenerate:
        links = np.hstack([[[0.0], [0.0], [1.0], [1.0]], links])
        inflow = np.nan_to_num(line.velocity(np.zeros(1), 0.0)[0])
        origin[:] = inflow, line.model.gain[0], line.diffusion, inner[0], widths[0]
    rise, rise_per_control, up, down = links
    return Walk(rise, rise_per_control, up, down, line.power * line.degenerate, origin, line.low_absorbs)


def _rises(line: Line, nodes: Array, lengths: Array) -> tuple[Array, Array]:
    offsets = lengths[:, None] * (1 + _GAUSS_POINTS) / 2
    points = nodes[:-1, None] * np.exp(offsets) if line.power else nodes[:-1, None] + offsets
    weights = lengths[:, None] * _GAUSS_WEIGHTS / (2 * line.diffusion)
    if line.power:
        weights = weights * points ** (1.0 - line.power)
    rise = (line.velocity(points, 0.0) * weights).sum(axis=1)
    if line.power:
        rise -= lengths
    return np.clip(rise, -_LARGEST_RISE, _LARGEST_RISE), line.model.gain[0] * weights.sum(axis=1)


@compiled(inline="always")
def _bernoulli(rise: float) -> float:
    """Return x/(eˣ − 1) for x ≥ 0: the factor by which a slope slows the walk against it."""
    if rise < 0.25:
        square = rise * rise
        return 1 - rise / 2 + square * (1 / 12 - square * (1 / 720 - square * (1 / 30240)))
    return rise / (math.exp(rise) - 1) if rise < 700 else 0.0


@compiled()
def origin_rates(walk: Walk, control: float) -> tuple[float, float]:
    """Return the rates up from, and down to, a boundary at 0 where the noise vanishes.

    Below node 1 the drift is the constant b = F(0) + g·u. Environmental noise is negligible there, so only
    b < 0 leads to 0. Under demographic noise e^(−ψ) ∝ q^(1 − b/D), so 0 is reached while b < D, and node 0
    holds the stationary mass ∝ q^(b/D) of the whole gap.
    """
    drift, gain, diffusion, first, width = walk.origin
    inflow = drift + gain * control
    up, down = max(inflow, 0.0) / first, max(-inflow, 0.0) / first
    if walk.power == 1:
        exponent = 1 - inflow / diffusion
        up, down = up * max(exponent, 0.01), diffusion * max(exponent, 0.0) / (first * width)
    return up, down


@compiled(fastmath={"contract"})
def _fill_rates(walk: Walk, control: float, first: int, last: int, up: Array, down: Array) -> None:
    """Write the rates of the links between the nodes `first` and `last`, under a constant control."""
    rises, rises_per_control, level_up, level_down = walk.rise, walk.rise_per_control, walk.up, walk.down
    # Unsigned indices spare the checks for negative ones.
    for i in range(np.uintp(first), np.uintp(last)):
        rise = rises[i] + control * rises_per_control[i]
        against = _bernoulli(abs(rise))
        up[i] = level_up[i] * (against + max(rise, 0.0))
        down[i] = level_down[i] * (against + max(-rise, 0.0))
    if first == 0 and walk.power:
        up[0], down[0] = origin_rates(walk, control)
    if walk.low_absorbs:
        up[0] = 0.0
    down[len(walk.rise) - 1] = 0.0


@compiled(fastmath={"contract"})
def _step(mass: Array, span: float, up: Array, down: Array, inverse_pivots: Array, out: Array) -> None:
    """Advance p′ = Ap by the two-stage, L-stable SDIRK method. The rates are overwritten by LU factors.

    The pivots are sums of positive terms, so a mass of 1e-30 beside one of 1 keeps its relative accuracy.
    """
    last = len(mass) - 1
    up[last] = down[last] = 0.0
    stay, carried = 1.0, 0.0
    for i in range(last + 1):
        rising, falling = _STAGE * span * up[i], _STAGE * span * down[i]
        inverse = 1 / (stay + rising)
        stay = 1 + (falling * stay) * inverse
        inverse_pivots[i], up[i], down[i] = inverse, rising * inverse, falling * inverse
        carried += mass[i]
        out[i] = carried * inverse
        carried *= rising * inverse
    carried = 0.0
    for i in range(last, -1, -1):
        carried = out[i] + down[i] * carried
        out[i] = mass[i] + (1 / _STAGE - 1) * (carried - mass[i])
    carried, share = 0.0, 0.0
    for i in range(last + 1):
        carried = out[i] + share * carried
        out[i], share = carried * inverse_pivots[i], up[i]
    carried = 0.0
    for i in range(last, -1, -1):
        carried = out[i] + down[i] * carried
        out[i] = carried


@compiled()
def advance(walk: Walk, mass: Array, spans: Array, controls: Array, scratch: Array) -> int:
    """Advance the nodes' masses by steps of constant control, and return how many nodes were stepped.

    Absorbed mass gathers on the end nodes. Only the nodes that hold any mass are stepped, with a margin
    that doubles until nothing reaches its edge. `scratch` has four rows as long as `mass`.
    """
    up, down, pivots, out = scratch[0], scratch[1], scratch[2], scratch[3]
    low, high, margin, stepped = 0, len(mass) - 1, 32, 0
    for step in range(len(spans)):
        while low < high and abs(mass[low]) < _NO_MASS:
            mass[low] = 0.0
            low += 1
        while low < high and abs(mass[high]) < _NO_MASS:
            mass[high] = 0.0
            high -= 1
        while True:
            first, end = max(low - margin, 0), min(high + margin + 1, len(mass))
            _fill_rates(walk, controls[step], first, end - 1, up, down)
            live = slice(first, end)
            _step(mass[live], spans[step], up[live], down[live], pivots[live], out[live])
            stepped += end - first
            spilt = first > 0 and abs(out[first]) > _NO_SPILL
            if not (spilt or (end < len(mass) and abs(out[end - 1]) > _NO_SPILL)):
                break
            margin *= 2
        for i in range(first, end):
            mass[i] = out[i]
        low, high = first, end - 1
    return stepped
