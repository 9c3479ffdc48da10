"""The compiled time steps of a walk on a lattice, p′ = A(t)·p, and their discrete adjoint."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.simulation.stages import CARRY, GAMMA

LARGEST_RISE = 1e100
_NO_MASS = 1e-42
_NO_SPILL = 1e-36
UP, DOWN, PIVOT, SLOPE = range(4)
"""The rows that a stage leaves for the adjoint: its LU factors, and γh·∂(flux)/∂(rise) on each link."""


class Links(NamedTuple):
    """The lattice's geometry. Link i joins the nodes i and i + 1."""

    up: Array
    """Each link's rate from its lower node to its upper one, for a level ψ and a mobility of 1."""
    down: Array
    power: int
    """a ∝ q^power, if node 0 stands for a degenerate boundary at q = 0; otherwise 0."""
    first: float
    """For that boundary, the position of node 1, and its width in ln q."""
    width: float
    low_absorbs: bool


class Rates(NamedTuple):
    """What the rates follow from at each stage.

    At a degenerate boundary, the rise of link 0 holds the drift at 0, and the mobility of node 0 is a/q.
    """

    amounts: Array
    """The rises of ψ along the links are `amounts` @ `shapes`, or `amounts` itself if there are no shapes."""
    shapes: Array
    mobility: Array
    """A row for each stage, or one for all."""


class Trace(NamedTuple):
    """What a sweep leaves behind. An array with too few rows for all stages is scratch space."""

    masses: Array
    """Shape (stages, nodes), and zero to begin with."""
    factors: Array
    """Shape (stages, 4, nodes)."""
    windows: NDArray[np.intp]
    """For each step, the first node that it stepped and the one after the last."""


def scratch_trace(nodes: int, steps: int) -> Trace:
    """Return a trace that keeps nothing of a sweep of at most so many steps."""
    return Trace(np.zeros((2, nodes)), np.empty((1, 4, nodes)), np.empty((steps, 2), dtype=np.intp))


@compiled()
def origin_rates(links: Links, inflow: float, diffusion: float) -> tuple[float, float]:
    """Return the rates up from, and down to, a boundary at 0 where the noise vanishes.

    Below node 1 the drift is the constant b, the `inflow`. Environmental noise is negligible there, so only
    b < 0 leads to 0. Under demographic noise e^(−ψ) ∝ q^(1 − b/D), so 0 is reached while b < D, and node 0
    holds the stationary mass ∝ q^(b/D) of the whole gap.
    """
    up, down = max(inflow, 0.0) / links.first, max(-inflow, 0.0) / links.first
    if links.power == 1:
        exponent = 1 - inflow / diffusion
        up, down = up * max(exponent, 0.01), diffusion * max(exponent, 0.0) / (links.first * links.width)
    return 0.0 if links.low_absorbs else up, down


@compiled(fastmath={"contract"}, _nrt=False)
def _fill_rates(rises: Array, mobility: Array, span: float, up: Array, down: Array) -> None:
    """Scale the rates `up` and `down` by the Bernoulli function B(x) = x/(eˣ − 1), the mobility and `span`.

    Each rise x is replaced by d ln B/dx. The loop has no branch or call, so that it runs in SIMD lanes.
    """
    for i in range(len(rises)):
        rise = rises[i]
        rise = LARGEST_RISE if rise > LARGEST_RISE else -LARGEST_RISE if rise < -LARGEST_RISE else rise
        size, square = abs(rise), rise * rise
        y = (-size if size < 600 else -600.0) / 1024
        decay = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
        for _ in range(10):
            decay *= decay
        series = 1 / 12 - square * (1 / 720 - square * (1 / 30240 - square * (1 / 1209600)))
        against = 1 - size / 2 + square * series if size < 0.25 else size * decay / (1 - decay)
        against = 0.0 if size >= 600 else against
        along = against + size
        up[i] *= span * mobility[i] * (along if rise > 0 else against)
        down[i] *= span * mobility[i + 1] * (against if rise > 0 else along)
        rises[i] = -0.5 - rise * series if size < 0.25 else (1 - (along if rise > 0 else against)) / rise


@compiled(fastmath={"contract"}, _nrt=False)
def _solve(mass: Array, up: Array, down: Array, pivots: Array) -> None:
    """Replace `mass` by (I − γhA)⁻¹·mass, and the rates times γh by the LU factors.

    The pivots are sums of positive terms, so a mass of 1e-30 beside one of 1 keeps its relative accuracy.
    """
    count = len(mass)
    up[count - 1] = down[count - 1] = 0.0
    # A pivot less its rate up is kept as a fraction, so that no division waits for the one before.
    above, below, carried, share = 1.0, 1.0, 0.0, 0.0
    for i in range(count):
        rising, falling = up[i], down[i]
        whole = above + rising * below
        inverse = below / whole
        above, below = whole + falling * above, whole
        if above > 1e100:
            above, below = above / below, 1.0
        carried = mass[i] + share * carried
        share = rising * inverse
        pivots[i], up[i], down[i], mass[i] = inverse, share, falling * inverse, carried * inverse
    carried = 0.0
    for back in range(count):
        # An unsigned index spares the check for a negative one.
        node = np.uintp(count - 1 - back)
        carried = mass[node] + down[node] * carried
        mass[node] = carried


@compiled(fastmath={"contract"}, _nrt=False)
def _stage(
    links: Links, rates: Rates, stage: int, span: float, first: int, mass: Array, factors: Array, keep: bool
) -> None:
    """Solve one stage for the `mass` on the nodes from `first` on. With `keep`, fill the row SLOPE too."""
    count, end = len(mass), first + len(mass)
    up, down, pivots = factors[UP, first:end], factors[DOWN, first:end], factors[PIVOT, first:end]
    slopes = factors[SLOPE, first : end - 1]
    level_up, level_down, table = links.up[first:], links.down[first:], rates.amounts[stage, first:]
    for i in range(count - 1):
        up[i], down[i] = level_up[i], level_down[i]
        slopes[i] = 0.0 if len(rates.shapes) else table[i]
    for term in range(len(rates.shapes)):
        amount, shape = rates.amounts[stage, term], rates.shapes[term, first:]
        for i in range(count - 1):
            slopes[i] += amount * shape[i]
    mobility = rates.mobility[min(stage, len(rates.mobility) - 1), first:]
    inflow, at_origin = slopes[0], first == 0 and links.power > 0
    _fill_rates(slopes, mobility, span, up, down)
    if at_origin:
        rising, falling = origin_rates(links, inflow, mobility[0])
        up[0], down[0] = span * rising, span * falling
    if first == 0 and links.low_absorbs:
        up[0] = 0.0
    if end == len(links.up) + 1:
        down[count - 2] = 0.0
    _solve(mass, up, down, pivots)
    if not keep:
        return
    for i in range(count - 1):
        slopes[i] = (up[i] * mass[i] * (1 + slopes[i]) - down[i] * mass[i + 1] * slopes[i]) / pivots[i]
    if at_origin:
        # The last entry of the row has no link, and takes the slope in the mobility of node 0.
        # The differences lead away from the kink at b = D.
        shift = (1e-7 if inflow >= mobility[0] else -1e-7) * mobility[0]
        for entry, more, wider in ((0, shift, 0.0), (len(links.up), 0.0, -shift)):
            rising, falling = origin_rates(links, inflow, mobility[0])
            faster, slower = origin_rates(links, inflow + more, mobility[0] + wider)
            change = (faster - rising) * mass[0] - (slower - falling) * mass[1]
            factors[SLOPE, entry] = span * change / (more + wider)


@compiled(fastmath={"contract"})
def advance(links: Links, rates: Rates, spans: Array, mass: Array, trace: Trace) -> int:
    """Advance the nodes' masses by steps of the given lengths, and return how many nodes were stepped.

    Absorbed mass gathers on the end nodes. Only the nodes that hold any mass are stepped, with a margin
    that doubles until nothing reaches its edge.
    """
    keeps_masses, keeps_factors = len(trace.masses) >= 2 * len(spans), len(trace.factors) >= 2 * len(spans)
    low, high, margin, stepped = 0, len(mass) - 1, 8, 0
    for step in range(len(spans)):
        while low < high and abs(mass[low]) < _NO_MASS:
            mass[low] = 0.0
            low += 1
        while low < high and abs(mass[high]) < _NO_MASS:
            mass[high] = 0.0
            high -= 1
        while True:
            first, end = max(low - margin, 0), min(high + margin + 1, len(mass))
            row = 2 * step if keeps_masses else 0
            old, early, late = mass[first:end], trace.masses[row, first:end], trace.masses[row + 1, first:end]
            for half in range(2):
                new = late if half else early
                for i in range(end - first):
                    new[i] = old[i] + CARRY * (early[i] - old[i]) if half else old[i]
                if spans[step] > 0:
                    factors = trace.factors[2 * step + half if keeps_factors else 0]
                    _stage(
                        links, rates, 2 * step + half, GAMMA * spans[step], first, new, factors, keeps_factors
                    )
            stepped += end - first
            if not (
                (first > 0 and abs(late[0]) > _NO_SPILL) or (end < len(mass) and abs(late[-1]) > _NO_SPILL)
            ):
                break
            margin *= 2
        for i in range(end - first):
            old[i] = late[i]
        low, high = first, end - 1
        trace.windows[step, 0], trace.windows[step, 1] = first, end
    return stepped


@compiled(fastmath={"contract"}, _nrt=False)
def _solve_transposed(value: Array, up: Array, down: Array, pivots: Array) -> None:
    carried, share, count = 0.0, 0.0, len(value)
    for i in range(count):
        carried = value[i] + share * carried
        value[i], share = carried * pivots[i], down[i]
    carried = 0.0
    for back in range(count):
        node = np.uintp(count - 1 - back)
        carried = value[node] + up[node] * carried
        value[node] = carried


@compiled(fastmath={"contract"})
def retreat(
    links: Links, spans: Array, trace: Trace, sources: Array, mobility: Array, by_mobility: Array
) -> None:
    """Replace `sources`, the gradient in each stage's masses, by the gradient in each stage's rises.

    The last column is then void. If `by_mobility` has rows, it gets the gradient in the mobilities.
    """
    nodes = sources.shape[1]
    values, stage_values = np.zeros(nodes), np.zeros((2, nodes))
    for step in range(len(spans) - 1, -1, -1):
        first, end = trace.windows[step, 0], trace.windows[step, 1]
        after, early, late = values[first:end], stage_values[0, first:end], stage_values[1, first:end]
        for half in range(1, -1, -1):
            stage, value = 2 * step + half, late if half else early
            source, factors = sources[stage, first:end], trace.factors[stage]
            for i in range(end - first):
                value[i] = source[i] + (after[i] if half else CARRY * late[i])
            for i in range(nodes):
                sources[stage, np.uintp(i)] = 0.0
            if spans[step] == 0:
                continue
            up, down, pivots = factors[UP, first:end], factors[DOWN, first:end], factors[PIVOT, first:end]
            _solve_transposed(value, up, down, pivots)
            slopes = factors[SLOPE, first:end]
            for i in range(end - first - 1):
                source[i] = (value[i + 1] - value[i]) * slopes[i]
            if len(by_mobility):
                mass, at_origin = trace.masses[stage, first:end], first == 0 and links.power > 0
                for i in range(int(at_origin), end - first - 1):
                    gain, node = (value[i + 1] - value[i]) / pivots[i], first + i
                    by_mobility[stage, node] += gain * up[i] * mass[i] / mobility[stage, node]
                    by_mobility[stage, node + 1] -= gain * down[i] * mass[i + 1] / mobility[stage, node + 1]
                if at_origin:
                    by_mobility[stage, 0] = (value[1] - value[0]) * factors[SLOPE, nodes - 1]
        for i in range(end - first):
            after[i] = early[i] + (1 - CARRY) * late[i]
