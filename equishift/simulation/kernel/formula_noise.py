"""The two halves of a step where the noise amplitudes are formulas.

The noise's flow is Platen's explicit scheme of weak order two (Kloeden and Platen, equation 15.1.3), which
takes differences of σ over ±σ√h in place of derivatives. An amplitude counts as 0 where it is undefined.
Close to an edge at which σ vanishes as a square root, the step is that of a squared Bessel process.
"""

import math

import numpy as np

from equishift.arrays import Array
from equishift.simulation.kernel.block import Block
from equishift.simulation.kernel.crossing import absorb, may_cross
from equishift.simulation.kernel.drift import run_tape_apart
from equishift.simulation.kernel.generator import Streams
from equishift.simulation.kernel.lanes import Lanes, as_bits, full, inlined, load, routine, store, where
from equishift.simulation.kernel.near_zero import demographic_step, nudged, reflected_step
from equishift.simulation.kernel.system import ADDITIVE, NEGLIGIBLE, Amplitudes, System

_NEAR = 32.0
"""From further than this many times Dh, no normal that can be drawn reaches a root."""


@routine
def predict_with_formulas(
    system: System, block: Block, step: float, normal: int, streams: Streams, column: int
) -> None:
    """Put q̃ in the registers, and in `middle` all of the step but F(q̃)·h/2."""
    amplitudes, size = system.amplitudes, len(system.outputs)
    for i in range(size):
        origin = load(block.state, i) + 0.5 * (
            step * load(block.registers, system.outputs[i]) + block.push[i]
        )
        origin = np.maximum(origin, amplitudes.roots[i, 0] + amplitudes.margins[i])
        origin = np.minimum(origin, amplitudes.roots[i, 1] - amplitudes.margins[i])
        store(block.origin, i, np.maximum(origin, 0.0) if system.clamped[i] else origin)
    _find_kicks(amplitudes, block, amplitudes.scale * math.sqrt(step), normal)
    for i in range(size):
        state, half = load(block.state, i), 0.5 * step * load(block.registers, system.outputs[i])
        move, kick, sigma = 2.0 * half + block.push[i], load(block.middle, i), load(block.sigma, i)
        predicted = state + move + kick
        if system.floored[i] and amplitudes.roots[i, 0] == -np.inf:
            predicted = reflected_step(state, move + kick, 0.5 * sigma * sigma, streams, column)
        middle = predicted - half
        for side in range(2):
            root, inward = amplitudes.roots[i, side], 1.0 - 2.0 * side
            if abs(root) == np.inf:
                continue
            distance = inward * (load(block.origin, i) - root)
            spread = 0.5 * sigma * sigma / distance
            near = (distance < _NEAR * spread) & (nearest_root(amplitudes.roots, i, state) == root)
            if as_bits(near):
                absorbs = inward * ((system.upper[i] if side else system.lower[i]) - root) >= 0.0
                inflow = step * load(block.inflow, i)
                rest, ratio = inward * (half - 0.5 * inflow), inward * (inflow + block.push[i]) / spread
                start = nudged(inward * (state - root), rest)
                end = demographic_step(start, where(near, ratio, 0.0), spread, absorbs, streams, column)
                end = where(end == -np.inf, 0.0, end)
                predicted = where(near, root + inward * nudged(end, rest), predicted)
                middle = where(near, root + inward * end - 0.5 * inflow, middle)
        store(block.middle, i, middle)
        store(block.registers, i, np.maximum(predicted, 0.0) if system.clamped[i] else predicted)


@inlined
def nearest_root(roots: Array, i: int, state: Lanes) -> Lanes:
    """Return the nearer of the values at which σᵢ vanishes as a square root."""
    return where(state - roots[i, 0] <= roots[i, 1] - state, roots[i, 0], roots[i, 1])


@inlined
def _find_kicks(amplitudes: Amplitudes, block: Block, scale: float, normal: int) -> None:
    """Put in `middle` how far the noise moves each coordinate from `origin`."""
    registers, sources, size = block.noise_registers, amplitudes.sources, len(block.origin)
    for i in range(size):
        store(registers, i, load(block.origin, i))
    run_tape_apart(amplitudes.tape, registers)
    for i in range(size):
        store(block.sigma, i, scale * _defined(registers, amplitudes.tape.outputs[i]))
        store(block.middle, i, load(block.sigma, i) * load(block.normals, normal + i))
        store(block.sigma_slope, i, 0.0)
    for shift in range(2 * len(sources)):
        group, sign = shift // 2, 1.0 - 2.0 * (shift % 2)
        for i in range(size):
            store(registers, i, load(block.origin, i))
        for i in range(size):
            source = sources[group, i]
            if source >= 0:
                store(registers, source, load(block.origin, source) + sign * load(block.sigma, source))
        run_tape_apart(amplitudes.tape, registers)
        for i in range(size):
            source = sources[group, i]
            if source >= 0:
                change = scale * _defined(registers, amplitudes.tape.outputs[i]) - load(block.sigma, i)
                own = load(block.normals, normal + i)
                # This stands for the Lévy area: antisymmetric, of variance 1, and uncorrelated between pairs.
                area = full(-1.0)
                if source == i:
                    store(block.sigma_slope, i, load(block.sigma_slope, i) + 0.5 * sign * change)
                else:
                    area = load(block.normals, normal + size + i) * load(
                        block.normals, normal + size + source
                    )
                    area *= 1.0 if source < i else -1.0
                twice_integral = own * load(block.normals, normal + source) + area
                store(block.middle, i, load(block.middle, i) + 0.25 * change * (own + sign * twice_integral))


@inlined
def _defined(registers: Array, row: int) -> Lanes:
    value = load(registers, row)
    return where(value == value, value, 0.0)


@routine
def correct_with_formulas(system: System, block: Block, step: float, living: int) -> int:
    """Finish the step, and return the bits of the lanes that are still alive."""
    for i in range(len(system.outputs)):
        before, predicted = load(block.state, i), load(block.registers, i)
        after = load(block.middle, i) + 0.5 * step * load(block.registers, system.outputs[i])
        for side in range(2):
            root, inward = system.amplitudes.roots[i, side], 1.0 - 2.0 * side
            if abs(root) < np.inf:
                # The noise's step has settled whether the root was reached, and the correction must not.
                least = 0.25 * inward * (predicted - root)
                is_held = (least == 0.0) | ((least > 0.0) & (inward * (after - root) < least))
                after = where(is_held, root + inward * least, after)
        if system.floored[i]:
            after = where(after < NEGLIGIBLE, 0.0, after)
        for side in range(2):
            boundary = system.upper[i] if side else system.lower[i]
            if abs(boundary) < np.inf:
                spread = _bridge_spread(block, i, 0.25 * (before + after) + 0.5 * boundary)
                if boundary == system.amplitudes.roots[i, side]:
                    spread = full(0.0)
                if may_cross(ADDITIVE, before, after, boundary, spread) & living:
                    fate = system.fates[i, side]
                    living = absorb(block, fate, ADDITIVE, before, predicted, after, boundary, spread)
        store(block.state, i, after)
        store(block.registers, i, after)
    return living


@inlined
def _bridge_spread(block: Block, i: int, halfway: Lanes) -> Lanes:
    """Return σ²h/2 `halfway` to the boundary, so that the bridge's distances are nearly those in ∫dq/σ."""
    sigma = load(block.sigma, i)
    factor = 1.0 + load(block.sigma_slope, i) * (halfway - load(block.origin, i)) / (sigma * sigma)
    scaled = sigma * np.minimum(np.maximum(where(factor == factor, factor, 1.0), 0.25), 2.0)
    return 0.5 * scaled * scaled
