"""What all rounds of a sampled search share: the knots, and the scales of the controls and of the state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from equishift.arrays import Array
from equishift.errors import TooLargeError
from equishift.protocols.move import Move
from equishift.protocols.protocol import Protocol
from equishift.simulation.adjoint.layout import SamplingScales, find_layout
from equishift.simulation.experiment import Experiment
from equishift.stochastic.basis import Basis

MAX_VARIABLES = 1500

_VARIABLES = 160
_PIECES = 4, 32


@dataclass(frozen=True, eq=False)
class Frame:
    """The variables of a search are those of the basis on `knots`, in units of each control's `scale`."""

    knots: Array
    scale: Array
    layout: SamplingScales

    def protocol(self, move: Move, variables: Array) -> Protocol:
        """Return the protocol that the variables stand for, exactly within its limits."""
        basis = Basis.on(move, self.knots)
        unit = self.scale[basis.control_of]
        values = variables * unit
        for limit in basis.lower, basis.upper:
            values = np.where(np.abs(values - limit) < 1e-9 * unit, limit, values)
        return basis.protocol(basis.project(values))


def find_frame(move: Move, nominal: Experiment, guides: Sequence[Protocol]) -> Frame:
    """Return the frame for a move, given protocols that show what it takes; the most telling first."""
    layout = find_layout([replace(nominal, protocol=guide) for guide in guides])
    return Frame(_place_knots(move, guides[0]), _control_scales(move, guides, layout.spread), layout)


def check_size(move: Move) -> None:
    """Refuse a held control with more values than the search's dense steps can take."""
    if move.bounds.hold is None or (size := Basis.on(move, move.hold_edges).size) <= MAX_VARIABLES:
        return
    hold = float(f"{1.1 * move.bounds.hold * size / MAX_VARIABLES:.2g}")
    raise TooLargeError(
        f"This protocol has {size:,} values to choose, and a sampled design can take {MAX_VARIABLES:,}. Hold "
        f"the control for {hold:g} or longer, or leave out `hold`.",
        "/limits/hold",
        remedies=[{"limits": {"hold": hold}}],
    )


def _place_knots(move: Move, guide: Protocol) -> Array:
    """Return knots that are spread half evenly in time, and half along the changes of the guide's control."""
    pieces = int(np.clip(_VARIABLES // move.model.control_size, *_PIECES))
    time = np.linspace(0, move.duration, 16 * pieces + 1)
    control = np.vstack([guide.at(time[:-1]), guide.at(time[-1:], "before")])
    ranges = np.maximum(np.ptp(guide.control, axis=0), 1e-300)
    travel = np.linalg.norm(np.diff(control, axis=0) / ranges, axis=1)
    density = 1 + np.minimum(travel * len(travel) / max(travel.sum(), 0.5), 8.0)
    along = np.append(0.0, np.cumsum(density))
    return np.interp(np.linspace(0, along[-1], pieces + 1), along, time)


def _control_scales(move: Move, guides: Sequence[Protocol], spread: Array) -> Array:
    """Return for each control a change that matters: one that the guides make, or that moves the state."""
    model, start, target = move.model, move.start, move.target
    states = np.array([start.state, target.state, (start.state + target.state) / 2, start.state + spread])
    rates = np.abs(np.nan_to_num(model.state_jacobian(states[:3], start.control), posinf=0, neginf=0))
    rates = np.maximum(rates.diagonal(axis1=1, axis2=2).mean(axis=0), 1 / move.duration)
    gains = np.abs(np.nan_to_num(model.control_jacobian(states, start.control), posinf=0, neginf=0)).max(
        axis=0
    )
    response = 2 * (gains / (rates * spread)[:, None]).max(axis=0)
    telling = np.divide(1, response, out=np.full_like(response, np.inf), where=response > 0)
    used = np.max([np.ptp(guide.control, axis=0) for guide in guides], axis=0)
    room = (move.bounds.upper - move.bounds.lower) / 2
    # Limits that are not far beyond a telling change say what the user expects to need.
    scale = np.where(room < 100 * telling, room, np.where(used > 0.03 * telling, used, telling))
    return np.where(np.isfinite(scale) & (scale > 0), scale, np.where(used > 0, used, 1.0))
