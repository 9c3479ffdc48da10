"""What the kernel must know of noise formulas: which coordinates each reads, and where it vanishes."""

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.formulas.evaluate import Formulas
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.system import Amplitudes
from equishift.simulation.sampling.domain import elsewhere, find_edges, moved_alone, reach_of


def pack_amplitudes(experiment: Experiment, formulas: Formulas) -> Amplitudes:
    """Return the kernel's view of the experiment's noise formulas."""
    size = experiment.model.size
    reads = np.array([formulas.degrees([i]) for i in range(size)]).T > 0
    reads &= experiment.noise.diffusion > 0
    return Amplitudes(
        tape=formulas.tape,
        sources=_sources(reads),
        is_crossed=bool((reads & ~np.eye(size, dtype=bool)).any()),
        roots=square_roots(experiment),
        margins=1e-9 * reach_of(experiment),
    )


def square_roots(experiment: Experiment) -> Array:
    """Return the values below and above each coordinate at which its σ² falls to 0 along a straight line.

    A value counts only if it stays put when the other coordinates move. The shape is (n, 2).
    """
    start, reach = experiment.start, reach_of(experiment)
    inside = np.where(start == 0, 1e-3 * reach, start)

    def is_silent(points: Array, moved: NDArray[np.intp]) -> NDArray[np.bool_]:
        return np.asarray(loudest(experiment, points)[np.arange(len(moved)), moved] == 0)

    roots = []
    for side, limit in (-1, experiment.floor), (1, experiment.upper):
        root = find_edges(is_silent, inside, 300 * side * reach)
        if side < 0:
            root = np.where(is_silent_at_zero(experiment) & (start >= 0), np.fmax(root, 0), root)
        for exact in 0.0, limit:
            root = np.where(np.abs(root - exact) <= 1e-12 * reach, exact, root)
        slopes = np.array(
            [
                [
                    loudest(experiment, moved_alone(state, root - side * share * reach)).diagonal() / share
                    for share in (1e-6, 1e-8)
                ]
                for state in (inside, elsewhere(experiment))
            ]
        )
        is_root = (np.abs(slopes[:, 0] / slopes[:, 1] - 1) < 0.1).all(axis=0)
        if side < 0:
            is_root &= ~experiment.model.nonnegative | (root >= 0)
        roots.append(np.where(is_root, root, side * np.inf))
    return np.column_stack(roots)


def is_silent_at_zero(experiment: Experiment) -> NDArray[np.bool_]:
    """Tell for each coordinate whether its noise vanishes where the coordinate does."""
    points = moved_alone(elsewhere(experiment), np.zeros(experiment.model.size))
    return np.asarray(loudest(experiment, points).diagonal() == 0)


def loudest(experiment: Experiment, states: Array) -> Array:
    """Return σ²/2 under whichever of the first, least and largest controls gives most. Undefined is 0."""
    rows = experiment.protocol.control
    controls = rows[0], rows.min(axis=0), rows.max(axis=0)
    return np.asarray(
        np.fmax.reduce([experiment.noise.diffusion_at(states, each) for each in controls], initial=0)
    )


def _sources(reads: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Group the coordinates so that no amplitude reads two of a group, and say which it reads in each."""
    groups: list[NDArray[np.int32]] = []
    for source in np.flatnonzero(reads.any(axis=0)):
        readers = reads[:, source]
        group = next((group for group in groups if (group[readers] < 0).all()), None)
        if group is None:
            groups.append(group := np.full(len(reads), -1, dtype=np.int32))
        group[readers] = source
    return np.array(groups, dtype=np.int32).reshape(-1, len(reads))
