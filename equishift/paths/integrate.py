"""Follow the true drift under a control, by explicit steps where they serve and implicit ones elsewhere."""

from typing import Literal, NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.costs import Lagrangian
from equishift.costs.base import row_count
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.models import Model
from equishift.paths import explicit
from equishift.paths.explicit import Course, Progress, advance
from equishift.paths.stiff import finish_row

_BOUT = 6000
# Once a path has proved stiff, explicit steps serve only for the transient at the start of each row.
_TRANSIENT_BOUT = 1000
_SHARES = np.geomspace(1e-5, 0.7, 12)


class Persistence(NamedTuple):
    """The error allowed in a step, and about how many steps of each kind to spend on long rows."""

    tolerance: float
    explicit_steps: int
    implicit_steps: int


class Integration(NamedTuple):
    """How far an integration got, and what it found on the way."""

    outcome: Literal["complete", "diverged", "gave_up"]
    end_time: float
    end_state: Array
    rows: Array
    """The state at each row; valid up to `end_time`."""
    lowest: Array
    cost: float
    cost_size: float
    """About ∫|L| dt: the size against which the cost's error counts."""
    cost_error: float


def integrate(
    model: Model,
    lagrangian: Lagrangian | None,
    state: Array,
    time: Array,
    control: Array,
    persistence: Persistence,
) -> Integration:
    """Solve q′ = f(q, u(t)) from `state`, with u linear between rows, and add up ∫L dt and the jumps."""
    lagrangian = lagrangian or QuadraticLagrangian({(0, 0): np.zeros(row_count(model))})
    control = np.array(control, dtype=np.float64, order="C")
    scale, rate = _expected_motion(model, state, float(time[-1]), control)
    course = Course(np.array(time, dtype=np.float64), control, scale, persistence.tolerance)
    progress = Progress(
        np.empty((len(control), model.size)), state.astype(np.float64), state.astype(np.float64), np.zeros(6)
    )
    progress.rows[0] = state
    scalars = progress.scalars
    scalars[explicit.STEP] = 0.05 / rate
    status = _run(model, lagrangian, course, progress, persistence)
    return Integration(
        "complete" if status == explicit.DONE else "diverged" if status == explicit.DIVERGED else "gave_up",
        float(time[int(scalars[explicit.ROW])] + scalars[explicit.ELAPSED]),
        progress.state,
        progress.rows,
        progress.lowest,
        float(scalars[explicit.COST]),
        float(scalars[explicit.COST_SIZE]),
        float(scalars[explicit.COST_ERROR]),
    )


def _run(
    model: Model, lagrangian: Lagrangian, course: Course, progress: Progress, persistence: Persistence
) -> int:
    """Take explicit steps in bouts, and between bouts see whether stiffness is what holds them back."""
    bout, spent = min(_BOUT, persistence.explicit_steps), 0
    while spent < persistence.explicit_steps:
        check_budget()
        status = advance(model.dynamics, lagrangian.packed, course, progress, bout)
        if status == explicit.SLOW and persistence.implicit_steps and _is_stiff(model, course, progress):
            status = finish_row(model, lagrangian, course, progress, persistence.implicit_steps)
            bout = _TRANSIENT_BOUT
        elif status == explicit.SLOW:
            status, spent = explicit.PAUSED, spent + bout
        if status != explicit.PAUSED:
            return status
    return explicit.SLOW


def _is_stiff(model: Model, course: Course, progress: Progress) -> bool:
    """Tell whether the step is as long as the fastest mode allows, whatever accuracy would allow."""
    row = int(progress.scalars[explicit.ROW])
    share = progress.scalars[explicit.ELAPSED] / (course.time[row + 1] - course.time[row] or np.inf)
    control = course.control[row] + share * (course.control[row + 1] - course.control[row])
    jacobian = np.nan_to_num(model.state_jacobian(progress.state, control))
    return bool(progress.scalars[explicit.STEP] * np.abs(np.linalg.eigvals(jacobian)).max() > 1)


def _expected_motion(model: Model, state: Array, duration: float, control: Array) -> tuple[Array, float]:
    """Return how far each coordinate may move, by linear response, and the fastest rate of the motion."""
    jacobian = model.state_jacobian(state, control[0])
    jacobian[~np.isfinite(jacobian)] = 0.0
    extremes = np.stack([control.min(axis=0), control.max(axis=0)])
    if not model.has_added_control:
        # A named control's push may vanish at every row and not between them, as a moving well's does.
        rows = np.vstack([extremes, control[:: max(1, len(control) // 16)]])
        nearby = control[0] + _SHARES[:, None, None] * (extremes - control[0])
        extremes = np.vstack([rows, rows[:-1] + 0.382 * np.diff(rows, axis=0), *nearby])
    speeds = np.abs(model.velocity(state, extremes))
    push = speeds.max(axis=0, where=speeds < np.inf, initial=0.0)
    push += 1e-5 * np.abs(jacobian) @ np.abs(state)
    try:
        scale = np.abs(np.linalg.inv(np.eye(model.size) / duration - jacobian)) @ push
    except np.linalg.LinAlgError:
        scale = duration * push
    scale[~np.isfinite(scale)] = 0.0
    scale[scale == 0] = 1e-6 * scale.max() or 1e-200
    return scale, float(np.abs(jacobian.diagonal()).max() + 1 / duration)
