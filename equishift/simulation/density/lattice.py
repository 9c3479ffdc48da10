"""A diffusion in one coordinate as a random walk between the nodes of a lattice.

The generator of dq = b dt + √(2a) dW is κ·e^(−ψ) ∂(e^ψ ∂f), in the coordinate z, with the mobility κ. For
additive noise z = q, κ = a and ψ = ∫ b/a dq. For noise that vanishes at 0, z = ln q, κ = a/q² and
ψ = ∫ b/a dq − z. Taking ψ as straight between nodes (the Scharfetter–Gummel scheme) gives rates that are
positive for any drift, and that are exact both for Boltzmann factors and for the power laws near a degenerate
boundary.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equishift.arrays import Array
from equishift.models import Model
from equishift.models.noise import Noise
from equishift.simulation.density.fields import Places, SeparatedField
from equishift.simulation.density.line import Line, sums_from
from equishift.simulation.density.stepping import LARGEST_RISE, Links, origin_rates

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_QUIETEST = 1e-30
"""A formula for the noise is kept above this share of its strength at the start."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """Nodes that run from one end of a line to the other. Link i joins the nodes i and i + 1."""

    line: Line
    nodes: Array

    @cached_property
    def links(self) -> Links:
        line, lengths = self.line, self._lengths
        widths = np.convolve(lengths[int(line.degenerate) :], [0.5, 0.5])
        first, width = float(self.nodes[1]), float(widths[0])
        widths = np.append([1.0] * line.degenerate, widths)
        up, down = 1 / (widths[:-1] * lengths), 1 / (widths[1:] * lengths)
        return Links(up, down, line.power * line.degenerate, first, width, line.low_absorbs)

    def rises(self, links: Places, controls: Array) -> Array:
        """Return the change of ψ along these links, under each row of controls."""
        line = self.line
        if (energy := line.model.energy) and (thermal := noise_energy(line.model, line.noise)):
            nodes, places = np.unique([links, links + 1], return_inverse=True)
            energies = energy(*self._pairs(self.nodes[nodes], controls))
            falls: Array = energies[:, places.flat[: len(links)]] - energies[:, places.flat[len(links) :]]
            return np.clip(falls / thermal, -LARGEST_RISE, LARGEST_RISE)
        points, weights = (each[links] for each in self._quadrature)
        pairs = self._pairs(points, controls)
        slopes = line.model.velocity(*pairs)[..., 0] / self._diffusions(*pairs)
        rises: Array = np.einsum("clp,lp->cl", slopes, weights) - (
            self._lengths[links] if line.power else 0.0
        )
        if line.degenerate:
            rises[:, links == 0] = line.model.velocity(np.zeros((len(controls), 1)), controls)
        return np.clip(rises, -LARGEST_RISE, LARGEST_RISE)

    def mobilities(self, nodes: Places, controls: Array) -> Array:
        """Return κ at these nodes, under each row of controls."""
        line = self.line
        states = self.nodes[np.maximum(nodes, int(line.degenerate))]
        scales = states ** np.where(line.degenerate & (nodes == 0), 1, 2) if line.power else 1.0
        return self._diffusions(*self._pairs(states, controls)) / scales

    def fields(self, samples: Array) -> tuple[SeparatedField, SeparatedField]:
        """Return the rises and the mobilities, for controls such as the `samples`."""
        line, count = self.line, len(self.nodes)
        varies = line.noise.kind == "expression"
        if line.model.has_added_control and not varies:
            samples = samples[:2]
        rises = SeparatedField.of(self.rises, count - 1, samples, floor=1.0)
        return rises, SeparatedField.of(self.mobilities, count, samples if varies else samples[:1])

    def log_rates(self, control: Array) -> tuple[Array, Array]:
        """Return the logarithms of each link's rates up and down, as if neither end absorbed."""
        links, everywhere = self.links, np.arange(len(self.nodes))
        rise = self.rises(everywhere[:-1], control[None])[0]
        mobility = self.mobilities(everywhere, control[None])[0]
        size = np.maximum(np.abs(rise), 1e-300)
        along = np.log(size / -np.expm1(-size))
        up = np.log(links.up * mobility[:-1]) + along + np.minimum(rise, 0)
        down = np.log(links.down * mobility[1:]) + along - np.maximum(rise, 0)
        if links.power:
            up[0], down[0] = np.log(origin_rates(links._replace(low_absorbs=False), rise[0], mobility[0]))
        return up, down

    def log_weights(self, control: Array, centre: float) -> Array:
        """Return the logarithms of the masses in detailed balance, over that of the node next to `centre`."""
        up, down = self.log_rates(control)
        return sums_from(np.nan_to_num(up - down, posinf=700, neginf=-700), self.nearest(centre))

    def nearest(self, state: float) -> int:
        return int(np.argmin(np.abs(self.nodes - state)))

    def shares_within(self, stretch: tuple[float, float]) -> Array:
        """Return the share of each node's cell that lies within a stretch."""
        nodes = self.nodes
        edges = np.concatenate([nodes[:1], (nodes[:-1] + nodes[1:]) / 2, nodes[-1:]])
        shares: Array = np.diff(np.clip(edges, *stretch)) / np.diff(edges)
        return shares

    @property
    def alive(self) -> slice:
        """The nodes that do not absorb."""
        return slice(int(self.line.low_absorbs), -1)

    @cached_property
    def _lengths(self) -> Array:
        """Each link's length in z. That to a degenerate boundary has none, and gets a placeholder."""
        inner = self.nodes[int(self.line.degenerate) :]
        lengths = np.log1p(np.diff(inner) / inner[:-1]) if self.line.power else np.diff(inner)
        return np.append([1.0] * self.line.degenerate, lengths)

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        """Points on each link, and their weights in ∫ dq."""
        offsets = self._lengths[:, None] * (1 + _GAUSS_POINTS) / 2
        weights = self._lengths[:, None] * _GAUSS_WEIGHTS / 2
        if not self.line.power:
            return self.nodes[:-1, None] + offsets, weights
        points = np.maximum(self.nodes[:-1, None], self.nodes[int(self.line.degenerate)]) * np.exp(offsets)
        return points, weights * points

    def _diffusions(self, states: Array, controls: Array) -> Array:
        line = self.line
        usual = line.diffusion * states[..., 0] ** line.power
        if line.noise.kind != "expression":
            return usual
        least = _QUIETEST * line.diffusion * np.minimum(states[..., 0], line.spread) ** (2 * line.power)
        return np.asarray(np.fmax(line.noise.diffusion_at(states, controls)[..., 0], least))

    @staticmethod
    def _pairs(states: Array, controls: Array) -> tuple[Array, Array]:
        """Return arguments for a model that pair every row of controls with every state."""
        repeated = np.broadcast_to(states[..., None], (len(controls), *states.shape, 1))
        return repeated, controls.reshape(len(controls), *[1] * states.ndim, -1)


def noise_energy(model: Model, noise: Noise) -> float | None:
    """Return the kT for which the noise is thermal, in the model's energy or else in the tilt −q·u."""
    if noise.kind != "additive":
        return None
    if model.noise is not None and model.thermal_energy is not None:
        return model.thermal_energy * float(noise.diffusion[-1] / model.noise.diffusion[-1])
    return float(noise.diffusion[0] / model.gain[0]) if model.has_added_control and not model.energy else None
